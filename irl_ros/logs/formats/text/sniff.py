"""Tells the kinds of text file apart by their first lines, with no library."""

import codecs
import re
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

from irl_ros.logs.recording import plain_name
from irl_ros.logs.tables.cells import is_clock, is_value

# Bytes from which a format is told.
HEAD = 1 << 16
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Numbers read the same in all of these, so the names that the user asks for choose among them.
CODE_PAGES = (
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "cp437", "mac_roman", "cp932",
    "gbk", "cp949", "big5",
)  # fmt: skip
# A table with a row for each signal has at least this many samples.
MIN_SAMPLES = 20
# The clock of Arduino's monitor, or that of PlatformIO, minicom or picocom.
MONITOR_CLOCK = re.compile(
    r"\s*(?:(\d\d:\d\d:\d\d[.,]\d+) -?> ?|\[([-\d ]*\d\d:\d\d:\d\d\.\d+)\] ?)"
)
# A comma before a digit is within a number.
BETWEEN_PAIRS = re.compile(r"[;\t|]|,(?![-+.\d])")
NAMED_VALUE = re.compile(r"(?<![^\s>])[^\W\d][\w./\[\]()]* ?[:=]\s*[-+.\w]")
FOXGLOVE = ("elapsed time", "receive time", "header.stamp", "topic", "value")


def find_encoding(head: bytes, wanted: Collection[str] = ()) -> str:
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


def first_lines(head: bytes) -> list[str]:
    text = head.decode(find_encoding(head), errors="replace").rstrip("\0")
    return [line for line in text.splitlines() if line.strip()]


def is_labview(path: Path, head: bytes) -> bool:
    return "".join(first_lines(head[:200])).startswith("LabVIEW Measurement")


def is_foxglove(path: Path, head: bytes) -> bool:
    """A spreadsheet that saved it again may have left a title, or changed the header's spelling."""
    rows = (re.split(r'["\t;,]+', line) for line in first_lines(head[:2000])[:10])
    return any(set(FOXGLOVE) <= set(map(plain_name, row)) for row in rows)


def is_serial(path: Path, head: bytes) -> bool:
    """Most of the last lines start with the monitor's clock, or are names with their values."""
    lines = first_lines(head)[-50:]
    return (
        sum(bool(MONITOR_CLOCK.match(line)) or _has_pairs(line) for line in lines) > len(lines) / 2
    )


def _has_pairs(line: str) -> bool:
    cells = [cell for cell in BETWEEN_PAIRS.split(line[:1000]) if cell.strip()]
    pairs = sum(
        bool(NAMED_VALUE.search(cell)) for cell in cells if not is_clock(cell.split(",")[0])
    )
    return (
        2 * pairs > len(cells)
        and not line.startswith(("#", "%"))
        and not re.search(r"(,[-+.\d]+){3}", line[:1000])
    )


def is_transposed(path: Path, head: bytes) -> bool:
    """Long lines that each start with a name of their own, or the first of which is a time."""
    lines = [line for line in first_lines(head) if not line.startswith("#")]
    top = [split_line(line)[:200] for line in lines[:5]]
    titles = next((n for n, row in enumerate(top) if len(row) > MIN_SAMPLES), None)
    if titles is None or any(sum(map(bool, row)) > 2 for row in top[:titles]):
        return False
    rows = [split_line(line)[:200] for line in lines[titles:]]
    if len(rows) > 1:
        rows[-1] = rows[-1][:-1]  # the head may end within a cell
    first = rows[0][:-1]
    if sum(map(is_value, first[1:])) < len(first) - 2:
        return False
    names = [row[0] for row in rows if row]
    if not any(map(is_value, names)):
        return len(set(names)) == len(names)
    try:
        times = [float(cell) for cell in first]
    except ValueError:
        return False
    # A header of column numbers rises too, but has more rows under it than it has columns.
    few = path.stat().st_size < len(first_lines(head)[titles]) * MIN_SAMPLES or len(rows) == 1
    return few and all(a < b for a, b in pairwise(times))


def split_line(line: str) -> list[str]:
    """The cells of a line, by the first separator that it has several of."""
    separator = next((each for each in "\t;," if line.count(each) > 2), None)
    return [cell.strip(' "\r\n') for cell in line.split(separator)]
