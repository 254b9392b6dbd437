"""Several changes at once, as when two gains take turns. No single cut then explains much.

Dynamic programming finds the cuts that leave the least residual to a separate least-squares fit on
each piece (Bai and Perron's estimator), among the cells of a coarse grid. The cell in which a cut
lies belongs to neither piece.
"""

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.numerics import smoothed
from irl_ros.core.regression.change_scan import TRIES
from irl_ros.core.regression.fit import DISTURBED, Fit
from irl_ros.core.regression.instruments import orthonormal_rows
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.thresholds import NOTABLE, beyond_chance

CELLS = 96


def likeliest_changes(windows: Windows, fit: Fit, shortest: int) -> list[int]:
    """Return the windows at which new gains would explain most of the policy's misfit, if any."""
    layout, moments = fit.layout, fit.moments
    gate, channels = layout.gates[-1], layout.regressors[-1]
    rows = gate.equations[(moments.misfit > DISTURBED * moments.modelled)[gate.equations]]
    if not (len(rows) and len(channels)) or len(windows) < 3 * shortest:
        return []
    # The fit may have taken a trend out of such residuals.
    trend = windows.trends(layout)[-1]
    # A linear law holds as well for averages, and those lack most of the noise that biases a fit.
    width = max(len(windows) // CELLS // 4, 1)
    terms = np.vstack([windows.rows[[*channels, gate.constant]], trend])
    basis, residuals = (
        orthonormal_rows(smoothed(terms, width)),
        smoothed(fit.residuals[rows], width),
    )
    residuals -= residuals @ basis.T @ basis
    residuals /= np.sqrt(np.mean(residuals**2, axis=1, keepdims=True)) + 1e-300
    misfit, noise = moments.misfit[rows], np.maximum(moments.residual - moments.misfit, 0)[rows]
    excess = len(windows) * np.sum(misfit / (misfit + noise / width))
    edges = np.linspace(0, len(windows), CELLS + 1).astype(int)
    left = _left_by_pieces(residuals, basis, edges, shortest)
    chance = width * (1 - excess / residuals.size) * beyond_chance(len(rows) * len(basis), TRIES)
    price = max(NOTABLE * excess, chance)
    price += residuals.size / CELLS  # or a cut would pay just by the cell that it leaves out
    cells, total = _cheapest(left, price)
    is_explained = residuals.size - (total - price * len(cells)) > excess / 2
    return [int(edges[cell] + edges[cell + 1]) // 2 for cell in cells] if is_explained else []


def _left_by_pieces(residuals: Array, basis: Array, edges: Index, shortest: int) -> Array:
    """Return what a fit from one edge (row) to another (column) leaves; infinity if too short."""
    both, size = np.vstack([basis, residuals]), len(basis)
    parts = np.split(both, edges[:-1].tolist(), axis=1)
    sums = np.cumsum([part @ part.T for part in parts], axis=0)
    left = np.full((len(edges), len(edges)), np.inf)
    for first, edge in enumerate(edges):
        if (ends := np.flatnonzero(edges >= edge + shortest)).size:
            own = sums[ends] - sums[first]
            scores, ridge = own[:, :size, size:], 1e-9 * np.eye(size)
            gains = np.sum(scores * np.linalg.solve(own[:, :size, :size] + ridge, scores), (1, 2))
            left[first, ends] = np.einsum("kii->k", own[:, size:, size:]) - gains
    return left


def _cheapest(left: Array, price: float) -> tuple[list[int], float]:
    """Return the cells to cut in, and what their pieces leave plus the ``price`` of each cut."""
    best, cuts = left[0].copy(), [list[int]() for _ in left]
    for end in range(2, len(left)):
        totals = best[: end - 1] + price + left[1:end, end]
        if totals[cell := int(np.argmin(totals))] < best[end]:
            best[end], cuts[end] = totals[cell], [*cuts[cell], cell]
    return cuts[-1], float(best[-1])
