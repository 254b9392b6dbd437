"""Finds a number in a message of any type, by a path such as ``elbow/position`` or ``data[0]``.

Only the shape of a message matters, so those of rclpy and of rosbags serve alike.
"""

import array
import difflib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from operator import attrgetter
from typing import Any

import numpy as np

# Lists of names that label the entries of the arrays beside and below them.
LABEL_LISTS = ("name", "joint_names", "dof_names", "interface_names", "names")
# Fields by which the entries of a list of messages are known.
LABELS = ("name", "child_frame_id")
ANGLES = ("roll", "pitch", "yaw")
# Longer arrays are images and scans, of which a listing shows only the start.
MAX_LISTED = 64

Getter = Callable[[Any], Any]
# What a getter raises when a message lacks its joint, or has an empty array.
ABSENT = (AttributeError, IndexError, TypeError, ValueError)


class NoSuchField(Exception):
    """The message has no such number. The text says what it has."""


@dataclass(frozen=True)
class Field:
    """Reads one number from any message that is shaped like the one it was found in."""

    get: Getter
    # For an index into named joints: the joint that it stood for, and who holds the index now.
    joint: str | None = None
    holder: Getter | None = None


def _members(node: Any) -> list[str]:
    if hasattr(node, "get_fields_and_field_types"):
        return list(node.get_fields_and_field_types())
    names = getattr(node, "__dataclass_fields__", None) or getattr(node, "__dict__", ())
    return [name for name in names if not name.startswith("_") and not name.isupper()]


def _is_array(node: Any) -> bool:
    return isinstance(node, list | tuple | np.ndarray | array.array)


def _is_number(node: Any) -> bool:
    return isinstance(node, Real | np.bool_)


def _label_list(node: Any) -> str | None:
    members = _members(node)
    return next((m for m in LABEL_LISTS if m in members and _is_array(getattr(node, m))), None)


def _label_field(node: Any) -> str | None:
    """The field that names each entry, if the node is a list of named messages."""
    if not _is_array(node) or not len(node):
        return None
    return next((m for m in LABELS if isinstance(getattr(node[0], m, None), str)), None)


def euler_angles(q: Any) -> tuple[float, float, float]:
    """Roll, pitch and yaw about the fixed axes x, y and z; NaN for a quaternion left at zero."""
    x, y, z, w = q.x, q.y, q.z, q.w
    norm = x * x + y * y + z * z + w * w
    if not norm > 0:
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / norm))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def _words(path: str) -> list[str]:
    return [word for word in re.split(r"[/.\[\]]", path) if word]


def _match(labels: Sequence[str], words: list[str]) -> tuple[str, list[str]] | None:
    """The label that the path starts with, which may itself hold slashes, and what is left."""
    for label in sorted(labels, key=len, reverse=True):
        own = _words(label)
        if own and words[: len(own)] == own:
            return label, words[len(own) :]
    return None


@dataclass(frozen=True)
class _Cursor:
    """A place in one message, and the way to the same place in any other."""

    message: Any
    get: Getter
    dotted: str | None = ""  # the way here, while it leads through members only
    labels: Getter | None = None  # the nearest list of names above
    chosen: str | None = None  # the one of them that the path named, until an array takes it
    joint: str | None = None
    holder: Getter | None = None

    def through(self, get: Getter) -> "_Cursor":
        return replace(self, get=get, dotted=None)

    def member(self, name: str) -> "_Cursor":
        if self.dotted is not None:  # one call in C, since this runs for every message
            dotted = f"{self.dotted}.{name}".lstrip(".")
            return replace(self, get=attrgetter(dotted), dotted=dotted)
        get, step = self.get, attrgetter(name)
        return self.through(lambda message: step(get(message)))

    def entry(self, labels: Getter, label: str) -> "_Cursor":
        get = self.get
        found = self.through(lambda message: get(message)[labels(message).index(label)])
        return replace(found, labels=None, chosen=None)

    def index(self, index: int) -> "_Cursor":
        get, labels = self.get, self.labels
        node, names = get(self.message), labels(self.message) if labels else []
        if labels and index < len(node) == len(set(names)) and _is_number(node[index]):
            # Joints change places, so an index keeps to the joint that it first stood for.
            found = self.entry(labels, names[index])
            return replace(found, joint=names[index], holder=lambda m: labels(m)[index])
        return self.through(lambda message: get(message)[index])


def find_field(message: Any, path: str) -> Field:
    """Follow `path` through a message, or raise NoSuchField."""
    cursor, words = _Cursor(message, lambda message: message), _words(path)
    while True:
        try:
            node = cursor.get(message)
        except IndexError:
            raise NoSuchField("its array is empty or too short") from None
        if _is_number(node) and not words:
            return Field(cursor.get, cursor.joint, cursor.holder)
        moved = (
            _in_array(cursor, node, words) if _is_array(node) else _in_message(cursor, node, words)
        )
        if moved is None:
            names = [name for name, _ in list_fields(message)]
            close = difflib.get_close_matches(path, names, n=3, cutoff=0.0)
            offer = f"the nearest are {', '.join(close)}" if close else "it holds no numbers"
            raise NoSuchField(f"the message has no such number; {offer}")
        cursor, words = moved


def _in_array(cursor: _Cursor, node: Any, words: list[str]) -> tuple[_Cursor, list[str]] | None:
    if words and words[0].isdecimal():
        return cursor.index(int(words[0])), words[1:]
    if cursor.labels and cursor.chosen:
        return cursor.entry(cursor.labels, cursor.chosen), words
    labels = cursor.labels
    if field := _label_field(node):
        entries, label = cursor.get, attrgetter(field)
        labels = lambda message: [label(entry) for entry in entries(message)]  # noqa: E731
    if labels and (match := _match(labels(cursor.message), words)):
        return cursor.entry(labels, match[0]), match[1]
    return None


def _in_message(cursor: _Cursor, node: Any, words: list[str]) -> tuple[_Cursor, list[str]] | None:
    members = _members(node)
    if not words:
        return (cursor.member("data"), words) if "data" in members else None
    if words[0] in ANGLES and sorted(members) == ["w", "x", "y", "z"]:
        get, axis = cursor.get, ANGLES.index(words[0])
        return cursor.through(lambda message: euler_angles(get(message))[axis]), words[1:]
    if listed := _label_list(node):
        cursor = replace(cursor, labels=cursor.member(listed).get)
    match = _match(getattr(node, listed), words) if listed else None
    if match and (match[1] or words[0] not in members):
        cursor, words = replace(cursor, chosen=match[0]), match[1]
        if words and words[0] in members:
            return cursor.member(words[0]), words[1:]
        # With one array beside the names, as in DynamicJointState, the path need not name it.
        arrays = [m for m in members if m != listed and _is_array(getattr(node, m))]
        return (cursor.member(arrays[0]), words) if len(arrays) == 1 else None
    if words[0] in members:
        return cursor.member(words[0]), words[1:]
    named = [member for member in members if _label_field(getattr(node, member))]
    return (cursor.member(named[0]), words) if len(named) == 1 else None


def list_fields(node: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Every number in a message but its stamps, by a path that `find_field` takes."""
    yield from _list(node, path, path, ())


def _list(node: Any, path: str, owner: str, labels: Sequence[str]) -> Iterator[tuple[str, float]]:
    """`labels` are the nearest list of names above, which the message at path `owner` holds."""

    def join(*parts: str) -> str:
        return "/".join(part.strip("/") for part in parts if part.strip("/"))

    if _is_number(node):
        yield path, float(node)
    elif _is_array(node):
        field = _label_field(node)
        for index, entry in enumerate(node[:MAX_LISTED]):
            if field and getattr(entry, field):
                yield from _list(entry, join(path, getattr(entry, field)), owner, ())
            elif len(node) == len(labels) and (_is_number(entry) or _label_list(entry)):
                yield from _list(entry, join(owner, labels[index], path[len(owner) :]), owner, ())
            else:
                yield from _list(entry, f"{path}[{index}]", owner, labels)
    else:
        members = _members(node)
        if listed := _label_list(node):
            names = getattr(node, listed)
            owner, labels = path, names if all(names) and len(set(names)) == len(names) else ()
        for member in members:
            if member not in ("header", "stamp", "layout"):
                yield from _list(getattr(node, member), join(path, member), owner, labels)
        if sorted(members) == ["w", "x", "y", "z"]:
            yield from zip((join(path, a) for a in ANGLES), euler_angles(node), strict=True)
