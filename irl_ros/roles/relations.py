"""How two signals are related: one is a copy of the other, its rate, or what it tracks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.diagnostics.rates import WINDOWS, rate_fits, standardised, windowed
from irl_ros.model.units import SAME, unit_factor
from irl_ros.roles.excerpt import FEWEST_ROWS, Table
from irl_ros.roles.hints import is_telling
from irl_ros.signals.wraps import RADIANS, Unwrapper

# Signals that are searched together. The work grows as their fourth power.
MOST_SIGNALS = 100
# Two signals are copies, but for scale and offset, if this share of their variance differs.
COPY = 1e-7
# The share of a change that its rate must explain, in a usual unit and in any other.
RATE_FIT, ODD_RATE_FIT = 0.8, 0.98
# A signal steps if nearly all its travel is in few rows, each with this share of its range.
STEP = 0.02
# A value this many times the range of all others away from them is no reading.
SENTINEL = 20.0
# A state tracks a signal if, some time later, that is this share of its variance.
TRACKING = 0.3
# A signal is smoother than another if it has this many times less noise.
QUIET = 3.0


@dataclass(frozen=True)
class Rate:
    """signal ≈ factor · d(of)/dt."""

    of: int
    factor: float
    fit: float  # the share of the changes that it explains

    @property
    def is_usual(self) -> bool:
        """Whether the factor is 1, or one between common units, which is no accident."""
        return unit_factor(self.factor) is not None

    @property
    def is_plain(self) -> bool:
        return unit_factor(self.factor) == SAME

    @property
    def is_certain(self) -> bool:
        """If not, it may as well be a command that the other signal's rate mostly consists of."""
        return (
            self.is_usual
            and self.factor > 0
            and self.fit > (ODD_RATE_FIT if self.is_plain else 0.995)
        )


class Relations:
    """The relations among a table's signals, each by its row."""

    def __init__(self, table: Table) -> None:
        self.left_out = max(0, len(table.names) - MOST_SIGNALS)
        table = table.only(_most_related(table)) if self.left_out else table
        values = np.array([_without_sentinels(row) for row in table.values])
        self.steps: Mask = np.array([_steps(row) for row in values])
        self.angles: set[int] = set()
        for index in np.flatnonzero(~self.steps):
            unwrapper = Unwrapper("", lambda *_: None)
            values[index] = unwrapper.unwrap(table.time, values[index])[0]
            self.angles |= {int(index)} if unwrapper.turn == RADIANS else set()
        self.table = replace(table, values=values)
        self.scale: Array = values.std(axis=1) + 1e-100
        self.standard: Array = standardised(values)
        self.correlation: Array = self.standard @ self.standard.T / len(table.time)
        # For each signal, the first of its copies.
        same = (1 - self.correlation**2 < COPY) | np.eye(len(values), dtype=bool)
        self.original: Index = np.argmax(same, axis=1)
        self.original = self.original[self.original]
        self._rate_fit, self.rate_factor = rate_fits(values, table.time, table.joined)
        rates = self._pairs()
        self.rates = {signal: rate for signal, rate in rates.items() if rate.of not in rates}
        self.accelerations = {signal: rate for signal, rate in rates.items() if rate.of in rates}
        self.positions = {rate.of for rate in self.rates.values()}

    def copies(self, signal: int) -> list[int]:
        """The signal's copies, with itself."""
        return np.flatnonzero(self.original == self.original[signal]).tolist()

    def slope(self, signal: int, copy: int) -> float:
        """How much a signal changes for each unit of its copy."""
        return float(self.correlation[signal, copy] * self.scale[signal] / self.scale[copy])

    @cached_property
    def speed(self) -> Array:
        """(C,): how quickly each signal changes for its size. White noise adds nothing."""
        rows = self.standard
        return _mean_square_change(rows, 4) - _mean_square_change(rows, 1)

    @cached_property
    def is_counter(self) -> Mask:
        """(C,): clocks and sequence numbers."""
        time = standardised(self.table.time[None])[0]
        return 1 - (self.standard @ time / len(time)) ** 2 < 1e-5

    @cached_property
    def tracking(self) -> Array:
        """(C, C): the share of signal i's variance that is signal j, unscaled and earlier."""
        values = self.table.values
        variance = self.scale[:, None] ** 2

        def share(now: Array, earlier: Array) -> Array:
            squares = np.mean(now**2, axis=1)[:, None] + np.mean(earlier**2, axis=1)
            return 1 - (squares - 2 * now @ earlier.T / now.shape[1]) / variance

        later = np.max([share(values[:, lag:], values[:, :-lag]) for lag in self._lags()], axis=0)
        # A periodic signal also comes after its follower. If that lags far, it is the slower one.
        ratios = self.speed / (np.abs(self.speed[:, None]) + 1e-100)
        is_clear = np.maximum(later, later.T) > 2 * TRACKING
        leads = np.where(is_clear, later > later.T, ratios > 1) | self.steps
        return np.where(leads & ~self.steps[:, None] & (later > TRACKING), later, 0.0)

    @cached_property
    def driving(self) -> Array:
        """(C, C): the share of signal j's rate, or of its second rate, that goes with signal i."""
        rows = WINDOWS[0] if len(self.table.time) < 2000 else 2 * WINDOWS[0]
        slopes, means = windowed(self.table.values, self.table.time, self.table.joined, rows)
        if slopes.shape[1] < FEWEST_ROWS / 2:
            return 0 * self.correlation
        bends, means = (
            slopes[:, 2 * rows :] - slopes[:, : -2 * rows],
            standardised(means[:, rows:-rows]),
        )
        first, second = (
            (means @ standardised(part).T / part.shape[1]) ** 2
            for part in (slopes[:, rows:-rows], bends)
        )
        second[:, list(self.rates)] = 0
        shares = np.maximum(first, second) * (self.correlation**2 < 0.5) * ~self.steps
        # A rate that is logged has taken over from its position. It may itself be a command.
        positions = np.isin(self.original, list(self.positions))
        shares[:, positions] = first[:, positions] / 2
        return shares

    @cached_property
    def echoes(self) -> Mask:
        """(C, C): signal i is much like signal j but later, as an effort is like its command."""
        rows, near = self.standard, np.abs(self.correlation)
        lead = np.zeros_like(near)
        for lag in (1, 3):
            later = rows[:, lag:] @ rows[:, :-lag].T / rows.shape[1] * np.sign(self.correlation)
            lead = np.maximum(lead, later - later.T)
        is_alike = (near > 0.75) & (self.speed[:, None] > self.speed / 3) & ~self.steps
        return is_alike & (lead > 0.3 * (1 - near) + 1e-6)

    def is_smoother(self, signal: int, other: int) -> float:
        """From −1 to 1: whether a signal has far less noise than another, as a plan has."""
        own, others = self._noise[signal], self._noise[other]
        return float(np.mean(1.0 * (QUIET * own < others) - (QUIET * others < own)))

    @cached_property
    def _noise(self) -> Array:
        """(C, 3): usual sizes of a high difference, which leave out the steps and the kinks.

        The higher order leaves less of a fast sine, and the lower has fewer rows beside a kink.
        """
        sizes = [
            np.quantile(np.abs(np.diff(self.standard, k)), (0.5, 0.7, 0.85), axis=1)
            / math.comb(2 * k, k) ** 0.5
            for k in (3, 8)
        ]
        return np.min(sizes, axis=0).T + COPY

    def following(self, state: int, signal: int) -> float:
        """The largest correlation of a state with the signal some time earlier."""
        now, earlier = self.standard[state], self.standard[signal]
        return max((float(np.mean(now[k:] * earlier[:-k])) for k in self._lags()), key=abs)

    def _lags(self) -> Iterator[int]:
        return (3**power for power in range(7) if 3**power < len(self.table.time) / 10)

    def _pairs(self) -> dict[int, Rate]:
        """For each signal that is a rate, of what. Copies go by their original."""
        found = []
        usable = ~self.steps & ~self.is_counter
        fits = np.where(usable[:, None] & usable, self._rate_fit, 0.0)
        for of, signal in zip(*np.nonzero(fits > RATE_FIT), strict=True):
            rate = Rate(int(self.original[of]), self.rate_factor[of, signal], fits[of, signal])
            if rate.of != self.original[signal] and (rate.is_usual or rate.fit > ODD_RATE_FIT):
                found.append((int(self.original[signal]), rate))
        rates: dict[int, Rate] = {}
        for signal, rate in sorted(found, key=lambda pair: _doubt(pair[1])):
            # One sine is the rate of its own rate, and of whatever else swings with it.
            is_circle = rate.of in rates and rates[rate.of].of == signal
            is_sure = any(each.of == signal and each.is_usual for each in rates.values())
            if not is_circle and (rate.is_usual or not is_sure):
                rates.setdefault(signal, rate)
        # What goes with the rate of a rate is a force, unless it is that acceleration itself.
        sure = {signal for signal, rate in rates.items() if rate.is_plain and rate.is_certain}
        real = {signal for signal, rate in rates.items() if signal in sure or rate.of not in rates}
        return {s: rate for s, rate in rates.items() if s in sure or rate.of not in real}


def _doubt(rate: Rate) -> float:
    return (1.001 - rate.fit) * (1 if rate.is_plain else 10 if rate.is_usual else 100)


def _mean_square_change(values: Array, rows: int) -> Array:
    return np.mean((values[:, rows:] - values[:, :-rows]) ** 2, axis=1)


def _steps(values: Array) -> bool:
    """Whether a signal stays level between jumps, as a goal or a flag does."""
    changes = np.abs(np.diff(values))
    jumps = changes > STEP * np.ptp(values)
    if len(sizes := changes[changes > 0]) < FEWEST_ROWS / 2:
        return True
    # A sensor with few counts, or with few printed digits, mostly moves by one of them.
    if np.median(sizes) < 1.5 * sizes.min() < np.ptp(values) / 3:
        return False
    # A command that rests at a limit, or in a deadband, gets there in several jumps in a row.
    in_a_row = np.sum(jumps[1:] & jumps[:-1])
    return bool(in_a_row < jumps.sum() / 3 and changes[jumps].sum() > 0.95 * changes.sum())


def _without_sentinels(values: Array) -> Array:
    """Hold the last reading in place of a code for "no reading", such as −32768."""
    for _ in range(2):
        for end in (values.min(), values.max()):
            good = values != end
            width = np.ptp(values[good]) if good.mean() > 0.95 else 0.0
            if 0 < width * SENTINEL < np.ptp(values):
                rows = np.where(good, np.arange(len(good)), good.argmax())
                values = values[np.maximum.accumulate(rows)]
    return values


def _most_related(table: Table) -> Index:
    """Choose the signals whose changes go most with those of the clock's own, or with a value."""
    rows = slice(None, None, max(1, len(table.time) // 1000))
    levels, changes = (
        standardised(part[:, rows]) for part in (table.values[:, 1:], np.diff(table.values))
    )
    count = levels.shape[1]
    as_rate = np.abs(changes @ levels.T) / count
    together = np.abs(changes @ changes[table.own].T) / count
    together[together > 0.999] = 0  # itself, or a copy
    worth = np.max([as_rate.max(axis=0), as_rate.max(axis=1), together.max(axis=1)], axis=0)
    worth += 0.3 * np.array([is_telling(name) for name in table.names]) + 0.3 * table.own
    return np.sort(np.argsort(-worth, kind="stable")[:MOST_SIGNALS])
