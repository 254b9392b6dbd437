"""What counts as time jumping back, for topics and for a table's rows alike."""

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.signals.streams import median

# A time at most this many periods back is a sample out of order, not a new episode.
OUT_OF_ORDER = 2.5


def runs(times: Array) -> list[Index]:
    """The rows of each episode. A lone time far from its neighbours is in none of them."""
    rows, steps = np.arange(len(times)), np.diff(times)
    if not len(steps) or steps.min() >= 0:
        return [rows]
    reach = OUT_OF_ORDER * median(steps[steps > 0]) if steps.max() > 0 else 0.0
    across = times[2:] - times[:-2]
    stray = (np.minimum(steps[1:], steps[:-1]) < -reach) & (across > 0) & (across <= reach)
    rows = np.delete(rows, np.flatnonzero(stray) + 1)
    return np.split(rows, np.flatnonzero(np.diff(times[rows]) < -reach) + 1)


class Axis:
    """The samples' time. It runs on when another topic or clock takes over, and so does ``t``."""

    def __init__(self) -> None:
        self.latest = -np.inf
        self._source: object = None
        self._received = self._offset = 0.0

    def is_new(self, source: object) -> bool:
        return source != self._source

    def extend(self, source: object, times: Array, received: Array) -> Array:
        """Add `times` of that source's own clock. Two clocks are joined by times of receipt."""
        if self._source is not None and self.is_new(source):
            self._offset = self.latest + float(received[0] - self._received - times[0])
        times = times + self._offset
        self._source, self.latest, self._received = source, float(times[-1]), float(received[-1])
        return times
