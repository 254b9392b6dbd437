"""Short runs in which a state's sensor stood still: it gave zeros, or its last reading.

Such values are in range, and the policy may care little for that state. But a state cannot jump,
and one of the run's ends does.
"""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.preprocess.outliers import LONGEST_RUN, Run, if_rare
from irl_ros.core.preprocess.spikes import NEIGHBOURS
from irl_ros.core.preprocess.timing import Clock
from irl_ros.core.thresholds import CLEARANCE


def dropouts(state: Array, clock: Clock) -> list[Run]:
    """Return the runs of one value in ``state`` (n, N) that begin or end with a jump."""
    runs = []
    for row, rates in enumerate(np.abs(np.diff(state)) / clock.steps):
        if rates.all():
            continue
        # A jump is judged beside the nearest real changes, so an encoder or a slow sensor has none.
        moves = np.flatnonzero(rates)
        sizes = np.pad((rates * clock.joined)[moves], NEIGHBOURS, constant_values=np.inf)
        lengths = np.diff(moves)
        entries = np.flatnonzero((lengths > 1) & (lengths <= LONGEST_RUN))
        nearby = sizes[entries[:, None] + np.arange(2 * NEIGHBOURS + 2)]
        before, ends, after = np.split(nearby, [NEIGHBOURS, NEIGHBOURS + 2], axis=1)
        beside = np.maximum(before.max(axis=1), after.max(axis=1))
        found = entries[ends.max(axis=1) > CLEARANCE * beside].tolist()
        runs += [Run(int(moves[k]) + 1, int(moves[k + 1]) + 1, (row,)) for k in found]
    return if_rare(runs, state.shape[1])
