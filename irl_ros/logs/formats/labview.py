"""LabVIEW's measurement file, .lvm, rewritten as a plain table.

It has a header, and then segments: each a header with a cell for each channel, a row of names that
starts with X_Value, and rows of data. X_Columns says whether the rows hold no time, one, or one
for each channel. The one library for it, lvm_read, passes a header's cells to eval.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.formats.text.lines import as_table, lines
from irl_ros.logs.recording import Log
from irl_ros.logs.tables.cells import to_seconds

TIME = "time (s)"

Header = dict[str, list[str]]


@dataclass
class _Channel:
    name: str
    column: int
    time_column: int | None
    first: float  # X0
    step: float  # Delta_X
    date: str  # when its segment began
    count: int = 0

    def time(self, cells: list[str]) -> float:
        """The time of the next value, within its segment."""
        self.count += 1
        if self.time_column is None:
            return self.first + (self.count - 1) * self.step
        return _number(cells[self.time_column])


def open_log(log: Log) -> Path:
    return as_table(log, _table(log))


def _table(log: Log) -> Iterator[list[object]]:
    names: list[str] = []
    shared = True  # whether one time serves all the channels
    current: list[_Channel] = []
    offset, latest, date = 0.0, -math.inf, ""
    for channels, cells in _rows(log):
        if not names:
            names = [channel.name for channel in channels]
            clocks = {
                c.time_column if c.time_column is not None else (c.first, c.step) for c in channels
            }
            shared = len(clocks) == 1
            yield [TIME, *names] if shared else [cell for name in names for cell in (TIME, name)]
        if channels is not current and [channel.name for channel in channels] != names:
            log.remark(
                "channels",
                "A later segment has other channels, and is left out.",
                Code.SAMPLES_LEFT_OUT,
            )
            continue
        values = [cells[channel.column].replace(",", ".") for channel in channels]
        times = [
            c.time(cells) if v or shared else math.nan
            for c, v in zip(channels, values, strict=True)
        ]
        if channels is not current:
            # Where x starts again in each segment, its date says how much later it began.
            zero = to_seconds(date) // 1
            later = to_seconds(channels[0].date, zero) - to_seconds(date, zero)
            if times[0] + offset <= latest and later > 0:
                offset += later
            current, date = channels, channels[0].date
        latest = times[0] + offset if times[0] == times[0] else latest
        shown = [time + offset if time == time else "" for time in times]
        yield (
            [shown[0], *values]
            if shared
            else [c for pair in zip(shown, values, strict=True) for c in pair]
        )
    if not names:
        raise InputError(f"{log}: this LabVIEW file has no data under a row that starts X_Value.")


def _rows(log: Log) -> Iterator[tuple[list[_Channel], list[str]]]:
    """Each row of data, with the channels of its segment."""
    header: Header = {}
    channels: list[_Channel] = []
    separator, special, width = "\t", False, 0
    for line in lines(log):
        if match := re.match(r"Separator([\t,])", line):
            separator = match[1]
        cells = [cell.strip(" ") for cell in line.rstrip("\n").split(separator)]
        key = cells[0]
        special = key == "***Start_Special***" or (special and key != "***End_Special***")
        if special or not any(cells):
            continue
        if key == "X_Value":
            channels = _channels(log, header, cells)
            width = len(cells)
        elif key[:1].isalpha() or key.startswith("*"):
            header[key] = cells
        elif channels:
            yield channels, cells + [""] * (width - len(cells))


def _channels(log: Log, header: Header, titles: list[str]) -> list[_Channel]:
    def cell(key: str, column: int) -> str:
        """With a time for each channel, its header's cells stand above the values."""
        return [*header.get(key, []), *[""] * (column + 1)][column]

    form = cell("X_Columns", 1) or "One"
    channels: list[_Channel] = []
    for column, title in enumerate(titles):
        if title in ("X_Value", "") or (title == "Comment" and not any(titles[column + 1 :])):
            continue
        if cell("Samples", column) == "0":
            continue
        if cell("X_Dimension", column) not in ("Time", ""):
            raise InputError(f"{log}: '{title}' is over {cell('X_Dimension', column)}, not time.")
        first, step = _number(cell("X0", column) or "0"), _number(cell("Delta_X", column))
        time_column: int | None = column - 1 if form == "Multi" else 0
        # A single column of times holds for the first channel, and for those of its rate.
        other_rate = (
            form == "One"
            and channels
            and 0 < step != channels[0].step
            and cell("Samples", column) != "1"
        )
        if form == "No" or other_rate:
            time_column = None
        if time_column is None and step == 1 and log.timing.period is None:
            text = "The file has no times, and its step of 1 s is LabVIEW's default."
            log.remark("step", f"{text} If that is wrong, set signals.period.", Code.GUESSED_TIME)
        name = re.sub(r"\\([0-9A-F]{2})", lambda code: chr(int(code[1], 16)), title)
        date = f"{cell('Date', column)} {cell('Time', column)}"
        channels.append(_Channel(name, column, time_column, first, step, date))
    return channels


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
