"""An agent's true weights, in the features and on the scale that the learner uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.config.fields import exactly
from irl_ros.model.expression import parse
from irl_ros.sim.formulas import numbered
from irl_ros.sim.loop import Loop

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


def find_truth(loop: Loop, theta: Mapping[str, float], learner: Config) -> Truth:
    """Return the truth of ``loop``, with the cost scaled to the learner's first entry of R."""
    n, m = loop.plant.states, loop.plant.inputs
    names = numbered("e", n)
    squares = [f"{name}^2" for name in names]
    products = [f"{a}*{b}" for k, a in enumerate(names) for b in names[k + 1 :]]
    texts = {
        "reward.features": learner.reward.features or squares,
        "value.features": learner.value.features or squares + products,
        "policy.features": learner.policy.features or names,
    }
    count = 2 * max(map(len, texts.values())) + n * n + 10
    errors = np.random.default_rng(0).uniform(-1, 1, (count, n))
    reward, value, policy = (_features(items, where, errors) for where, items in texts.items())

    if regulator := loop.regulator:
        w_q = _weights(reward, np.sum(errors @ regulator.q * errors, axis=1))
        w_v = _weights(value, np.sum(errors @ regulator.p * errors, axis=1))
        w_u = _weights(policy, errors @ regulator.gain.T)
        w_r = np.diag(regulator.r)
    else:
        stated = loop.config.truth
        w_q = _stated(stated.w_q, reward.shape[1], "truth.w_q", "reward feature")
        w_v = _stated(stated.w_v, value.shape[1], "truth.w_v", "value feature")
        w_u = _stated(stated.w_u, policy.shape[1] * m, "truth.w_u", "policy feature and input")
        w_r = _stated(stated.w_r, m, "truth.w_r", "input")
    scale = learner.reward.r[0] / w_r[0] if np.isfinite(w_r[0]) else 1.0
    return Truth(scale * w_q, scale * w_r, scale * w_v, w_u.reshape(-1, m), dict(theta))


def _features(texts: Sequence[str], where: str, errors: Array) -> Array:
    values = dict(zip(numbered("e", errors.shape[1]), errors.T, strict=True))
    columns = [parse(text, where).evaluate(values) for text in texts]
    return np.column_stack([np.broadcast_to(column, len(errors)) for column in columns])


def _weights(features: Array, target: Array) -> Array:
    """Return the weights that make ``target`` of the features, or NaN if none do."""
    unknown = np.full((features.shape[1], *target.shape[1:]), np.nan)
    if not np.isfinite(features).all():
        return unknown
    weights = np.linalg.lstsq(features, target, rcond=None)[0]
    size = np.abs(target).max()
    if np.abs(features @ weights - target).max() > _EXACT * size:
        return unknown
    return np.where(np.abs(weights) > _ROUNDING * size, weights, 0.0)


def _stated(values: tuple[float, ...] | None, count: int, where: str, each: str) -> Array:
    if values is None:
        return np.full(count, np.nan)
    return np.array(exactly(values, count, where, each))
