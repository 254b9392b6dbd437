"""The learner: samples in, an estimate out.

Samples ─ preprocess ─ Segment ─ identify ─ Statistics ─ ClosedLoopModel ─ inverse ─ CostFit
        ─ diagnostics ─ Estimate
"""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.config import Config, parse_config
from irl_ros.config.fields import flatten
from irl_ros.core.diagnostics.causes.diagnosis import diagnosed
from irl_ros.core.diagnostics.conclusion import blank_estimate, conclude
from irl_ros.core.diagnostics.data import COUNTS, data_findings, why_too_few
from irl_ros.core.estimate import Estimate
from irl_ros.core.findings import Code, Finding, Severity
from irl_ros.core.identify.identifier import Identifier
from irl_ros.core.identify.statistics import Statistics
from irl_ros.core.inverse.approximation import as_approximation
from irl_ros.core.inverse.explanation import explain
from irl_ros.core.loop.identifier import LoopIdentifier
from irl_ros.core.loop.reservoir import Reservoir
from irl_ros.core.paper.method import PaperMethod
from irl_ros.core.preprocess.preprocessor import SEGMENT, Preprocessed, Preprocessor
from irl_ros.core.preprocess.segment import Segment, Track
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.model.basis import numbered
from irl_ros.model.problem import build_problem

# The most findings that are kept, so that memory stays bounded.
MOST_FINDINGS = 64
_UNSOLVABLE = (ArithmeticError, np.linalg.LinAlgError)


class Learner:
    """Learns an agent's dynamics, policy and cost from its state and control.

    The cost is ∫ Q(e) + μᵀRμ dt, with e = x − x_d and μ = u − u_d. ``parameters`` takes the names
    of a parameter file, such as ``{"reward.r": [10]}``; ``signals.*`` may be left out. The same
    samples give the same estimate however they are cut into blocks, and memory stays bounded.
    """

    def __init__(
        self, states: int, inputs: int, parameters: Mapping[str, object] | None = None
    ) -> None:
        names = {
            "signals.state": list(numbered("x", states)),
            "signals.control": list(numbered("u", inputs)),
        }
        config = parse_config(names | flatten(parameters or {}))
        if (config.states, config.inputs) != (states, inputs):
            raise InputError(
                f"signals.state and signals.control have {config.states} and {config.inputs} "
                f"entries, but the learner is for {states} states and {inputs} inputs."
            )
        self.problem = build_problem(config)
        self.identifier = Identifier(self.problem)
        self._loop = LoopIdentifier(self.problem)
        # What a checkpoint stores.
        self.preprocessor = Preprocessor(self.problem)
        self.statistics, self.reservoir = Statistics(), Reservoir()
        self.paper = PaperMethod(self.problem) if config.method == "paper" else None
        self.noted: tuple[Finding, ...] = ()
        # The default method's last estimate, and whether samples have come since.
        self._solved = blank_estimate(self.problem, *why_too_few(Counter(), ()))
        self._is_stale = True

    @classmethod
    def from_config(cls, config: Config) -> "Learner":
        return cls(config.states, config.inputs, config.to_parameters())

    def update(
        self,
        time: ArrayLike,
        state: ArrayLike,
        control: ArrayLike,
        reference: ArrayLike | None = None,
        feedforward: ArrayLike | None = None,
    ) -> None:
        """Take N samples: ``time`` (N,) in seconds, x (N, n), u (N, m) and x_d (N, n).

        One sample needs no leading axis, and neither does a constant reference. The default
        reference is zero. Time that jumps back, or a gap, starts a new episode. ``feedforward``
        (N, m) is the part of u that is no feedback, if the parameters have ``signals.feedforward``.
        """
        n, m = self.problem.config.states, self.problem.config.inputs
        self.feed(Samples.of(n, m, time, state, control, reference, feedforward))

    def feed(self, samples: Samples) -> Preprocessed:
        """Take a block of samples into the statistics. Return what preprocessing made of it."""
        self._is_stale = True
        waiting, block = self.preprocessor.segmenter.waiting, self.preprocessor.push(samples)
        if self.paper:
            self.paper.advance(block.track)
        for index, segment in enumerate(block.segments):
            self._accumulate(segment)
            if self.paper:
                self._restart_paper(self.paper, (waiting + block.track)[index * SEGMENT :])
        return block

    def estimate(self, *, search: bool = True) -> Estimate:
        """Return what all the samples so far show.

        Without the ``search`` it is far quicker, takes the loop to have no fault, and offers no
        other cost.
        """
        if self._is_stale or not search:
            self._solved, self._is_stale = self._solve(search), not search
        paper, changes = self.paper, self._solved.changes
        if paper and len(changes) > paper.changes:
            paper = paper.after_change(changes, self.preprocessor.segmenter.waiting)
        return self._present(paper)

    def _solve(self, search: bool) -> Estimate:
        problem, statistics = self.problem, self.statistics
        reservoir = self.reservoir.noting(statistics.changes)
        if unfinished := self.preprocessor.segmenter.unfinished():
            statistics = self.identifier.accumulate(statistics, unfinished)
            reservoir = reservoir.plus(unfinished)
        statistics = self.identifier.fold(statistics)
        model, changes = self._loop.corrected(
            self.identifier.closed_loop(statistics),
            statistics,
            reservoir.noting(statistics.changes) if search else Reservoir(),
        )
        counts = self.preprocessor.counts(unfinished)
        if model is None:
            estimate = blank_estimate(problem, *why_too_few(counts, changes))
        else:
            model = as_approximation(problem, model)
            estimate = conclude(problem, model, explain(problem, model, others=search))
        quality = (unfinished or self.preprocessor.segmenter).quality
        findings = (*data_findings(problem, counts, quality, changes), *estimate.findings)
        samples = {name: counts[name] for name in COUNTS}
        estimate = replace(estimate, changes=changes, samples=samples).with_findings(findings)
        return diagnosed(problem, estimate, quality, reservoir if search else Reservoir())

    def latest(self) -> Estimate:
        """Return the last solved estimate, brought up to date where that needs no solve.

        The paper's weights are those at the newest sample, judged against that estimate.
        """
        return self._present(self.paper.at_newest_sample() if self.paper else None)

    def keep(self, finding: Finding) -> None:
        """Keep a finding about the data, to be stored and listed among the warnings."""
        newest = {(item.code, item.subject): item for item in (*self.noted, finding)}
        self.noted = tuple(newest.values())[:MOST_FINDINGS]

    def note(self, code: str, text: str, severity: Severity = Severity.DOUBT) -> None:
        """Keep a finding of the caller's own. It replaces an earlier one with the same ``code``."""
        self.keep(Finding(Code.DATA_DOUBT if severity == "doubt" else Code.DATA_NOTE, text, code))

    def snapshot(self) -> "Learner":
        """Return an independent copy, which another thread may solve while this one is fed."""
        shared = (
            self.problem,
            self.identifier,
            self._loop,
            self.statistics,
            self.reservoir,
            self._solved,
        )
        return deepcopy(self, {id(item): item for item in shared})

    def adopt(self, snapshot: "Learner") -> None:
        """Let ``latest`` build on the estimate that a snapshot of this learner has solved."""
        self._solved = snapshot._solved

    def _accumulate(self, segment: Segment) -> None:
        self.reservoir = self.reservoir.noting(self.statistics.changes).plus(segment)
        try:
            self.statistics = self.identifier.accumulate(self.statistics, segment)
        except _UNSOLVABLE:
            # Kept, these windows would fail every later solve too.
            self.statistics = replace(self.statistics, windows=None)
            text = (
                f"Some samples before t = {segment.time[-1]:.2f} s could not be fitted, and were "
                "left out. Look there for extreme values."
            )
            self.keep(Finding(Code.UNSOLVABLE, text))

    def _restart_paper(self, paper: PaperMethod, recent: Track) -> None:
        """Empty the paper's stacks if the agent has changed. ``recent`` starts with a segment."""
        with suppress(*_UNSOLVABLE):
            changes = self.identifier.fold(self.statistics).changes
            if len(changes) > paper.changes:
                self.paper = paper.after_change(changes, recent)
            else:
                paper.changes = len(changes)

    def _present(self, paper: PaperMethod | None) -> Estimate:
        estimate = paper.estimate(self._solved) if paper else self._solved
        newest = self.preprocessor.validator.previous
        estimate = replace(estimate, time=newest.time if newest else np.nan)
        return estimate.with_findings((*estimate.findings, *self.noted)).judged()
