"""The clock of a run of samples: its usual step, its gaps and its lost rows."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.preprocess.track import Track

# A step this many times the usual one is a gap. Real control loops jitter by up to four times.
GAP = 10
# A clock is steady if this share of its steps is within BEAT of a whole number of usual steps.
STEADY = 0.9
BEAT = 0.1
# Sampling rates that differ by more than this factor are not fitted together.
RATE_CHANGE = 1.5
# A change this many times its neighbours' is a jump.
JUMP = 4


def usual_step(steps: Array, default: float) -> float:
    """Return the median. Sorting is far quicker than partitioning where most values are equal."""
    return float(np.sort(steps)[len(steps) // 2]) if len(steps) else default


@dataclass(frozen=True)
class Clock:
    """The times of N samples, from zero, with one usual step in place of each gap."""

    time: Array  # (N,)
    steps: Array  # (N − 1,)
    step: float  # the usual one
    starts: Mask  # (N,): the sample has nothing to do with the one before

    @staticmethod
    def of(track: Track) -> "Clock":
        steps, within = np.diff(track.time), ~track.starts[1:]
        step = usual_step(steps[within], 1.0)
        joined = within & (steps < GAP * step)
        steps = np.where(joined, steps, step)
        time = np.concatenate([[0], np.cumsum(steps)])
        return Clock(time, steps, step, np.concatenate([track.starts[:1], ~joined]))

    @property
    def joined(self) -> Mask:
        """(N − 1,): the intervals that lie within an episode."""
        return ~self.starts[1:]

    @property
    def episode(self) -> Index:
        return np.cumsum(self.starts)

    def without(self, rows: Mask) -> "Clock":
        """Return the clock with a gap on both sides of each of these rows."""
        starts = np.concatenate([self.starts[:1], self.starts[1:] | rows[1:] | rows[:-1]])
        return Clock(self.time, self.steps, self.step, starts)

    def period(self, fresh: Mask) -> float:
        """Return the mean of the short times between new commands. Near rest, some repeat."""
        intervals = np.diff(self.time[fresh])
        if not len(intervals):
            return self.step
        short = intervals <= (2 - BEAT) * np.sort(intervals)[len(intervals) // 8]
        return float(intervals[short].mean())

    def lost(self) -> Array:
        """Return (N − 1,): how many samples are missing from each interval.

        A steady clock that skips whole steps has lost samples. An uneven one was only late, and
        then the command really was held.
        """
        lengths = self.steps / self.step
        if lengths.max(initial=0) < 2 - BEAT:  # spares most logs
            return 0 * lengths
        whole = np.round(lengths)
        on_beat = np.abs(lengths - whole) < BEAT
        return np.maximum(whole - 1, 0) * on_beat * (on_beat.mean() > STEADY)


def reference_jumps(reference: Array) -> Mask:
    """Return (N − 1,): the intervals over which the reference steps."""
    changes = np.zeros((len(reference), reference.shape[1] + 1))
    own = changes[:, 1:-1] = np.abs(np.diff(reference))
    # Noise on a reference jumps too, but never far beyond its mean change.
    usual = np.maximum(changes[:, :-2] + changes[:, 2:], changes.mean(axis=1, keepdims=True))
    return np.any(own > JUMP * usual, axis=0)
