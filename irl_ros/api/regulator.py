"""The forward problem: from a cost and a plant to the optimal gain."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.estimate import Estimate
from irl_ros.core.inverse.conditions import operating_point
from irl_ros.core.inverse.design import as_designed
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.core.thresholds import FINEST
from irl_ros.errors import InputError
from irl_ros.model.problem import Problem
from irl_ros.report.weights import NO_ANSWER


def chosen_weights(
    estimate: Estimate, q: ArrayLike | None, r: ArrayLike | None
) -> tuple[Array, Array]:
    """Return w_q and w_r: those that were given, or else the result's."""
    features, inputs = estimate.features["w_q"], [f"u{k + 1}" for k in range(len(estimate.w_r))]
    unweighed = int(bool(estimate.config and estimate.config.signals.path))  # the speed
    w_q = estimate.w_q if q is None else _weights("q", q, features)
    w_r = estimate.w_r[unweighed:] if r is None else _weights("r", r, inputs[unweighed:])
    lacks = estimate.status in NO_ANSWER
    missing = {
        "q": q is None and (lacks or np.isnan(w_q).any()),
        "r": r is None and (np.isnan(w_r).any() or (lacks and not np.all(w_r > 0))),
    }
    if names := [name for name in missing if missing[name]]:
        raise InputError(
            f"the result is {estimate.status}, and has no whole cost to start from. Give the "
            f"weights {' and '.join(names)}."
        )
    if np.any(w_r <= 0):
        raise InputError("each entry of r must be above zero.")
    return w_q, np.append(np.zeros(unweighed), w_r)


def _weights(name: str, values: ArrayLike, terms: tuple[str, ...] | list[str]) -> Array:
    try:
        weights = np.atleast_1d(np.asarray_chkfinite(values, float))
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (len(terms),):
        count = "one finite number" if len(terms) == 1 else f"{len(terms)} finite numbers"
        raise InputError(f"{name} takes {count}, for {', '.join(terms)}.")
    return weights


def stated_plant(estimate: Estimate, problem: Problem, running: ClosedLoop) -> Array:
    """Return the plant that the result's cost is stated on, as its optimality takes it."""
    if estimate.linear and problem.steered.all():
        return np.hstack([estimate.linear["A"], estimate.linear["B"]])
    if not problem.config.signals.pose:  # whose measured plant has the planned speed in it
        theta = np.nan_to_num(list(estimate.theta.values()))
        running = replace(running, policy=controller_of(problem), theta=theta)
    return plant_of(as_designed(running))


def plant_of(model: ClosedLoop) -> Array:
    problem = model.problem
    optimality = controller_of(problem).optimality(problem)
    return optimality.linearised(operating_point(problem, model))


def optimal_gain(problem: Problem, plant: Array, weights: Array) -> Array:
    """Return K for [w_q; w_n; w_r]. Of a cost that is not quadratic, that near e = 0."""
    cost = np.tensordot(weights, quadratic_forms(problem.stage, np.ones(plant.shape[1])), 1)
    kept = np.insert(problem.steered, problem.config.states, [True] * len(problem.previous))
    states, inputs = np.split(kept, [len(plant)])
    cost, plant = (cost + cost.T)[np.ix_(kept, kept)] / 2, plant[np.ix_(states, kept)]
    scale = np.sqrt(np.maximum(np.abs(np.diag(cost)), FINEST**2 * np.abs(cost).max()))
    if np.linalg.eigvalsh(cost / np.outer(scale, scale)).min() < -FINEST:
        raise InputError(
            "with these weights some errors would cost less than nothing, so no gain is optimal. "
            "Give no square a negative weight, and keep any cross terms small."
        )
    try:
        with np.errstate(all="ignore"):
            gain = (
                controller_of(problem).optimality(problem).optimal_gain(plant, cost / cost[-1, -1])
            )
        whole = np.zeros((len(inputs), len(states)))
        whole[np.ix_(inputs, states)] = np.asarray_chkfinite(gain)
        return whole
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "no gain minimises this cost on this plant. Give a weight to each state that does not "
            "come to rest by itself, keep the weights within ten decades of each other, and check "
            "that the inputs can move every state."
        ) from None
