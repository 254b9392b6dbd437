"""The part of a log in which most moves, in bounded memory, and as tables with a row a sample."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.roles.hints import command_hint
from irl_ros.signals.streams import typical_step

# Values kept of all signals together, and the rows of one table.
MOST_VALUES = 3_000_000
MOST_ROWS = 12_000
# Fewer rows than this show no relation.
FEWEST_ROWS = 50
# The log is kept or dropped in slots of about this many rows, but within these seconds.
SLOT_ROWS = 2000
SLOT_SECONDS = (1.0, 60.0)
# A signal with at most this many values may be sent on change, so all are kept.
RARE = 500
# Added to the time whenever it jumps back, which puts the episodes in a row.
EPISODE = 1e6
# A state may arrive this share of a period after the command that answers it.
OVERTAKING = 0.09
# A step this many times the usual one is a gap.
GAP = 5.0

Series = tuple[Array, Array]  # times and values


@dataclass(frozen=True)
class Table:
    """C signals that move, at the N times of one of them. Each has its latest value."""

    names: tuple[str, ...]
    time: Array  # (N,)
    values: Array  # (C, N)
    own: Mask  # (C,): the signal has a new value at each of these times
    constants: Mapping[str, float] = field(default_factory=dict)  # the signals that do not move
    formulas: frozenset[str] = frozenset()  # the names that are expressions in logged signals

    @cached_property
    def step(self) -> float:
        return typical_step(self.time)

    @cached_property
    def joined(self) -> Mask:
        """(N − 1,): the intervals that are no gap."""
        return np.diff(self.time) < GAP * self.step

    def only(self, signals: Index) -> "Table":
        names = tuple(self.names[index] for index in signals)
        return replace(self, names=names, values=self.values[signals], own=self.own[signals])


@dataclass
class _Signal:
    count: int = 0
    latest: float = -np.inf  # the last time, as logged
    shift: float = 0.0
    whole: list[Series] = field(default_factory=list)  # while it is rare


class Excerpt:
    """Takes a log's signals in any order, and drops the slots of time in which least moves."""

    def __init__(self) -> None:
        self.is_timed = True  # if not, its times count rows
        self._signals: dict[str, _Signal] = defaultdict(_Signal)
        self._slots: dict[int, dict[str, list[Series]]] = {}
        self._variances: dict[int, dict[str, float]] = {}
        self._dropped: set[int] = set()
        self._length = self._size = 0.0

    def add(self, signals: Mapping[str, Series]) -> None:
        """Take the next values of some signals, with times on one clock."""
        placed = {name: self._placed(name, *series) for name, series in signals.items()}
        if not self._length and placed:
            step = min(typical_step(times) for times, _ in placed.values())
            seconds = np.clip(SLOT_ROWS * step, *SLOT_SECONDS)
            self._length = float(seconds if self.is_timed else SLOT_ROWS)
        for name, (times, values) in placed.items():
            slots = np.floor(times / self._length)
            starts = np.flatnonzero(np.diff(slots, prepend=-np.inf))
            for start, stop in zip(starts, [*starts[1:], len(times)], strict=False):
                self._keep(int(slots[start]), name, times[start:stop], values[start:stop])
        if self._size > MOST_VALUES:
            for slot in self._ranked()[:0:-1]:
                if self._size > MOST_VALUES / 2:
                    self._drop(slot)

    def series(self) -> dict[str, Series]:
        """Return what is kept of each signal."""
        return {name: each for name in self._signals if (each := self._series(name))}

    def tables(self) -> Iterator[Table]:
        """Yield a table for each clock. Those that seem to hold a command come first."""
        series = self.series()
        clocks = defaultdict(list)
        for name, (times, values) in series.items():
            if len(times) >= FEWEST_ROWS and np.ptp(values) > 0:
                clocks[len(times), float(times.sum())].append(name)
        ranks = {slot: rank for rank, slot in enumerate(self._ranked())}
        for own in sorted(clocks.values(), key=lambda names: -max(map(command_hint, names))):
            time = np.unique(series[own[0]][0])
            slots, inverse = np.unique(np.floor(time / self._length), return_inverse=True)
            order = np.array([ranks.get(int(slot), len(ranks)) for slot in slots])[inverse]
            rows = int(np.clip(MOST_VALUES // len(series), SLOT_ROWS, MOST_ROWS))
            time = time[np.sort(np.argsort(order, kind="stable")[:rows])]
            if len(time) >= FEWEST_ROWS and (table := _held(series, time, own)):
                yield table

    def _placed(self, name: str, times: Array, values: Array) -> Series:
        """Return the values that are known, at times that never go back."""
        signal, known = self._signals[name], np.isfinite(values)
        if len(times) > FEWEST_ROWS and not np.ptp(times):
            self.is_timed = False
        if not self.is_timed:
            times = signal.count + np.arange(len(times), dtype=float)
        if known.mean() > 0.9:  # A lost reading is filled in, so that it keeps its table's clock.
            rows = np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))
            values = values[rows]
        else:
            times, values = times[known], values[known]
        if len(times):
            jumps = np.diff(times, prepend=signal.latest) < -GAP * typical_step(times)
            shifts = signal.shift + EPISODE * np.cumsum(jumps)
            signal.latest, signal.shift = float(times[-1]), float(shifts[-1])
            times = np.maximum.accumulate(times + shifts)
        signal.count += len(times)
        signal.whole = [*signal.whole, (times, values)] if signal.count <= RARE else []
        return times, values

    def _keep(self, slot: int, name: str, times: Array, values: Array) -> None:
        if slot not in self._dropped:
            pieces = self._slots.setdefault(slot, {}).setdefault(name, [])
            pieces.append((times.copy(), values.copy()))
            variances = self._variances.setdefault(slot, {})
            with np.errstate(all="ignore"):
                variances[name] = max(variances.get(name, 0.0), min(float(values.var()), 1e300))
            self._size += len(times)

    def _drop(self, slot: int) -> None:
        self._size -= sum(len(times) for each in self._slots[slot].values() for times, _ in each)
        del self._slots[slot], self._variances[slot]
        self._dropped.add(slot)

    def _ranked(self) -> list[int]:
        """The slots, best first. A fall, however large, counts for little more than a move."""
        usual: dict[str, float] = defaultdict(lambda: 1e-300)
        for variances in self._variances.values():
            for name, variance in variances.items():
                usual[name] += variance / len(self._variances)
        worth = {
            slot: sum(each / (each + usual[name] / 4) for name, each in variances.items())
            for slot, variances in self._variances.items()
        }
        return sorted(worth, key=lambda slot: -worth[slot])

    def _series(self, name: str) -> Series | None:
        slots = (self._slots[slot] for slot in sorted(self._slots))
        pieces = self._signals[name].whole or [p for slot in slots for p in slot.get(name, ())]
        if not sum(len(times) for times, _ in pieces):
            return None
        times, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return np.maximum.accumulate(times), values


def _held(series: Mapping[str, Series], time: Array, own: Sequence[str]) -> Table | None:
    """The signals as a controller that ran at these times would have seen them."""
    seen = time + OVERTAKING * typical_step(time)
    columns, constants = {}, {}
    # Of two copies of a signal the first is preferred, so the longest lead.
    for name in sorted(series, key=lambda name: -len(series[name][0])):
        times, values = series[name]
        rows = np.searchsorted(times, time if name in own else seen, side="right") - 1
        column = values[np.maximum(rows, 0)]
        size = np.abs(column).max()
        if np.mean(rows >= 0) > 0.5 and 1e-30 < size < 1e30 and np.ptp(column) > 1e-12 * size:
            columns[name] = column
        elif not np.ptp(values):
            constants[name] = float(values[0])
    is_own = np.array([name in own for name in columns])
    if len(columns) < 2 or not is_own.any():
        return None
    return Table(tuple(columns), time, np.array(list(columns.values())), is_own, constants)
