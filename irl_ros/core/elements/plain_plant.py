"""The plant by plain least squares on smoothed rows, x' = a·φ(x) + b·u + c.

It is far quicker than the regression, so an element can ask what the plant does without some rows.
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Evidence
from irl_ros.core.numerics import dilated, least_squares, smoothed
from irl_ros.core.thresholds import ROWS_EACH

# The half-width of the smoothing, as an angle of the loop's own motion, and its range in rows.
SMOOTHING = 0.6
HALF_WIDTHS = (2, 64)


@dataclass(frozen=True)
class PlainPlant:
    """Each array has a column for each of the N − 1 intervals."""

    state: Array  # (n, N), not smoothed
    slopes: Array  # (n, N − 1)
    inputs: Array  # (m, 3, N − 1): each with two derivatives, which stand for a delay or a lag
    terms: Array  # (k, N − 1): the states, and the other terms of the given equations
    valid: Mask
    half_width: int

    @staticmethod
    def of(evidence: Evidence) -> "PlainPlant":
        signals, record = evidence.signals, evidence.record
        state, terms = signals.state.copy(), evidence.policy.problem.dynamics.terms
        for rate, position in signals.derived.items():
            state[rate] = np.gradient(state[position], record.clock.time)
        middle = (state[:, 1:] + state[:, :-1]) / 2
        if not terms.has_degree(0, 1):
            values = np.nan_to_num(terms.values(np.vstack([middle, signals.mean])))
            middle = np.vstack(
                [middle, values[[term.degree not in (0, 1) for term in terms.terms]]]
            )
        width = int(np.clip(SMOOTHING / evidence.bandwidth, *HALF_WIDTHS))
        parts = np.diff(state) / record.steps, signals.mean, middle
        slopes, inputs, means = (smoothed(part * record.valid, width) for part in parts)
        rates = np.gradient(inputs, axis=1)
        inputs = np.stack([inputs, rates, np.gradient(rates, axis=1)], axis=1)
        return PlainPlant(state, slopes, inputs, means, signals.valid, width)

    def clear_of(self, lost: Mask | bool = False) -> Mask:
        """Return the intervals whose smoothing reaches neither a gap nor one that is ``lost``."""
        return ~dilated(~self.valid | lost, self.half_width + 2, self.half_width + 2)

    def within(self, rows: Mask) -> Mask:
        """Return the intervals that are smoothed over these ``rows`` alone."""
        return self.clear_of() & ~dilated(~rows, self.half_width, self.half_width)

    def is_enough(self, rows: Mask) -> bool:
        """Whether a fit to these intervals says anything. Neighbours are much alike."""
        return bool(rows.sum() > (ROWS_EACH + self.half_width) * (len(self.terms) + 2))

    def fit(self, rows: Mask) -> tuple[Array, Array]:
        """Fit on some intervals. Return b (n, m, 3), and the residuals (n, N − 1) at all."""
        gains, residuals = least_squares(np.vstack([*self.inputs, self.terms]), self.slopes, rows)
        return gains[: -len(self.terms)].T.reshape(len(residuals), -1, 3), residuals
