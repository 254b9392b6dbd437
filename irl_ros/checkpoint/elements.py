"""A loop's elements, each by its ``name`` and by the keys that its fields declare."""

from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from irl_ros.checkpoint.codec import FLAG, NUMBER, TEXT, WHOLE, Plain
from irl_ros.core.elements.catalogue import ELEMENTS
from irl_ros.core.elements.element import Element

_SIMPLE = {bool: FLAG, int: WHOLE, float: NUMBER, str: TEXT}


class UnknownElementError(Exception):
    """The catalogue has no element of the stored name."""


def _store(element: Any) -> dict[str, Any]:
    types = get_type_hints(type(element))
    values = {
        item.metadata["key"]: _converted(getattr(element, item.name), types[item.name], True)
        for item in fields(element)
    }
    return {"element": element.name, "values": values}


def _load(data: dict[str, Any]) -> Element:
    kinds: dict[str, Any] = {kind.name: kind for kind in ELEMENTS}
    if (kind := kinds.get(data["element"])) is None:
        raise UnknownElementError(data["element"])
    types, values = get_type_hints(kind), data["values"]
    given = {
        item.name: _converted(values[item.metadata["key"]], types[item.name], False)
        for item in fields(kind)
        if item.metadata["key"] in values
    }
    return kind(**given)  # type: ignore[no-any-return]


def _converted(value: Any, hint: Any, storing: bool) -> Any:
    """Store or load a number, a flag, a text, a tuple of those, or one that may be None."""
    parts = get_args(hint)
    if isinstance(hint, UnionType):
        (other,) = set(parts) - {NoneType}
        return None if value is None else _converted(value, other, storing)
    if get_origin(hint) is tuple:
        hints = parts[:1] * len(value) if parts[-1] is ... else parts
        items = [_converted(*pair, storing) for pair in zip(value, hints, strict=True)]
        return items if storing else tuple(items)
    return _SIMPLE[hint].store(value) if storing else _SIMPLE[hint].to_value(value)


ELEMENT = Plain(_load, _store)
