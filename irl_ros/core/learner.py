"""The learner: samples in, an estimate out.

Samples ─ preprocess ─ structure ─ regression ─ controller ─ ClosedLoop ─ diagnostics ─ Estimate
"""

from collections import Counter
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.config import Config, parse_config
from irl_ros.config.files import Parameters, given_parameters, naming
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.diagnostics.causes.diagnosis import diagnosed
from irl_ros.core.diagnostics.causes.unknown import settled, with_noted
from irl_ros.core.diagnostics.conclusion import blank_estimate, conclude
from irl_ros.core.diagnostics.data import COUNTS, UNSEARCHED, data_findings, why_too_few
from irl_ros.core.diagnostics.timeline import as_presented, state_model, summary, with_segments
from irl_ros.core.estimate import Estimate
from irl_ros.core.findings import Code, Finding, Severity
from irl_ros.core.identification import Identification
from irl_ros.core.paper.method import PaperMethod
from irl_ros.core.preprocess.preprocessor import BLOCK, Preprocessed, Preprocessor
from irl_ros.core.preprocess.record import Block
from irl_ros.core.preprocess.track import Track
from irl_ros.core.samples import Samples
from irl_ros.core.structure.search import is_searchable
from irl_ros.errors import InputError
from irl_ros.model.basis import numbered
from irl_ros.model.problem import build_problem

# Memory stays bounded: no more findings are kept, and no more blocks wait for a search.
MOST_KEPT = 64


class Learner:
    """Learns an agent's dynamics, policy and cost from its state and control.

    The cost is ∫ Q(e) + μᵀRμ dt, with e = x − x_d and μ = u − u_d. ``parameters`` is a parameter
    file, or its names, such as ``{"reward.r": [10]}``; ``signals.*`` may be left out. The same
    samples give the same estimate however they are cut into blocks, and memory stays bounded.
    """

    def __init__(self, states: int, inputs: int, parameters: Parameters = None) -> None:
        names = {
            "signals.state": list(numbered("x", states)),
            "signals.control": list(numbered("u", inputs)),
        }
        given, path = given_parameters(parameters)
        if any(name.startswith("signals.body.") for name in given):
            del names["signals.state"]
        with naming(path) if path else nullcontext():
            config = parse_config(names | given)
        if (config.states, config.inputs) != (states, inputs):
            raise InputError(
                f"signals.state and signals.control have {config.states} and {config.inputs} "
                f"entries, but the learner is for {states} states and {inputs} inputs."
            )
        self.problem = build_problem(config)
        self.controller = controller_of(self.problem)
        # What a checkpoint stores.
        self.preprocessor = Preprocessor(self.controller)
        self.identification = Identification.new(self.controller)
        self.waiting: tuple[Block, ...] = ()  # for a search that is due
        self.paper = PaperMethod(self.controller) if config.method == "paper" else None
        self.noted: tuple[Finding, ...] = ()
        # The default method's last estimate, and whether samples have come since.
        self._solved = blank_estimate(self.controller, *why_too_few(Counter(), ()))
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

    @np.errstate(all="ignore")
    def feed(self, samples: Samples, *, search: bool = True) -> Preprocessed:
        """Take samples in, and return what preprocessing made of them.

        Without the ``search`` this is always quick: blocks then wait for the next ``estimate``.
        """
        self._is_stale = True
        earlier, new = self.preprocessor.cutter.waiting, self.preprocessor.push(samples)
        if self.paper:
            self.paper.advance(new.track)
        for index, block in enumerate(new.blocks):
            self.waiting += (block,)
            self._catch_up(search or bool(self.paper) or len(self.waiting) > MOST_KEPT)
            if self.paper:
                self._restart_paper(self.paper, earlier.followed_by(new.track)[index * BLOCK :])
        return new

    @np.errstate(all="ignore")
    def estimate(self, *, search: bool = True) -> Estimate:
        """Return what all the samples so far show.

        Without the ``search`` it is far quicker, keeps to the loop's structure as it was last
        found, and offers no other cost.
        """
        if self._is_stale or not search:
            self._solved, self._is_stale = self._solve(search), not search
        paper, changes = self.paper, self._solved.changes
        if paper and len(changes) > paper.changes:
            paper = paper.after_change(changes, self.preprocessor.cutter.waiting)
        return self._present(paper)

    def _solve(self, search: bool) -> Estimate:
        self._catch_up(True)
        controller, state = self.controller, self.identification
        if unfinished := self.preprocessor.cutter.unfinished():
            state = state.plus(unfinished)
        is_searched = search and controller.is_summed
        state, selection = state.revised() if is_searched else (state.folded(), None)
        changes = state.statistics.changes
        counts = self.preprocessor.counts(unfinished) + Counter(restarted=state.lost)
        if model := state_model(state, selection):
            estimate = conclude(controller, model, others=search)
        else:
            estimate = blank_estimate(controller, *why_too_few(counts, changes))
        quality = (unfinished or self.preprocessor.cutter).quality
        estimate = replace(
            estimate, changes=changes, samples={name: counts[name] for name in COUNTS}
        )
        estimate = controller.own_estimate(estimate, state.reservoir, search) or estimate
        findings = data_findings(self.problem, counts, quality, estimate.changes, state.failed)
        estimate = estimate.with_findings((*findings, *estimate.findings))
        if not controller.is_summed:
            return estimate
        record = state.reservoir.record() if search else None
        if record and not selection and is_searchable(record) and estimate.judged().trusted:
            estimate = estimate.with_findings((*estimate.findings, UNSEARCHED))
        estimate = diagnosed(controller, estimate, quality, record)
        return with_segments(controller, estimate, state, search)

    @np.errstate(all="ignore")
    def latest(self) -> Estimate:
        """Return the last solved estimate, brought up to date where that needs no solve.

        The paper's weights are those at the newest sample, judged against that estimate.
        """
        return self._present(self.paper.at_newest_sample() if self.paper else None)

    def keep(self, finding: Finding) -> None:
        """Keep a finding about the data, to be stored and listed among the warnings."""
        newest = {item.subject or item.code: item for item in (*self.noted, finding)}
        self.noted = tuple(newest.values())[:MOST_KEPT]

    def note(self, code: str, text: str, severity: Severity = Severity.DOUBT) -> None:
        """Keep a finding of the caller's own. It replaces an earlier one with the same ``code``."""
        self.keep(Finding(Code.DATA_DOUBT if severity == "doubt" else Code.DATA_NOTE, text, code))

    def snapshot(self) -> "Learner":
        """Return an independent copy, which another thread may solve while this one is fed."""
        frozen = self.problem, self.controller, self.identification, self.waiting, self._solved
        return deepcopy(self, {id(item): item for item in frozen})

    def adopt(self, snapshot: "Learner") -> None:
        """Build on what a snapshot of this learner has searched and solved since it was taken."""
        self._solved, theirs = snapshot._solved, snapshot.identification
        if (
            done := (theirs.reservoir.offered - self.identification.reservoir.offered) // BLOCK
        ) > 0:
            self.identification, self.waiting = theirs, self.waiting[done:]

    def _catch_up(self, may_search: bool) -> None:
        while self.waiting and (may_search or not self.identification.is_due):
            state = self.identification
            state = state.after_search(partial(summary, self.controller)) if state.is_due else state
            self.identification, self.waiting = state.plus(self.waiting[0]), self.waiting[1:]

    def _restart_paper(self, paper: PaperMethod, recent: Track) -> None:
        """Empty the paper's stacks if the agent has changed. ``recent`` starts with a block."""
        changes = self.identification.folded().statistics.changes
        if len(changes) > paper.changes:  # unless a wrong structure only feigns that
            changes = self.identification.revised()[0].statistics.changes
        if len(changes) > paper.changes:
            self.paper = paper.after_change(changes, recent)
        else:
            paper.changes = len(changes)

    def _present(self, paper: PaperMethod | None) -> Estimate:
        estimate = paper.estimate(self._solved) if paper else self._solved
        newest = self.preprocessor.validator.previous
        estimate = replace(
            estimate, time=newest.time if newest else np.nan, config=self.problem.config
        )
        noted = settled(self.noted, estimate)
        return as_presented(with_noted(estimate, noted).judged(), noted)
