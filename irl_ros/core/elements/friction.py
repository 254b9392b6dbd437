"""Coulomb friction on one axis: a term sign(v) in each equation that a force enters.

At rest the friction may be anything up to its full size, so those moments are left out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import (
    Candidate,
    Element,
    Errors,
    Evidence,
    Signals,
    Site,
    stored,
)
from irl_ros.core.elements.pairs import all_pairs, forced_rows
from irl_ros.core.numerics import TINY, dilated, smoothed, tapered
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NEGLIGIBLE

# A rate under this share of its usual peak is at rest.
REST = 0.04


@dataclass(frozen=True)
class Friction(Element):
    name = "friction"
    site = Site.FORCE
    is_linear = False
    precision = NEGLIGIBLE / 2  # what happens between two rows is a guess

    index: int = stored("axis")
    loaded: tuple[int, ...] = stored("equations")
    coefficients: tuple[float, ...] = stored("forces")
    slow: float = stored("rest")  # the rate under which the axis is at rest
    smoothing: int = stored("smoothing")  # the half-width, in rows, that takes the noise off it
    taper: int = stored("taper")  # the same for the weights: at a hard edge, noise would not cancel
    weighted: tuple[int, ...] = stored("left_out", ())

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        problem, forced = evidence.policy.problem, forced_rows(evidence)
        axes = all_pairs(evidence) or (forced if len(forced) < 3 else ())
        present = {own.index for own in evidence.present(cls)}
        is_free = problem.dynamics.discrete or problem.config.signals.body  # which touches nothing
        for axis in () if is_free else sorted({*axes} - present):
            rate = _rate(evidence.signals, axis)
            slow, smoothing = REST * float(np.quantile(np.abs(rate), 0.98)), 0
            rough = np.quantile(np.abs(np.diff(rate, 2)), 0.9) / 4
            while rough > slow / 3 * np.sqrt(1 + smoothing) and smoothing < len(rate) // 200:
                smoothing += 1 + smoothing // 2
            taper = int(np.clip(0.15 / evidence.bandwidth, 1, 16))
            own = cls(axis, forced, (0.0,) * len(forced), slow, smoothing, taper)
            # An axis that is stuck pushes on the others too. They are spared only if they must be.
            resting, moving = own._rests(rate)[0], evidence.signals.state[:, :-1] ** 2
            spared = [row for row in forced if moving[row] @ resting > moving[row].sum() / 2]
            weighted = np.setdiff1d(problem.derived.fitted, np.setdiff1d(spared, axis))
            yield Candidate([[replace(own, weighted=tuple(weighted.tolist()))]])

    @property
    def _size(self) -> float:
        return -self.coefficients[self.loaded.index(self.index)]

    @property
    def is_possible(self) -> bool:
        return self._size > 0

    def rivals(self) -> Iterator[Element]:
        """Real friction is no pure sign near rest, and that shows if more is left out there."""
        yield replace(self, slow=3 * self.slow)

    def _rests(self, rate: Array) -> tuple[Mask, Array]:
        """Return the rests of five rows or more, and the smoothed rate."""
        speed = smoothed(rate, self.smoothing)
        moving = np.abs(speed) > self.slow
        return dilated(~dilated(moving, 2, 2), 2, 2) & ~moving, speed

    def apply(self, signals: Signals) -> Signals:
        resting, speed = self._rests(_rate(signals, self.index))
        # Where the rate passes zero within an interval, each sign has its share of that.
        sign = np.clip(2 * speed / (np.abs(np.gradient(speed)) + TINY), -1, 1) * ~resting
        own = tapered(np.pad(resting, 2 * self.taper, "edge"), self.taper)
        own = own[2 * self.taper : -2 * self.taper]
        weights = {row: signals.weights.get(row, 1) * own for row in self.weighted}
        terms = {**signals.terms, self.key: sign[None]}
        return replace(signals, terms=terms, weights={**signals.weights, **weights})

    def resist(self, state: Array, by_force: Array) -> Array:
        """It stops the axis if it can, and otherwise opposes it in full."""
        effect = by_force[:, list(self.loaded)] @ self.coefficients
        return state + np.outer(effect, np.clip(-state[self.index] / effect[self.index], -1, 1))

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        axis, own = f"x{self.index + 1}", ("coefficients", self.loaded.index(self.index))
        return {"friction": {axis: self._size}, "friction_std": {axis: errors.get(own, np.nan)}}


def _rate(signals: Signals, axis: int) -> Array:
    """Return (N − 1,): the axis's mean rate over each interval."""
    if axis in signals.derived:
        record = signals.record
        return np.diff(signals.state[signals.derived[axis]]) / record.steps * record.valid
    return (signals.state[axis, 1:] + signals.state[axis, :-1]) / 2
