"""The learned cost: valid if any valid one fits, and checked against the observed gain."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Kind, Operating, Optimality, operating_point
from irl_ros.core.inverse.continuous import ContinuousTime
from irl_ros.core.inverse.discrete import DiscreteTime
from irl_ros.core.inverse.queries import draw_queries, query_range, visited_points
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.solver import RESISTANCE, Inversion, Weights
from irl_ros.core.inverse.transition import exact_transition, linear_transition
from irl_ros.core.inverse.validity import ValidSet
from irl_ros.model.problem import Problem

# Where many costs fit, one this far inside the valid set is preferred, as a share of the cost.
MARGINS = (3e-2, 1e-3, 1e-5)
# A weight may be off by this share of Q for reasons that leave no residual, such as a gain that
# was typed with three digits. It keeps a true zero from being called negative.
SLACK = 5e-3
# Weights may move this many deviations to become valid.
REACH = 4
# No weight is claimed more precisely than this share of itself, or of Q.
FINEST = 1e-6
# This share of the control cost stands in for a Q that is all but zero.
SMALLEST_Q = 1e-5
# A weight with a smaller part in the free directions than this is fixed: the rest is rounding.
FREE_SHARE = 1e-7
# Above this relative deviation, the dynamics or the policy are rough.
ROUGH = 0.1
# A residual of the Bellman equation, over the control cost, that is past believing.
LARGEST_RESIDUAL = 2e-2
# Two costs differ in a weight that is this share and this many deviations apart.
APART = 0.01, 2


@dataclass(frozen=True)
class CostFit:
    """[Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], and what the diagnostics need to know of them."""

    weights: Array
    std: Array  # NaN for a free weight
    free: Mask
    imprecision: float  # the largest deviation among Q and R, relative
    looseness: float
    is_valid: bool
    was_valid: bool  # before the weights were moved within their deviations
    is_stable: bool
    residual: float  # of the Bellman and stationarity equations, over the control cost
    explained: bool  # whether noise accounts for the residual
    gain_error: float  # NaN unless the problem is linear-quadratic
    sensitivity: float  # the relative change in Q for a relative change in the given numbers
    policy_imprecision: float  # the deviation of the feedback, relative
    input_imprecision: float  # the same for the effect of the inputs on the state
    loop_imprecision: float  # ... and for the closed loop's dynamics
    is_disproved: bool = False  # no model within the deviations, however wide, has a valid cost

    @property
    def roughness(self) -> float:
        """The largest relative deviation in what the cost was made from."""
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
        return not self.explained and self.residual > LARGEST_RESIDUAL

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
    # A linear law with a quadratic cost was designed on the linearised plant.
    is_exact = problem.dynamics.discrete and not problem.has_quadratic_features
    transition = exact_transition if is_exact else linear_transition
    return DiscreteTime(problem, transition)


def undiscounted(problem: Problem, model: ClosedLoop) -> Regulator:
    """Return the regulator whose plant is the real one, with no discount folded into it."""
    return Regulator.of(problem, model, optimality_of(problem.with_reward(discount=0.0)))


def fit_cost(
    problem: Problem, model: ClosedLoop, kind: Kind = optimality_of, resistance: float = RESISTANCE
) -> CostFit | None:
    """Return the cost for which the model's policy is optimal on its plant.

    Return None if the data do not fix the model, or if a formula has no value at some query.
    """
    if not model.is_determined:
        return None
    regulator = Regulator.of(problem, model, kind(problem))
    branches = regulator.optimality.branches(regulator.plant, regulator.gain, regulator.forms)
    fits = (
        _fit_branch(problem, model, replace(regulator, optimality=item), resistance)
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
    """Return the weights from which the ``others`` clearly differ."""
    return np.abs(others - weights) > np.maximum(APART[0] * np.abs(weights), APART[1] * std)


def _fit_branch(
    problem: Problem, model: ClosedLoop, regulator: Regulator, resistance: float
) -> CostFit | None:
    optimality, visited = regulator.optimality, visited_points(problem, model)
    queries, ranges = draw_queries(problem, visited), query_range(problem, visited)
    inversion = Inversion(problem, model, optimality, queries)
    found = inversion.solve(resistance)
    if found is None:
        return None
    # The weights of Q and N are treated alike.
    q, r = slice(problem.q.start, problem.r.start), problem.r
    q_total = max(float(np.linalg.norm((found.values * found.sizes)[q])), SMALLEST_Q)
    points = np.vstack([queries, inversion.feedback])
    valid_set = ValidSet(
        problem, points, np.append(ranges, inversion.feedback_size), inversion.even_r
    )
    valid = _made_valid(found, valid_set, q, q_total, inversion.control_cost)
    weights = found.values if valid is None else valid[0]
    q_total = max(float(np.linalg.norm((weights * found.sizes)[q])), SMALLEST_Q)

    std = np.linalg.norm(found.deviations, axis=1)
    std = np.where(std > 0, np.hypot(std, FINEST * np.hypot(q_total / found.sizes, weights)), 0)
    if valid is not None:
        std = np.maximum(std, np.abs(valid[1]) / 2)
    shares = np.linalg.norm(found.free * found.sizes[:, None], axis=1)
    # Noise tilts the free directions a little, but cannot take away their largest parts.
    free = shares > max(FREE_SHARE, min(5 * found.looseness, shares[q.start :].max() / 10))
    # A small weight is precise once it is known to be small beside the others.
    q_scale = np.maximum(np.abs(weights[q]), q_total / 4 / found.sizes[q])
    relative = np.concatenate([std[q] / q_scale, std[r] / np.maximum(np.abs(weights[r]), 1e-300)])

    gain_error, ranges = np.nan, ranges[: problem.config.states]
    if problem.is_linear_quadratic and valid is not None:
        gain_error = regulator.gain_error(weights[problem.cost])
    operating, scale = operating_point(problem, model), np.append(ranges, inversion.feedback_size)
    gain = problem.gain(model.w_u) * ranges / inversion.feedback_size[:, None]
    input_imprecision, loop_imprecision = _model_imprecision(problem, model, operating, scale, gain)
    given = np.where(problem.dynamics.known % 1 != 0, problem.dynamics.known, 0).ravel()
    return CostFit(
        weights=weights,
        std=np.where(free, np.nan, std),
        free=free,
        imprecision=float(relative[~free[q.start :]].max(initial=0)),
        looseness=found.looseness,
        is_valid=valid is not None,
        was_valid=valid is not None and not valid[1].any(),
        is_stable=optimality.is_stable(regulator.plant, regulator.gain),
        residual=found.residual,
        explained=found.explained,
        gain_error=gain_error,
        sensitivity=float(
            (np.linalg.norm(found.by_coefficient[q] * given, axis=1) / q_scale).max()
        ),
        policy_imprecision=_policy_imprecision(problem, model, queries, inversion.feedback_size),
        input_imprecision=input_imprecision,
        loop_imprecision=loop_imprecision,
    )


def reach(weights: int) -> float:
    """Return the χ² by which this many weights may move to become valid."""
    return float(REACH**2 + 2 * weights**0.5)


def _made_valid(
    found: Weights, valid_set: ValidSet, q: slice, q_total: float, control_cost: float
) -> tuple[Array, Array] | None:
    """Return valid weights, and the part of the way to them that the conditions resisted."""
    weights = found.values
    for margin in MARGINS if found.free.size else ():
        step = valid_set.nearest(weights, found.free, margin * control_cost, margin)
        if step is not None:
            return weights + found.free @ step, 0 * weights
    slack = (SLACK * q_total * np.diag(1 / found.sizes))[:, q]
    resisted = np.hstack([found.deviations, slack])
    # Long enough that the free directions cost nothing beside the others.
    moves = np.hstack([resisted, 30 * (1 + q_total) * found.free])
    # A Q with cross terms is curved, and without some margin the search would creep along it.
    for margin in (FINEST**2, FINEST, MARGINS[-1]):
        step = valid_set.nearest(weights, moves, margin * control_cost * q_total, 0)
        if step is not None and step @ step <= reach(len(slack.T)):
            return weights + moves @ step, resisted @ step[: resisted.shape[1]]
    return None


def _policy_imprecision(problem: Problem, model: ClosedLoop, queries: Array, size: Array) -> float:
    start, shape = model.theta.size, model.w_u.shape
    deviations = model.errors[start : start + model.w_u.size].reshape(*shape, -1)
    features = problem.policy.values(queries)
    moments = features @ features.T / queries.shape[1]
    variance = np.sum(deviations * np.tensordot(moments, deviations, 1), axis=(0, 2))
    return float(np.max(np.sqrt(np.abs(variance)) / size))


def _model_imprecision(
    problem: Problem, model: ClosedLoop, operating: Operating, scale: Array, gain: Array
) -> tuple[float, float]:
    """Return the relative deviations of the least sure column of B, and of the closed loop."""
    dynamics, n = problem.dynamics, problem.config.states
    # A little off the reference, where a term such as x1*u1 does not vanish.
    jacobian = (
        dynamics.term_jacobian(operating.point + np.append(scale[:n] / 3, 0 * scale[n:])) * scale
    )
    both = operating.coefficients @ jacobian / scale[:n, None]
    by_theta = dynamics.loading @ jacobian / scale[:n, None]
    spread = np.tensordot(model.errors[: len(by_theta)].T, by_theta, 1)
    inputs = np.sum(spread[:, :, n:] ** 2, axis=(0, 1)) / (
        np.sum(both[:, n:] ** 2, axis=0) + 1e-300
    )
    close = np.vstack([np.eye(n), -gain])
    loop = np.linalg.norm(spread @ close) / (np.linalg.norm(both @ close) + 1e-300)
    return float(np.sqrt(inputs.max())), float(loop)
