"""What it means for a policy to be optimal, as equations that are linear in the weights.

The weights are [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R]. Another kind of optimal control problem is another class with
the methods of ``Optimality``. The solver and the paper's reward law need nothing else from it.
Under ``reward.increments``, e stands here for the error followed by the previous μ.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.thresholds import FINEST
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Operating:
    """The dynamics near a reference: F(e, μ) = f(x_d + e, u_d + μ) − f(x_d, u_d)."""

    coefficients: Array  # (n, J): the factor of each term φ in each equation
    reference: Array  # x_d
    feedforward: Array  # u_d
    period: float  # seconds between commands
    step: float = np.inf  # seconds between rows

    @property
    def rows(self) -> int:
        """The rows over which a command is held, each of them a step of discrete dynamics."""
        return max(round(self.period / self.step), 1)

    @property
    def point(self) -> Array:
        return np.concatenate([self.reference, self.feedforward])


@dataclass(frozen=True)
class Conditions:
    """One Bellman and m stationarity equations at each of N pairs of e and μ."""

    # (1 + m, N, weights): its product with the weights is zero for an optimal policy.
    rows: Array
    # From those weights to the Jacobians of that product in the coefficients (1 + m, N, n·J), in μ
    # (1 + m, N, m) and in u_d (1 + m, N, m).
    jacobians: Callable[[Array], tuple[Array, Array, Array]]


class Optimality(Protocol):
    """One kind of optimal control problem. A quadratic ``cost`` is the matrix [Q N; Nᵀ R]."""

    @property
    def is_stationary(self) -> bool:
        """Whether the policy minimises one cost for all time, as an LQR does."""
        return True

    def branches(self, plant: Array, gain: Array, forms: Array) -> Sequence["Optimality"]:
        """Return itself. If its conditions are curved, return their tangent at each solution.

        ``forms`` has each term of the cost as a matrix. The best solution comes first.
        """
        return (self,)

    def conditions(self, operating: Operating, errors: Array, feedback: Array) -> Conditions:
        """Return the equations at the errors e (n, N), with the feedback μ (m, N)."""

    def linearised(self, operating: Operating) -> Array:
        """Return the plant (n, n + m) at the reference, in the form that the others take."""

    def poles(self, plant: Array, gain: Array) -> Complex:
        """Return the poles under μ = −``gain``·e in the s-plane, per second or per period."""

    def is_stable(self, plant: Array, gain: Array) -> bool:
        """Whether that gain makes the cost finite."""
        return bool(np.all(self.poles(plant, gain).real < 0))

    def optimal_gain(self, plant: Array, cost: Array) -> Array:
        """Return the gain that minimises the cost, or raise ``LinAlgError``."""

    def occupancy(self, plant: Array, gain: Array, starts: Array) -> Array:
        """Return the total of eeᵀ under a gain, from e(0)e(0)ᵀ = ``starts``, as the cost weighs it.

        Raise ``LinAlgError`` if the policy minimises no such total.
        """


# Gives the kind of optimal control problem for any problem of one agent.
Kind = Callable[[Problem], Optimality]


def operating_point(problem: Problem, model: ClosedLoop) -> Operating:
    coefficients = problem.dynamics.coefficients(model.theta)
    reference, steady = np.split(model.point, [len(model.reference)])
    return Operating(coefficients, reference, steady, model.period, model.step)


def closing(gain: Array) -> Array:
    """Return [I; −K], which takes e to e over μ. A plant [A B] times this is A − BK."""
    return np.vstack([np.eye(gain.shape[1]), -gain])


def split_cost(cost: Array, states: int) -> tuple[Array, Array, Array]:
    """Return Q, R and N."""
    return cost[:states, :states], cost[states:, states:], cost[:states, states:]


def cost_rows(problem: Problem, errors: Array, feedback: Array) -> Array:
    """Return rows that hold the cost and its gradient in μ, with the columns of V left zero."""
    (m, count), points = feedback.shape, np.vstack([errors, feedback])
    rows = np.zeros((1 + m, count, problem.r.stop))
    rows[0, :, problem.cost] = problem.stage.values(points).T
    rows[1:, :, problem.q.stop :] = _input_gradients(problem, points)
    return rows


def feedback_jacobian(problem: Problem, rows: Array, points: Array, weights: Array) -> Array:
    """Return the Jacobian in μ with ∇V held. Stationarity is the Bellman equation's own.

    ``points`` is e over μ.
    """
    m = len(rows) - 1
    jacobian = np.zeros((*rows.shape[:2], m))
    jacobian[0] = (rows[1:] @ weights).T
    before = _input_gradients(problem, points)
    for index in range(-m, 0):
        moved, step = points.copy(), FINEST * (np.abs(points[index]).max() or 1.0)
        moved[index] += step
        change = _input_gradients(problem, moved) - before
        jacobian[1:, :, index] = change @ weights[problem.q.stop :] / step
    return jacobian


def _input_gradients(problem: Problem, points: Array) -> Array:
    """Return (m, N, terms): the gradient in μ of each term of the cost that has μ in it."""
    return problem.input_cost.jacobian(points)[:, -problem.config.inputs :].transpose(1, 2, 0)
