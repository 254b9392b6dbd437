"""Puts what the three estimators found into an ``Estimate``."""

from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.behaviour import Behaviour
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.reward.cost import learn_cost
from irl_ros.core.verdict import free_weights, judge, warnings
from irl_ros.model.problem import Problem


def blank_estimate(problem: Problem, status: Status, reason: str) -> Estimate:
    """Return an estimate that knows nothing but the given entries of R."""
    config, unknowns = problem.config, problem.dynamics.unknowns
    w_r = np.append(config.reward.r, np.full(config.inputs - len(config.reward.r), np.nan))
    shapes = {
        "w_q": len(problem.reward),
        "w_v": len(problem.value),
        "w_u": (len(problem.policy), config.inputs),
    }
    arrays: dict[str, Any] = {
        name + end: np.full(shape, np.nan) for name, shape in shapes.items() for end in ("", "_std")
    }
    return Estimate(
        status=status,
        reason=reason,
        warnings=(),
        w_r=w_r,
        w_r_std=0 * w_r,
        theta=dict.fromkeys(unknowns, np.nan),
        theta_std=dict.fromkeys(unknowns, np.nan),
        features={
            "w_q": problem.reward.texts,
            "w_v": problem.value.texts,
            "w_u": problem.policy.texts,
        },
        equations=problem.dynamics.equations,
        **arrays,
    )


def conclude(problem: Problem, behaviour: Behaviour) -> Estimate:
    """Learn the cost behind the behaviour, and judge it."""
    is_open = behaviour.open_dynamics.any() or np.isnan(behaviour.w_u_std).any()
    cost = None if is_open else learn_cost(problem, behaviour)
    status, reason = judge(problem, behaviour, cost)
    if status is Status.UNINFORMATIVE:
        cost = None
    estimate = replace(
        blank_estimate(problem, status, reason),
        warnings=tuple(warnings(problem, behaviour, cost)),
        w_u=np.where(np.isnan(behaviour.w_u_std), np.nan, behaviour.w_u),
        w_u_std=behaviour.w_u_std,
        theta=by_name(problem, np.where(np.isnan(behaviour.theta_std), np.nan, behaviour.theta)),
        theta_std=by_name(problem, behaviour.theta_std),
    )
    if cost is None:
        return estimate
    (w_v, w_q, w_r), (w_v_std, w_q_std, w_r_std) = (
        split_weights(problem, item) for item in (cost.weights, cost.std)
    )
    return replace(
        estimate,
        w_v=w_v,
        w_q=w_q,
        w_r=w_r,
        w_v_std=w_v_std,
        w_q_std=w_q_std,
        w_r_std=w_r_std,
        free=free_weights(problem, cost),
        gain_error=cost.gain_error,
        bellman_residual=cost.residual,
    )


def split_weights(problem: Problem, weights: Array) -> list[Array]:
    """Return Ŵ_V, Ŵ_Q and Ŵ_R."""
    return np.split(weights, np.cumsum([len(problem.value), len(problem.reward)]))


def by_name(problem: Problem, theta: Array) -> dict[str, float]:
    return dict(zip(problem.dynamics.unknowns, theta.tolist(), strict=True))
