"""An agent's true weights, in the features and on the scale that the learner uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.fields import exactly
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.model.basis import Basis, numbered
from irl_ros.model.problem import Problem
from irl_ros.sim.loop import Loop
from irl_ros.sim.plant import Plant
from irl_ros.sim.regulator import Regulator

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
    w_n: Array = field(default_factory=lambda: np.zeros(0))


def find_truth(loop: Loop, theta: Mapping[str, float], problem: Problem) -> Truth:
    """Return the truth of ``loop``, with the cost scaled to the learner's first entry of R."""
    n, m = loop.plant.states, loop.plant.inputs
    w_n = np.full(len(problem.control_terms), np.nan)
    reward, value, policy = problem.reward, problem.value, problem.policy
    if regulator := loop.regulator:
        points = _points(n + m, n * n + max(map(len, (problem.stage, value, policy))))
        errors, own = points[:n], points[: len(regulator.p)]
        w_q = _weights(_columns(reward, points), np.sum(regulator.q @ errors * errors, axis=0))
        w_v = _weights(_columns(value, points), np.sum(regulator.p @ own * own, axis=0))
        w_u = _weights(_columns(policy, points), (regulator.gain @ own).T)
        w_r = np.diag(regulator.r)
        if len(w_n) and not loop.config.cost.increments:
            w_n = _control_weights(problem, regulator, points)
    else:
        stated = loop.config.truth
        w_q = _stated(stated.w_q, len(reward), "truth.w_q", "reward feature")
        w_v = _stated(stated.w_v, len(value), "truth.w_v", "value feature")
        w_u = _stated(stated.w_u, len(policy) * m, "truth.w_u", "policy feature and input")
        w_r = _stated(stated.w_r, m, "truth.w_r", "input")
    scale = problem.config.reward.r[0] / w_r[0] if np.isfinite(w_r[0]) else 1.0
    unknowns = _unknowns(loop.plant, theta, problem)
    return Truth(scale * w_q, scale * w_r, scale * w_v, w_u.reshape(-1, m), unknowns, scale * w_n)


def _columns(basis: Basis, points: Array) -> Array:
    return basis.values(points[: len(basis.variables)]).T


def _control_weights(problem: Problem, regulator: Regulator, points: Array) -> Array:
    """Return the weights that make σ_N the cost beyond Q and R's diagonal, at e over μ."""
    errors, feedback = np.split(points, [problem.config.states])
    coupling = regulator.r - np.diag(np.diag(regulator.r))
    rest = np.sum((2 * regulator.cross.T @ errors + coupling @ feedback) * feedback, axis=0)
    variables = problem.reward.variables + numbered("u", len(feedback))
    return _weights(_columns(Basis(variables, problem.control_terms), points), rest)


def _unknowns(plant: Plant, theta: Mapping[str, float], problem: Problem) -> dict[str, float]:
    """Return the values that make the learner's equations the plant's, whatever their names."""
    model = problem.dynamics
    if not model.unknowns:
        return {}
    if model.discrete != bool(plant.period):
        return dict.fromkeys(model.unknowns, np.nan)
    points = _points(plant.states + plant.inputs, len(model.terms))
    points[controller_of(problem).frame] = 0  # the learner's equations are in the robot's own frame
    with np.errstate(all="ignore"):
        terms = model.terms.values(points)
        state, control = np.split(points, [plant.states])
        unexplained = plant.rate(state, control, state) * (plant.period or 1) - model.known @ terms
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
