"""Solves the conditions for the weights, carrying the uncertainty of θ̂ and Ŵ_u into them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Conditions, Optimality, operating_point
from irl_ros.core.inverse.queries import FEWEST, draw_queries, visited_points
from irl_ros.core.thresholds import (
    FINEST,
    MOST_ROUNDS,
    PRECISE,
    ROUNDING,
    SIGNIFICANT,
    beyond_chance,
)
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Weights:
    """[Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], the known entries of R included. They may not yet be valid."""

    values: Array  # (W,)
    errors: Array  # (W, k): each column is one standard error, independently
    free: Array  # (W, f): directions that leave the conditions met, as long as a whole cost
    slack: Array  # how the weights move with a unit error in the conditions
    by_coefficient: Array  # (W, n·J): the Jacobian in each coefficient of the dynamics
    residual: float  # what is left of the conditions, over the control cost
    shift: Array  # of θ̂, Ŵ_u and u_d, in standard errors, that takes most of that away
    dof: float
    # The χ² of the shift and of what it leaves, over that which chance does not reach, even if
    # the standard errors are a fifth too small.
    excess: float
    looseness: float = 0.0  # how well the free directions are told from the others; 0 is exactly

    @property
    def explained(self) -> bool:
        """Whether the uncertainty of θ̂ and Ŵ_u accounts for the residual."""
        return self.excess <= 1


class Inversion:
    """The conditions at fixed queries, as a function of a shift in θ̂, Ŵ_u and u_d."""

    def __init__(self, problem: Problem, model: ClosedLoop, optimality: Optimality) -> None:
        self._problem, self._model, self._optimality = problem, model, optimality
        self.queries = draw_queries(problem, visited_points(problem, model))
        self._features = problem.policy.values(self.queries)
        known = np.array(problem.config.reward.r)
        self.feedback = -model.w_u.T @ self._features
        size = np.sqrt(np.mean(self.feedback**2, axis=1))
        self.feedback_size = np.where(size > 0, size, 1)
        # The R that makes every input cost the same: the choice where the data leave it free.
        self.even_r = known[0] * (self.feedback_size[0] / self.feedback_size) ** 2
        self.even_r[: len(known)] = known
        self.control_cost = float(self.even_r[: len(known)] @ self.feedback_size[: len(known)] ** 2)
        # Stationarity times μ is a cost, like the Bellman equation.
        # It is of lower degree than that, so with many inputs each is asked at fewer queries.
        (states, count), inputs = self.queries.shape, len(size)
        fewer = min(max(count // inputs, FEWEST, 2 * (states + inputs)), count)
        counts = np.array([count, *[fewer if problem.config.query.enabled else count] * inputs])
        self._rows = np.nonzero(np.arange(count) < counts[:, None])
        scale = np.append(1, self.feedback_size) / (self.control_cost * np.sqrt(counts))
        self._row_scale = scale[self._rows[0], None]
        self._nominal = np.append(np.zeros(problem.r.start), self.even_r)
        self.unshifted = self.at(np.zeros(model.errors.shape[1]))
        # (W,): what a weight of one adds to the conditions, over the control cost.
        self.sizes = np.linalg.norm(self.unshifted.rows, axis=0)
        self.sizes[self.sizes == 0] = 1

    def solve(self, may_be_free: bool) -> Weights | None:
        """Return the weights, or None if a formula has no value at some query."""
        start, zero = self.unshifted, np.zeros(self._model.errors.shape[1])
        if not np.isfinite(start.rows).all():
            return None
        factors = self._factors(start)
        rank, looseness = self._rank(factors, SIGNIFICANT if may_be_free else 0)
        weights = plain = self._step(start, factors, rank, zero, FINEST)
        # With more conditions than weights, they also correct θ̂ and Ŵ_u within their uncertainty.
        for _ in range(MOST_ROUNDS if plain.residual > FINEST else 0):
            shift, shifted = weights.shift, self.at(weights.shift)
            if not np.isfinite(shifted.rows).all() or weights.excess > 100:
                break
            weights = self._step(shifted, self._factors(shifted), rank, shift, FINEST)
            if np.linalg.norm(weights.shift - shift) < PRECISE * np.sqrt(1 + weights.dof):
                break
        if not weights.explained:
            # Then the residual is the model's fault, and any weight may be off by as much.
            loose = self._step(start, factors, rank, zero, plain.residual)
            errors = np.hstack([loose.errors, loose.slack * plain.residual])
            weights = replace(loose, errors=errors, excess=weights.excess)
        return replace(weights, free=plain.free, residual=plain.residual, looseness=looseness)

    def at(self, shift: Array) -> Conditions:
        """Return the conditions with their rows stacked, (rows, W), and over the control cost."""
        model = self._model
        theta, w_u, feedforward = self._split(model.errors @ shift)
        moved = replace(
            model, theta=model.theta + theta, feedforward=model.feedforward + feedforward
        )
        operating = operating_point(self._problem, moved)
        feedback = -(model.w_u + w_u.reshape(model.w_u.shape)).T @ self._features
        with np.errstate(all="ignore"):
            conditions = self._optimality.conditions(operating, self.queries, feedback)
        return replace(conditions, rows=conditions.rows[self._rows] * self._row_scale)

    def jacobians(self, conditions: Conditions, weights: Array) -> tuple[Array, Array]:
        """Return the Jacobians of those rows times the weights, in the shift and in C."""
        by_coefficient, by_feedback, by_feedforward = (
            item[self._rows] * self._row_scale for item in conditions.jacobians(weights)
        )
        features = self._features.T[self._rows[1]]
        by_w_u = -(features[:, :, None] * by_feedback[:, None]).reshape(len(features), -1)
        loading = self._problem.dynamics.loading
        theta, w_u, feedforward = self._split(self._model.errors)
        by_theta = by_coefficient @ (loading.reshape(len(loading), len(by_coefficient.T)).T @ theta)
        return by_theta + by_w_u @ w_u + by_feedforward @ feedforward, by_coefficient

    def _split(self, stacked: Array) -> list[Array]:
        return np.split(stacked, np.cumsum([self._model.theta.size, self._model.w_u.size]))

    def _factors(self, conditions: Conditions) -> tuple[Array, Array, Array]:
        """Return the SVD of the unknown weights' columns, with its right vectors as weights."""
        unknown = ~self._problem.is_given
        rows = (conditions.rows / self.sizes)[:, unknown]
        left, values, right = np.linalg.svd(rows, full_matrices=len(rows) < unknown.sum())
        directions = np.zeros((len(unknown), len(right)))
        directions[unknown] = right.T / self.sizes[unknown, None]
        return left, values, directions

    def _rank(self, factors: tuple[Array, Array, Array], resistance: float) -> tuple[int, float]:
        """Count the directions that the conditions fix, beyond rounding and beyond chance.

        They must resist it ``resistance`` times more than the uncertainty of θ̂ and Ŵ_u would.
        """
        left, values, directions = factors
        rank, looseness = int(np.sum(values > ROUNDING * values[0])), 0.0
        while rank:
            jacobian = self.jacobians(self.unshifted, directions[:, rank - 1])[0]
            others = left[:, : rank - 1]
            chance = float(np.linalg.norm(jacobian - others @ (others.T @ jacobian)))
            if values[rank - 1] > resistance * chance:
                break
            rank -= 1
            looseness = chance / values[rank - 1] if rank else np.inf
        return rank, looseness

    def _step(
        self,
        conditions: Conditions,
        factors: tuple[Array, Array, Array],
        rank: int,
        shift: Array,
        tolerance: float,
    ) -> Weights:
        """Take a Gauss–Newton step on the weights and the shift, to within the ``tolerance``."""
        left, inverse = factors[0][:, :rank], factors[2][:, :rank] / factors[1][:rank]
        target = conditions.rows @ self._nominal
        weights = self._nominal - inverse @ (left.T @ target)
        rest = target - left @ (left.T @ target)
        jacobian, by_coefficient = self.jacobians(conditions, weights)
        along = left.T @ jacobian
        across = (jacobian - left @ along) / tolerance
        root = np.linalg.qr(np.vstack([across, np.eye(len(shift))]), mode="r")
        root_inverse = solve_triangular(root, np.eye(len(shift)), check_finite=False)
        wanted = across @ shift - rest / tolerance
        new_shift = root_inverse @ (wanted @ across @ root_inverse)
        distance = float(new_shift @ new_shift + np.sum((across @ new_shift - wanted) ** 2))
        dof = len(shift) - float(np.sum(root_inverse**2))
        return Weights(
            values=weights - inverse @ (along @ (new_shift - shift)),
            errors=inverse @ along @ root_inverse,
            free=factors[2][:, rank:],
            slack=inverse,
            by_coefficient=-inverse @ (left.T @ by_coefficient),
            residual=float(np.linalg.norm(rest)),
            shift=new_shift,
            dof=dof,
            excess=distance / beyond_chance(1.5 * dof),
        )
