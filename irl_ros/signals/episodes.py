"""Where ``signals.episode`` says that episodes start."""

import numpy as np

from irl_ros.arrays import Array, Index


class EpisodeMarks:
    """Follows an episode's number, or a flag that is true on its last row.

    Any change starts an episode, except the rise of a flag: from 0, for one row, in a signal that
    began at 0. So a flag on the first row, which begins true, splits that row off and does no harm.
    """

    def __init__(self) -> None:
        self._first = self._latest = np.nan
        self._has_fallen = False

    def starts(self, marks: Array) -> Index:
        """The rows among the next `marks` that start an episode."""
        if np.isnan(self._first):
            self._first = self._latest = marks[0]
        before = np.append(self._latest, marks[:-1])
        self._has_fallen |= bool(((marks == 0) & (before > 0)).any())
        after = np.append(marks[1:], 0 if self._has_fallen else np.nan)
        self._latest = marks[-1]
        is_last_row = (before == 0) & (after == 0) & (self._first == 0)
        return np.flatnonzero((marks != before) & ~is_last_row)
