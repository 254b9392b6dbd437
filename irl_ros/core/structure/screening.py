"""A first look at many structures: plain least squares on their channels, under wide windows.

The regression weighs each band by its own errors. Under a structure that is far from right, that
hides the very misfit that would show what is missing. These weights are fixed, and pass only the
bands in which the loop moves. They rank candidates and start fits, and give no number of a result.
"""

from functools import cached_property
from itertools import groupby

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.elements.element import Parameter
from irl_ros.core.elements.structure import Key, Passage, Structure
from irl_ros.core.numerics import TINY, normal_solver
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.channels import centred, side_of
from irl_ros.core.regression.fit import Fit
from irl_ros.core.regression.layout import Gate
from irl_ros.core.thresholds import NEGLIGIBLE, ROWS_EACH

# Gauss–Newton steps on the elements' parameters.
MOST_STEPS = 8


class Screen:
    """One side's equations, as a ``fit`` of the record has them. ``bandwidth`` is in radians a row."""

    def __init__(self, record: Record, fit: Fit, bandwidth: float, policy: bool) -> None:
        layout = self._layout = fit.layout
        self._record, self._policy, self._matrix = record, policy, fit.state.matrix
        self._gates = [gate for gate in layout.gates if gate.faces_policy == policy]
        # The terms that elements add are each trial's own, and follow these.
        self._size = (
            layout.commands[-1] + 1 - layout.gates[-1].constant if policy else layout.dynamics.width
        )
        most = len(record) // (2 * ROWS_EACH * self._size)
        self._width = int(np.clip(0.5 / bandwidth, 2, max(most, 2)))
        self._floor = (
            (NEGLIGIBLE / 2) ** 2 * layout.pooled(fit.modelled) / len(fit.regression.windows)
        )
        self._passage = Passage(record)

    def gain(self, trial: Structure, adapts: bool = False) -> float:
        """Return how far a trial lowers the logarithm of the residual's power, over all equations.

        If it ``adapts``, the parameters of the present elements may each take one step.
        """
        (before, after), now = (self._now, self._residuals(trial)), self._layout.structure
        if adapts and now.keys(self._record.step):
            slopes = self._present_slopes
            before, after = (
                own + np.tensordot(self._way(slopes, own), slopes, 1) for own in (before, after)
            )
        return float(np.log(self._powers(before) / self._powers(after)).sum())

    def refined(self, structure: Structure) -> Structure:
        """Fit the parameters of this side's elements, by variable projection."""
        now = self._residuals(structure)
        for _ in range(MOST_STEPS if self._bounds(structure) else 0):
            bounds = self._bounds(structure)
            values = np.array([structure.value(key) for key in bounds])
            low, high = np.array([bound[1:3] for bound in bounds.values()]).T
            way = self._way(self._slopes(structure, now), now) * (high - low)
            for share in (1, 0.3):
                trial = structure.with_values(
                    dict(zip(bounds, np.clip(values + share * way, low, high), strict=True))
                )
                gain = np.log(
                    self._powers(now) / self._powers(then := self._residuals(trial))
                ).sum()
                if gain > 0:
                    structure, now = trial, then
                    break
            if gain < 0.01:
                break
        return structure

    @property
    def powers(self) -> Array:
        """The mean square of each equation's residual under the fit's own structure."""
        return self._powers(self._now)

    @cached_property
    def _now(self) -> Array:
        return self._residuals(self._layout.structure)

    @cached_property
    def _present_slopes(self) -> Array:
        return self._slopes(self._layout.structure, self._now)

    def _bounds(self, structure: Structure) -> dict[Key, Parameter]:
        return Structure(structure.side(self._policy)).bounds(self._record.step)

    def _slopes(self, structure: Structure, now: Array) -> Array:
        """Return how the residuals move over the whole range of each parameter."""
        slopes = [np.zeros((0, *now.shape))]
        for key, bound in self._bounds(structure).items():
            nudged, step = structure.nudged(key, bound)
            slopes.append((self._residuals(nudged) - now)[None] * (bound.high - bound.low) / step)
        return np.concatenate(slopes)

    def _way(self, slopes: Array, residuals: Array) -> Array:
        """Return a Gauss–Newton step. A parameter that the slow bands do not show stays as it is."""
        scale = self._powers(residuals)[:, None] ** -0.5
        rows = (slopes * scale).reshape(len(slopes), residuals.size)
        return np.linalg.solve(
            rows @ rows.T + 0.1 * np.eye(len(rows)), -rows @ (residuals * scale).ravel()
        )

    def _powers(self, residuals: Array) -> Array:
        return (
            np.sum(residuals**2, axis=1) + self._floor[self._layout.equations[self._policy]] + TINY
        )

    def _residuals(self, trial: Structure) -> Array:
        """Return (equations, windows), whose squares add up to each equation's mean square."""
        layout, policy, step = self._layout, self._policy, self._record.step
        side = side_of(layout, self._passage, trial, policy, step, trial.loading)
        self._passage.forget()
        result = np.zeros((len(layout.gate_of), len(side.holds) // self._width - 1))
        for gate, rows in zip(self._gates, np.split(side.rows, len(self._gates)), strict=True):
            if side.signals.runs is not None:
                rows = centred(rows, side.holds, side.signals.runs)
            weights = {} if policy else side.signals.weights
            states = dict(zip(layout.equations[0].tolist(), layout.fitted.tolist(), strict=True))

            def kind(equation: int) -> tuple[int, tuple[int, ...]]:
                return id(weights.get(states.get(equation, -1))), self._unknown(
                    gate, equation, len(rows)
                )

            for (_, places), group in groupby(gate.equations.tolist(), kind):
                own = list(group)
                weight = side.holds * weights.get(states.get(own[0], -1), 1.0)
                target = self._matrix[np.ix_(own, gate.channels[: self._size])] @ rows[: self._size]
                both = _averaged(
                    np.vstack([np.ones(len(weight)), target, rows[list(places)]]) * weight,
                    self._width,
                )
                mass, target, regressors = np.split(both, [1, 1 + len(own)])
                left = (
                    target
                    - normal_solver(regressors @ regressors.T)(regressors @ target.T).T @ regressors
                )
                result[own] = left / (np.linalg.norm(mass) + TINY)
        return result[layout.equations[policy]]

    def _unknown(self, gate: Gate, equation: int, count: int) -> tuple[int, ...]:
        """Return the channels whose factors are fitted in one equation, among ``count``."""
        own: Index = (
            self._layout.entry_channel[self._layout.entry_equation == equation] - gate.channels[0]
        )
        added = range(self._size, count)
        return gate.constant - gate.channels[0], *np.unique(own[own < self._size]).tolist(), *added


def _averaged(rows: Array, width: int) -> Array:
    """Return the sums under triangular windows that are ``width`` apart."""
    blocks = rows[:, : rows.shape[1] // width * width].reshape(len(rows), -1, width)
    rising = (np.arange(width) + 0.5) / width
    return blocks[:, :-1] @ rising + blocks[:, 1:] @ rising[::-1]
