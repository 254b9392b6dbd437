"""A first look at many structures: plain least squares on their channels, under wide windows.

The regression weighs each band by its own errors. Under a structure that is far from right, that
hides the very misfit that would show what is missing. These weights are fixed, and pass only the
bands in which the loop moves. They rank candidates and start fits, and give no number of a result.
"""

from functools import cached_property

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Parameter, Site
from irl_ros.core.elements.structure import Key, Passage, Structure
from irl_ros.core.numerics import TINY, normal_solver
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.channels import Side, centred, side_of
from irl_ros.core.regression.fit import Fit
from irl_ros.core.thresholds import EXPLAINS, NEGLIGIBLE, ROWS_EACH

# Gauss–Newton steps on the elements' parameters.
MOST_STEPS = 8
# A change of the plain cost by this much is no chance.
CLEAR_GAIN = 0.2


class Screen:
    """One side's equations, as a ``fit`` has them. ``bandwidth`` is in radians a row."""

    def __init__(self, record: Record, fit: Fit, bandwidth: float, policy: bool) -> None:
        layout = self._layout = fit.layout
        self._record, self._policy, self._matrix = record, policy, fit.state.matrix
        self._gates = [gate for gate in layout.gates if gate.faces_policy == policy]
        # The terms that elements add are each trial's own, and follow these.
        commands = layout.commands[-1] + 1 - layout.gates[-1].constant
        self._size = commands if policy else layout.dynamics.width
        most = len(record) // (2 * ROWS_EACH * self._size)
        self._width = int(np.clip(0.5 / bandwidth, 2, max(most, 2)))
        modelled = layout.pooled(fit.modelled)[layout.equations[policy]]
        # The plant's equations are integrated, and so are less exact than the policy's.
        finest = NEGLIGIBLE / (2 * EXPLAINS if policy and bandwidth >= np.pi else 2)
        self._floor = finest**2 * modelled / len(fit.regression.windows) + TINY
        self._passage = Passage(record)

    def gain(self, trial: Structure, adapts: bool = False) -> float:
        """Return how far a trial lowers the logarithm of the residual's power, over all equations.

        If it ``adapts``, the parameters of the present elements may each take one step.
        """
        own, other = self._own, self._side(trial)
        if 2 * np.sum(own.holds & other.holds) < own.holds.sum():
            return 0.0  # the few rows that it keeps prove nothing
        slopes = self._present_slopes if adapts else np.zeros(0)

        def cost(residuals: Array) -> float:
            way = np.tensordot(self._way(slopes, residuals), slopes, 1) if len(slopes) else 0
            return self._cost(residuals + way)

        # Neither may gain by the rows that it leaves out, so both are judged on those they share.
        after, before = cost(self._residuals(other, own)), cost(self._now)
        is_narrower = np.any(own.holds > other.holds) or other.signals.weights
        if is_narrower and before - after > CLEAR_GAIN / 10:
            before = cost(self._residuals(own, other))
        return before - after

    def refined(self, structure: Structure) -> Structure:
        """Fit the parameters of this side's elements, by variable projection."""
        now = self._residuals(self._side(structure))
        for _ in range(MOST_STEPS if self._bounds(structure) else 0):
            bounds = self._bounds(structure)
            values = np.array([structure.value(key) for key in bounds])
            low, high = np.array([bound[1:3] for bound in bounds.values()]).T
            way = self._way(self._slopes(structure, now), now) * (high - low)
            for share in (1, 0.3):
                moved = np.clip(values + share * way, low, high)
                trial = structure.with_values(dict(zip(bounds, moved, strict=True)))
                then = self._residuals(self._side(trial))
                if (gain := self._cost(now) - self._cost(then)) > 0:
                    structure, now = trial, then
                    break
            if gain < CLEAR_GAIN / 20:
                break
        return structure

    @property
    def powers(self) -> Array:
        """The mean square of each equation's residual under the fit's own structure."""
        return self._powers(self._now)

    @property
    def is_exact(self) -> bool:
        """Whether too little is left for any trial to gain."""
        return self._cost(self._now) - self._cost(0 * self._now) < CLEAR_GAIN

    @cached_property
    def _own(self) -> Side:
        return self._side(self._layout.structure)

    @cached_property
    def _now(self) -> Array:
        return self._residuals(self._own)

    @cached_property
    def _present_slopes(self) -> Array:
        return self._slopes(self._layout.structure, self._now)

    def _bounds(self, structure: Structure) -> dict[Key, Parameter]:
        """A sensor's noise biases plain least squares, so its fitted values are left alone."""
        sensors = [own for own in self._layout.structure if own.site is Site.SENSOR]
        moved = (own for own in structure.side(self._policy) if own not in sensors)
        return Structure(tuple(moved)).bounds(self._record.step)

    def _slopes(self, structure: Structure, now: Array) -> Array:
        """Return how the residuals move over the whole range of each parameter."""
        slopes = [np.zeros((0, *now.shape))]
        for key, bound in self._bounds(structure).items():
            nudged, step = structure.nudged(key, bound)
            change = self._residuals(self._side(nudged)) - now
            slopes.append(change[None] * (bound.high - bound.low) / step)
        return np.concatenate(slopes)

    def _way(self, slopes: Array, residuals: Array) -> Array:
        """Return a Gauss–Newton step. A parameter that the slow bands do not show stays put."""
        scale = self._powers(residuals)[:, None] ** -0.5
        rows = (slopes * scale).reshape(len(slopes), residuals.size)
        normal = rows @ rows.T + 0.1 * np.eye(len(rows))
        return normal_solver(normal)(-rows @ (residuals * scale).ravel())

    def _powers(self, residuals: Array) -> Array:
        return np.sum(residuals**2, axis=1) + self._floor

    def _cost(self, residuals: Array) -> float:
        return float(np.log(self._powers(residuals)).sum())

    def _side(self, trial: Structure) -> Side:
        self._passage.forget()
        step = self._record.step
        return side_of(self._layout, self._passage, trial, self._policy, step, trial.loading)

    def _residuals(self, side: Side, other: Side | None = None) -> Array:
        """Return (equations, windows), whose squares add up to each equation's mean square."""
        layout, size, other = self._layout, self._size, other or side
        holds, weighted = (
            side.holds & other.holds,
            {**other.signals.weights, **side.signals.weights},
        )
        for row in side.signals.weights.keys() & other.signals.weights.keys():
            weighted[row] = np.minimum(side.signals.weights[row], other.signals.weights[row])
        weights: list[Array | float] = [1.0] * len(layout.gate_of)
        for equation, row in enumerate([] if self._policy else layout.fitted.tolist()):
            weights[equation] = weighted.get(row, weights[-1])
        result = np.zeros((len(weights), len(holds) // self._width - 1))
        for gate, rows in zip(self._gates, np.split(side.rows, len(self._gates)), strict=True):
            if side.signals.runs is not None:
                rows = centred(rows, holds, side.signals.runs)
            # Equations with the same weights and the same unknown factors are solved together.
            alike: dict[tuple[int, tuple[int, ...]], list[int]] = {}
            for equation in gate.equations.tolist():
                entries = (layout.entry_equation == equation) & (layout.entry_factor != 0)
                used = layout.entry_channel[entries] - gate.channels[0]
                places = gate.constant - gate.channels[0], *np.unique(used[used < size]).tolist()
                alike.setdefault((id(weights[equation]), places), []).append(equation)
            for (_, places), own in alike.items():
                weight = holds * weights[own[0]]
                means = _averaged(np.vstack([rows * weight, weight]), self._width)
                target = self._matrix[own][:, gate.channels[:size]] @ means[:size]
                regressors = means[[*places, *range(size, len(rows))]]
                factors = normal_solver(regressors @ regressors.T)(regressors @ target.T)
                result[own] = (target - factors.T @ regressors) / (np.linalg.norm(means[-1]) + TINY)
        return result[layout.equations[self._policy]]


def _averaged(rows: Array, width: int) -> Array:
    """Return the sums under triangular windows that are ``width`` apart."""
    blocks = rows[:, : rows.shape[1] // width * width].reshape(len(rows), -1, width)
    rising = (np.arange(width) + 0.5) / width
    return blocks[:, :-1] @ rising + blocks[:, 1:] @ rising[::-1]
