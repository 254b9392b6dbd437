"""A base that steers along a path with no times. Its reference is the path's nearest point.

Nothing holds its place along the path, so e₁ = 0, and its speed v is no part of the cost:

    e₂' = v·e₃        e₃' = δω

On an arc, e₃' also has −κ²v·e₂. Designers leave that out, and so does the cost.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irl_ros.arrays import Array, Index
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.core.closed_loop.part import part_of
from irl_ros.core.controllers.path.controller import PathFollower
from irl_ros.core.inverse.cost import CostFit
from irl_ros.core.inverse.explanation import Explanation, explain
from irl_ros.core.numerics import dilated
from irl_ros.model.axes import weights_within
from irl_ros.model.stack import SignalStack


class Steering(PathFollower):
    def error(self, signals: SignalStack) -> Array:
        return self._pose.beside(signals.state, signals.reference)

    def pooled(self, squares: Array, rows: Index) -> Array:
        """At a steady speed only the turning varies. A radian of it counts as a metre."""
        is_position = np.isin(rows, self._pose.position)
        return np.where(is_position, squares[np.isin(rows, self.frame)].sum(), squares)

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        """Return the loop at the mean speed of following, with nothing left of the way ahead."""
        record, model, ahead = model.record, super().linearize(model), self._pose.x
        theta = model.theta.copy()
        if record:
            # Whole stretches, so that the noise of all the positions within them cancels.
            rows = dilated(record.on_policy, reach := round(2 * model.period / model.step), reach)
            if (rows := (rows & (record.control[0] != 0))[:-1] & record.valid).any():
                theta[-3] = np.diff(record.state[ahead])[rows].sum() / record.steps[rows].sum()
        equations = model.problem.dynamics
        others = np.arange(equations.states) != ahead
        known, loading = equations.known * others[:, None], equations.loading * others[:, None]
        # The next row's projection takes away whatever e₁ has.
        known[ahead, equations.terms.texts.index(f"x{ahead + 1}")] = -1 / model.step
        equations, misfit = replace(equations, known=known, loading=loading), model.dynamics_misfit
        return replace(
            model,
            policy=self.with_problem(replace(model.problem, dynamics=equations)),
            theta=theta,
            drift=model.drift * others,
            open_dynamics=model.open_dynamics & ~equations.is_offset,
            dynamics_misfit=Misfit(misfit.total * others, misfit.uneven * others),
        )

    def cost(self, model: ClosedLoop, others: bool) -> Explanation:
        kept = model.problem.steered
        part = part_of(model, kept, model.problem.config.reward.r)
        found = explain(replace(part, measured=None), self.optimality, others)
        places = weights_within(model.problem, kept)

        def spread(weights: NDArray[Any]) -> NDArray[Any]:
            whole = np.zeros(len(places), weights.dtype)
            whole[places] = weights
            return whole

        def widened(cost: CostFit) -> CostFit:
            weights, std, free = spread(cost.weights), spread(cost.std), spread(cost.free)
            return replace(cost, weights=weights, std=std, free=free)

        nearest = found.nearest
        return replace(
            found,
            cost=found.cost and widened(found.cost),
            readings=tuple(replace(each, cost=widened(each.cost)) for each in found.readings),
            nearest=nearest and replace(nearest, weights=spread(nearest.weights)),
            wider=None,  # any gain of one input has a cost with cross terms
        )
