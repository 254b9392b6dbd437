"""Fits a law to the commands.

Least squares finds the rough gains, and which rows each command answered. Noise that only the log
has would bias it, so the last steps use instruments: the law's slope at a state that earlier rows
predict (Söderström and Stoica, Instrumental Variable Methods for System Identification, 1983).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.controllers.arm.laws import PdGravity, Response
from irl_ros.core.controllers.arm.motion import MOST_SHIFT, Motion, Seen, hann_windows
from irl_ros.core.numerics import TINY, normal_solver, square_root
from irl_ros.core.thresholds import CLEARANCE, MOST_ROUNDS, NEGLIGIBLE, PRINTED, SIGNIFICANT

# The rows of the rough fit.
ROUGH_ROWS = 600
# Seconds for which noise may be correlated. A residual with a longer memory is a misfit.
MEMORY = 0.016
# No more than this share of the commands can be accidents of the log.
STRAY = 0.002

Shift = tuple[int, int]  # how many rows before a command its state and its goal are
_SHIFTS = sorted(
    product(range(-MOST_SHIFT, MOST_SHIFT + 1), repeat=2),
    # The fewest columns out of line first: a late command moves both by the same.
    key=lambda own: (len({0, *own}), max(map(abs, own))),
)


@dataclass(frozen=True)
class LawFit:
    law: PdGravity
    theta: Array
    covariance: Array
    shift: Shift
    seen: Seen  # at that shift
    response: Response
    weights: Array  # (N, joints): one over the residual's variance, or zero
    residual: Array  # zero where the weight is
    # The residual and a white noise too small to matter, so that no test is decided by rounding.
    blurred: Array
    scores: Array  # (blocks, θ): each block's part of the instruments times that
    inverse: Array  # of the instruments times the slope, with the prior
    block: int  # rows

    @property
    def gains(self) -> tuple[Array, Array]:
        """kp and then kd, and their covariance."""
        own = slice(2 * self.law.joints)
        return self.theta[own], self.covariance[own, own]


def fit_law(law: PdGravity, motion: Motion, start: LawFit | None = None) -> LawFit:
    """Return the fit of a law, whether or not it is the right one."""
    theta, following = (start.theta, start.shift) if start else (law.prior()[0], (0, 0))
    for _ in range(3):
        theta, shift = _rough(law, motion, following, theta), following
        response = law.respond(theta, motion.seen.shifted(*shift))
        following, rival = _best_shift(law, motion, theta, shift, response)
        if following == shift:
            break
    return _instrumented(law, motion, theta, shift, response, rival)


def could_rival(law: PdGravity, fit: LawFit, motion: Motion) -> bool:
    """Whether another law comes near enough to one that holds to be worth its whole fit."""
    theta = _rough(law, motion, fit.shift, law.prior()[0])
    rows = _some_rows(law, motion)
    residual = motion.command[rows] - law.command(theta, fit.seen[rows])
    return bool(np.mean(fit.weights[rows] * residual**2, axis=0).max() < CLEARANCE)


def _instrumented(
    law: PdGravity,
    motion: Motion,
    theta: Array,
    shift: Shift,
    response: Response,
    rival: Array,
) -> LawFit:
    """Solve for θ from near it, where the law has that ``response``. A ``rival`` is an error."""
    seen = motion.seen.shifted(*shift)
    mean, precision = law.prior()
    instruments = law.respond(theta, seen.foreseen(motion.step)).slope
    used = law.answers(motion)
    for round_ in range(6):
        residual = (motion.command - response.command) * used
        floor = _floor(law, motion.command, theta, seen, response, used)
        weights = _weights(residual, used, floor)
        products = (
            instruments[:, j].T * weights[:, j] @ response.slope[:, j] for j in range(law.joints)
        )
        inverse = _inverse(sum(products) + np.diag(precision))
        score = (weights * residual).ravel() @ _flat(instruments)
        step = inverse @ (score - precision * (theta - mean))
        theta, moved = theta + step, response.slope @ step
        stray = _stray(residual - moved * used, used, floor, motion.jumps)
        # The law is bilinear, so a step leaves an error of the order of its square.
        gains = slice(2 * law.joints)
        is_small = np.all(np.abs(step[gains]) <= NEGLIGIBLE / 10 * np.abs(theta[gains]))
        if round_ == 5 or (round_ and is_small and not stray.any()):
            break
        response, used = law.respond(theta, seen), used & ~stray
    residual = (residual - moved) * used
    blurred = residual + floor * used * np.random.default_rng(0).standard_normal(used.shape)
    block = int(np.clip(round(MEMORY / motion.step), 4, 16))
    instruments *= weights[..., None]
    scores = block_sums(np.einsum("kjp,kj->kp", instruments, blurred), block)
    covariance = _covariance(instruments, blurred, scores, inverse, precision)
    covariance += np.outer(rival, rival)
    parts = seen, response, weights, residual, blurred, scores, inverse, block
    return LawFit(law, theta, covariance, shift, *parts)


def long_run(scores: Array) -> Array:
    """Return the covariance of the sum of blocks' scores, with Bartlett's weight on neighbours."""
    pairs = scores[1:] + scores[:-1]
    return pairs.T @ pairs / 2


def _covariance(
    instruments: Array, residual: Array, scores: Array, inverse: Array, precision: Array
) -> Array:
    """Return that for white noise of one size, widened wherever the scores themselves vary more.

    Those alone would flatter a fit that rests on a few steps, which has bent to their noise.
    """
    scaled = residual / np.sqrt(np.count_nonzero(residual, axis=0) + TINY)
    mixed = (column @ instruments for column in square_root(scaled.T @ scaled).T)
    white, seen = (
        inverse @ (own + np.diag(precision)) @ inverse.T
        for own in (sum(part.T @ part for part in mixed), long_run(scores))
    )
    factors = np.sqrt(np.maximum(np.diag(seen) / np.diag(white), 1))
    return white * np.outer(factors, factors)


def block_sums(values: Array, block: int) -> Array:
    return np.add.reduceat(values, np.arange(0, len(values), block))


def _flat(slope: Array) -> Array:
    return slope.reshape(-1, slope.shape[-1])


def _inverse(matrix: Array) -> Array:
    return normal_solver(matrix, 1e-15)(np.eye(len(matrix)))


def _mean_square(values: Array, used: Mask | Array) -> Array:
    return np.sum(values**2 * used, axis=0) / np.maximum(used.sum(axis=0), 1)


def _weights(residual: Array, used: Mask, floor: Array) -> Array:
    return used / (_mean_square(residual, used) + floor**2)


def _floor(
    law: PdGravity, command: Array, theta: Array, seen: Seen, response: Response, used: Mask
) -> Array:
    """Return, for each joint, the residual that rounding and differences may leave."""
    feedback = _mean_square(response.of(law.feedback(theta, seen)), used)
    command = _mean_square(command, used)
    # A rough fit's feedback may be far too large.
    least = PRINTED**2 * (command + PRINTED * command.max()) + np.sqrt(TINY)
    return np.sqrt(NEGLIGIBLE**2 * np.minimum(feedback, command) + least)


def _stray(residual: Array, used: Mask, floor: Array, jumps: Mask) -> Mask:
    """Return a few commands that are far from the law. At a step of the goal they are evidence."""
    usual = np.quantile(np.abs(residual), 0.98, axis=0) / 2 + floor
    stray = (np.abs(residual) > CLEARANCE * usual) & ~jumps[:, None]
    return stray & (stray.sum(axis=0) <= STRAY * used.sum(axis=0))


def _some_rows(law: PdGravity, motion: Motion) -> Index:
    """Rows at the goal's steps would pull the gains far off while the shift is still wrong."""
    calm = ~motion.jumps | (motion.jumps.mean() > 0.5)
    rows = np.flatnonzero(law.answers(motion).any(axis=1) & calm)
    return rows[:: max(len(rows) // ROUGH_ROWS, 1)]


def _rough(law: PdGravity, motion: Motion, shift: Shift, theta: Array) -> Array:
    """Return θ by Gauss–Newton, on some of the rows."""
    used, (mean, precision) = law.answers(motion), law.prior()
    rows = _some_rows(law, motion)
    seen, command, used = motion.seen.shifted(*shift)[rows], motion.command[rows], used[rows]
    for _ in range(MOST_ROUNDS // 2):
        response = law.respond(theta, seen)
        residual, slope = command - response.command, _flat(response.slope)
        floor, step = _floor(law, command, theta, seen, response, used), 0 * theta
        for _ in range(3):
            weights = _weights(residual - response.slope @ step, used, floor).ravel()
            covariance = _inverse(slope.T * weights @ slope + np.diag(precision))
            step = covariance @ (weights * residual.ravel() @ slope - precision * (theta - mean))
        theta = theta + step
        if response.inertia is None or np.sum(weights * (slope @ step) ** 2) < len(theta):
            break
    return theta


def _best_shift(
    law: PdGravity, motion: Motion, theta: Array, shift: Shift, response: Response
) -> tuple[Shift, Array]:
    """Return the simplest shift that fits about as well as any, and how far a rival moves θ.

    Residuals are compared under windows, where the log's own noise is much the same for all.
    """
    used, (mean, precision) = law.answers(motion), law.prior()
    windows = hann_windows(len(motion), 8)
    residuals = np.empty((len(_SHIFTS), windows.shape[0], law.joints))
    for state in range(-MOST_SHIFT, MOST_SHIFT + 1):
        bias, inertia = np.roll(response.bias, state - shift[0], axis=0), response.inertia
        inertia = inertia if inertia is None else np.roll(inertia, state - shift[0], axis=0)
        moved = Response(bias, inertia, response.demand, response.slope)
        for index in (k for k, own in enumerate(_SHIFTS) if own[0] == state):
            demand = law.demand(theta, motion.seen.shifted(*_SHIFTS[index]))
            residuals[index] = windows @ ((motion.command - bias - moved.of(demand)) * used)
    slope = np.stack(
        [windows.multiply(own) @ response.slope[:, j] for j, own in enumerate(used.T)], axis=1
    )
    floor = _floor(law, motion.command, theta, motion.seen.shifted(*shift), response, used) ** 2 / 8
    left = residuals
    for _ in range(2):
        weights = 1 / (np.mean(left**2, axis=1).min(axis=0) + floor)
        weighted = _flat(slope * weights[:, None])
        inverse = _inverse(weighted.T @ _flat(slope) + np.diag(precision))
        steps = (
            residuals.reshape(len(_SHIFTS), -1) @ weighted - precision * (theta - mean)
        ) @ inverse
        left = residuals - (steps @ _flat(slope).T).reshape(residuals.shape)
    costs = left**2 @ weights
    worse = costs - costs[costs.sum(axis=1).argmin()]
    # The excess is a sum of squares and of products with the noise, whose spread it so sets.
    fits = np.flatnonzero(
        worse.sum(axis=1) <= 2 * SIGNIFICANT**2 + 3 * _chance(left, weights, costs)
    )
    moves = steps[fits] - steps[fits[0]]
    gains = slice(2 * law.joints)
    sizes = np.abs(moves[:, gains] / (np.abs(theta[gains]) + TINY)).max(axis=1)
    return _SHIFTS[fits[0]], moves[sizes.argmax()] / 2


def _chance(left: Array, weights: Array, costs: Array) -> Array:
    """Return the spread that noise gives to each shift's cost, beside the best one's."""
    best = left[costs.sum(axis=1).argmin()]
    products = 2 * ((left - best) * best) @ weights
    return np.sqrt(np.sum(products**2, axis=1))
