"""How to decode one channel of a bag. Each stands alone, so a bad type spoils no other."""

import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from irl_ros.logs.formats.bag.storage import Channel
from irl_ros.logs.limits import LARGE

# What stands between a type's definition and those of its fields' types.
HEADING = re.compile(r"^={80}\r?\n(?:MSG|IDL|ACTION): (\S+)\s*?\n", re.MULTILINE)
_STRING = r'"(?:\\.|[^"\\])*"'
# Comments, the preprocessor's lines and annotations, unless they are within a string. They leave
# a message's layout alone, and each version of rosbags refuses some of them.
IDL_EXTRAS = re.compile(
    rf'({_STRING})|//.*|/\*[\s\S]*?\*/|#.*|@\w+(?:\s*\((?:{_STRING}|[^()"])*\))?'
)
FEEDBACK = re.compile(r"(\w+)/msg/(\w+)_FeedbackMessage")
ZSTANDARD = b"\x28\xb5\x2f\xfd"

Types = dict[str, Any]


class UnknownType(Exception):
    """Neither the bag nor this machine has the definition of a type."""


def decoder(channel: Channel, distro: str | None) -> Callable[[bytes], Any]:
    """Use the bag's own definition, else the standard one, else a sourced workspace's."""
    if channel.encoding not in ("cdr", "ros1"):
        raise UnknownType(f"its messages are in {channel.encoding}, and only ROS's own are read")
    name, own = _own_types(channel)
    known: Types = {}
    _gather(name, own, distro, known)
    store = get_typestore(Stores.EMPTY)
    if channel.encoding == "ros1":
        store.register(known)
        return lambda data: store.deserialize_ros1(data, name)
    store.register(
        {key: (constants, _unsigned(fields)) for key, (constants, fields) in known.items()}
    )
    return lambda data: store.deserialize_cdr(
        _unpacked(data) if data[:4] == ZSTANDARD else data, name
    )


def _own_types(channel: Channel) -> tuple[str, Types]:
    """The name by which rosbags knows the type, and the definitions that the bag has."""
    name = _as_message(channel.type)
    is_known = channel.syntax in ("ros1msg", "ros2msg", "ros2idl", "omgidl")
    text = re.sub(r"(?<=\w)(/|::)action\1(?=\w)", r"\1msg\1", channel.definition * is_known)
    feedback = FEEDBACK.fullmatch(name)
    if feedback and not text:
        text = _installed(f"{feedback[1]}/action/{feedback[2]}.action", channel.type)
    pieces = [name, *HEADING.split(text)]
    types: Types = {}
    for kind, part in zip(pieces[::2], pieces[1::2], strict=True):
        if not part.strip() and kind == name and len(pieces) > 2:
            continue
        if channel.syntax.endswith("idl") and channel.definition:
            part = IDL_EXTRAS.sub(lambda found: found[1] or "", part)
            types |= get_types_from_idl(re.sub(r"\bmodule action\b", "module msg", part))
        elif feedback and len(sections := re.split(r"(?m)^---\s*$", part)) > 1:
            types |= get_types_from_msg(sections[-1], name.removesuffix("Message"))
        elif text:
            types |= get_types_from_msg(part, _as_message(kind))
    if feedback and name not in types:  # an action's own definition has no wrapper
        wrapper = f"unique_identifier_msgs/UUID goal_id\n{feedback[2]}_Feedback feedback"
        types |= get_types_from_msg(wrapper, name)
    return name, types


def _as_message(kind: str) -> str:
    """rosbags takes every type to be in its package's msg folder."""
    return re.sub(r"^(\w+)/(?:action/)?(\w+)$", r"\1/msg/\2", kind)


@cache
def _standard_types(distro: str | None) -> Any:
    """Humble is the last distribution whose bags hold no definitions."""
    return get_typestore(getattr(Stores, f"ROS2_{distro}".upper(), Stores.ROS2_HUMBLE)).fielddefs


def _gather(name: str, own: Types, distro: str | None, known: Types) -> None:
    """Add a type, and the types of its fields, to `known`."""
    if name in known:
        return
    known[name] = (
        own.get(name)
        or _standard_types(distro).get(name)
        or get_types_from_msg(_installed(f"{name}.msg", name), name)[name]
    )
    for _, (kind, detail) in known[name][1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            _gather(detail, own, distro, known)


def _installed(file: str, name: str) -> str:
    plain = re.fullmatch(r"\w+/\w+/\w+\.\w+", file)
    for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep) if plain else ():
        if prefix and (path := Path(prefix, "share", file)).is_file():
            return path.read_text(encoding="utf-8")
    raise UnknownType(
        f"the bag holds no definition of {name}. Source the workspace that has it, and try again"
    )


def _unsigned(node: Any) -> Any:
    """rosbags reads a byte as signed, as in ROS 1. In ROS 2 it is not."""
    if node == (Nodetype.BASE, ("byte", 0)):
        return Nodetype.BASE, ("uint8", 0)
    return type(node)(map(_unsigned, node)) if isinstance(node, list | tuple) else node


def _unpacked(data: bytes) -> bytes:
    """A message of a bag that was recorded with --compression-mode message."""
    import zstandard

    if zstandard.frame_content_size(data) > LARGE:
        raise ValueError("it is too large")
    return zstandard.decompress(data, LARGE)
