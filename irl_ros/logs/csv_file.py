"""A CSV file as a recording: dense, sparse, or with a row for each joint."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.logs.cells import is_clock, is_value, to_seconds
from irl_ros.logs.layout import Layout, find_layout
from irl_ros.logs.recording import Batch, Timing, find_name
from irl_ros.logs.rows import Chunk, RowReader
from irl_ros.logs.times import find_time, time_scale
from irl_ros.signals.streams import Messages, Remark

# A column that is empty in a larger share of the rows is a topic of its own, not a faulty one.
SPARSE_SHARE = 0.05
# Seconds by which rows of a sparse table may be out of order without starting a new episode.
DISORDER = 0.1
# In a table with a row for each joint, most rows repeat the time of the one before.
REPEATED_SHARE = 0.4


@dataclass(frozen=True)
class Column:
    """Where a signal is: in a column, and perhaps only in the rows of one joint."""

    place: int
    joint: str | None = None


class CsvFile:
    def __init__(self, path: Path, timing: Timing, remark: Remark) -> None:
        self._path, self._timing, self._remark = path, timing, remark

    def read(self, wanted: Mapping[str, str] | None) -> Iterator[Batch]:
        try:
            layout = find_layout(self._path, [*(wanted or ()), self._timing.column or ""])
            yield from _Table(self._path, layout, self._timing, self._remark).read(wanted)
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}.") from None


class _Table:
    def __init__(self, path: Path, layout: Layout, timing: Timing, remark: Remark) -> None:
        self._path, self._layout, self._timing, self._remark = path, layout, timing, remark
        self._reader = RowReader(path, layout, remark)
        self._head = [row for row in layout.rows if len(row) == len(layout.names)] or [
            [*row, *[""] * len(layout.names)] for row in layout.rows
        ]
        self._time = self._time_column()
        self._dates = any(is_clock(cell) for cell in self._cells(self._time)[:5])
        self._key = self._joint_column()
        self._scale: float | None = None
        self._zero = 0.0  # times count from the first, to keep their digits
        self._origins: dict[tuple[int, ...], float] = {}  # and so do the columns of stamps
        self._latest = -np.inf

    def read(self, wanted: Mapping[str, str] | None) -> Iterator[Batch]:
        columns = self._choose(wanted)
        stamps = {name: self._stamp_columns(column) for name, column in columns.items()}
        labels = self._label_columns(columns) if wanted else {}
        as_text = {*labels, *([] if self._key is None else [self._key])}
        as_text |= {self._time} if self._dates else set()
        used = {self._time, *as_text, *(column.place for column in columns.values())}
        used.update(*stamps.values())
        sparse = self._key is not None
        for chunk in self._reader.chunks(used, as_text):
            self._check_labels(chunk, labels)
            time, values = self._seconds(chunk), self._values(chunk, list(columns.values()))
            table = Messages("", tuple(columns), time, time, values)
            rows: slice | np.ndarray = slice(None)
            empty = np.isnan(values)
            if empty.any() or not np.isfinite(time).all():
                filled = ~empty.all(axis=1)
                rows = filled & np.isfinite(time)
                if (filled & ~rows).any():
                    self._remark("no time", "Rows without a readable time are left out.")
                if not rows.any():
                    continue
                shares = empty[rows].mean(axis=0)
                sparse = sparse or bool(((shares > SPARSE_SHARE) & (shares < 1)).any())
            if sparse:
                yield from self._streams(chunk, table[rows], rows, stamps)
            else:
                yield Batch([table[rows]], chunk.progress, aligned=True)

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._head if row[column]]

    def _time_column(self) -> int:
        """Prefer the stamps of `rostopic echo -p` to its times of receipt."""
        names = self._layout.names
        if self._timing.column is None and "field.header.stamp" in names:
            stamps = self._cells(names.index("field.header.stamp"))
            if len(set(stamps)) > len(stamps) / 2:
                return names.index("field.header.stamp")
        return find_time(names, self._timing, self._path)

    def _joint_column(self) -> int | None:
        """The column of text that tells apart the rows of one time, if there is one."""
        pairs = [(a, b) for a, b in pairwise(self._head) if a[self._time] == b[self._time]]
        if len(pairs) < max(1, REPEATED_SHARE * len(self._head)):
            return None
        for column in range(len(self._layout.names)):
            if all(a[column] != b[column] and not is_value(a[column]) for a, b in pairs):
                return column
        if sum(a != b for a, b in pairs) >= REPEATED_SHARE * len(self._head) and all(
            all(row) for row in self._head
        ):
            raise InputError(
                f"{self._path}: many different rows share one time in "
                f"'{self._layout.names[self._time]}'. Save the time with more digits, or give "
                "each signal a column of its own."
            )
        return None

    def _choose(self, wanted: Mapping[str, str] | None) -> dict[str, Column]:
        offered = [(name, Column(place)) for place, name in enumerate(self._layout.names)]
        if self._key is not None:
            joints = dict.fromkeys(self._cells(self._key))
            offered = [
                (f"{joint}/{name}", Column(column.place, joint))
                for joint in joints
                for name, column in offered
            ]
        if wanted is None:
            return {name: c for name, c in offered if name and self._holds_signal(c.place)}
        names = [name for name, _ in offered]
        return {n: offered[find_name(n, names, self._path, by)][1] for n, by in wanted.items()}

    def _holds_signal(self, column: int) -> bool:
        cells = self._cells(column)
        numeric = not cells or any(is_value(cell) and ":" not in cell for cell in cells)
        stamp = re.search(r"^%time$|header[./](stamp|seq)", self._layout.names[column])
        return numeric and column != self._time and not stamp

    def _stamp_columns(self, column: Column) -> tuple[int, ...]:
        """Where PlotJuggler put the stamp of the column's topic: seconds, or two parts."""
        names = self._layout.names
        topic = names[column.place]
        while topic := topic.rpartition("/")[0]:
            for parts in ([""], ["/sec", "/nanosec"], ["/sec", "/nsec"]):
                stamp = [f"{topic}/header/stamp{part}" for part in parts]
                if all(name in names for name in stamp):
                    return tuple(names.index(name) for name in stamp)
        return ()

    def _label_columns(self, columns: Mapping[str, Column]) -> dict[int, str]:
        """`rostopic echo -p` numbers the joints, and says beside them which is which."""
        names = self._layout.names
        labels = {n: re.sub(r"^field\.[a-z]+(?=\d+$)", "field.name", n) for n in columns}
        return {names.index(to): n for n, to in labels.items() if to != n and to in names}

    def _check_labels(self, chunk: Chunk, labels: Mapping[int, str]) -> None:
        for column, name in labels.items():
            if len({*self._reader.text(chunk, column), *self._cells(column)} - {""}) > 1:
                raise InputError(
                    f"{self._path}: '{name}' is not the same joint in every row. "
                    "Give the bag itself, in which joints are found by name."
                )

    def _seconds(self, chunk: Chunk) -> Array:
        """The rows' times in seconds from the first."""
        layout, series = self._layout, chunk.frame[self._time]
        first = self._scale is None
        if self._dates:
            cells = self._reader.text(chunk, self._time)
            if first:
                self._zero = np.floor(next(filter(np.isfinite, map(to_seconds, cells)), 0.0))
            times = np.array([to_seconds(cell, self._zero) for cell in cells])
        else:
            times = self._reader.numbers(chunk, self._time)
        if first:
            name = layout.names[self._time]
            name += f" {layout.units[self._time]}".rstrip()
            unit = self._timing.unit
            if self._dates:
                time_scale(name, times, "s", self._path, lambda *_: None)
                self._remark("unit", f"Time is '{name}', read as a date or a time of day.")
                self._scale = 1.0
            else:
                self._scale = time_scale(name, times, unit, self._path, self._remark)
                self._zero = np.floor(times[np.isfinite(times)][0])
        if self._dates:
            return times
        if series.dtype.kind == "i":  # nanoseconds since 1970 have more digits than a float
            return (series.to_numpy() - int(self._zero)) / self._scale
        return (times - self._zero) / self._scale

    def _values(self, chunk: Chunk, columns: list[Column]) -> Array:
        values = np.empty((len(chunk.frame), len(columns)), order="F")
        joints = None if self._key is None else np.array(self._reader.text(chunk, self._key))
        for index, column in enumerate(columns):
            values[:, index] = self._reader.numbers(chunk, column.place)
            if joints is not None:
                values[joints != column.joint, index] = np.nan
        return values

    def _streams(
        self,
        chunk: Chunk,
        table: Messages,
        rows: slice | np.ndarray,
        stamps: Mapping[str, tuple[int, ...]],
    ) -> Iterator[Batch]:
        """The rows as the messages that they were, a source for each column of stamps."""
        self._remark("sparse", "Its signals come in different rows, so they are aligned by time.")
        time = table.received
        sources = []
        for parts in dict.fromkeys(stamps.values()):
            chosen = [index for index, name in enumerate(table.names) if stamps[name] == parts]
            stamp = np.zeros(len(time))
            for column, scale in zip(parts, (1.0, 1e9), strict=False):
                part = self._reader.numbers(chunk, column)[rows]
                known = part[np.isfinite(part)]
                if scale == 1 and len(known):
                    part = part - self._origins.setdefault(parts, float(np.floor(known[0])))
                stamp += part / scale
            values = table.values[:, chosen]
            values[~np.isfinite(stamp)] = np.nan
            names = tuple(table.names[index] for index in chosen)
            origin = self._origins.get(parts, 0.0) - self._zero / (self._scale or 1.0)
            sources.append(Messages(names[0], names, time, stamp, values, origin))
        back = np.flatnonzero(np.diff(time, prepend=self._latest) < -DISORDER)
        self._latest = time[-1]
        for start, stop in pairwise(sorted({0, *back, len(time)})):
            pieces = [source[start:stop] for source in sources]
            pieces = [
                piece[np.flatnonzero(~np.isnan(piece.values).all(axis=1))] for piece in pieces
            ]
            yield Batch(pieces, chunk.progress, restarts=start in back)
