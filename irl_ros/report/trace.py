"""What a run's samples were and what became of them, in bounded memory."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.learner import Learner
from irl_ros.core.preprocess.preprocessor import Preprocessor
from irl_ros.core.preprocess.timing import usual_step
from irl_ros.core.preprocess.track import Segment, Track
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
    control: Array  # (m, N)
    reference: Array  # (n, N)
    episode: Array  # (N,): the same for two points with no gap between them
    step: Array  # (N,): seconds to the next sample, or NaN before a gap
    previous: Array  # the command before each, if the policy depends on that
    given: Array  # (m, N): the part of the command that is a given feedforward


@dataclass(frozen=True)
class Spans:
    """Sums over N runs of consecutive intervals. Only the valid ones count, but for ``time``."""

    time: Array  # (N,): the mean
    intervals: Array  # (N,): how many, valid or not
    valid: Array  # (N,)
    on_policy: Array  # (N,)
    seconds: Array  # (N,)
    increment: Array  # (n, N): of x
    integral: Array  # (J, N): of φ


class Trace:
    """Keeps what preprocessing made of the samples.

    Time is in seconds from the first sample, and each log follows on from the one before.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._preprocessor = problem, Preprocessor(problem)
        self._push = self._preprocessor.push
        signals, states = len(problem.rows.values), problem.config.states
        rows = 3 + signals + len(problem.previous)
        self._all, self._on_policy = Tape(rows, False), Tape(rows, False)
        self._sums = Tape(5 + states + len(problem.dynamics.terms), True)
        self._noise = np.zeros(states)
        self._breaks = 0
        self._newest: float | None = None  # as logged
        self._waiting = np.zeros(0)  # the times of the samples that are in no segment yet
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
            block = self._push(samples.part(done, done + missing))
            done += missing
            if len(block.track):
                self._waiting = np.append(self._waiting, self._times(block.track))
            for segment in block.segments:
                self._take(segment)
            self.counts = self._preprocessor.counts()
            if self.counts["received"] == received + missing:
                self.tallies.append((self.elapsed, self.counts))

    def finish(self) -> None:
        """Take the last samples in. Call it once."""
        if unfinished := self._preprocessor.segmenter.unfinished():
            self._take(unfinished)
        self.counts = self._preprocessor.counts(unfinished)
        self.tallies.append((self.elapsed, self.counts))

    def points(self, on_policy: bool) -> Points:
        """Return a selection of all the samples, or of those that show the policy."""
        columns = (self._on_policy if on_policy else self._all).columns
        values, previous = np.split(columns[3:], [len(self._problem.rows.values)])
        signals = self._problem.stack(values)
        time, episode, step = columns[:3]
        parts = signals.error, signals.control, signals.reference, episode, step, previous
        return Points(time, *parts, signals.control - signals.policy_command)

    def spans(self, merged: int = 1) -> Spans:
        """Return the shortest spans that are kept, or sums of ``merged`` of them."""
        sums, n = self._sums.columns, self._problem.config.states
        if sums.size:
            sums = np.add.reduceat(sums, np.arange(0, sums.shape[1], merged), 1)
        time, intervals, valid, on_policy, seconds = sums[:5]
        increment, integral = sums[5 : 5 + n], sums[5 + n :]
        return Spans(time / intervals, intervals, valid, on_policy, seconds, increment, integral)

    @property
    def state_noise(self) -> Array:
        """(n,): the standard deviation of each state's white noise."""
        return np.sqrt(self._noise / max(self._sums.count, 1))

    def _times(self, track: Track) -> Array:
        steps = np.diff(track.time, prepend=track.time[0] if self._newest is None else self._newest)
        self._step = usual_step(steps[~track.starts], self._step)
        joins = np.where(track.starts, self._step, steps)
        joins[0] *= self._newest is not None  # the first sample of all is at time zero
        time = self.elapsed + np.cumsum(joins)
        self._newest, self.elapsed = float(track.time[-1]), float(time[-1])
        return time

    def _take(self, segment: Segment) -> None:
        valid = segment.valid
        time, self._waiting = np.split(self._waiting, [len(valid)])
        breaks = self._breaks + np.cumsum(np.append(0, ~valid))
        self._breaks = int(breaks[-1])
        samples = segment.samples
        seen = self._problem.policy_points(samples.error, samples.policy_command, time, valid[:-1])
        seconds = np.diff(segment.time) * valid
        self.longest_step = max(self.longest_step, seconds.max(initial=0))
        steps = np.where(valid, seconds, np.nan)
        points = np.vstack([time, breaks[:-1], steps, samples.values, seen[samples.states :]])
        self._all.add(points)
        self._on_policy.add(points[:, segment.on_policy])
        counted = [time, np.ones(len(time)), valid, segment.on_policy, seconds]
        increment = np.diff(segment.state) * valid
        lengths = valid if self._problem.dynamics.discrete else seconds
        self._sums.add(np.vstack([*counted, increment, segment.terms * lengths]))
        measured = self._problem.stack(np.diag(segment.noise)).state
        self._noise += self._problem.derived.variance(measured, segment.step) * len(time)
