"""Which keys are other nodes'. ROS 2 gives every node what is under ``/**`` or set by a parent."""

from collections.abc import Callable, Collection, Iterable
from difflib import SequenceMatcher

from irl_ros.config.fields import BUILT_IN, declared
from irl_ros.config.schema import Config

Note = Callable[[str], None]

LEARNER = tuple(name for name, _ in declared(Config))
# One letter from a name of ours, yet a parameter of many drivers and controllers.
_COMMON = ("publish_rate",)
# A key that has slipped out of one of these groups would change the answer if it were ignored.
_MODEL = ("signals", "control", "dynamics", "policy", "reward", "value")
# Released files may hold another node's keys in these groups.
_SHARED = ("design", "state")
# A name of this many letters may have two slips in it, and a shorter one only one.
_LONG = 10


def is_foreign(name: str, known: Collection[str], neighbours: Iterable[str] = ()) -> bool:
    """Whether a key is neither among ``known``, nor in a group of theirs, nor a slip for one.

    ``neighbours`` are the keys of the same section. Beside ours, ``delay`` is a misplaced
    ``control.delay``.
    """
    group, dot, _ = name.partition(".")
    if group in _SHARED:
        return name not in known
    groups = {item.partition(".")[0] for item in known} - {*_SHARED}
    if group in groups or group in BUILT_IN:
        return False
    if name in _COMMON:
        return True
    misplaced = any(f"{own}.{name}" in known for own in _MODEL)
    if misplaced and any(item in known for item in neighbours):
        return False
    misspelt_group = bool(dot) and any(_is_slip(group, own) for own in groups)
    return not misspelt_group and not any(_is_slip(name, item) for item in known)


def ignoring(names: Collection[str], source: object, note: Note | None) -> None:
    """Tell ``note`` of the foreign keys, if there are any."""
    if names and note:
        note(f"{source}: ignored as meant for other nodes: {', '.join(names)}.")


def _is_slip(text: str, name: str) -> bool:
    blocks = SequenceMatcher(None, text.lower(), name).get_matching_blocks()
    wrong = max(len(text), len(name)) - sum(block.size for block in blocks)
    return wrong <= (2 if len(name) >= _LONG else 1)
