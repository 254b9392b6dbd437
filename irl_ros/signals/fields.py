"""Finds a number in a message of any type, by a path such as ``elbow/position`` or ``data[0]``."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from irl_ros.model.body import ANGLES
from irl_ros.model.expression import text_code
from irl_ros.signals.shape import (
    PX4_TIMES,
    angles_of,
    is_array,
    is_number,
    is_path,
    is_px4,
    is_px4_quaternion,
    is_quaternion,
    label_field,
    label_list,
    members,
    stamp_of,
)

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
    # The outermost part on the way that has a stamp, such as one transform, and its path.
    stamped: Getter | None = None
    part: str = ""


def _words(path: str) -> list[str]:
    """An index in brackets keeps its opening one, since a joint may be called 1."""
    return re.findall(r"\[\d+(?=\])|[^/.\[\]]+", path)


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
    field: Field
    way: str = ""
    direct: bool = True  # whether the way leads through members only
    labels: Getter | None = None  # the nearest list of names above
    chosen: str | None = None  # the one of them that the path named, until an array takes it

    def through(self, get: Getter, step: object = "") -> "_Cursor":
        field = replace(self.field, get=get)
        return replace(self, field=field, way=f"{self.way}.{step}", direct=False)

    def member(self, name: str) -> "_Cursor":
        if self.direct:  # one call in C, since this runs for every message
            way = f"{self.way}.{name}".lstrip(".")
            return replace(self, field=replace(self.field, get=attrgetter(way)), way=way)
        get, step = self.field.get, attrgetter(name)
        return self.through(lambda message: step(get(message)), name)

    def entry(self, labels: Getter, label: str) -> "_Cursor":
        get = self.field.get
        found = self.through(lambda message: get(message)[labels(message).index(label)], label)
        return replace(found, labels=None, chosen=None)

    def index(self, labels: Getter | None, index: int) -> "_Cursor":
        get = self.field.get
        node, names = get(self.message), labels(self.message) if labels else []
        if labels and index < len(node) == len(set(names)) and _takes_label(node, index):
            # Joints change places, so an index keeps to the joint that it first stood for.
            found = self.entry(labels, names[index])
            field = replace(found.field, joint=names[index], holder=lambda m: labels(m)[index])
            return replace(found, field=field)
        return self.through(lambda message: get(message)[index], index)


def _takes_label(node: Any, index: int) -> bool:
    """Whether the names label this array itself, and not those within its entries."""
    return bool(is_number(node[index]) or label_list(node[index]) or label_field(node))


def find_plan(message: Any, path: str) -> Getter:
    """Follow `path` to a list of poses, or raise NoSuchField."""
    words = _words(path.removesuffix("poses"))
    get: Getter = attrgetter(".".join(words)) if words else lambda message: message
    with suppress(*ABSENT):
        if is_path(get(message)):
            return get
    raise NoSuchField("it is no nav_msgs/Path. Name the planner's topic, such as /plan")


def find_field(message: Any, path: str, text: bool = False) -> Field:
    """Follow `path` through a message, or raise NoSuchField. With `text`, a string will do."""
    cursor, words = _Cursor(message, Field(lambda message: message)), _words(path)
    while True:
        field = cursor.field
        try:
            node = field.get(message)
        except IndexError:
            raise NoSuchField("its array is empty or too short") from None
        if not words and (is_number(node) or isinstance(node, str)):
            return _as_number(field, node, text)
        if words == ["poses"] and is_path(node):
            return _as_length(field)
        if field.stamped is None and stamp_of(node):
            cursor = replace(cursor, field=replace(field, stamped=field.get, part=cursor.way))
        moved = (_in_array if is_array(node) else _in_message)(cursor, node, words)
        if moved is None:
            names = [name for name, _ in list_fields(message)]
            close = difflib.get_close_matches(path, names, n=3, cutoff=0.0)
            offer = f"the nearest are {', '.join(close)}" if close else "it holds no numbers"
            raise NoSuchField(f"the message has no such number; {offer}")
        cursor, words = moved


def _as_length(path: Field) -> Field:
    return replace(path, get=lambda message: len(path.get(message).poses))


def _as_number(field: Field, node: Any, text: bool) -> Field:
    get = field.get
    if isinstance(node, bytes):
        return replace(field, get=lambda message: get(message)[0])
    if not isinstance(node, str):
        return field
    if not text:
        raise NoSuchField('it is text, which only policy.when can use, as in {mode} == "auto"')
    return replace(field, get=lambda message: text_code(get(message)))


def _in_array(cursor: _Cursor, node: Any, words: list[str]) -> tuple[_Cursor, list[str]] | None:
    labels = cursor.labels
    if field := label_field(node):
        entries, label = cursor.field.get, attrgetter(field)
        labels = lambda message: [label(entry) for entry in entries(message)]  # noqa: E731
    names = labels(cursor.message) if labels else []
    if labels and not cursor.chosen and (match := _match(names, words)):
        return cursor.entry(labels, match[0]), match[1]
    # Among joints that are all numbered, a bare number is the name of one that is not there.
    numbered = len(names) and all(name.isdecimal() for name in names)
    if words and re.fullmatch(r"\[\d+" if numbered else r"\[?\d+", words[0]):
        return cursor.index(labels, int(words[0].lstrip("["))), words[1:]
    if cursor.labels and cursor.chosen:
        return cursor.entry(cursor.labels, cursor.chosen), words
    return None


def _in_message(cursor: _Cursor, node: Any, words: list[str]) -> tuple[_Cursor, list[str]] | None:
    own = members(node)
    if not words:
        return (cursor.member("data"), words) if "data" in own else None
    is_array_of_four = words[1:] and words[1] in ANGLES and is_px4_quaternion(node, words[0])
    if is_array_of_four:
        cursor, words = cursor.member(words[0]), words[1:]
    if is_array_of_four or (words[0] in ANGLES and is_quaternion(node)):
        get, axis = cursor.field.get, ANGLES.index(words[0])
        return cursor.through(lambda message: angles_of(get(message))[axis]), words[1:]
    if listed := label_list(node):
        cursor = replace(cursor, labels=cursor.member(listed).field.get)
    match = _match(getattr(node, listed), words) if listed else None
    if match and (match[1] or words[0] not in own):
        cursor, words = replace(cursor, chosen=match[0]), match[1]
        if words and words[0] in own:
            return cursor.member(words[0]), words[1:]
        # With one array beside the names, as in DynamicJointState, the path need not name it.
        arrays = [m for m in own if m != listed and is_array(getattr(node, m))]
        return (cursor.member(arrays[0]), words) if len(arrays) == 1 else None
    if words[0] in own:
        return cursor.member(words[0]), words[1:]
    named = [member for member in own if label_field(getattr(node, member))]
    return (cursor.member(named[0]), words) if len(named) == 1 else None


def list_fields(node: Any, path: str = "") -> Iterator[tuple[str, float]]:
    """Every number in a message but its stamps, by a path that `find_field` takes."""
    yield from _list(node, path, path, ())


def _list(node: Any, path: str, owner: str, labels: Sequence[str]) -> Iterator[tuple[str, float]]:
    """`labels` are the nearest list of names above, which the message at path `owner` holds."""

    def join(*parts: str) -> str:
        return "/".join(part.strip("/") for part in parts if part.strip("/"))

    if is_number(node):
        yield path, float(node[0] if isinstance(node, bytes) else node)
    elif is_path(node):  # by its length, since its poses are no signals
        yield join(path, "poses"), float(len(node.poses))
    elif is_array(node):
        field = label_field(node)
        named = field or len(node) == len(labels)
        for index, entry in enumerate(node if named else node[:MAX_LISTED]):
            if field and getattr(entry, field):
                yield from _list(entry, join(path, getattr(entry, field)), owner, ())
            elif len(node) == len(labels) and _takes_label(node, index):
                yield from _list(entry, join(owner, labels[index], path[len(owner) :]), owner, ())
            else:
                yield from _list(entry, f"{path}[{index}]", owner, labels)
    else:
        if listed := label_list(node):
            names = getattr(node, listed)
            owner, labels = path, names if all(names) and len(set(names)) == len(names) else ()
        for member in members(node):
            value = getattr(node, member)
            if member not in (PX4_TIMES if is_px4(node) else ("header", "stamp", "layout")):
                yield from _list(value, join(path, member), owner, labels)
            if is_px4_quaternion(node, member):
                angles = (join(path, member, angle) for angle in ANGLES)
                yield from zip(angles, angles_of(value), strict=True)
        if is_quaternion(node):
            yield from zip((join(path, a) for a in ANGLES), angles_of(node), strict=True)
