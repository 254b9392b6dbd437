"""The errors and references at which the policy was seen."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.numerics import evenly_by_weight
from irl_ros.model.stack import SignalStack

VISITED = 256


@dataclass(frozen=True)
class Visited:
    """A few of the places at which the policy was seen, spread over where the error was large."""

    error: Array  # (n, N)
    reference: Array  # (n, N)
    weight: Array  # (N,): how many samples each stands for


def visit(visited: Visited | None, signals: SignalStack, each: int = 1) -> Visited | None:
    """Return a new selection, with these places added. Each stands for ``each`` samples."""
    if not signals.values.size:
        return visited
    stride = max(1, signals.values.shape[1] // VISITED)
    signals = signals.with_values(signals.values[:, ::stride])
    error, reference = signals.error, signals.reference
    weight = np.full(error.shape[1], float(stride * each))
    if visited:
        error, reference = (
            np.hstack([visited.error, error]),
            np.hstack([visited.reference, reference]),
        )
        weight = np.concatenate([visited.weight, weight])
    totals = error**2 @ weight
    share = weight * ((1 / np.where(totals > 0, totals, np.inf)) @ error**2 + 1e-9 / weight.sum())
    kept, repeats = np.unique(evenly_by_weight(share, VISITED), return_counts=True)
    weight = weight[kept] * repeats * share.sum() / (VISITED * share[kept])
    return Visited(error[:, kept], reference[:, kept], weight)
