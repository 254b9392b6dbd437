"""A table as a recording: dense, sparse, with a row for each joint, or a time for each signal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.combine import DISORDER, combine
from irl_ros.logs.recording import Batch, Log, Wanted, find_name
from irl_ros.logs.tables import columns as places
from irl_ros.logs.tables.changes import held, is_written_on_change
from irl_ros.logs.tables.clocks import find_clocks
from irl_ros.logs.tables.columns import Column
from irl_ros.logs.tables.rows import Chunk, Heading, Rows
from irl_ros.logs.tables.time_column import RowCount, TimeColumn
from irl_ros.signals.streams import Messages

# A column that is empty in a larger share of the rows is a topic of its own, not a faulty one.
SPARSE_SHARE = 0.05

Time = TimeColumn | RowCount


class Table:
    def __init__(self, log: Log, rows: Rows) -> None:
        self._log, self._rows = log, rows

    def names(self) -> Sequence[str]:
        quiet = replace(self._log, remark=lambda *_: None)
        clocks = find_clocks(quiet, self._rows.heading, listing=True)
        key = self._key(quiet, clocks)
        return [name for name, _ in places.offered_columns(self._rows.heading, key)]

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        if wanted:
            self._rows.expect([*wanted, self._log.timing.column or ""])
        log, heading = self._log, self._rows.heading
        clocks = find_clocks(log, heading, listing=wanted is None)
        key = self._key(log, clocks)
        offered = places.offered_columns(heading, key)
        if wanted is None:
            times = {p for clock in set(clocks) for p in self._time(log, clock).places} | {key}
            shown = {c.place for n, c in offered if n} - times
            shown = {place for place in sorted(shown) if places.holds_numbers(log, heading, place)}
            columns = {name: column for name, column in offered if column.place in shown}
        else:
            names = [name for name, _ in offered]
            columns = {
                name: replace(offered[find_name(name, names, log, use)][1], as_text=use.as_text)
                for name, use in wanted.items()
            }
        groups: dict[int | None, dict[str, Column]] = {}
        for name, column in columns.items():
            groups.setdefault(clocks[column.place], {})[name] = column
        if wanted is None:
            # A list that is empty from the top has no times to judge.
            filled = {
                t: g for t, g in groups.items() if t is None or len(groups) == 1 or heading.cells(t)
            }
            yield from self._pass(filled, key, False)
        else:  # a pass for each time, so that none waits in memory for a slower one
            sources = [partial(self._pass, {t: group}, key, True) for t, group in groups.items()]
            yield from combine(sources, log, log.remark)

    def _time(self, log: Log, place: int | None) -> Time:
        if place is None:
            return RowCount(log.timing.period)
        return TimeColumn(log, self._rows.heading, place)

    def _key(self, log: Log, clocks: Sequence[int | None]) -> int | None:
        if len(set(clocks)) > 1:
            return None
        return places.joint_column(log, self._rows.heading, self._time(log, clocks[0]).places)

    def _pass(
        self, groups: Mapping[int | None, Mapping[str, Column]], key: int | None, checked: bool
    ) -> Iterator[Batch]:
        log, heading = self._log, self._rows.heading
        parts = [
            _Signals(log, heading, self._time(log, clock), columns, key, checked)
            for clock, columns in groups.items()
        ]
        as_text = {column for part in parts for column in part.as_text}
        used = {column for part in parts for column in part.used}
        for chunk in self._rows.chunks(used, as_text) if parts else ():
            for part in parts:
                yield from part.batches(chunk)


class _Signals:
    """The columns that go by one time, on their way from chunks to batches."""

    def __init__(
        self,
        log: Log,
        heading: Heading,
        time: Time,
        columns: Mapping[str, Column],
        key: int | None,
        checked: bool,
    ) -> None:
        """The column `key` names each row's joint. If `checked`, joints must keep their places."""
        self._log, self._time, self._columns, self._key = log, time, columns, key
        by_name = {name: place for place, name in enumerate(heading.names)}
        self._stamps = {
            name: places.stamp_columns(by_name, heading.names[column.place])
            for name, column in columns.items()
        }
        self._labels = places.label_columns(heading, columns, time.places) if checked else {}
        self.as_text = {*self._labels, *(c.place for c in columns.values() if c.as_text)}
        self.as_text.update([] if key is None else [key], time.places if time.is_text else [])
        self.used = {*time.places, *self.as_text, *(column.place for column in columns.values())}
        self.used.update(*self._stamps.values())
        self._sparse = key is not None
        self._held: Array | None = None  # the last row, if cells are written only on change
        # Like the times, each column of stamps counts from its first, to keep its digits.
        self._origins: dict[tuple[int, ...], float] = {}
        self._latest = -np.inf

    def batches(self, chunk: Chunk) -> Iterator[Batch]:
        self._check_labels(chunk)
        time, values = self._time.seconds(chunk), self._values(chunk)
        values = self._filled(time, values)
        table = Messages("", tuple(self._columns), time, time, values)
        rows: slice | np.ndarray = slice(None)
        empty = np.isnan(values)
        if empty.any() or not np.isfinite(time).all():
            filled = ~empty.all(axis=1)
            rows = filled & np.isfinite(time)
            if (filled & ~rows & np.isfinite(values).any(axis=1)).any():
                self._log.remark(
                    "no time", "Rows without a readable time are left out.", Code.SAMPLES_LEFT_OUT
                )
            if not rows.any():
                return
            shares = empty[rows].mean(axis=0)
            # A mode may be written only where it changes, and then whole chunks lack it.
            modes = np.array([column.as_text for column in self._columns.values()])
            self._sparse |= bool(((shares > SPARSE_SHARE) & ((shares < 1) | modes)).any())
        if self._sparse:
            yield from self._streams(chunk, table[rows], rows)
        else:
            yield Batch([table[rows]], chunk.progress, aligned=True, zero=self._time.zero)

    def _check_labels(self, chunk: Chunk) -> None:
        for column, name in self._labels.items():
            if len({*chunk.text(column), *chunk.heading.cells(column)} - {""}) > 1:
                raise InputError(
                    f"{self._log}: '{name}' is not the same joint in every row. "
                    "Give the bag itself, in which joints are found by name."
                )

    def _values(self, chunk: Chunk) -> Array:
        values = np.empty((len(chunk), len(self._columns)), order="F")
        joints = None if self._key is None else np.array(chunk.text(self._key))
        for index, column in enumerate(self._columns.values()):
            values[:, index] = (chunk.codes if column.as_text else chunk.numbers)(column.place)
            if joints is not None:
                values[joints != column.joint, index] = np.nan
        return values

    def _filled(self, time: Array, values: Array) -> Array:
        """Hold each value over the empty cells below it, if they mean that it did not change."""
        if self._held is None:
            is_topics = self._sparse or any(self._stamps.values())
            if is_topics or not np.isnan(values).any() or not is_written_on_change(values):
                return values
            self._held = np.full(len(self._columns), np.nan)
            gaps = np.flatnonzero(np.isnan(values).any(axis=0))[: places.SHOWN_WORDS]
            names = ", ".join(f"'{list(self._columns)[column]}'" for column in gaps)
            text = (
                f"Cells of {names} are written only when the value changes, so an empty one "
                "repeats the value above. If such values were lost instead, write NaN for them."
            )
            self._log.remark("on change", text, Code.WRITTEN_ON_CHANGE)
        filled = held(values, self._held)
        self._held = filled[-1].copy()
        return np.where(np.isnan(time)[:, None], values, filled)  # a blank line stays one

    def _streams(self, chunk: Chunk, table: Messages, rows: slice | np.ndarray) -> Iterator[Batch]:
        """The rows as the messages that they were, a source for each column of stamps."""
        remark, stamps = self._log.remark, self._stamps
        remark("sparse", "Its signals come in different rows, so they are aligned by time.")
        time = table.received
        sources = []
        for parts in dict.fromkeys(stamps.values()):
            chosen = [index for index, name in enumerate(table.names) if stamps[name] == parts]
            stamp = np.zeros(len(time))
            for column, scale in zip(parts, (1.0, 1e9), strict=False):
                part = chunk.numbers(column)[rows]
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
            pieces = [each[np.flatnonzero(~np.isnan(each.values).all(axis=1))] for each in pieces]
            yield Batch(pieces, chunk.progress, restarts=start in back, zero=self._time.zero)
