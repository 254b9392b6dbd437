"""The kinds of entry that a schema is made of.

``store`` turns a value into plain dicts, lists, numbers and arrays. ``load`` turns those back, and
raises ``KeyError``, ``TypeError`` or ``ValueError`` where they are not what the schema says.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, Protocol

import numpy as np

# For each kind of axis, where its stored entries are in the order that this run uses.
Orders = Mapping[str, list[int]]


class Codec(Protocol):
    def store(self, value: Any) -> Any: ...

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        """``fresh`` is what a new learner of the same problem has in this place, if anything."""


@dataclass(frozen=True)
class Plain:
    """A value that JSON can hold once it is converted."""

    to_value: Callable[[Any], Any]
    to_data: Callable[[Any], Any] | None = None

    def store(self, value: Any) -> Any:
        return (self.to_data or self.to_value)(value)

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        return self.to_value(data)


WHOLE, FLAG, TEXT = Plain(int), Plain(bool), Plain(str)
NUMBER = Plain(float, lambda value: repr(float(value)))  # as text, since JSON has no NaN


class Table:
    """An array. An axis that is given by name has labels, and one given as None has any length."""

    def __init__(self, *axes: str | None) -> None:
        self._axes = axes

    def store(self, value: Any) -> Any:
        return value

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        for index, (axis, length) in enumerate(zip(self._axes, data.shape, strict=True)):
            if axis and length != len(orders[axis]):
                raise ValueError(f"there are {length} {axis}")
            if axis and orders[axis] != sorted(orders[axis]):
                data = data.take(orders[axis], axis=index)
        return data


class Symmetric(Table):
    """A symmetric matrix, as its upper triangle row by row. They fill most of a large file."""

    def __init__(self, axis: str) -> None:
        super().__init__(axis, axis)

    def store(self, value: Any) -> Any:
        return value[_upper(len(value))]

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        upper = _upper(int(np.sqrt(2 * len(data))))
        matrix = np.zeros(upper.shape)
        matrix.T[upper] = matrix[upper] = data
        return super().load(matrix, orders, fresh)


@dataclass(frozen=True)
class Several:
    """A tuple of any length."""

    item: Codec

    def store(self, value: Any) -> Any:
        return [self.item.store(item) for item in value]

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        return tuple(self.item.load(item, orders, None) for item in data)


class Record:
    """Some attributes of an object, or None.

    A key is given a codec, or an attribute's name and a codec if that name is not the key's. With
    a ``kind``, loading makes a new object. Without, it fills in the fresh learner's own. An absent
    key keeps its default, so one can be added without a new format.
    """

    def __init__(
        self, kind: Callable[..., Any] | None = None, /, **keys: Codec | tuple[str, Codec]
    ) -> None:
        self._kind = kind
        self._keys = {k: own if isinstance(own, tuple) else (k, own) for k, own in keys.items()}

    def store(self, value: Any) -> Any:
        if value is None:
            return None
        return {key: codec.store(getattr(value, name)) for key, (name, codec) in self._keys.items()}

    def load(self, data: Any, orders: Orders, fresh: Any) -> Any:
        if data is None:
            return None
        values = {
            name: codec.load(data[key], orders, getattr(fresh, name, None))
            for key, (name, codec) in self._keys.items()
            if key in data
        }
        if self._kind:
            return self._kind(**values)
        if is_dataclass(fresh) and not isinstance(fresh, type):
            return replace(fresh, **values)
        for name, value in values.items():
            setattr(fresh, name, value)
        return fresh


def _upper(size: int) -> Any:
    return np.tri(size, dtype=bool).T
