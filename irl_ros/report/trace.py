"""What a run's samples were and what became of them, in bounded memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.learner import Learner
from irl_ros.core.preprocess.preprocessor import Preprocessed, Preprocessor
from irl_ros.core.preprocess.record import Block
from irl_ros.core.preprocess.timing import usual_step
from irl_ros.core.preprocess.track import Track
from irl_ros.core.samples import Samples
from irl_ros.model.problem import Problem

# Columns that a tape keeps: enough for a close-up of a long run, in a few megabytes.
_COLUMNS = 16384
# The counts are noted whenever the run has grown by one part in this many.
_TALLIES = 400


class Tape:
    """Takes a column for each sample, and keeps one for every ``width``: the first, or the sum."""

    def __init__(self, rows: int, summing: bool) -> None:
        self.columns: Array = np.zeros((rows, 0))
        self.width, self.count = 1, 0
        self._summing = summing
        self._first = np.zeros(0, int)  # the sample at which each column starts

    def add(self, columns: Array) -> None:
        if not (added := columns.shape[1]):
            return
        first = np.concatenate([self._first, self.count + np.arange(added)])
        columns = np.hstack([self.columns, columns])
        self.count += added
        while self.count > self.width * _COLUMNS:
            self.width *= 2
        starts = np.flatnonzero(np.diff(first // self.width, prepend=-1))
        self._first = first[starts]
        self.columns = np.add.reduceat(columns, starts, 1) if self._summing else columns[:, starts]


@dataclass(frozen=True)
class Points:
    """N samples, evenly thinned, as the learner saw them: unwrapped, clipped and mended."""

    time: Array  # (N,)
    error: Array  # (n, N)
    reference: Array  # (n, N)
    step: Array  # (N,): seconds to the next sample, or NaN before a gap


@dataclass(frozen=True)
class Spans:
    """Counts over N runs of consecutive intervals."""

    time: Array  # (N,): the mean
    intervals: Array  # (N,): how many there are
    valid: Array  # (N,): how many of them serve the dynamics
    on_policy: Array  # (N,): how many serve the policy


class Trace:
    """Keeps what preprocessing made of the samples.

    Time is in seconds from the first sample, and each log follows on from the one before.
    """

    def __init__(self, problem: Problem) -> None:
        self._preprocessor = Preprocessor(controller_of(problem))
        self._push: Callable[[Samples], Preprocessed] = self._preprocessor.push
        self._points = Tape(2 + 2 * problem.config.states, summing=False)
        self._sums = Tape(4, summing=True)
        self._newest: float | None = None  # as logged
        self._waiting = np.zeros(0)  # the times of the samples that are in no block yet
        self._step = self.elapsed = self.longest_step = 0.0
        self.counts: Counter[str] = Counter()
        self.tallies: list[tuple[float, Counter[str]]] = []  # the counts up to each of some times

    def follow(self, learner: Learner) -> None:
        """Let ``add`` feed a new learner, and keep what that makes of the samples."""
        self._preprocessor, self._push = learner.preprocessor, learner.feed

    def add(self, samples: Samples, least: int = 0) -> None:
        """``least`` is a number of samples that the run is known to reach."""
        done = 0
        while done < len(samples.time):
            received = self.counts["received"]
            noted = self.tallies[-1][1]["received"] if self.tallies else 0
            missing = noted + max(noted, least) // _TALLIES + 1 - received
            new = self._push(samples.part(done, done + missing))
            done += missing
            if len(new.track):
                self._waiting = np.append(self._waiting, self._times(new.track))
            for block in new.blocks:
                self._take(block)
            self.counts = self._preprocessor.counts()
            if self.counts["received"] == received + missing:
                self.tallies.append((self.elapsed, self.counts))

    def finish(self) -> None:
        """Take the last samples in. Call it once."""
        if unfinished := self._preprocessor.cutter.unfinished():
            self._take(unfinished)
        self.counts = self._preprocessor.counts(unfinished)
        self.tallies.append((self.elapsed, self.counts))

    def points(self) -> Points:
        time, step, *signals = self._points.columns
        error, reference = np.split(np.array(signals), 2)
        return Points(time, error, reference, step)

    def spans(self) -> Spans:
        time, intervals, valid, on_policy = self._sums.columns
        return Spans(time / intervals, intervals, valid, on_policy)

    def _times(self, track: Track) -> Array:
        steps = np.diff(track.time, prepend=track.time[0] if self._newest is None else self._newest)
        self._step = usual_step(steps[~track.starts], self._step)
        joins = np.where(track.starts, self._step, steps)
        joins[0] *= self._newest is not None  # the first sample of all is at time zero
        time = self.elapsed + np.cumsum(joins)
        self._newest, self.elapsed = float(track.time[-1]), float(time[-1])
        return time

    def _take(self, block: Block) -> None:
        rows, steps = block.rows, block.record.steps[block.own]
        time, self._waiting = np.split(self._waiting, [len(rows)])
        self.longest_step = max(self.longest_step, steps[rows.usable].max(initial=0))
        steps = np.where(rows.usable, steps, np.nan)
        self._points.add(np.vstack([time, steps, rows.error, rows.reference]))
        self._sums.add(np.vstack([time, np.ones(len(rows)), rows.usable, rows.on_policy]))
