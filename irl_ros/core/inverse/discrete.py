"""The cost Σ βᵏ c(e, μ) over the periods of a held command, with β = exp(−discount · period).

βV(e⁺) − V(e) + c(e, μ) = 0          (Bellman)
β(∂e⁺/∂μ)ᵀ∇V(e⁺) + ∂c/∂μ = 0         (stationarity)
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from irl_ros.arrays import Array, Complex
from irl_ros.core.inverse.conditions import (
    Conditions,
    Operating,
    Optimality,
    closing,
    cost_rows,
    feedback_jacobian,
    split_cost,
)
from irl_ros.core.inverse.transition import Transition, period_matrix, through_transition
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import FINEST
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class DiscreteTime(Optimality):
    """An ``Optimality`` whose plant is √β·[Φ Γ]."""

    problem: Problem
    transition: Callable[[Problem, Operating, Array, Array], Transition]

    def conditions(self, operating: Operating, errors: Array, feedback: Array) -> Conditions:
        problem, value, beta = self.problem, self.problem.value, self.decay(operating)
        moved = self.transition(problem, operating, errors, feedback)
        value_jacobian = beta * value.jacobian(moved.following).transpose(2, 0, 1)  # (N, V, n)
        rows = cost_rows(problem, errors, feedback)
        rows[0, :, problem.v] = (beta * value.values(moved.following) - value.values(errors)).T
        slopes = value_jacobian @ moved.effects.transpose(2, 0, 1)
        rows[1:, :, problem.v] = slopes.transpose(2, 0, 1)

        def jacobians(weights: Array) -> tuple[Array, Array, Array]:
            w_v = weights[problem.v]
            gradient, curvature = w_v @ value_jacobian, []
            for command, effect in zip(feedback, moved.effects.swapaxes(0, 1), strict=True):
                step = FINEST * np.abs(command).max() + TINY
                shifted = beta * value.jacobian(moved.following + step * effect)
                curvature.append((np.tensordot(w_v, shifted, 1).T - gradient) / step)
            by_matrix, bend = through_transition(moved, gradient, np.array(curvature))
            by_feedback = feedback_jacobian(problem, rows, np.vstack([errors, feedback]), weights)
            by_feedback[1:] += bend
            return moved.chain(by_matrix), by_feedback, 0 * by_feedback

        return Conditions(rows, jacobians)

    def decay(self, operating: Operating) -> float:
        """Return β."""
        return float(np.exp(-self.problem.config.reward.discount * operating.period))

    def linearised(self, operating: Operating) -> Array:
        return np.sqrt(self.decay(operating)) * period_matrix(self.problem, operating)

    def poles(self, plant: Array, gain: Array) -> Complex:
        values = np.linalg.eigvals(plant @ closing(gain)).astype(complex)
        return np.log(values[values != 0])

    def optimal_gain(self, plant: Array, cost: Array) -> Array:
        (a, b), (q, r, cross) = np.hsplit(plant, [len(plant)]), split_cost(cost, len(plant))
        value = solve_discrete_are(a, b, q, r, s=cross if cross.any() else None)
        return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a + cross.T)

    def occupancy(self, plant: Array, gain: Array, starts: Array) -> Array:
        return solve_discrete_lyapunov(plant @ closing(gain), starts)
