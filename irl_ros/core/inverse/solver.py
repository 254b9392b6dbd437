"""Solves the conditions for the weights, carrying the uncertainty of θ̂ and Ŵ_u into them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Conditions, Optimality, operating_point
from irl_ros.core.thresholds import beyond_chance
from irl_ros.model.problem import Problem

# Singular values below this share of the largest are rounding.
ROUNDING = 1e-12
# A direction is free if the conditions resist it by less than this many times what the
# uncertainty of θ̂ and Ŵ_u alone would make them.
RESISTANCE = 3
# The share of the control cost to which the conditions are asked to hold.
TOLERANCE = 1e-6
ROUNDS = 6


@dataclass(frozen=True)
class Weights:
    """[Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], the known entries of R included. They may not yet be valid."""

    values: Array  # (W,)
    deviations: Array  # (W, k): independent standard deviations
    free: Array  # (W, f): directions that leave the conditions met, as long as a whole cost
    sizes: Array  # (W,): what a weight of one adds to the conditions, over the control cost
    residual: float  # what is left of the conditions, over the control cost
    explained: bool  # whether the uncertainty of θ̂ and Ŵ_u accounts for that
    by_coefficient: Array  # (W, n·J): the Jacobian in each coefficient of the dynamics
    looseness: float  # how well the free directions are told from the others; 0 is exactly


class Inversion:
    """The conditions at fixed queries, as a function of a shift in θ̂, Ŵ_u and u_d."""

    def __init__(
        self, problem: Problem, model: ClosedLoop, optimality: Optimality, queries: Array
    ) -> None:
        self._optimality = optimality
        self._problem, self._model, self._queries = problem, model, queries
        self._features = problem.policy.values(queries)
        known = np.array(problem.config.reward.r)
        self.feedback = -model.w_u.T @ self._features
        size = np.sqrt(np.mean(self.feedback**2, axis=1))
        self.feedback_size = np.where(size > 0, size, 1)
        # The R that makes every input cost the same: the choice where the data leave it free.
        self.even_r = known[0] * (self.feedback_size[0] / self.feedback_size) ** 2
        self.even_r[: len(known)] = known
        self.control_cost = float(self.even_r[: len(known)] @ self.feedback_size[: len(known)] ** 2)
        # Stationarity times μ is a cost, like the Bellman equation.
        self._row_scale = np.append(1, self.feedback_size)[:, None, None] / (
            self.control_cost * np.sqrt(queries.shape[1])
        )
        self._nominal = np.append(np.zeros(problem.r.start), self.even_r)
        self._unknown = np.flatnonzero(~problem.is_given)

    def solve(self, resistance: float = RESISTANCE) -> Weights | None:
        """Return the weights, or None if a formula has no value at some query."""
        deviations = self._model.errors
        shift = np.zeros(deviations.shape[1])
        conditions, rows = self._at(shift)
        if not np.isfinite(rows).all():
            return None
        sizes = np.linalg.norm(rows, axis=0)
        sizes[sizes == 0] = 1
        first = self._reduce(rows, sizes)
        rank, looseness = self._rank(conditions, sizes, first, resistance)
        plain, residual = self._step(conditions, rows, sizes, first, rank, shift, TOLERANCE)
        weights = plain
        # With more conditions than weights, they also correct θ̂ and Ŵ_u within their deviations.
        for _ in range(ROUNDS if residual > TOLERANCE else 0):
            moved, shift = np.linalg.norm(weights.shift - shift), weights.shift
            if moved < 0.05 * np.sqrt(1 + weights.dof) and weights is not plain:
                break
            shifted, new_rows = self._at(shift)
            if not np.isfinite(new_rows).all() or weights.distance > 100 * weights.allowed:
                break
            reduced = self._reduce(new_rows, sizes)
            weights = self._step(shifted, new_rows, sizes, reduced, rank, shift, TOLERANCE)[0]
        explained = weights.distance <= weights.allowed
        if not explained:
            # Then the residual is the model's fault, and any weight may be off by as much.
            weights = self._step(conditions, rows, sizes, first, rank, 0 * shift, residual)[0]
        free = np.zeros((len(sizes), len(self._unknown) - rank))
        free[self._unknown] = first[2][rank:].T / sizes[self._unknown, None]
        spread = (
            weights.deviations
            if explained
            else np.hstack([weights.deviations, weights.slack * residual])
        )
        return Weights(
            weights.values,
            spread,
            free,
            sizes,
            residual,
            explained,
            weights.by_coefficient,
            looseness,
        )

    def rows(self, shift: Array | None = None) -> Array:
        """Return the conditions over the control cost, whose product with the weights is zero."""
        return self._at(np.zeros(self._model.errors.shape[1]) if shift is None else shift)[1]

    def tangent(self, shift: Array, weights: Array) -> tuple[Array, Array]:
        """Return the Jacobians of that product in the weights and in the shift."""
        conditions, rows = self._at(shift)
        return rows, self._jacobian(conditions, weights)[0]

    def _at(self, shift: Array) -> tuple[Conditions, Array]:
        model = self._model
        theta, w_u, feedforward = self._split(model.errors @ shift)
        moved = replace(
            model, theta=model.theta + theta, feedforward=model.feedforward + feedforward
        )
        operating = operating_point(self._problem, moved)
        feedback = -(model.w_u + w_u.reshape(model.w_u.shape)).T @ self._features
        with np.errstate(all="ignore"):
            conditions = self._optimality.conditions(operating, self._queries, feedback)
        return conditions, (conditions.rows * self._row_scale).reshape(-1, len(self._nominal))

    def _split(self, stacked: Array) -> list[Array]:
        return np.split(stacked, np.cumsum([self._model.theta.size, self._model.w_u.size]))

    def _reduce(self, rows: Array, sizes: Array) -> tuple[Array, Array, Array]:
        left, values, right = np.linalg.svd(
            (rows / sizes)[:, self._unknown], full_matrices=len(rows) < len(self._unknown)
        )
        return left, values, right

    def _jacobian(self, conditions: Conditions, weights: Array) -> tuple[Array, Array]:
        """Return the scaled conditions' Jacobians in the deviations and in the coefficients."""
        by_coefficient, by_feedback, by_feedforward = (
            item * self._row_scale for item in conditions.jacobians(weights)
        )
        count = by_coefficient.shape[0] * by_coefficient.shape[1]
        by_coefficient = by_coefficient.reshape(count, -1)
        by_w_u = -self._features.T[None, :, :, None] * by_feedback[:, :, None, :]
        loading = self._problem.dynamics.loading
        theta, w_u, feedforward = self._split(self._model.errors)
        return (
            by_coefficient @ (loading.reshape(len(loading), by_coefficient.shape[1]).T @ theta)
            + by_w_u.reshape(count, -1) @ w_u
            + by_feedforward.reshape(count, -1) @ feedforward,
            by_coefficient,
        )

    def _rank(
        self,
        conditions: Conditions,
        sizes: Array,
        reduced: tuple[Array, Array, Array],
        resistance: float,
    ) -> tuple[int, float]:
        """Count the directions that the conditions fix, beyond rounding and beyond chance."""
        left, values, right = reduced
        rank, looseness = int(np.sum(values > ROUNDING * values[0])), 0.0
        while rank:
            direction = np.zeros(len(sizes))
            direction[self._unknown] = right[rank - 1] / sizes[self._unknown]
            jacobian, others = self._jacobian(conditions, direction)[0], left[:, : rank - 1]
            chance = float(np.linalg.norm(jacobian - others @ (others.T @ jacobian)))
            if values[rank - 1] > resistance * chance:
                break
            rank -= 1
            looseness = chance / values[rank - 1] if rank else np.inf
        return rank, looseness

    def _step(
        self,
        conditions: Conditions,
        rows: Array,
        sizes: Array,
        reduced: tuple[Array, Array, Array],
        rank: int,
        shift: Array,
        tolerance: float,
    ) -> tuple["_Step", float]:
        """Take a Gauss–Newton step on the weights and the shift. Return the residual before it."""
        left, values, right = reduced[0][:, :rank], reduced[1][:rank], reduced[2][:rank]
        inverse = np.zeros((len(sizes), rank))
        inverse[self._unknown] = right.T / values / sizes[self._unknown, None]
        target = rows @ self._nominal
        weights = self._nominal - inverse @ (left.T @ target)
        rest = target - left @ (left.T @ target)
        jacobian, by_coefficient = self._jacobian(conditions, weights)
        along = left.T @ jacobian
        across = (jacobian - left @ along) / tolerance
        root = np.linalg.qr(np.vstack([across, np.eye(len(shift))]), mode="r")
        root_inverse = solve_triangular(root, np.eye(len(shift)), check_finite=False)
        wanted = across @ shift - rest / tolerance
        new_shift = root_inverse @ (wanted @ across @ root_inverse)
        step = _Step(
            values=weights - inverse @ (along @ (new_shift - shift)),
            deviations=inverse @ along @ root_inverse,
            slack=inverse,
            by_coefficient=-inverse @ (left.T @ by_coefficient),
            shift=new_shift,
            distance=float(new_shift @ new_shift + np.sum((across @ new_shift - wanted) ** 2)),
            dof=len(shift) - float(np.sum(root_inverse**2)),
        )
        return step, float(np.linalg.norm(rest))


@dataclass(frozen=True)
class _Step:
    values: Array
    deviations: Array
    slack: Array  # how the weights move with a unit error in the conditions
    by_coefficient: Array
    shift: Array  # of θ̂, Ŵ_u and u_d, in deviations
    distance: float  # χ² of the shift and of what it leaves
    dof: float

    @property
    def allowed(self) -> float:
        """The distance that chance does not reach, even if the deviations are a fifth too small."""
        return beyond_chance(1.5 * self.dof)
