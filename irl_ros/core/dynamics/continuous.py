"""ẋ = Cφ(x, w), in weak form: the state is never differentiated.

With F₀ the mean of ẋ over an interval of length T, and F₁ its first moment about the middle,

    x[k+1] − x[k] = T·F₀            mean of x = (x[k] + x[k+1])/2 − T·F₁

hold exactly. Under a held command x has a kink at every sample, so only the model can give F₁.
Under a smooth one the samples' own curvature does.

A derived rate v has the mean Δp/T of its position p. Its equation is averaged under a triangle over
two intervals, which makes the left side the second difference of p.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from irl_ros.arrays import Array, Mask
from irl_ros.core.dynamics.dynamics import Motion
from irl_ros.core.preprocess.record import Record
from irl_ros.model.discretisation import trapezoid_correction
from irl_ros.model.dynamics import Equations


@dataclass(frozen=True)
class ContinuousDynamics:
    """Under a ``hold``, the last channels are the inputs' first moments."""

    equations: Equations
    hold: bool

    @property
    def width(self) -> int:
        n, terms = self.equations.states, self.equations.terms
        return n + len(terms) + self.hold * (len(terms.variables) - n)

    def channels(self, motion: Motion, step: float, is_second: bool, added: Array) -> Array:
        record, state, terms = motion.record, motion.state, self.equations.terms
        left, mean = np.diff(state), (state[:, 1:] + state[:, :-1]) / 2
        if not self.hold:
            mean -= _sag(record.steps, state, record.valid & ~record.jumps)
        for rate, position in motion.derived.items():
            mean[rate] = left[position] / record.steps
            left[rate] = np.gradient(mean[rate])
        middle = np.vstack([mean, motion.mean])
        if is_second or not terms.has_degree(0, 1):
            # Gauss's rule with two points, on the straight line that has the same first moment.
            rise = 12**0.5 * np.vstack([left / 12, motion.moment])
            early, late = terms.values(middle - rise), terms.values(middle + rise)
            means, moments = (early + late) / 2, (late - early) / 48**0.5
        else:
            means = terms.values(middle)
        weight = record.steps / step
        felt = [motion.moment * weight**2] * self.hold
        channels = np.vstack([left / step, means * weight, *felt, added * weight])
        if is_second:
            falling, rising = channels / 2, channels / 2
            falling[len(left) :][: len(means)] -= moments * weight
            rising[len(left) :][: len(means)] += moments * weight
            channels = falling + np.roll(rising, 1, axis=1)
            rates = list(motion.derived)
            channels[rates] = np.diff(mean[rates], prepend=0) / step
        return channels

    def holds(self, record: Record) -> Mask:
        return record.valid

    def balance(self, slope: Array, step: float, derived: Mapping[int, int]) -> Array:
        (a, b), known = np.hsplit(slope, [len(slope)]), self.equations.known
        if not self.hold:
            return np.hstack([np.eye(len(a)), -known])
        # The mean of a derived rate is exact already, and needs no F₁.
        exact = np.isin(np.arange(len(a)), list(derived))
        left = trapezoid_correction(a, step) - step**2 / 12 * (a * exact) @ a
        return np.hstack([left, -known, step * (a * ~exact) @ b])

    def rates(self, slope: Array, step: float) -> Array:
        return slope

    def discretize(self, slope: Array, cycle: float, step: float) -> tuple[Array, Array, Array]:
        n = len(slope)
        system = np.eye(3 * n, k=n)  # x, a force, and that force's slope
        system[:n, :n] = slope[:, :n]
        flow, by_force, by_slope = np.hsplit(expm(system * cycle)[:n], 3)
        return flow, by_force, 12 * (by_slope / cycle - by_force / 2)


def _sag(steps: Array, values: Array, smooth: Mask) -> Array:
    """Return the trapezoid rule's error on each interval, from the curvature at its two ends."""
    spans = steps[1:] + steps[:-1]
    # A very short interval would blow its noise up into the curvature of a long neighbour.
    known = smooth[1:] & smooth[:-1] & (np.minimum(steps[1:], steps[:-1]) > spans / 4)
    curvature = np.zeros_like(values)
    curvature[:, 1:-1] = np.diff(np.diff(values) / steps) * (2 * known / spans)
    ends = np.concatenate([[0], known, [0]])
    weight = steps**2 / 12 / np.maximum(ends[1:] + ends[:-1], 1)
    return weight * (curvature[:, 1:] + curvature[:, :-1])
