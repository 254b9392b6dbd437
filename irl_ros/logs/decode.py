"""How to decode one connection of a bag. Each stands alone, so a bad type spoils no other."""

import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
TYPE_NAME = re.compile(r"\w+/msg/\w+")


class UnknownType(Exception):
    """Neither the bag nor this machine has the definition of a type."""


def decoder(connection: Connection, ros1: bool, distro: str | None) -> Callable[[bytes], Any]:
    """Use the bag's own definition, else the standard one, else a sourced workspace's."""
    name, definition = connection.msgtype, connection.msgdef
    store = get_typestore(Stores.EMPTY)
    if definition.format == MessageDefinitionFormat.NONE or not definition.data:
        known: dict[str, Any] = {}
        _gather(name, _standard_types(distro), known)
        store.register(known)
    elif definition.format == MessageDefinitionFormat.MSG:
        store.register(get_types_from_msg(definition.data, name))
    else:
        parts = [get_types_from_idl(idl) for idl in IDL_HEADING.split(definition.data) if idl]
        store.register({key: fields for part in parts for key, fields in part.items()})
    decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr
    return lambda data: decode(data, name)


@cache
def _standard_types(distro: str | None) -> Any:
    """Humble is the last distribution whose bags hold no definitions."""
    return get_typestore(getattr(Stores, f"ROS2_{distro}".upper(), Stores.ROS2_HUMBLE)).fielddefs


def _gather(name: str, standard: Any, known: dict[str, Any]) -> None:
    """Add a type, and the types of its fields, to `known`."""
    if name in known:
        return
    known[name] = standard.get(name) or _installed(name)
    for _, (kind, detail) in known[name][1]:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            _gather(detail, standard, known)


def _installed(name: str) -> Any:
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "") if TYPE_NAME.fullmatch(name) else ""
    for prefix in filter(None, prefixes.split(os.pathsep)):
        file = Path(prefix, "share", f"{name}.msg")
        if file.is_file():
            return get_types_from_msg(file.read_text(encoding="utf-8"), name)[name]
    raise UnknownType(
        f"the bag holds no definition of {name}. Source the workspace that has it, and try again"
    )
