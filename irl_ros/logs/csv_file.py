"""A CSV file as a recording: dense, sparse, or with a row for each joint."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.logs.cells import is_value
from irl_ros.logs.layout import Layout, find_layout
from irl_ros.logs.recording import Batch, Timing, find_name
from irl_ros.logs.rows import Chunk, RowReader
from irl_ros.logs.time_column import TimeColumn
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
        self._path, self._layout, self._remark = path, layout, remark
        self._reader = RowReader(path, layout, remark)
        self._head = [row for row in layout.rows if len(row) == len(layout.names)] or [
            [*row, *[""] * len(layout.names)] for row in layout.rows
        ]
        self._time = TimeColumn(path, layout, self._head, timing, remark)
        self._key = self._joint_column()
        # Like the times, each column of stamps counts from its first, to keep its digits.
        self._origins: dict[tuple[int, ...], float] = {}
        self._latest = -np.inf

    def read(self, wanted: Mapping[str, str] | None) -> Iterator[Batch]:
        columns = self._choose(wanted)
        stamps = {name: self._stamp_columns(column) for name, column in columns.items()}
        labels = self._label_columns(columns) if wanted else {}
        as_text = {*labels, *([] if self._key is None else [self._key])}
        as_text |= self._time.places if self._time.is_text else set()
        used = {*self._time.places, *as_text, *(column.place for column in columns.values())}
        used.update(*stamps.values())
        sparse = self._key is not None
        for chunk in self._reader.chunks(used, as_text):
            self._check_labels(chunk, labels)
            time = self._time.seconds(self._reader, chunk)
            values = self._values(chunk, list(columns.values()))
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

    def _joint_column(self) -> int | None:
        """The column of text that tells apart the rows of one time, if there is one."""
        time = itemgetter(*self._time.places)
        pairs = [(a, b) for a, b in pairwise(self._head) if time(a) == time(b)]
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
                f"'{self._layout.names[self._time.place]}'. Save the time with more digits, or "
                "give each signal a column of its own."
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
        return numeric and column not in self._time.places and not stamp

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
            origin = self._origins.get(parts, 0.0) - self._time.zero
            sources.append(Messages(names[0], names, time, stamp, values, origin))
        back = np.flatnonzero(np.diff(time, prepend=self._latest) < -DISORDER)
        self._latest = time[-1]
        for start, stop in pairwise(sorted({0, *back, len(time)})):
            pieces = [source[start:stop] for source in sources]
            pieces = [
                piece[np.flatnonzero(~np.isnan(piece.values).all(axis=1))] for piece in pieces
            ]
            yield Batch(pieces, chunk.progress, restarts=start in back)
