"""The times of a text table's rows: numbers, dates, or seconds beside their nanoseconds."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from irl_ros.arrays import Array
from irl_ros.logs.cells import DAY, is_clock, to_seconds
from irl_ros.logs.layout import Layout
from irl_ros.logs.recording import Timing
from irl_ros.logs.rows import Chunk, RowReader
from irl_ros.logs.times import find_time, time_scale
from irl_ros.signals.streams import Remark

NANOSECONDS = re.compile(r"n(?:ano)?(secs?)$")
# Seconds. A step this close to a whole number of days is midnight, its date missing or misread.
MIDNIGHT_STEP = 2.0


class TimeColumn:
    def __init__(
        self,
        path: Path,
        layout: Layout,
        head: Sequence[Sequence[str]],
        timing: Timing,
        remark: Remark,
    ) -> None:
        """`head` is the table's first whole rows."""
        self._path, self._layout, self._timing, self._remark = path, layout, timing, remark
        names = layout.names
        self.place = _find(names, head, timing, path)
        self.nanoseconds: int | None = None
        for place, name in enumerate(names):
            whole = NANOSECONDS.sub(r"\1", name)
            if whole != name and whole in names and self.place in (place, names.index(whole)):
                self.place, self.nanoseconds = names.index(whole), place
        self.is_text = any(map(is_clock, [row[self.place] for row in head if row[self.place]][:5]))
        self._scale: float | None = None
        self._zero = 0.0  # times count from the first, to keep their digits
        self._latest = np.nan

    @property
    def places(self) -> set[int]:
        return {self.place} if self.nanoseconds is None else {self.place, self.nanoseconds}

    @property
    def zero(self) -> float:
        """The time from which `seconds` counts, in seconds."""
        return self._zero / (self._scale or 1.0)

    def seconds(self, reader: RowReader, chunk: Chunk) -> Array:
        """The times of the next chunk, in seconds from the table's first."""
        name = f"{self._layout.names[self.place]} {self._layout.units[self.place]}".rstrip()
        if self.is_text:
            return self._from_text(name, reader.text(chunk, self.place))
        times = reader.numbers(chunk, self.place)
        part = 0.0 if self.nanoseconds is None else reader.numbers(chunk, self.nanoseconds) / 1e9
        if self._scale is None:
            unit = self._timing.unit
            self._scale = time_scale(name, times + part, unit, self._path, self._remark)
            self._zero = np.floor(times[np.isfinite(times)][0])
        series = chunk.frame[self.place]
        if series.dtype.kind == "i":  # nanoseconds since 1970 have more digits than a float
            return (series.to_numpy() - int(self._zero)) / self._scale + part
        return (times - self._zero) / self._scale + part

    def _from_text(self, name: str, cells: list[str]) -> Array:
        if self._scale is None:
            self._zero = np.floor(next(filter(np.isfinite, map(to_seconds, cells)), 0.0))
        times = np.array([to_seconds(cell, self._zero) for cell in cells])
        if self._scale is None:
            self._scale = time_scale(name, times, "s", self._path, lambda *_: None)
            self._remark("unit", f"Time is '{name}', read as a date, a time of day or a duration.")
        known = np.flatnonzero(np.isfinite(times))
        if len(known):
            steps = np.diff(times[known], prepend=self._latest)
            days = DAY * np.round(steps / DAY)
            slips = np.cumsum(np.where(np.abs(steps - days) < MIDNIGHT_STEP, days, 0.0))
            if slips.any():  # read again, since a difference of large times has lost its digits
                zeros = self._zero + slips
                times[known] = [to_seconds(cells[k], z) for k, z in zip(known, zeros, strict=True)]
            self._zero, self._latest = self._zero + slips[-1], times[known[-1]]
        return times


def _find(names: Sequence[str], head: Sequence[Sequence[str]], timing: Timing, path: Path) -> int:
    """Prefer the stamps of `rostopic echo -p` to its times of receipt."""
    if timing.column is None and "field.header.stamp" in names:
        place = names.index("field.header.stamp")
        stamps = [row[place] for row in head if row[place]]
        if len(set(stamps)) > len(stamps) / 2:
            return place
    return find_time(names, timing, path)
