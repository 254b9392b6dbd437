"""Spots a slow controller whose command is written down again with every state."""

import numpy as np

from irl_ros.arrays import Array, Index, Mask

# Fewer runs of equal commands than this could be chance.
MIN_RUNS = 4
# How many runs of earlier blocks are judged with a new one, which may be short.
REMEMBERED_RUNS = 16
# Saturation and quantisation repeat a command too, but not for the same length each time.
REGULAR_SHARE = 0.75
# Even one new command in consecutive samples out of this many shows a controller at full rate.
MAX_SINGLE_SHARE = 0.02


class RepeatedCommands:
    """Finds commands that change at a steady interval of several samples."""

    def __init__(self) -> None:
        self.interval = 1.0
        self._last: Array | None = None
        self._since_change: int | None = None
        self._runs: Index = np.empty(0, dtype=np.intp)

    def changes(self, control: Array) -> Mask | None:
        """Where the commands (N, m) are new, or None if they are not a slow controller's."""
        before = np.vstack([control[:1] if self._last is None else self._last, control[:-1]])
        changed = np.asarray(((control < before) | (control > before)).any(axis=1))  # not for NaN
        self._last = control[-1:]
        rows = np.flatnonzero(changed)
        if self._since_change is not None:
            rows = np.concatenate([[-self._since_change], rows])
        if len(rows):
            self._since_change = len(control) - int(rows[-1])
        runs = np.concatenate([self._runs, np.diff(rows)])
        self._runs = runs[-REMEMBERED_RUNS:].copy()
        if len(runs) < MIN_RUNS or np.mean(runs == 1) > MAX_SINGLE_SHARE:
            return None
        self.interval = float(np.median(runs))
        regular = np.abs(runs - self.interval) <= 1
        return changed if regular.mean() >= REGULAR_SHARE else None
