"""A history stack: the few points that keep a regression best conditioned."""

import numpy as np

from irl_ros.arrays import Array

# A new point must raise the smallest eigenvalue of ΣᵀΣ by this factor to take another's place.
GAIN = 1.001
# Below this ratio of its extreme eigenvalues, with columns scaled alike, ΣᵀΣ is singular.
SINGULAR = 1e-9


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

    def offer(self, point: Array) -> None:
        """Keep ``point`` if there is room, or if it raises the smallest singular value of Σ."""
        if self.count < len(self.points):
            self.points[self.count] = point
            self.count += 1
            return
        gram, new = self.sums()[0], point[:, : self._columns]
        values, vectors = np.linalg.eigh(gram)
        grown = gram + new.T @ new
        grown_values, grown_vectors = np.linalg.eigh(grown)
        # Columns that are zero or collinear for good must not freeze the stack: the singular
        # value that counts is the smallest that is not zero.
        index = int(np.argmax(grown_values > 1e-13 * grown_values[-1]))
        if grown_values[index] <= GAIN * values[index]:
            return
        # Removing a point costs at least its share of the weakest direction, so try the cheapest.
        shares = np.sum((self.points[:, :, : self._columns] @ grown_vectors[:, index]) ** 2, axis=1)
        places = np.argsort(shares)[:8]
        old = self.points[places, :, : self._columns]
        smallest = np.linalg.eigvalsh(grown - old.swapaxes(1, 2) @ old)[:, index]
        if smallest.max() > GAIN * max(values[index], 0):
            self.points[places[smallest.argmax()]] = point

    def is_well_conditioned(self) -> bool:
        gram = self.sums()[0]
        scale = np.sqrt(np.diag(gram))
        if self.count < len(self.points) or not scale.all():
            return False
        values = np.linalg.eigvalsh(gram / np.outer(scale, scale))
        return bool(values[0] > SINGULAR * values[-1])

    def clear(self) -> None:
        self.points[:], self.count = 0, 0
