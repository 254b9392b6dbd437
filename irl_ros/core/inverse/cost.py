"""The learned cost: valid if any valid one fits, and checked against the observed gain."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Kind, Optimality, closing
from irl_ros.core.inverse.continuous import ContinuousTime
from irl_ros.core.inverse.discrete import DiscreteTime
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.solver import Inversion, Weights
from irl_ros.core.inverse.transition import exact_transition, linear_transition
from irl_ros.core.inverse.validity import ValidSet
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import (
    FINEST,
    NEGLIGIBLE,
    NOTABLE,
    PRINTED,
    ROUGH,
    SAME,
    SIGNIFICANT,
    beyond_chance,
)
from irl_ros.model.problem import Problem

# A weight may be off by this share of Q for reasons that leave no residual, such as a gain that
# was typed with three digits. It keeps a true zero from being called negative.
SLACK = 5e-3


@dataclass(frozen=True)
class CostFit:
    """[Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], and what the diagnostics need to know of them."""

    weights: Array
    std: Array  # NaN for a free weight
    free: Mask
    imprecision: float  # the largest standard error among Q and R, relative
    relative_errors: Array  # of Q, N and R, over each weight, by each of the model's errors
    looseness: float
    is_valid: bool
    was_valid: bool  # before the weights were moved within their standard errors
    is_stable: bool
    residual: float  # of the Bellman and stationarity equations, over the control cost
    explained: bool  # whether noise accounts for the residual
    gain_error: float  # NaN unless the problem is linear-quadratic
    sensitivity: float  # the relative change in Q for a relative change in the given numbers
    policy_imprecision: float  # the standard error of the feedback, relative
    input_imprecision: float  # the same for the effect of the inputs on the state
    loop_imprecision: float  # ... and for the closed loop's dynamics
    is_disproved: bool = False  # no model within the standard errors has a valid cost

    @property
    def roughness(self) -> float:
        """The largest relative standard error in what the cost was made from."""
        return max(self.policy_imprecision, self.input_imprecision, self.loop_imprecision)

    @property
    def is_rough(self) -> bool:
        """Whether the model is too rough to prove that no cost fits, or that many do."""
        return self.roughness > ROUGH

    @property
    def shows_ambiguity(self) -> bool:
        return bool(self.free.any()) and not self.is_rough and self.looseness < ROUGH

    @property
    def misses_bellman(self) -> bool:
        return not self.explained and self.residual > NOTABLE

    @property
    def is_refuted(self) -> bool:
        """Whether this is no valid explanation of the policy."""
        return self.misses_bellman or not (self.is_stable and self.is_valid)

    @property
    def is_inconsistent(self) -> bool:
        """Whether the data prove that there is none."""
        return self.is_refuted and (self.is_disproved or not self.is_rough)


def optimality_of(problem: Problem) -> Optimality:
    """Return the problem over an infinite horizon, in the kind of time that the user declared."""
    reward = problem.config.reward
    if not reward.discrete:
        return ContinuousTime(problem)
    # A linear policy with a quadratic cost was designed on the linearised plant.
    is_exact = problem.dynamics.discrete and not problem.has_quadratic_features
    transition = exact_transition if is_exact else linear_transition
    return DiscreteTime(problem, transition)


def undiscounted(problem: Problem, model: ClosedLoop) -> Regulator:
    """Return the regulator whose plant is the real one, with no discount folded into it."""
    return Regulator.of(problem, model, optimality_of(problem.with_reward(discount=0.0)))


def fit_cost(
    problem: Problem, model: ClosedLoop, kind: Kind = optimality_of, may_be_free: bool = True
) -> CostFit | None:
    """Return the cost for which the model's policy is optimal on its plant.

    Return None if the data do not fix the model, or if a formula has no value at some query.
    """
    if not model.is_determined:
        return None
    regulator = Regulator.of(problem, model, kind(problem))
    branches = regulator.optimality.branches(regulator.plant, regulator.gain, regulator.forms)
    fits = (
        _fit_branch(problem, model, replace(regulator, optimality=item), may_be_free)
        for item in branches
    )
    costs = sorted(filter(None, fits), key=lambda item: (item.is_refuted, not item.explained))
    if not costs:
        return None
    cost = costs[0]
    for rival in (item for item in costs[1:] if item.explained and not item.is_refuted):
        free = cost.free | differing(cost.weights, cost.std, rival.weights)
        cost = replace(cost, free=free, std=np.where(free, np.nan, cost.std))
    return cost


def differing(weights: Array, std: Array, others: Array) -> Mask:
    """Return the weights from which the ``others`` differ notably, and beyond the 95 % interval."""
    return np.abs(others - weights) > np.maximum(SAME * np.abs(weights), 2 * std)


def _fit_branch(
    problem: Problem, model: ClosedLoop, regulator: Regulator, may_be_free: bool
) -> CostFit | None:
    inversion = Inversion(problem, model, regulator.optimality)
    found, sizes, size = inversion.solve(may_be_free), inversion.sizes, inversion.feedback_size
    if found is None:
        return None
    # The weights of Q and N are treated alike.
    q, r = slice(problem.q.start, problem.r.start), problem.r
    points = np.vstack([inversion.queries, inversion.feedback])
    valid_set = ValidSet(problem, points, np.append(regulator.ranges, size), inversion.even_r)
    valid = _made_valid(found, inversion, valid_set, q)
    weights = found.values if valid is None else valid[0]
    q_total = _total(weights[q] * sizes[q])

    std = np.linalg.norm(found.errors, axis=1)
    std = np.where(std > 0, np.hypot(std, FINEST * np.hypot(q_total / sizes, weights)), 0)
    if valid is not None:
        std = np.maximum(std, np.abs(valid[1]) / 2)
    shares = np.linalg.norm(found.free * sizes[:, None], axis=1)
    # Noise tilts the free directions a little, but cannot take away their largest parts.
    tilt = min(SIGNIFICANT * found.looseness, ROUGH * shares[q.start :].max())
    free = shares > max(FINEST, tilt)
    # A small weight is precise once it is known to be small beside the others.
    q_scale = np.maximum(np.abs(weights[q]), q_total / 4 / sizes[q])
    relative = np.concatenate([std[q] / q_scale, std[r] / np.maximum(np.abs(weights[r]), TINY)])
    own_scale = np.maximum(np.abs(weights[q.start :]), np.append(ROUGH * q_scale, 0 * weights[r]))

    gain_error = np.nan
    if problem.is_linear_quadratic and valid is not None:
        gain_error = regulator.gain_error(weights[problem.cost])
    input_imprecision, loop_imprecision = _model_imprecision(problem, model, regulator.ranges, size)
    given = np.where(problem.dynamics.known % 1 != 0, problem.dynamics.known, 0).ravel()
    return CostFit(
        weights=weights,
        std=np.where(free, np.nan, std),
        free=free,
        imprecision=float(relative[~free[q.start :]].max(initial=0)),
        relative_errors=found.errors[q.start :] / (own_scale[:, None] + TINY),
        looseness=found.looseness,
        is_valid=valid is not None,
        was_valid=valid is not None and not valid[1].any(),
        is_stable=regulator.optimality.is_stable(regulator.plant, regulator.gain),
        residual=found.residual,
        explained=found.explained,
        gain_error=gain_error,
        sensitivity=float(
            np.max(np.linalg.norm(found.by_coefficient[q] * given, axis=1) / q_scale)
        ),
        policy_imprecision=_policy_imprecision(problem, model, inversion.queries, size),
        input_imprecision=input_imprecision,
        loop_imprecision=loop_imprecision,
    )


def chi2_radius(weights: int) -> float:
    """Return the χ² by which the model may move to make valid any one of this many weights."""
    return beyond_chance(1, tries=weights)


def _total(shares: Array) -> float:
    """Return the size of Q over the control cost. A Q that is all but zero gets a least size."""
    return max(float(np.linalg.norm(shares)), PRINTED)


def _made_valid(
    found: Weights, inversion: Inversion, valid_set: ValidSet, q: slice
) -> tuple[Array, Array] | None:
    """Return valid weights, and the part of the way to them that the conditions resisted."""
    weights, sizes, control_cost = found.values, inversion.sizes, inversion.control_cost
    q_total = _total(weights[q] * sizes[q])
    # Where many costs fit, one that is well inside the valid set is preferred.
    for margin in (NOTABLE, NEGLIGIBLE, PRINTED) if found.free.size else ():
        step = valid_set.nearest(weights, found.free, margin * control_cost, margin)
        if step is not None:
            return weights + found.free @ step, 0 * weights
    slack = (SLACK * q_total * np.diag(1 / sizes))[:, q]
    resisted = np.hstack([found.errors, slack])
    # Long enough that the free directions cost nothing beside the others.
    moves = np.hstack([resisted, 30 * (1 + q_total) * found.free])
    # A Q with cross terms is curved, and without some margin the search would creep along it.
    for margin in (FINEST**2, FINEST, PRINTED):
        step = valid_set.nearest(weights, moves, margin * control_cost * q_total, 0)
        if step is not None and step @ step <= chi2_radius(len(slack.T)):
            return weights + moves @ step, resisted @ step[: resisted.shape[1]]
    return None


def _policy_imprecision(problem: Problem, model: ClosedLoop, queries: Array, size: Array) -> float:
    start, shape = model.theta.size, model.w_u.shape
    errors = model.errors[start : start + model.w_u.size].reshape(*shape, -1)
    features = problem.policy.values(queries)
    moments = features @ features.T / queries.shape[1]
    variance = np.sum(errors * np.tensordot(moments, errors, 1), axis=(0, 2))
    return float(np.max(np.sqrt(np.abs(variance)) / size))


def _model_imprecision(
    problem: Problem, model: ClosedLoop, ranges: Array, size: Array
) -> tuple[float, float]:
    """Return the relative standard errors of the least sure column of B, and of the closed loop."""
    dynamics, n = problem.dynamics, problem.config.states
    scale = np.append(ranges[:n], size)
    # A little off the reference, where a term such as x1*u1 does not vanish.
    jacobian = dynamics.term_jacobian(model.point + np.append(scale[:n] / 3, 0 * size)) * scale
    both = dynamics.coefficients(model.theta) @ jacobian / scale[:n, None]
    by_theta = dynamics.loading @ jacobian / scale[:n, None]
    spread = np.tensordot(model.errors[: len(by_theta)].T, by_theta, 1)
    inputs = np.sum(spread[:, :, n:] ** 2, axis=(0, 1)) / (np.sum(both[:, n:] ** 2, axis=0) + TINY)
    close = closing(problem.gain(model.w_u) * scale[:n] / size[:, None])
    loop = np.linalg.norm(spread @ close) / (np.linalg.norm(both @ close) + TINY)
    return float(np.sqrt(inputs.max())), float(loop)
