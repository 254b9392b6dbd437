"""The learned policy and dynamics beside what was observed, from the core's own residuals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.numerics import smoothed
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.residuals import Residuals

# A rate is drawn as its mean over spans of rows. They are doubled until the residual is under
# this share of the rate,
_QUIET = 0.1
# or until doubling leaves more than this share of the residual, which is then no noise,
_NOISE_LEFT = 0.8
# but not until fewer than this many spans are left to draw.
_FEWEST_SPANS = 40
# The first span has this many rows, since filtered noise passes for signal in fewer.
_SHORTEST_SPAN = 8


@dataclass(frozen=True)
class Comparison:
    """One signal at N times, as observed and as the model has it (NaN if that is open)."""

    name: str
    time: Array  # seconds, with the gaps closed, as in the replay
    observed: Array
    learned: Array
    common: Array | float = 0.0  # a part of both, the feedforward

    @property
    def miss(self) -> float:
        """The RMS of their difference, over the RMS of what there was to explain."""
        size = _rms(self.observed - self.common)
        return _rms(self.observed - self.learned) / size if size > 0 else np.nan


def comparisons(model: ClosedLoop) -> list[Comparison]:
    """Compare each command, and then each state's rate, on the samples that the search saw."""
    if not model.record:
        return []
    with np.errstate(all="ignore"):
        residuals = model.residuals(model.record)
    return [
        *_commands(model, model.record, residuals),
        *_rates(model, model.record, residuals),
    ]


def _commands(model: ClosedLoop, record: Record, residuals: Residuals) -> Iterator[Comparison]:
    """Yield each command less any given feedforward, on the rows that show the policy."""
    feedforwards = model.offset[:, None] + model.feedforward_gain.T @ record.reference
    for index, feedforward in enumerate(feedforwards):
        row = record.states + index
        kept = np.flatnonzero(residuals.weights[row])
        observed = residuals.observed[row, kept]
        learned = observed - residuals.residual[row, kept]
        if np.isnan(model.w_u_std[:, index]).any():
            learned = np.full(len(kept), np.nan)
        time = record.clock.time[kept]
        yield Comparison(f"u{index + 1}", time, observed, learned, feedforward[kept])


def _rates(model: ClosedLoop, record: Record, residuals: Residuals) -> Iterator[Comparison]:
    """Yield each state's rate, but for one that holds by definition, as under ``rate(...)``."""
    dynamics = model.problem.dynamics
    loading = dynamics.loading[np.isnan(model.theta_std)]  # of the unknowns that are open
    seconds = record.step if dynamics.discrete else 1.0  # a discrete model gives a row's change
    for state in model.problem.derived.fitted:
        if state in model.structure.derived.values():
            continue
        rates = np.array([residuals.observed[state], residuals.residual[state]]) / seconds
        rows = np.vstack([record.clock.time[:-1], rates])
        time, observed, residual = _quiet_means(rows, residuals.weights[state])
        learned = np.full(len(time), np.nan) if loading[:, state].any() else observed - residual
        yield Comparison(f"x{state + 1}'", time, observed, learned)


def _quiet_means(rows: Array, weights: Array) -> Array:
    """Average a time, a rate and its residual over spans in which noise does not hide the rate."""
    longest = max(int(np.count_nonzero(weights)) // _FEWEST_SPANS, 1)
    span = min(_SHORTEST_SPAN, longest)
    means = _means(rows, weights, span)
    while span < longest and _rms(means[2]) > _QUIET * _rms(means[1]):
        span = min(2 * span, longest)
        longer = _means(rows, weights, span)
        if not longer.size or _rms(longer[2]) > _NOISE_LEFT * _rms(means[2]):
            break
        means = longer
    return means


def _means(rows: Array, weights: Array, span: int) -> Array:
    """Return weighted means ``span`` columns apart, where most of the columns count.

    A tapered window lets far less of a difference's noise through than a square one.
    """
    middles = slice(span - 1, len(weights) - span + 1, span)
    totals = smoothed(weights, span - 1)[middles]
    sums = smoothed(np.where(weights > 0, rows, 0) * weights, span - 1)[:, middles]
    kept = totals > 0.5
    return sums[:, kept] / totals[kept]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
