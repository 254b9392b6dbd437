"""Where in a run of windows new parameters would best explain the residuals.

With Z the orthonormal instruments and r the whitened residuals, the score test for a change at
window k is sᵀ(M − M²)⁻¹s, where M = ZZᵀ and s = Zr − M·(Zr over all windows) sum up to k.
"""

from collections.abc import Iterator

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.regression.fit import DISTURBED, Fit
from irl_ros.core.regression.instruments import orthonormal_rows
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import diagonals
from irl_ros.core.thresholds import GROSS, beyond_chance

# Windows needed on each side of a change, and places tried in each pass of the search.
SHORTEST = 24
PLACES = 16
# A long run is tested for a change at about this many places that are independent.
TRIES = 1000
# The parameters of the plant, and of the policy, are compared no more finely than these shares:
# on clean data, what is smaller comes from integration and rounding.
RESOLUTION = (1e-3, 3e-4)


def likeliest_change(windows: Windows, fit: Fit, layout: Layout) -> int | None:
    """Return the window at which the agent seems to have changed, if there is one."""
    if len(windows) <= 2 * SHORTEST:
        return None
    for views in (_plain_views(windows, fit, layout), _filtered_views(fit, layout)):
        evidence, place = max((_search(*view) for view in views), default=(0.0, 0))
        if evidence > 1:
            return place
    return None


def _filtered_views(fit: Fit, layout: Layout) -> Iterator[tuple[Array, Array, float]]:
    """Yield each gate's whitened residuals, its instruments, and what a change must explain."""
    moments = fit.moments
    filtered, bases = fit.filtered(diagonals(fit.state.errors.total - fit.state.errors.excess))
    for (rows, *_), basis in zip(layout.gates, bases, strict=True):
        is_rough = moments.residual[rows] > min(RESOLUTION) ** 2 * moments.modelled[rows]
        residuals = filtered[rows][is_rough]
        if len(residuals) and len(basis):
            size = np.maximum(np.mean(residuals**2, axis=1), 1)
            excess = residuals.shape[1] * np.sum(1 - 1 / size)
            needed = max(beyond_chance(len(residuals) * len(basis), TRIES), GROSS * excess)
            yield residuals / np.sqrt(size[:, None]), basis, needed


def _plain_views(
    windows: Windows, fit: Fit, layout: Layout
) -> Iterator[tuple[Array, Array, float]]:
    """Yield the same with no weights and no instruments, for the equations that fit badly.

    A misfit may have bent the instruments. But a disturbance can fool plain least squares, so here
    a change must explain most of the residual.
    """
    bent = fit.moments.misfit > DISTURBED * fit.moments.modelled
    trends = windows.trends(layout)
    for gate, channels, trend in zip(layout.gates, layout.regressors, trends, strict=True):
        rows, constant = gate.equations, gate.constant
        if bent[rows].any() and len(channels):
            # The fit has taken a trend out of such residuals, and may have got that wrong too.
            basis = orthonormal_rows(np.vstack([windows.rows[[*channels, constant]], trend]))
            residuals = fit.residuals[rows[bent[rows]]]
            residuals = residuals - residuals @ basis.T @ basis
            residuals /= np.sqrt(np.mean(residuals**2, axis=1, keepdims=True)) + 1e-300
            chance = beyond_chance(len(residuals) * len(basis), TRIES)
            yield residuals, basis, max(chance, (1 - GROSS) * residuals.size)


def _search(residuals: Array, basis: Array, needed: float) -> tuple[float, int]:
    """Return how much the best place explains, over what is ``needed``, and that place."""
    low, high = SHORTEST, residuals.shape[1] - SHORTEST
    while True:
        places = np.unique(np.linspace(low, high, PLACES).astype(int))
        gains = _gains(residuals, basis, places)
        best = int(np.argmax(gains))
        if gains[best] < needed / 3 or high - low < PLACES:
            return float(gains[best] / needed), int(places[best])
        low, high = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]


def _gains(residuals: Array, basis: Array, places: Index) -> Array:
    """Return how much of the squared residuals a change at each place would explain."""
    spans = list(zip([0, *places[:-1]], places, strict=True))
    before = np.cumsum([basis[:, a:b] @ basis[:, a:b].T for a, b in spans], axis=0)
    scores = np.cumsum([basis[:, a:b] @ residuals[:, a:b].T for a, b in spans], axis=0)
    scores -= before @ (basis @ residuals.T)
    variance = before - before @ before + 1e-9 * np.eye(len(basis))
    return np.sum(scores * np.linalg.solve(variance, scores), axis=(1, 2))
