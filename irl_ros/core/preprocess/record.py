"""Samples that are ready to be fitted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.preprocess.skips import lost_rows
from irl_ros.core.preprocess.timing import Clock, reference_jumps
from irl_ros.core.preprocess.track import Quality, Track


@dataclass(frozen=True)
class Record(Track):
    """N samples with their outliers bridged and their derived states filled in.

    Interval k runs from sample k to sample k + 1. Here ``starts`` also marks the end of a gap.
    """

    usable: Mask  # (N,): the interval from this sample lies between good ones of one episode

    @property
    def valid(self) -> Mask:
        """(N − 1,): ``usable``, for the intervals that lie within the record."""
        return self.usable[:-1]

    @cached_property
    def clock(self) -> Clock:
        return Clock.of(self)

    @property
    def steps(self) -> Array:
        """(N − 1,): the length of each interval, in seconds."""
        return self.clock.steps

    @property
    def step(self) -> float:
        """The usual length of an interval."""
        return self.clock.step

    @cached_property
    def jumps(self) -> Mask:
        """(N − 1,): the intervals in which the reference steps."""
        return reference_jumps(self.reference)

    @cached_property
    def cycles(self) -> Array:
        """(N − 1,): one, and one more for each row that was lost from the interval."""
        return 1 + lost_rows(self.clock, self.state, self.control, self.valid, self.jumps)

    def apart(self) -> "Record":
        """Return the record as an episode of its own, to be joined to others."""
        starts, usable = np.append(True, self.starts[1:]), np.append(self.valid, False)
        return replace(self, starts=starts, usable=usable)


@dataclass(frozen=True)
class Block:
    """The rows that are added to the sums in one go, among a few of their neighbours."""

    record: Record
    own: slice  # the block's intervals, each by the sample that starts it
    period: float  # the usual time from one new command to the next
    quality: Quality  # up to the end of this block

    @cached_property
    def rows(self) -> Record:
        """The block's own samples."""
        return self.record[self.own]
