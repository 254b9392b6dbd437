"""The cost ∫ exp(−γt) c(e, μ) dt, whose optimal policy meets the Hamilton–Jacobi–Bellman equation.

∇V·F(e, μ) − γV(e) + c(e, μ) = 0       (Bellman)
(∂F/∂μ)ᵀ∇V + ∂c/∂μ = 0                 (stationarity)
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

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
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class ContinuousTime(Optimality):
    """An ``Optimality`` whose plant is [A − γI/2, B]."""

    problem: Problem

    def conditions(self, operating: Operating, errors: Array, feedback: Array) -> Conditions:
        problem, n, terms = self.problem, len(errors), self.problem.dynamics.terms
        rest = operating.point[:, None]
        moved = rest + np.vstack([errors, feedback])
        by_input = terms.jacobian(moved)[:, n:]
        # (J, 1 + m, N): the terms that make F, and those that make ∂F/∂μ.
        both = np.concatenate([(terms.values(moved) - terms.values(rest))[:, None], by_input], 1)
        directions = np.tensordot(operating.coefficients, both, 1).transpose(2, 0, 1)
        value_jacobian = problem.value.jacobian(errors).transpose(2, 0, 1)  # (N, V, n)
        rows = cost_rows(problem, errors, feedback)
        rows[:, :, problem.v] = (value_jacobian @ directions).transpose(2, 0, 1)
        rows[0, :, problem.v] -= problem.config.reward.discount * problem.value.values(errors).T

        def jacobians(weights: Array) -> tuple[Array, Array, Array]:
            gradient = weights[problem.v] @ value_jacobian  # (N, n)
            by_coefficient = gradient[None, :, :, None] * both.transpose(1, 2, 0)[:, :, None, :]
            by_feedback = feedback_jacobian(problem, rows, np.vstack([errors, feedback]), weights)
            change = np.tensordot(operating.coefficients, by_input - terms.jacobian(rest)[:, n:], 1)
            by_feedforward = np.zeros_like(by_feedback)
            by_feedforward[0] = np.einsum("ki,ijk->kj", gradient, change)
            return by_coefficient.reshape(*rows.shape[:2], -1), by_feedback, by_feedforward

        return Conditions(rows, jacobians)

    def linearised(self, operating: Operating) -> Array:
        plant = operating.coefficients @ self.problem.dynamics.term_jacobian(operating.point)
        return plant - self.problem.config.reward.discount / 2 * np.eye(*plant.shape)

    def poles(self, plant: Array, gain: Array) -> Complex:
        return np.linalg.eigvals(plant @ closing(gain)).astype(complex)

    def optimal_gain(self, plant: Array, cost: Array) -> Array:
        (a, b), (q, r, cross) = np.hsplit(plant, [len(plant)]), split_cost(cost, len(plant))
        value = solve_continuous_are(a, b, q, r, s=cross if cross.any() else None)
        return np.linalg.solve(r, b.T @ value + cross.T)

    def occupancy(self, plant: Array, gain: Array, starts: Array) -> Array:
        return solve_continuous_lyapunov(plant @ closing(gain), -starts)
