"""Telling when the agent's dynamics or policy changed."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.robust.fit import Fit
from irl_ros.core.robust.layout import Layout
from irl_ros.core.robust.moments import Moments, solve

# Windows needed on each side of a change, and places tried in each pass of the search.
SHORTEST = 24
PLACES = 16
# Smaller relative changes are not worth forgetting for, and on clean data they are rounding.
SMALLEST = 3e-3


def likeliest_change(fit: Fit, layout: Layout) -> int | None:
    """Return the window at which new parameters would best explain the residuals, if any would."""
    moments, found = fit.moments, []
    for rows, basis in zip(layout.equations, fit.instruments, strict=True):
        residuals = fit.filtered[rows]
        low, high = SHORTEST, residuals.shape[1] - SHORTEST
        if high <= low or not len(basis):
            continue
        size = np.maximum(np.mean(residuals**2, axis=1), 1)
        # On clean data the residuals are rounding, which a change of parameters always lessens.
        telling = moments.residual[rows] > SMALLEST**2 * moments.swing[rows] / 100
        residuals = residuals[telling] / np.sqrt(size[telling, None])
        dof = len(residuals) * len(basis)
        while dof:
            places = np.unique(np.linspace(low, high, PLACES).astype(int))
            gains = _gains(residuals, basis, places)
            best = int(np.argmax(gains))
            if gains[best] < _beyond_chance(dof) / 2:
                break
            if high - low < PLACES:
                found.append((gains[best] / _beyond_chance(dof), int(places[best])))
                break
            low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
    return max(found)[1] if found and max(found)[0] > 1 else None


def _gains(residuals: Array, basis: Array, places: np.ndarray) -> Array:
    """Return how much of the squared residuals a change at each place would explain."""
    spans = list(zip([0, *places[:-1]], places, strict=True))
    before = np.cumsum([basis[:, a:b] @ basis[:, a:b].T for a, b in spans], axis=0)
    scores = np.cumsum([basis[:, a:b] @ residuals[:, a:b].T for a, b in spans], axis=0)
    scores -= before @ (basis @ residuals.T)
    variance = before - before @ before + 1e-9 * np.eye(len(basis))
    return np.sum(scores * np.linalg.solve(variance, scores), axis=(1, 2))


def differ(earlier: Moments, later: Moments, layout: Layout) -> bool:
    """Whether the two disagree, in what both of them fix, by more than chance."""
    first, second = (solve(item, layout.parameters) for item in (earlier, later))
    difference = second.parameters - first.parameters
    size = layout.peer_size(first.parameters, earlier.magnitude + later.magnitude)
    covariance = first.covariance + second.covariance + np.diag((SMALLEST * size) ** 2)
    for block in layout.parameters:
        scale = np.sqrt(np.diag(covariance)[block])
        scale[scale == 0] = 1
        unfixed = np.hstack([first.open[block], second.open[block]]) / scale[:, None]
        lengths = np.linalg.norm(unfixed, axis=0)
        unfixed = unfixed[:, lengths > 0] / lengths[lengths > 0]
        # An open direction is known only roughly, so it is given much variance and not all.
        matrix = (
            covariance[np.ix_(block, block)] / np.outer(scale, scale) + 1e10 * unfixed @ unfixed.T
        )
        scaled = difference[block] / scale
        distance = scaled @ np.linalg.solve(matrix + 1e-5 * np.eye(len(block)), scaled)
        if len(block) and distance > _beyond_chance(len(block)):
            return True
    return False


def _beyond_chance(dof: int) -> float:
    """Return a χ² that chance passes less than once in a million tries."""
    return dof + 8 * float(np.sqrt(dof)) + 25
