"""How a text table is laid out: its encoding, separator, header and decimal mark."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from irl_ros.errors import InputError
from irl_ros.logs.cells import decimal_mark, is_comment, is_value

# The layout is judged from this much of the file.
HEAD_BYTES = 1 << 20
HEAD_LINES = 300
# In order of trust, since a comma may be a decimal mark and a space may be anything.
SEPARATORS = ("\t", ";", "|", ",", " ")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# How zip, gzip and old Excel files start. Other binary files give themselves away by their NULs.
PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf")
MAX_NULS = 8
# Numbers read the same in all of these, so the names that the user asks for choose among them.
CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman", "cp932",
    "gbk", "cp949", "big5",
)  # fmt: skip
# This many rows of numbers in a row are the data, not settings above the header.
DATA_RUN = 3
# Where more than this share of the rows is short, their writer left off empty cells.
RAGGED_SHARE = 0.1
# One cell in a row of units is enough to tell it from a row of names: that of the time.
UNIT = re.compile(
    r"[\[(].*[\])]|[mnuµμ]?s(ecs?)?|(milli|micro|nano)?seconds?|rad(/s)?|units?|-+", re.I
)


@dataclass(frozen=True)
class Layout:
    encoding: str
    separator: str  # a space stands for any run of blanks
    decimal: str
    skipped: int  # lines before the first row of data
    names: tuple[str, ...]  # one for each cell of a whole row
    units: tuple[str, ...]
    ragged: bool
    rows: list[list[str]]  # the first rows of data


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each line. A stray quote spoils its own line only."""
    for line in lines:
        if separator == " ":
            line = " ".join(line.split())
        if '"' not in line:
            yield line.split(separator)
            continue
        try:
            yield next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            yield [line]


def whole_lines(text: str) -> list[str]:
    """Split at line ends, but for one inside a quoted cell, which becomes a space."""
    if '"' in text:
        text = re.sub(
            r'(?<![^,;\t|\n])"(?:[^"]|""){0,2000}"(?![^,;\t|\n])',
            lambda cell: cell[0].replace("\n", " "),
            text,
        )
    return text.split("\n")


def find_layout(path: Path, wanted: Collection[str]) -> Layout:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    encoding = _encoding(head, wanted)
    text = re.sub(r"\r\n?", "\n", head.decode(encoding, errors="replace"))
    if head.startswith(PACKED) or text[:4096].count("\0") > MAX_NULS:
        raise InputError(
            f"{path}: this is not a text table. Give a CSV file, a ROS bag, a .mat or an .npz; "
            "unpack an archive, and save a spreadsheet as CSV."
        )
    lines = whole_lines(text)
    lines = lines[: min(HEAD_LINES, len(lines) - (len(head) == HEAD_BYTES))]
    separator = _separator(lines)
    rows = [[cell.strip(" \t\ufeff\u00a0") for cell in row] for row in split_rows(lines, separator)]
    start, header = _data_start(rows, path)
    data = [row for row in rows[start:] if _is_data(row)]
    widths = Counter(len(row) for row in data)
    width = widths.most_common(1)[0][0]
    names, units = _header(rows, header, start, separator, width)
    filled = max(index for index, name in enumerate(names) if name) + 1
    if sum(any(row[filled:]) for row in data) > len(data) / 2 and len(names) < width:
        raise InputError(
            f"{path}: the header has {filled} names but the rows have {width} cells. "
            "Name every column, and use a semicolon between numbers with decimal commas."
        )
    ragged = sum(n for size, n in widths.items() if size < filled) > max(
        1, RAGGED_SHARE * len(data)
    )
    if ragged and len(widths) == 1:
        raise InputError(
            f"{path}: the header has {filled} names but the rows have {width} cells. "
            "Give each column one name."
        )
    width = max(width, filled)
    decimal = decimal_mark(cell for row in data for cell in row)
    if decimal is None:
        decimal = "," if separator != "," and any("," in c for row in data for c in row) else "."
    names, units = ([*cells, *[""] * width][:width] for cells in (names, units))
    # Counted in the file's own lines, of which a quoted cell may hold several.
    skipped = text[: sum(len(line) + 1 for line in lines[:start])].count("\n")
    return Layout(encoding, separator, decimal, skipped, tuple(names), tuple(units), ragged, data)


def _encoding(head: bytes, wanted: Collection[str]) -> str:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset:200:2].count(0) > len(head[:200]) // 4 > head[1 - offset : 200 : 2].count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:

        def names_found(encoding: str) -> int:
            text = head.decode(encoding, errors="replace")
            return sum(name in text for name in wanted)

        return max(CODE_PAGES, key=names_found)
    return "utf-8"


def _is_data(row: list[str]) -> bool:
    if not row or is_comment(row[0]):
        return False
    values = (cell for cell in row if cell and is_value(cell))
    return next(values, None) is not None and next(values, None) is not None


def _separator(lines: list[str]) -> str:
    """The first that splits most of the last lines into several values."""
    last = [line for line in lines if re.search(r"\d", line)][-20:]
    scores = {each: sum(map(_is_data, split_rows(last, each))) for each in SEPARATORS}
    return next(each for each in SEPARATORS if scores[each] >= max(scores.values()) / 2)


def _data_start(rows: list[list[str]], path: Path) -> tuple[int, list[int]]:
    """The first row of data, and the rows above it that could be the header."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    flags = [_is_data(rows[index]) for index in filled]
    if not any(flags):
        raise InputError(
            f"{path}: there are no rows of numbers. A table needs a header, and rows that hold "
            "a time and at least one signal."
        )
    runs = (n for n in range(len(flags)) if all(flags[n : n + DATA_RUN]))
    first = next(runs, flags.index(True))
    above = [index for index, flag in zip(filled[:first], flags, strict=False) if not flag]
    if first + 1 < len(filled) and flags[first + 1]:
        pairs = zip(rows[filled[first]], rows[filled[first + 1]], strict=False)
        if not above and any(a and not is_value(a) and is_value(b) for a, b in pairs):
            return filled[first + 1], [filled[first]]  # some of its names are numbers
    return filled[first], above


def _header(
    rows: list[list[str]], above: list[int], start: int, separator: str, width: int
) -> tuple[list[str], list[str]]:
    """The names and units: the last of the fullest rows, unless that one holds the units."""
    candidates = []
    for index in above:
        first, *rest = rows[index]
        # numpy.savetxt and Octave make the header a comment; `%time` is a name.
        first = re.sub(r"^(#+|//|%(?!time$))\s*", "", first).strip('"')
        candidates.append(rest if separator == " " and not first else [first, *rest])
    units: list[str] = []
    if len(candidates) > 1 and _are_units(candidates[-1], candidates[-2]):
        units = candidates.pop()
    candidates = [row for row in candidates if sum(map(bool, row)) > 1]
    if not candidates:
        return [f"column{number + 1}" for number in range(width)], []

    def fit(row: list[str]) -> tuple[bool, int]:
        return len(row) == width, sum(map(bool, row))

    return max(reversed(candidates), key=fit), units


def _are_units(row: list[str], before: list[str]) -> bool:
    as_full = len(before) == len(row) and sum(map(bool, before)) >= sum(map(bool, row))
    return as_full and any(UNIT.fullmatch(cell) for cell in row)
