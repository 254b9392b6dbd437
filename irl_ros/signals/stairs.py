"""Notices a state that is logged or republished faster than it is measured.

Such a state stalls at full speed. An encoder stalls only while it moves by single counts.
"""

from collections.abc import Sequence

import numpy as np

from irl_ros.arrays import Array
from irl_ros.signals.streams import Doubt, Remark

# Samples judged at once: several stairs, even of a state a fiftieth as fast as its logger.
WINDOW = 256
# A change is at speed if it is above this many counts, and this share of the mean change.
COUNTS = 4.0
MEAN_SHARE = 0.2
# Changes that agree to this share are the same number of counts, whatever the smallest one was.
SAME = 1e-6
# Stalls below this number, or this share of the changes, are accidents.
MIN_STALLS = 10
MIN_SHARE = 0.01
# Noise makes a coarse sensor stall by chance, but then it nearly stalls more often still.
CHANCE = 2
# A near stall is a change under this share of both its neighbours, such as one count among twos.
NEARLY = 0.6


class Stairs:
    """Weighs the evidence of a whole run for each state."""

    def __init__(self, names: Sequence[str], remark: Remark) -> None:
        self._names, self._remark = names, remark
        self._waiting: list[Array] = []
        self._quanta = np.full(len(names), np.inf)
        self._totals = np.zeros((len(names), 3))  # changes, stalls, and near stalls

    def watch(self, state: Array) -> None:
        """Take the next samples of x, (N, n)."""
        self._waiting.append(state)
        if sum(map(len, self._waiting)) < WINDOW:
            return
        for index, name in enumerate(self._names):
            found = self._count(index, np.concatenate([each[:, index] for each in self._waiting]))
            self._totals[index] += found
            changes, stalls, near = self._totals[index]
            if found[1] and stalls >= max(MIN_STALLS + CHANCE * near, MIN_SHARE * changes):
                self._remark(
                    f"stairs {name}",
                    Doubt(
                        f"{name} repeats its value on new times while it moves, so it is logged or "
                        "published faster than it is measured. That biases the cost, often by more "
                        "than its interval. Record each measurement once, with its own time."
                    ),
                )
        self._waiting = []

    def _count(self, index: int, values: Array) -> tuple[int, int, int]:
        values = values[np.isfinite(values)]
        steps = np.abs(np.diff(values))
        changes = np.count_nonzero(steps)
        if not changes or len(steps) - changes < MIN_SHARE * changes / 2:  # spares most logs
            return int(changes), 0, 0
        rows = np.flatnonzero(steps)
        sizes = steps[rows]
        quantum = self._quanta[index] = min(self._quanta[index], sizes.min())
        fast = sizes > max(COUNTS * quantum, MEAN_SHARE * sizes.mean())
        repeats = np.diff(rows) > 1
        at = np.flatnonzero(fast[:-1] & fast[1:] & repeats)
        level = values[rows[at + 1]]
        # A signal may truly stay at a limit, or at zero as an encoder's rate does between counts.
        stalls = (values.min() < level) & (level < values.max()) & (level != 0)
        stalls &= np.abs(sizes[at + 1] / sizes[at] - 1) > SAME
        near = fast[:-2] & fast[2:] & ~repeats[:-1] & ~repeats[1:]
        near &= sizes[1:-1] < NEARLY * np.minimum(sizes[:-2], sizes[2:])
        return len(rows), int(stalls.sum()), int(near.sum())
