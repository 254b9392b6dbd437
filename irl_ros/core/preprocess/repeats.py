"""Notices a state that is logged or republished faster than it is measured.

Such a state stalls at full speed. An encoder stalls only while it moves by single counts.
"""

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.preprocess.spikes import QUANTA
from irl_ros.core.thresholds import CLEARANCE, NOTABLE, ROWS_EACH

# A near stall is a change under this share of both its neighbours, such as one count among twos.
NEARLY = 0.6


def count_repeats(state: Array, quantum: Array) -> Array:
    """Return (n, 3): each state's changes, its stalls at speed, and its near stalls."""
    return np.array(list(map(_count, state, quantum)), float)


def is_repeated(totals: Array) -> Mask:
    """Return (n,) from the sum of all counts.

    A few stalls are accidents. Noise makes a coarse sensor stall by chance, but then it nearly
    stalls more often still.
    """
    changes, stalls, near = totals.T
    return stalls >= np.maximum(ROWS_EACH + 2 * near, NOTABLE / 2 * changes)


def _count(values: Array, quantum: float) -> tuple[int, int, int]:
    steps = np.abs(np.diff(values))
    rows = np.flatnonzero(steps)
    if not 0 < len(rows) < len(steps):  # spares most logs
        return len(rows), 0, 0
    sizes = steps[rows]
    fast = sizes > max((QUANTA + 1) * quantum, sizes.mean() / CLEARANCE)
    repeats = np.diff(rows) > 1
    at = np.flatnonzero(fast[:-1] & fast[1:] & repeats)
    level = values[rows[at + 1]]
    # A signal may truly stay at a limit, or at zero as an encoder's rate does between counts.
    stalls = (values.min() < level) & (level < values.max()) & (level != 0)
    # Equal changes are the same number of counts, whatever the smallest one was.
    stalls &= ~np.isclose(sizes[at + 1], sizes[at], rtol=1e-6, atol=0)
    near = fast[:-2] & fast[2:] & ~repeats[:-1] & ~repeats[1:]
    near &= sizes[1:-1] < NEARLY * np.minimum(sizes[:-2], sizes[2:])
    return len(rows), int(stalls.sum()), int(near.sum())
