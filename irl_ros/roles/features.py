"""The terms that a policy may have, as the rows of one matrix and their Gram matrix."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.numerics import least_squares, normal_solver
from irl_ros.core.thresholds import ROUNDING
from irl_ros.roles.relations import Relations

# Time constants, in rows, of the filters on a rate that was not logged. After them comes the
# central difference, which stands for a rate that was measured.
FILTERS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 7, 10, 14, 20, 30, 50)
# Signals whose rates are tried, errors whose integrals are, and the gaps that those may have.
MOST_RATES = 12
MOST_INTEGRALS = 6
MOST_GAPS = 8
# The residual, as a share of the variance, under which a policy gains nothing more.
FLOOR = 1e-7


class Kind(Enum):
    VALUE = "value"
    RATE = "rate"
    INTEGRAL = "integral"  # of the signal's distance from what it tracks
    NEXT = "next"  # its value a row later


@dataclass(frozen=True)
class Term:
    signal: int
    kind: Kind = Kind.VALUE


class Features:
    """Row 0 is a constant. Each row has a mean square of one."""

    def __init__(self, relations: Relations, signals: Sequence[int], lone: Sequence[int]) -> None:
        """The `lone` signals have no logged rate, and are none."""
        standard, joined = relations.standard, relations.table.joined
        blocks = {Term(signal): standard[[signal]] for signal in signals}
        for signal in lone:
            blocks[Term(signal, Kind.NEXT)] = np.append(standard[signal, 1:], 0.0)[None]
        tracked = np.max(relations.tracking + relations.tracking.T, axis=0)
        for signal in sorted(lone, key=lambda each: -tracked[each])[:MOST_RATES]:
            changes = np.append(0.0, np.diff(standard[signal]) * joined)
            central = (changes + np.append(changes[1:], changes[-1])) / 2
            blocks[Term(signal, Kind.RATE)] = np.vstack([filtered(changes, FILTERS), central])
        self.goals = _summed(relations, signals)
        blocks |= _integrals(relations, self.goals)
        ends = np.cumsum([1, *map(len, blocks.values())])
        self.places = {term: range(ends[k], ends[k + 1]) for k, term in enumerate(blocks)}
        rows = np.vstack([np.ones(len(joined) + 1), *blocks.values()])
        self.sizes: Array = np.sqrt(np.mean(rows**2, axis=1)) + 1e-100
        self.rows: Array = rows / self.sizes[:, None]
        self.gram: Array = self.rows @ self.rows.T

    def columns(self, terms: Iterable[Term], rate_filter: int | None) -> list[int]:
        """The constant and the terms. A rate has one filter, or with None all that are causal."""
        chosen = slice(0, -1) if rate_filter is None else slice(rate_filter, rate_filter + 1)
        places = (self.places[t][chosen] if t.kind is Kind.RATE else self.places[t] for t in terms)
        return [0, *(place for each in places for place in each)]

    def gram_of(self, kept: Mask) -> Array:
        if kept.mean() < 0.5:
            return self.rows[:, kept] @ self.rows[:, kept].T
        return self.gram - self.rows[:, ~kept] @ self.rows[:, ~kept].T

    def band_gram_of(self, kept: Mask, width: int) -> Array:
        """The same for the changes between means of so many rows.

        The means take out most of a log's rounding. The changes take out what that adds up to in
        an integral, and what an integrator missed while it stood at a limit.
        """
        count = len(kept) // width
        means = self.rows[:, : count * width].reshape(len(self.rows), count, width).mean(axis=2)
        whole = np.min(kept[: count * width].reshape(count, width), axis=1)
        changes = (means[:, 2:] - means[:, :-2])[:, whole[2:] & whole[1:-1] & whole[:-2]]
        changes[0] = 1
        return changes @ changes.T

    def solve(self, columns: list[int], target: int, kept: Mask) -> tuple[Array, Array]:
        """Fit on the `kept` times. Return each row's weight before scaling, and every error."""
        weights, varying = np.zeros(len(self.rows)), columns[1:]
        weights[varying], errors = least_squares(self.rows[varying], self.rows[target], kept)
        return weights / self.sizes, errors


def residual(gram: Array, columns: list[int], target: int) -> float:
    """Return the share of the target's variance that is left, for each degree of freedom."""
    count, products = gram[0, 0], gram[columns, target]
    # A Gram matrix with some times taken out holds rounding where it should hold zero.
    normal = gram[np.ix_(columns, columns)] + ROUNDING * count * np.eye(len(columns))
    left = max(gram[target, target] - products @ normal_solver(normal)(products), 0.0)
    variance = max(gram[target, target] / count - (gram[0, target] / count) ** 2, FLOOR)
    return float(left / max(count - len(columns), 1.0) / variance + FLOOR)


def filtered(values: Array, time_constants: Sequence[float]) -> Array:
    """Return (filters, N): the values through each first-order filter, of unit gain."""
    rows = np.array(time_constants)[:, None]
    size, poles = 1 << (len(values) + int(20 * rows.max())).bit_length(), rows / (1 + rows)
    response = (1 - poles) / (1 - poles * np.exp(-2j * np.pi * np.fft.rfftfreq(size)))
    return np.fft.irfft(np.fft.rfft(values, size) * response, size)[:, : len(values)]


def _integrals(relations: Relations, goals: Mapping[int, int | None]) -> dict[Term, Array]:
    """Return the integral of each error, with a step for its unknown value after each gap.

    With no goal it is that of the distance from the mean, and a ramp stands for any other level.
    """
    table, blocks = relations.table, {}
    restarts = np.arange(len(table.time)) > np.flatnonzero(~table.joined)[:, None]
    steps = np.append(0.0, np.diff(table.time) * table.joined)
    for signal, goal in goals.items() if len(restarts) <= MOST_GAPS else ():
        values = table.values[signal]
        error = values - (values.mean() if goal is None else table.values[goal])
        ramp = [np.cumsum(steps)] * (goal is None)
        blocks[Term(signal, Kind.INTEGRAL)] = np.vstack([np.cumsum(error * steps), *ramp, restarts])
    return blocks


def _summed(relations: Relations, signals: Sequence[int]) -> dict[int, int | None]:
    """Return the signals whose errors may be summed, each with its goal. A rate's is a position."""
    tracking = relations.tracking * (1 + relations.steps)
    own = [each for each in signals if not relations.steps[each]]
    # Beside a goal that moves, a constant one's integral would only take up what a filter leaves.
    is_plain = ~np.isin(range(len(tracking)), list(relations.rates))
    is_free = is_plain & ~tracking.any(axis=0) & (not tracking[is_plain][:, relations.steps].any())
    own = [each for each in own if tracking[each].any() or is_free[each]]
    own.sort(
        key=lambda s: (not tracking[s].any(), s not in relations.positions, relations.speed[s])
    )
    return {
        s: int(tracking[s].argmax()) if tracking[s].any() else None for s in own[:MOST_INTEGRALS]
    }
