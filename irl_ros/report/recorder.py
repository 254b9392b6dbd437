"""Follows a run, and keeps what the report, the figures and the table of estimates need.

A search of the loop can take seconds, so the estimates on the way keep to the structure that the
learner has at the time. Where that was not yet the result's, a few full solves of earlier states
take their place.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from irl_ros.config import Config
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.estimate import Estimate
from irl_ros.core.learner import Learner
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.samples import Samples
from irl_ros.report.history import History
from irl_ros.report.run import Run
from irl_ros.report.trace import Trace

# Estimates are slow, and change most at first. So each waits until the run has grown by this
# share: about 16 for 6,000 samples, and 7 more for each factor of ten.
_GROWTH = 0.4
# Fewer samples than this change nothing that a plot would show.
_SHORTEST_WAIT = 25
# A run whose length is known gets at least this many, so that its end is smooth too.
_FEWEST_ESTIMATES = 40
# The learner is copied whenever the run has doubled, and this many copies are kept.
_SNAPSHOTS = 4
# A copy from later than this share of the run would only repeat the result.
_LATEST = 0.75
# Weights that differ by less than this share, or than their standard error, look alike in a plot.
_ALIKE = 1e-3


class Recorder(Run):
    """The samples and estimates of one run. ``total`` is how many samples will come, if known."""

    def __init__(self, config: Config, total: int | None = None) -> None:
        super().__init__(config)
        self.trace: Trace = Trace(self.problem)
        self._longest_wait = max(1, total // _FEWEST_ESTIMATES) if total else math.inf
        self._due = self._next_due()
        self._passing: Samples | None = None
        self._follows = False  # whether the trace feeds the learner
        self._learner: Learner | None = None
        self._snapshots: deque[tuple[float, Learner]] = deque(maxlen=_SNAPSHOTS)
        self._doubled = 0
        # The elements of the newest estimate on the way, and the time of the first that had them.
        self._elements: list[object] | None = None
        self._settled = 0.0

    @property
    def received(self) -> int:
        return self.trace.counts["received"]

    def overhear(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Pass blocks on, and trace even the leading samples that then never come to ``feed``.

        Those are the ones that a checkpoint has learned already.
        """
        for block in blocks:
            self._passing = block
            yield block
            self._catch_up(0)

    def feed(self, learner: Learner, samples: Samples) -> None:
        """Feed a learner, and stop on the way for each estimate that is due."""
        self._learner = learner
        if not self.received and not learner.preprocessor.counts()["received"]:
            # A resumed learner's blocks hold earlier runs, so then the trace makes its own.
            self.trace.follow(learner)
            self._follows = True
        self._catch_up(len(samples.time))
        if not len(samples.time):
            learner.feed(samples)  # it may still start an episode
        done, reached = 0, self.received + len(samples.time)
        while done < len(samples.time):
            piece = samples.part(done, done + max(self._due - self.received, 1))
            done += len(piece.time)
            if not self._follows:
                learner.feed(piece)
            self.trace.add(piece, reached)
            if self.received >= self._due:
                with suppress(*UNSOLVABLE):
                    self.offer(learner.estimate(search=False))
                self._due = self._next_due()
                if self.received >= self._doubled:
                    self._snapshots.append((self.trace.elapsed, learner.snapshot()))
                    self._doubled = 2 * self.received

    def offer(self, estimate: Estimate) -> None:
        """Keep an estimate of the samples so far, if one is due."""
        if self.received >= self._due:
            self._due = self._next_due()
            self.history.add(self.trace.elapsed, estimate)
            if estimate.model:
                elements = _elements(estimate.model)
                if self._elements not in (None, elements):
                    self._settled = self.trace.elapsed
                self._elements = elements

    def finish(self, estimate: Estimate) -> None:
        """End the run with its result."""
        self.trace.finish()
        if self._learner:
            is_settled = _needs_no_search(self._learner, estimate)
            self._search_again(self._settled if is_settled else math.inf)
        self.history.add(self.trace.elapsed, estimate)

    def _search_again(self, until: float) -> None:
        """Replace the estimates before a time by those of the snapshots, each with its search."""
        quick, self.history = self.history, History()
        for elapsed, snapshot in self._snapshots:
            if elapsed < min(until, _LATEST * self.trace.elapsed):
                with suppress(*UNSOLVABLE):
                    self.history.add(elapsed, snapshot.estimate())
        for elapsed, estimate in zip(quick.time, quick.estimates, strict=True):
            if elapsed >= until:
                self.history.add(elapsed, estimate)

    def _catch_up(self, fed: int) -> None:
        if (block := self._passing) and not self._follows:
            self.trace.add(block.part(0, len(block.time) - fed))
        self._passing = None

    def _next_due(self) -> int:
        wait = min(max(_GROWTH * self.received, _SHORTEST_WAIT), self._longest_wait)
        return self.received + int(wait)


def _elements(model: ClosedLoop) -> list[object]:
    """Return what tells one structure from another, whatever the values of its parameters."""
    structure = model.structure.active
    return [*(element.key for element in structure), *structure.keys(model.step)]


def _needs_no_search(learner: Learner, result: Estimate) -> bool:
    """Whether the learner gives the same status and cost without its search of the loop."""
    try:
        quick = learner.snapshot().estimate(search=False)
    except UNSOLVABLE:
        return False
    own, other = (np.append(item.w_q, item.w_r) for item in (result, quick))
    allowed = np.fmax(np.append(result.w_q_std, result.w_r_std), _ALIKE * np.abs(own))
    is_alike = (np.abs(own - other) <= allowed) | (np.isnan(own) & np.isnan(other))
    return quick.status is result.status and bool(is_alike.all())
