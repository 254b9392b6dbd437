"""The linear algebra and the smoothing that several stages share."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.thresholds import FINEST, MOST_ROUNDS, ROUNDING

TINY = np.finfo(float).tiny
# What a fit raises on samples that fix nothing, or that have extreme values.
UNSOLVABLE = (ArithmeticError, np.linalg.LinAlgError)


def balanced(matrix: Array) -> tuple[Array, Array]:
    """Return a covariance with ones on its diagonal, so that units cannot matter, and its scale."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    return matrix / np.outer(scale, scale), scale


def square_root(covariance: Array) -> Array:
    """Return L with L Lᵀ = ``covariance``: each column is an independent standard error."""
    correlation, scale = balanced(covariance)
    values, vectors = np.linalg.eigh(correlation)
    scale = scale * (np.diag(covariance) != 0)  # or rounding would give a constant some noise
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def normal_solver(matrix: Array, ridge: float = ROUNDING / 10) -> Callable[[Array], Array]:
    """Return a solver of normal equations that gives zero in the directions that rounding hides."""
    if not len(matrix):
        return np.copy
    matrix, scale = balanced(matrix)
    # LAPACK is called directly, since scipy's ``lu_factor`` prints a warning at a zero pivot.
    factors, pivots, _ = dgetrf(matrix + ridge * np.eye(len(matrix)))
    return lambda right: (dgetrs(factors, pivots, (right.T / scale).T)[0].T / scale).T


def least_squares(
    regressors: Array, targets: Array, rows: Mask | Array | None = None
) -> tuple[Array, Array]:
    """Fit ``targets`` (..., N) by ``regressors`` (k, N) and a constant, on some ``rows``.

    Those may be weights. Return the coefficients (k, ...), and the residuals (..., N) at all rows.
    """
    weights = np.ones(regressors.shape[1]) if rows is None else 1.0 * rows
    weights /= max(weights.sum(), 1)
    means = regressors @ weights
    centred, residuals = regressors - means[:, None], targets - (targets @ weights)[..., None]
    weighted = centred * weights
    # What rounding leaves of a constant must not be scaled up into a regressor.
    solver = normal_solver(weighted @ centred.T + np.diag((ROUNDING * means) ** 2 / ROUNDING))
    coefficients = solver(weighted @ residuals.T)
    return coefficients, residuals - coefficients.T @ centred


def within_groups(values: Array, groups: Index, rows: Mask) -> Array:
    """Return ``values`` (k, N) less the mean that their own group has over some ``rows``.

    A fit to the result gives each group a constant of its own. ``groups`` (N,) counts from 0.
    """
    sizes = np.maximum(np.bincount(groups, rows), 1)
    return values - np.array([np.bincount(groups, row * rows) / sizes for row in values])[:, groups]


def evenly_by_weight(weights: Array, count: int) -> Index:
    """Return ``count`` indices, each standing for an equal share of the total weight."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])


def lagged(values: Array, lags: range) -> Array:
    """Return the rows of ``values``, later by each of the ``lags`` in turn. The ends wrap round."""
    return np.vstack([np.roll(values, lag, axis=-1) for lag in lags])


def dilated(mask: Mask, before: int, after: int) -> Mask:
    """Extend each true entry by so many to either side. Beyond its ends, the mask is true."""
    if not (before or after):
        return mask
    counts = np.cumsum(np.concatenate([[0], np.ones(after, int), mask, np.ones(before, int)]))
    return counts[before + after + 1 :] > counts[: len(mask)]


def smoothed(values: Array, half_width: int) -> Array:
    """Average the last axis under a Hann window."""
    if half_width < 1:
        return values
    window = np.hanning(2 * half_width + 3)[1:-1]
    rows = np.pad(np.atleast_2d(values), ((0, 0), (half_width, half_width)), mode="edge")
    means = [np.convolve(row, window / window.sum(), "valid") for row in rows]
    return np.reshape(means, values.shape)


def tapered(lost: Mask, half_width: int) -> Array:
    """Return weights that are zero where ``lost``, and rise smoothly to one beside that."""
    return smoothed(np.where(dilated(lost, half_width, half_width), 0.0, 1.0), half_width)


def gated(values: Array, gate: Array) -> Array:
    """Return ``values`` (k, N) times the ``gate`` (N,), without their means under it."""
    return (values - values @ gate[:, None] / max(gate.sum(), 1)) * gate


def gauss_newton(residuals: Callable[[Array], Array], point: Array) -> Array | None:
    """Return where the ``residuals`` are least, from a ``point`` whose entries have a scale of one.

    Return None if the steps do not settle. scipy's optimisers take longer to load than this to run.
    """
    for _ in range(MOST_ROUNDS):
        now = residuals(point)
        changes = np.array([residuals(point + move) - now for move in FINEST * np.eye(len(point))])
        if not np.isfinite(changes).all():
            return None
        step = np.linalg.lstsq(changes.T / FINEST, -now, rcond=None)[0]
        point = point + step / max(1, np.abs(step).max())
        if np.abs(step).max() < FINEST:
            return point
    return None
