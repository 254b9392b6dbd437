"""ROS 2 parameter files: which sections speak to a node, and what they say."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irl_ros.config.arm import beside
from irl_ros.config.document import Block, read_documents
from irl_ros.config.fields import Repeated, flatten
from irl_ros.config.foreign import LEARNER, Note, ignoring, is_foreign
from irl_ros.config.parsing import parse_config
from irl_ros.config.schema import Config
from irl_ros.config.shipped import find_file
from irl_ros.errors import InputError

_MARKER = "ros__parameters"
# Sections that no other package's node is likely to have.
_OURS = ("signals.", "dynamics.", "reward.", "policy.", "value.", "query.", "paper.", "control.")
# These name files, relative to the parameter file.
_FILES = {"dynamics.urdf", "arm.urdf"}

Sections = dict[str, dict[str, object]]
# Parameters by name, or the path of a file, or the name of a shipped one.
Parameters = Mapping[str, object] | str | os.PathLike[str] | None


def load_config(
    path: str | os.PathLike[str],
    node_name: str = "irl",
    namespace: str | None = None,
    note: Note | None = None,
) -> Config:
    """Read and check the parameters that a file gives to a node. See ``read_parameters``."""
    parameters = read_parameters(path, node_name, namespace, note)
    with naming(path):
        return parse_config(parameters)


def given_parameters(
    parameters: Parameters, note: Note | None = None
) -> tuple[dict[str, object], Path | None]:
    """Return a mapping's or a file's parameters, unchecked, by dotted name, and that file."""
    if isinstance(parameters, str | os.PathLike):
        path = find_file(os.path.expanduser(parameters))
        return read_parameters(path, note=note), path
    if not isinstance(parameters, Mapping | None):
        raise InputError("the parameters are a mapping, or the path of a parameter file.")
    return flatten(parameters or {}), None


def read_parameters(
    path: str | os.PathLike[str],
    node_name: str = "irl",
    namespace: str | None = None,
    note: Note | None = None,
    known: Collection[str] = LEARNER,
) -> dict[str, object]:
    """Return what a file gives to a node, unchecked, by dotted name. Scalars are text.

    A bare node name matches in any namespace. With no ``namespace``, the one that the file names
    is taken. A section that names the node overrides one with wildcards. Under a wildcard, keys
    that are foreign to the ``known`` names are left out, and ``note`` is told of them.
    """
    sections = read_sections(path)
    with naming(path):
        if namespace is None:
            namespace = _only_namespace(sections, node_name)
        node = [*_parts(namespace), node_name]
        mine = [name for name in sections if name == node_name or _matches(_parts(name), node)]
        _refuse_other_address(sections, mine, node)
        mine.sort(key=lambda name: ("*" not in name, sum("*" not in p for p in _parts(name))))
        parameters, foreign = {}, {}
        for name in mine:
            is_shared = _parts(name)[-1:] != [node_name]
            for key, value in sections[name].items():
                if is_shared and is_foreign(key, known, sections[name]):
                    foreign[key] = value
                else:
                    parameters[key] = value
        ignoring(foreign, path, note)
        return flatten(parameters)


def read_sections(path: str | os.PathLike[str]) -> Sections:
    """Return the dotted parameters under each node name or pattern in a file.

    As in rcl, blocks for one name are merged, even across documents, and the later value wins.
    """
    sections: Sections = {}
    with naming(path):
        documents = read_documents(Path(path))
        if not documents:
            raise InputError("the parameter file is empty.")
        for document in documents:
            for name, parameters in _sections(document, ()):
                for key in parameters.keys() & _FILES:
                    parameters[key] = beside(parameters[key], Path(path).parent)
                sections.setdefault(name, {}).update(parameters)
    return sections


def agent_sections(path: str | os.PathLike[str]) -> list[dict[str, object]]:
    """Return the sections that describe a simulated agent.

    Wildcard sections are the learner's: the two share names such as ``control.hold``.
    """
    return [keys for name, keys in read_sections(path).items() if _parts(name)[-1:] == ["agent"]]


def agent_section(path: str | os.PathLike[str]) -> dict[str, object]:
    """Return the one agent of a scenario."""
    agents = agent_sections(path)
    if len(agents) != 1:
        raise InputError(
            f"{path}: a scenario needs one 'agent:' section that describes the simulated agent, "
            f"and this file has {len(agents) or 'no agent'}. To learn from a recording, use irl "
            "fit, and from a running robot, robot.launch.py."
        )
    return agents[0]


@contextmanager
def naming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Put ``source`` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _sections(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[str, dict[str, object]]]:
    if not isinstance(tree, Block) or (not keys and _MARKER in tree):
        found = f"{'.'.join(keys)} is not under" if keys else "there is no node name with"
        raise InputError(
            f"{found} '{_MARKER}:'. A parameter file has the line '/**:', then '{_MARKER}:' "
            "(two underscores) indented under it, then the parameters indented under that."
        )
    for key, value, _ in tree.entries:
        if key != _MARKER:
            yield from _sections(value, (*keys, key))
        elif isinstance(value, Block):
            yield "/".join(keys), _dotted(value, "")
        else:
            raise InputError(f"{'/'.join(keys)} has no parameters indented under {_MARKER}.")


def _dotted(block: Block, prefix: str) -> dict[str, object]:
    flat: dict[str, object] = {}
    seen = set()
    for key, value, line in block.entries:
        name = prefix + key
        found = _dotted(value, f"{name}.") if isinstance(value, Block) else {name: value}
        twice = [name] if key in seen else sorted(found.keys() & flat.keys())
        flat |= found | {each: Repeated(each, line) for each in twice}
        seen.add(key)
    return flat


def _parts(name: str) -> list[str]:
    return [part for part in name.split("/") if part]


def _matches(pattern: Sequence[str], node: Sequence[str]) -> bool:
    """Match as ROS 2 does: ``*`` is one part of a name, and ``**`` any number."""
    matched = {0}  # How many parts of the node the pattern so far can cover.
    for part in pattern:
        if part == "**" and matched:
            matched = set(range(min(matched), len(node) + 1))
        else:
            matched = {k + 1 for k in matched if k < len(node) and part in ("*", node[k])}
    return len(node) in matched


def _only_namespace(sections: Sections, node_name: str) -> str:
    found = {
        "/" + "/".join(part for part in parts[:-1] if part != "**")
        for parts in map(_parts, sections)
        if parts and parts[-1] in (node_name, "*", "**")
    } - {"/"}
    if any(_parts(name) == [node_name] for name in sections) or not found:
        return "/"
    named = {name for name in found if "*" not in name} or found
    if len(named) > 1:
        raise InputError(
            f"there are parameters for several namespaces ({', '.join(sorted(named))}). "
            "Give a file with only one."
        )
    return named.pop()


def _refuse_other_address(sections: Sections, mine: list[str], node: list[str]) -> None:
    """Refuse a file that is meant for this node, going by its keys, but misses its name."""
    if any(_parts(name)[-1:] == node[-1:] for name in mine):
        return
    ours = {name for name in LEARNER if name.startswith(_OURS)}
    learners = [
        name
        for name, keys in sections.items()
        if name not in mine
        and ours & keys.keys()
        and ("signals.state" in keys or not any(is_foreign(key, LEARNER) for key in keys))
    ]
    names = (node[-1:], ["*"], ["**"], ["agent"])
    strays = [name for name in learners if _parts(name)[-1:] not in names]
    if strays or (learners and not mine):
        raise InputError(
            f"the parameters are addressed to {', '.join(strays or learners)}, but this node is "
            f"/{'/'.join(node)}. Put them under '/**:' or '{node[-1]}:'."
        )
