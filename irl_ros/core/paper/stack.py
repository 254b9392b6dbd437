"""A history stack: the few points that keep a regression best conditioned."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.numerics import balanced
from irl_ros.core.thresholds import ROUNDING

# A new point must raise the smallest eigenvalue of ΣᵀΣ by this factor to take another's place.
GAIN = 1.001


class HistoryStack:
    """Up to ``capacity`` points. Each is some rows of Σ beside the same rows of y."""

    def __init__(self, capacity: int, rows: int, columns: int, outputs: int) -> None:
        self._columns = columns
        self.points = np.zeros((capacity, rows, columns + outputs))
        self.count = 0

    def sums(self) -> tuple[Array, Array]:
        """Return ΣᵀΣ and Σᵀy."""
        rows = self.points.reshape(-1, self.points.shape[2])
        both = rows[:, : self._columns].T @ rows
        return both[:, : self._columns], both[:, self._columns :]

    def offer(self, points: Array) -> None:
        """Keep the points for which there is room, or that raise Σ's smallest singular value."""
        points = points[np.isfinite(points).all(axis=(1, 2))]
        room = min(len(self.points) - self.count, len(points))
        self.points[self.count : self.count + room] = points[:room]
        self.count += room
        points = points[room:]
        while len(points) and self._columns and (taken := self._replace(points)) is not None:
            points = np.delete(points, taken, axis=0)

    def _replace(self, points: Array) -> int | None:
        """Swap in the most promising of the points, if that helps. Return which it was."""
        new, old = points[:, :, : self._columns], self.points[:, :, : self._columns]
        gram, added = self.sums()[0], new.swapaxes(1, 2) @ new
        grown = np.linalg.eigvalsh(gram + added)
        # Columns that are zero or collinear for good must not freeze the stack: the singular
        # value that counts is the smallest that is not zero.
        index = int(np.argmax(grown.max(axis=0) > 1e-13 * grown.max()))
        best = int(np.argmax(grown[:, index]))
        needed = GAIN * max(np.linalg.eigvalsh(gram)[index], 0)
        if grown[best, index] <= needed:
            return None
        smallest = np.linalg.eigvalsh(gram + added[best] - old.swapaxes(1, 2) @ old)[:, index]
        if smallest.max() <= needed:
            return None
        self.points[smallest.argmax()] = points[best]
        return best

    @property
    def is_singular(self) -> bool:
        """Whether ΣᵀΣ is, to within rounding, once its columns are scaled alike."""
        values = np.linalg.eigvalsh(balanced(self.sums()[0])[0])
        return bool(values[0] <= ROUNDING * values[-1])

    def can_replace(self, other: "HistoryStack") -> bool:
        """Whether this stack is full, and is not singular unless the other is too."""
        return self.count == len(self.points) and (not self.is_singular or other.is_singular)

    def clear(self) -> None:
        self.points[:], self.count = 0, 0
