"""The arm as it moved: τ(t − d) = Y(q, v, v̇)·π + J·v̇ + D·v + F·sign(v), for rotors J.

Both sides are averaged under smooth windows, which is the weak form, and the URDF is the prior.
No model of a real arm fits exactly, so what it misses goes into the covariance.
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.controllers.arm.motion import Motion, averaged, hann_windows
from irl_ros.core.controllers.arm.prior import ROTOR, Prior
from irl_ros.core.numerics import TINY, smoothed
from irl_ros.core.preprocess.noise import white_noise
from irl_ros.core.thresholds import NEGLIGIBLE, ROWS_EACH, SIGNIFICANT

# Half a window, in seconds: shorter than an arm's moves, and longer than its delays.
HALF_WINDOW = 0.06
# Shares of a joint's usual speed. Dry friction may take any value below the first, and may still
# be bending below the second.
CREEP, SLOW = 0.04, 0.25
# Seconds, beside two rows, by which an effort may well act later or earlier than it is logged.
DELAY = 0.005
# The stretches that are left out in turn, to see how much the fit depends on each.
FOLDS = 12


@dataclass(frozen=True)
class Plant:
    """θ is ξ, then J, D, F and the bend of the friction for each joint, d, and perhaps more."""

    prior: Prior
    theta: Array
    covariance: Array
    has_gravity: bool  # the logged effort carries the arm's weight
    misfit: Array  # for each joint: the share of its effort's variation that is left, beyond noise
    doubt: Array  # (joints,): times a naive variance of M's entry, that which a misfit may hide
    noise_share: Array  # (joints,): times a naive variance of M's entry, the share that is noise
    naive: Array  # the covariance if the residuals were white

    def part(self, index: int) -> slice:
        """Where J (0), D (1) or F (2) is in θ."""
        joints = len(self.misfit)
        return slice(self.prior.size + index * joints, self.prior.size + (index + 1) * joints)

    def inertia(self, pose: Array) -> tuple[Array, Array, Array]:
        """Return M with the rotors, its slope by θ, and a further error of its diagonal.

        That is from what no resampling shows: noise in v̇, and a misfit that looks like inertia.
        """
        links = self.prior.mechanism.inertia_regressor(pose, self.prior.directions)
        slope, own = np.zeros((len(pose), len(pose), len(self.theta))), np.arange(len(pose))
        slope[..., : self.prior.size] = links[..., 1:]
        slope[own, own, self.part(0).start + own] = 1
        inertia, diagonal = links[..., 0] + slope @ self.theta, slope[own, own]
        variance = np.sum(diagonal @ self.naive * diagonal, axis=1)
        share = self.noise_share * variance
        bias = np.where(share < 0.25, share / (1 - share), np.nan) * np.diag(inertia)
        return inertia, slope, np.sqrt(bias**2 + self.doubt * variance)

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
    least: Array  # each joint's least variance


def fit_plant(prior: Prior, motion: Motion, delay: float) -> Plant | None:
    """Fit with gravity in the effort and without, and keep the likelier. ``delay`` is d's mean."""
    half_width, joints = max(round(HALF_WINDOW / motion.step), 4), motion.effort.shape[1]
    windows = hann_windows(len(motion) - 1, half_width)
    windows = windows[np.flatnonzero(windows @ ~motion.joined[:-1] == 0)]
    if windows.shape[0] < 2 * ROWS_EACH:
        return None
    seen, steps = motion.seen, motion.steps[:-1, None]
    q, v = ((own[1:] + own[:-1]) / 2 for own in (seen.position, seen.velocity))
    a = np.diff(seen.velocity, axis=0) / steps
    clock = np.cumsum(motion.steps) - motion.steps
    noise = np.diag(
        white_noise(clock, np.vstack([seen.velocity.T, motion.effort.T]), motion.joined[:-1])
    )
    shape = windows[0].data
    jitter = noise[:joints] * np.sum(np.diff(shape) ** 2) / motion.step**2  # of v̇, in a window
    speed, calm = np.sqrt(np.mean(v**2, axis=0)) + TINY, smoothed(v.T, 2).T
    creep = CREEP * speed + np.sqrt(noise[:joints])
    dry = np.tanh(2 * calm / creep)

    mechanism, effort = prior.mechanism, motion.effort[:-1]
    links = averaged(windows, mechanism.regressor(q, v, a, prior.directions))
    both = np.hstack([prior.directions, prior.gravity_directions[:, 1:]])
    weight, unbalanced = np.split(
        averaged(windows, mechanism.gravity(q, both)), [prior.size + 1], 2
    )
    own = (a, v, dry, dry - np.tanh(calm / (SLOW * speed)))
    change, effort = (windows @ x for x in (np.gradient(effort, motion.step, axis=0), effort))
    added = [*((windows @ x)[..., None] * np.eye(joints) for x in own), change[..., None]]
    size = np.sqrt(np.mean(effort**2, axis=0)) + TINY
    spread = [[ROTOR * prior.inertia] * joints, 3 * size / speed, size, size]
    spread = [np.ones(prior.size), *spread, [DELAY + 2 * motion.step]]
    creeping = windows @ (1.0 * (np.abs(calm) < creep))
    least = (NEGLIGIBLE * effort.std(axis=0)) ** 2 + (NEGLIGIBLE**2 * size.max()) ** 2

    def fitted(links: Array, more: Array) -> tuple[float, _Equations, Array, Array]:
        equations = _Equations(
            np.concatenate([links[..., 1:], *added, more], axis=2),
            effort - delay * change - links[..., 0],
            np.concatenate([*spread, np.ones(more.shape[2])]),
            creeping,
            least,
        )
        return _solved(equations, slice(prior.size + 2 * joints, prior.size + 3 * joints))

    # A drive that holds the arm up by itself does so for a model of its own, and leaves the rest.
    fits = fitted(links, unbalanced[..., :0]), fitted(links - weight, unbalanced)
    has_gravity = fits[0][0] <= fits[1][0]
    _, equations, theta, weights = fits[not has_gravity]
    residual = equations.target - equations.columns @ theta
    covariance, naive = _covariances(equations, weights, residual, theta)
    inertia = mechanism.inertia(q[:: len(q) // FOLDS], prior.directions @ [1, *theta[: prior.size]])
    inertia += np.diag(theta[prior.size :][:joints])
    expected = np.mean(inertia**2, axis=0) @ jitter + noise[joints:] * np.sum(shape**2)
    total = weights.sum(axis=0)
    excess = np.maximum(np.sum(weights * residual**2, axis=0) / total - expected, 0)
    misfit = np.sqrt(excess / (effort.var(axis=0) + least))
    # A misfit as large as the one that is left could hide in M. Take that as the far end.
    doubt = excess * total / SIGNIFICANT**2
    return Plant(prior, theta, covariance, has_gravity, misfit, doubt, jitter * total, naive)


def _solved(equations: _Equations, dry: slice) -> tuple[float, _Equations, Array, Array]:
    """Return −2·log of the evidence, the equations, θ, and the weight of each equation."""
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
    return cost + np.linalg.slogdet(information)[1], equations, scaled * equations.spread, used


def _covariances(
    equations: _Equations, weights: Array, residual: Array, theta: Array
) -> tuple[Array, Array]:
    """Return θ's covariance with a jackknife over stretches of time added, and without it."""
    spread, roots = equations.spread, np.sqrt(weights)
    rows, errors = equations.columns * spread * roots[..., None], residual * roots
    folds = [
        (own.reshape(-1, len(theta)), error.ravel())
        for own, error in zip(*(np.array_split(x, FOLDS) for x in (rows, errors)), strict=True)
    ]
    parts = [own.T @ own for own, _ in folds]
    information = sum(parts) + np.eye(len(theta))
    moves = np.array(
        [
            np.linalg.solve(information - part, own.T @ error)
            for part, (own, error) in zip(parts, folds, strict=True)
        ]
    )
    naive, scale = np.linalg.inv(information), np.outer(spread, spread)
    return (naive + moves.T @ moves * (1 - 1 / FOLDS)) * scale, naive * scale
