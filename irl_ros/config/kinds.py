"""The types that a parameter can have. Each reads a value as people write it, or refuses it."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from irl_ros.errors import InputError

_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?")
_INFINITY = re.compile(r"[+-]?\.?inf(inity)?")
# No path can hold these. The surrogates that are left stand for bytes of an undecodable name.
_NO_CHARACTER = re.compile(r"[\0\ud800-\udc7f\udd00-\udfff]")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Kind:
    """A type: its name in the manual, and ``read(value, where)``, which checks and converts."""

    label: str
    read: Callable[[Any, str], Any]


def nearest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if one of ``known`` is spelt much like ``name``, else ""."""
    names = list(known)
    # The right name in the wrong section is as common as a slip of the finger.
    moved = [item for item in names if item.split(".")[-1] == name.lower().split(".")[-1]]
    close = difflib.get_close_matches(name.lower(), moved or names, 1, 0 if moved else 0.6)
    return f" Did you mean {close[0]}?" if close else ""


def _refuse(where: str, wanted: str, value: Any) -> InputError:
    if value is None:
        return InputError(f"{where} has no value. Give {wanted}, or remove it.")
    hint = ""
    if isinstance(value, Mapping):
        hint = " Put text that has braces or a colon in quotes."
    elif isinstance(value, str) and re.fullmatch(r"[-+0-9.]+,[0-9]+", value):
        hint = " Write decimals with a point, and lists in square brackets."
    return InputError(f"{where} must be {wanted}, not {reprlib.repr(value)}.{hint}")


def _as_float(value: Any) -> float:
    """Return the number that ``value`` spells, or NaN, which fails every check."""
    if isinstance(value, str):
        spelling = value.strip().lower().replace("\N{MINUS SIGN}", "-")
        if _INFINITY.fullmatch(spelling):
            return float(spelling.replace(".", ""))
        return float(spelling) if _DECIMAL.fullmatch(spelling) else math.nan
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            pass
    return math.nan


def number(label: str, accepts: Callable[[float], bool]) -> Kind:
    """Return the type of the real numbers that ``accepts`` lets through."""

    def read(value: Any, where: str) -> float:
        result = _as_float(value)
        if not accepts(result):
            raise _refuse(where, f"a {label}", value)
        return result

    return Kind(label, read)


def whole(low: int, high: int) -> Kind:
    """Return the type of the integers from ``low`` to ``high``."""
    real = number(
        f"whole number from {low} to {high}", lambda x: low <= x <= high and x.is_integer()
    )
    return Kind(real.label, lambda value, where: int(real.read(value, where)))


def whole_or_range(low: int, high: int) -> Kind:
    """Return the type of one such integer, or of a pair of them with the lower first."""
    one = whole(low, high)

    def read(value: Any, where: str) -> Any:
        first, *last = list_of(one, 2).read(value, where)
        if last and last[0] < first:
            raise InputError(f"{where} is a range. Put the lower end first: [{last[0]}, {first}].")
        return (first, *last) if last and last[0] > first else first

    return Kind(f"{one.label}, or a range of two", read)


def choice(*words: str) -> Kind:
    """Return the type whose values are ``words``."""
    label = f"{', '.join(words[:-1])} or {words[-1]}"

    def read(value: Any, where: str) -> str:
        if not isinstance(value, str) or value.strip().lower() not in words:
            raise _refuse(where, label, value)
        return value.strip().lower()

    return Kind(label, read)


def list_of(item: Kind, most: int, *, may_be_empty: bool = False) -> Kind:
    """Return the type of lists of ``item``, as tuples. A lone value is a list of one."""

    def read(value: Any, where: str) -> tuple[Any, ...]:
        if hasattr(value, "tolist"):  # numpy and rclpy arrays
            value = value.tolist()
        if not isinstance(value, list | tuple):
            return (item.read(value, where),)
        if len(value) > most:
            raise InputError(f"{where} has {len(value)} entries; the limit is {most}.")
        if not value and not may_be_empty:
            raise InputError(f"{where} is an empty list. Give at least one entry.")
        return tuple(
            item.read(entry, f"{where} (entry {place})") for place, entry in enumerate(value, 1)
        )

    return Kind(f"list, each {item.label}", read)


def matrix(most: int) -> Kind:
    """Return the type of a matrix, row by row. Python may give it as rows; ROS has no such type."""
    flat = list_of(FINITE, most)

    def read(value: Any, where: str) -> Any:
        rows = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(rows, list | tuple) and all(isinstance(row, list | tuple) for row in rows):
            if len({len(row) for row in rows}) > 1:
                raise InputError(f"{where} has rows of different lengths. Make them alike.")
            rows = [entry for row in rows for entry in row]
        return flat.read(rows, where)

    return Kind(flat.label, read)


def _read_flag(value: Any, where: str) -> bool:
    spelling = str(value).strip().lower()
    if spelling not in _FLAGS:
        raise _refuse(where, "true or false", value)
    return _FLAGS[spelling]


def _read_text(value: Any, where: str) -> str:
    if isinstance(value, str) and _NO_CHARACTER.search(value):
        raise InputError(f"{where} holds a NUL or half a character, in {value!a}. Remove it.")
    if isinstance(value, str) and value.strip():
        return value.strip()
    if not math.isfinite(_as_float(value)):
        raise _refuse(where, "some text or a number", value)
    return str(value)


FLAG = Kind("true or false", _read_flag)
TEXT = Kind("text", _read_text)
FINITE = number("finite number", math.isfinite)
POSITIVE = number("positive number", lambda x: 0 < x < math.inf)
NON_NEGATIVE = number("number of 0 or more", lambda x: 0 <= x < math.inf)
LIMIT = number("number or .inf", lambda x: not math.isnan(x))
RATE_LIMIT = number("positive number or .inf", lambda x: x > 0)
TERMINAL = choice("stage", "none", "riccati")
SEED = whole(0, 2**32 - 1)
