"""An agent's true weights, in the features and on the scale that the learner uses."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.fields import exactly
from irl_ros.model.dynamics import Dynamics
from irl_ros.model.problem import Problem
from irl_ros.sim.loop import Loop
from irl_ros.sim.plant import Plant

# Features that hold a function leave only rounding error when fitted to it.
_EXACT = 1e-10
# A fitted weight this small, relatively, is a true zero.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Truth:
    """What an Estimate should come to, in its shapes. NaN marks what is not known."""

    w_q: Array
    w_r: Array
    w_v: Array
    w_u: Array
    theta: Mapping[str, float]


def find_truth(loop: Loop, theta: Mapping[str, float], problem: Problem) -> Truth:
    """Return the truth of ``loop``, with the cost scaled to the learner's first entry of R."""
    n, m = loop.plant.states, loop.plant.inputs
    reward, value, policy = problem.reward, problem.value, problem.policy
    if regulator := loop.regulator:
        errors = _points(n, n * n + max(map(len, (reward, value, policy))))
        w_q = _weights(reward.values(errors).T, np.sum(regulator.q @ errors * errors, axis=0))
        w_v = _weights(value.values(errors).T, np.sum(regulator.p @ errors * errors, axis=0))
        w_u = _weights(policy.values(errors).T, (regulator.gain @ errors).T)
        w_r = np.diag(regulator.r)
    else:
        stated = loop.config.truth
        w_q = _stated(stated.w_q, len(reward), "truth.w_q", "reward feature")
        w_v = _stated(stated.w_v, len(value), "truth.w_v", "value feature")
        w_u = _stated(stated.w_u, len(policy) * m, "truth.w_u", "policy feature and input")
        w_r = _stated(stated.w_r, m, "truth.w_r", "input")
    scale = problem.config.reward.r[0] / w_r[0] if np.isfinite(w_r[0]) else 1.0
    unknowns = _unknowns(loop.plant, theta, problem.dynamics)
    return Truth(scale * w_q, scale * w_r, scale * w_v, w_u.reshape(-1, m), unknowns)


def _unknowns(plant: Plant, theta: Mapping[str, float], model: Dynamics) -> dict[str, float]:
    """Return the values that make the learner's equations the plant's, whatever their names."""
    if not model.unknowns:
        return {}
    points = _points(plant.states + plant.inputs, len(model.terms))
    with np.errstate(all="ignore"):
        terms = model.terms.values(points)
        unexplained = plant.rate(*np.split(points, [plant.states])) - model.known @ terms
        columns = (model.loading @ terms).reshape(len(model.unknowns), -1).T
    fitted = _weights(columns, unexplained.ravel())
    # If no values do, a constant that has the same name in both is the next best thing.
    return {
        name: theta.get(name, np.nan) if np.isnan(value) else float(f"{value:.13g}")
        for name, value in zip(model.unknowns, fitted, strict=True)
    }


def _points(variables: int, functions: int) -> Array:
    """Return enough points, as columns, to tell that many functions apart."""
    return np.random.default_rng(0).uniform(-1, 1, (variables, 2 * functions + 10))


def _weights(features: Array, target: Array) -> Array:
    """Return the only weights that make ``target`` of the features' columns, or else NaN."""
    unknown = np.full((features.shape[1], *target.shape[1:]), np.nan)
    if not (np.isfinite(features).all() and np.isfinite(target).all()):
        return unknown
    weights, _, rank, _ = np.linalg.lstsq(features, target, rcond=None)
    size = np.abs(target).max()
    if rank < len(weights) or np.abs(features @ weights - target).max() > _EXACT * size:
        return unknown
    return np.where(np.abs(weights) > _ROUNDING * size, weights, 0.0)


def _stated(values: tuple[float, ...] | None, count: int, where: str, each: str) -> Array:
    if values is None:
        return np.full(count, np.nan)
    return np.array(exactly(values, count, where, each))
