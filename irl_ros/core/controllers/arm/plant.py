"""The arm as it moved: τ(t − d) = Y(q, v, v̇)·π + J·v̇ + D·v + F·sign(v), for rotors J.

Both sides are averaged under smooth windows, which is the weak form, and the URDF is the prior.
No model of a real arm fits exactly, so what it misses goes into the covariance.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from irl_ros.arrays import Array
from irl_ros.core.controllers.arm.motion import Motion, hann_windows
from irl_ros.core.controllers.arm.prior import ROTOR, Prior
from irl_ros.core.numerics import TINY, smoothed
from irl_ros.core.preprocess.noise import white_noise
from irl_ros.core.thresholds import GROSS, NEGLIGIBLE, ROWS_EACH, SIGNIFICANT

# Half a window, in seconds: shorter than an arm's moves, and longer than its delays.
HALF_WINDOW = 0.06
# Shares of a joint's usual speed. Dry friction may take any value below the first, and may still
# bend at the others.
CREEP, SLOW = 0.08, (0.12, 0.35)
# Seconds, beside two rows, by which an effort may well act later or earlier than it is logged.
DELAY = 0.005
# The stretches that are left out in turn, to see how much the fit depends on each.
FOLDS = 12


@dataclass(frozen=True)
class Plant:
    """θ is ξ, then J, D, F and the bends of the friction for each joint, d, and perhaps more."""

    prior: Prior
    theta: Array
    covariance: Array
    has_gravity: bool  # the logged effort carries the arm's weight
    misfit: Array  # for each joint: the share of its effort's variation that is left, beyond noise
    # For each joint, an error of its own inertia that no resampling shows: from noise in v̇, and
    # from a misfit that looks like inertia. It is NaN for one that moves too little to tell.
    hidden_error: Array

    def part(self, index: int) -> slice:
        """Where J (0), D (1) or F (2) is in θ."""
        joints = len(self.misfit)
        return slice(self.prior.size + index * joints, self.prior.size + (index + 1) * joints)

    def inertia(self, pose: Array) -> tuple[Array, Array]:
        """Return M with the rotors, and its slope by θ."""
        return _inertia(self.prior, self.theta, pose)

    @property
    def payload(self) -> tuple[float, float]:
        """The mass at the tips that the URDF lacks, and its standard error."""
        row, size = self.prior.payload, self.prior.size
        variance = row @ self.covariance[:size, :size] @ row + self.prior.payload_hidden
        return float(row @ self.theta[:size]), float(np.sqrt(variance))


@dataclass(frozen=True)
class _Equations:
    """Averaged under windows: ``target`` (W, joints) = ``columns`` (W, joints, θ) @ θ."""

    columns: Array
    target: Array
    spread: Array  # the prior's standard deviations. Its mean is zero
    creeping: Array  # the share of each window in which each joint barely moves
    variation: Array  # of each joint's effort
    least: Array  # each joint's least variance


def fit_plant(prior: Prior, motion: Motion, delay: float) -> Plant | None:
    """Fit with gravity in the effort and without, and keep the likelier. ``delay`` is d's mean."""
    windows = hann_windows(len(motion) - 1, max(round(HALF_WINDOW / motion.step), 4))
    windows = windows[np.flatnonzero(windows @ ~motion.joined[:-1] == 0)]
    if windows.shape[0] < 2 * ROWS_EACH:
        return None
    shape, signals = windows[0].data, np.vstack([motion.seen.velocity.T, motion.effort.T])
    windows = windows.multiply(motion.steps[:-1] / motion.step).tocsr()  # so that v̇ sums exactly
    noise = white_noise(np.cumsum(motion.steps) - motion.steps, signals, motion.joined[:-1])
    on_speed, on_effort = np.diag(noise).reshape(2, -1)

    joints = len(on_speed)
    forms = list(_equations(prior, motion, windows, delay, np.sqrt(on_speed)))
    dry = slice(prior.size + 2 * joints, prior.size + 3 * joints)
    fits = [_solved(own, dry) for own in forms]
    best = int(np.argmin([cost for cost, *_ in fits]))
    equations, (_, theta, weights) = forms[best], fits[best]
    residual = equations.target - equations.columns @ theta
    covariance, naive = _covariances(equations, weights, residual)

    inertia, slope = _inertia(prior, theta, motion.seen.position.mean(axis=0))
    jitter = on_speed * np.sum(np.diff(shape) ** 2) / motion.step**2  # the variance of v̇'s noise
    expected = inertia**2 @ jitter + on_effort * np.sum(shape**2)
    total = weights.sum(axis=0)
    excess = np.maximum(np.sum(weights * residual**2, axis=0) / total - expected, 0)
    misfit = np.sqrt(excess / (equations.variation + equations.least))
    # One over the power of the part of v̇ that tells each joint's inertia from all else.
    weakness = total * np.einsum("jjp,pq,jjq->j", slope, naive, slope)
    share = jitter * weakness
    bias = np.where(share < GROSS, share / (1 - share), np.nan) * np.diag(inertia)
    # A misfit as large as the one that is left could hide in M. Take that as the far end.
    hidden = np.hypot(bias, np.sqrt(excess * weakness) / SIGNIFICANT)
    return Plant(prior, theta, covariance, best == 0, misfit, hidden)


def _inertia(prior: Prior, theta: Array, pose: Array) -> tuple[Array, Array]:
    links, own = prior.mechanism.inertia_regressor(pose, prior.directions), np.arange(len(pose))
    slope = np.zeros((len(pose), len(pose), len(theta)))
    slope[..., : prior.size], slope[own, own, prior.size + own] = links[..., 1:], 1
    return links[..., 0] + slope @ theta, slope


def _equations(
    prior: Prior, motion: Motion, windows: csr_matrix, delay: float, noise: Array
) -> Iterator[_Equations]:
    """Yield them with gravity in the effort, and then without. ``noise`` is that of the speeds."""
    q, v = ((own[1:] + own[:-1]) / 2 for own in (motion.seen.position, motion.seen.velocity))
    a, effort = np.diff(motion.seen.velocity, axis=0) / motion.steps[:-1, None], motion.effort[:-1]
    speed, calm = np.sqrt(np.mean(v**2, axis=0)) + np.sqrt(TINY), smoothed(v.T, 2).T
    creep = CREEP * speed + noise
    dry = np.tanh(2 * calm / creep)
    terms = (a, v, dry, *(dry - np.tanh(calm / (share * speed)) for share in SLOW))
    change, effort = windows @ np.gradient(effort, motion.step, axis=0), windows @ effort
    added = [*((windows @ own)[..., None] * np.eye(len(noise)) for own in terms), change[..., None]]
    size = np.sqrt(np.mean(effort**2, axis=0))
    rotors = np.full(len(noise), ROTOR * prior.inertia)
    friction = 3 * size / speed, *[size] * (1 + len(SLOW))
    spread = [np.ones(prior.size), rotors, *friction, [DELAY + 2 * motion.step]]
    variation, creeping = effort.var(axis=0), windows @ (1.0 * (np.abs(calm) < creep))
    least = NEGLIGIBLE**2 * variation + (NEGLIGIBLE**2 * size.max()) ** 2

    links = _averaged(windows, prior.mechanism.regressor(q, v, a, prior.directions))
    both = np.hstack([prior.directions, prior.gravity_directions[:, 1:]])
    weight, left = np.split(
        _averaged(windows, prior.mechanism.gravity(q, both)), [prior.size + 1], 2
    )
    # A drive that holds the arm up by itself does so for a model of its own, and leaves the rest.
    for own, more in ((links, left[..., :0]), (links - weight, left)):
        yield _Equations(
            np.concatenate([own[..., 1:], *added, more], axis=2),
            effort - delay * change - own[..., 0],
            np.concatenate([*spread, np.ones(more.shape[2])]),
            creeping,
            variation,
            least,
        )


def _averaged(windows: csr_matrix, values: Array) -> Array:
    """Apply the ``windows`` to the first axis."""
    return np.reshape(windows @ values.reshape(len(values), -1), (-1, *values.shape[1:]))


def _solved(equations: _Equations, dry: slice) -> tuple[float, Array, Array]:
    """Return −2·log of the evidence, θ, and the weight of each equation."""
    columns, target = equations.columns * equations.spread, equations.target
    weights = np.ones_like(target) / (target.var(axis=0) + equations.least)
    for _ in range(6):
        rows = (columns * np.sqrt(weights)[..., None]).reshape(target.size, -1)
        information = rows.T @ rows + np.eye(rows.shape[1])
        scaled = np.linalg.solve(information, rows.T @ (target * np.sqrt(weights)).ravel())
        squares, used = (target - columns @ scaled) ** 2, weights
        stuck = (equations.creeping * (scaled * equations.spread)[dry]) ** 2
        level = np.sum(weights * squares, axis=0) / weights.sum(axis=0) + equations.least
        weights = 1 / (level + stuck)
    cost = np.sum(weights * squares - np.log(weights)) + scaled @ scaled
    return cost + np.linalg.slogdet(information)[1], scaled * equations.spread, used


def _covariances(equations: _Equations, weights: Array, residual: Array) -> tuple[Array, Array]:
    """Return θ's covariance with a jackknife over stretches of time added, and without it."""
    spread, roots = equations.spread, np.sqrt(weights)
    rows, errors = equations.columns * spread * roots[..., None], residual * roots
    folds = [
        (own.reshape(-1, len(spread)), error.ravel())
        for own, error in zip(*(np.array_split(x, FOLDS) for x in (rows, errors)), strict=True)
    ]
    parts = [own.T @ own for own, _ in folds]
    information = sum(parts) + np.eye(len(spread))
    moves = np.array(
        [
            np.linalg.solve(information - part, own.T @ error)
            for part, (own, error) in zip(parts, folds, strict=True)
        ]
    )
    naive, scale = np.linalg.inv(information), np.outer(spread, spread)
    return (naive + moves.T @ moves * (1 - 1 / FOLDS)) * scale, naive * scale
