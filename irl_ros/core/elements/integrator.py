"""An integrator in the controller that is not logged.

Its unknown start only shifts the command, so each run of rows is given a constant of its own. A
forward or a backward sum differs from the trapezoid rule by half a step times the error. So each
fits exactly, with that much of the integrator's gain moved to the error's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Index
from irl_ros.core.elements.element import (
    Candidate,
    Element,
    Errors,
    Evidence,
    Signals,
    Site,
    stored,
    with_row,
)
from irl_ros.core.elements.pairs import all_pairs
from irl_ros.core.findings import Code, Finding
from irl_ros.core.thresholds import NOTABLE, ROWS_EACH
from irl_ros.model.derived import running_integral
from irl_ros.model.problem import Problem

# An integrator's start is fitted anew after this many rows, since the log's noise adds up in it.
LONGEST_RUN = 2048


@dataclass(frozen=True)
class Integrator(Element):
    """The states that the user wrote as ``integral(e1)``."""

    name = "integrator"
    site = Site.MEMORY
    index = None

    sums: tuple[tuple[int, int], ...] = stored("sums")  # each state, with the error that it sums
    lead: float = stored("lead", 0.0)  # in rows: ½ for a backward sum, and −½ for a forward one
    is_given: bool = stored("given", False)  # the user has said which sum it is

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        rule = problem.config.policy.integration
        if sums := tuple(problem.derived.integrals.items()):
            yield cls(sums, {"forward": -0.5, "backward": 0.5}.get(rule or "", 0.0), bool(rule))

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def rivals(self) -> Iterator[Element]:
        if not self.is_given:
            yield replace(self, lead=12**-0.5)

    def apply(self, signals: Signals) -> Signals:
        seen = signals.seen
        for row, source in self.sums if self.lead else ():
            ahead = self.lead * signals.record.step * (seen[source] - signals.goal[source])
            seen = with_row(seen, row, seen[row] + ahead)
        return replace(signals, seen=seen, runs=_runs(signals))


@dataclass(frozen=True)
class IntegralAction(Element):
    """One that the user did not declare. The cost needs it as a state, so it only gives advice."""

    name = "integral_action"
    site = Site.MEMORY
    is_linear = False

    index: int = stored("error")
    coefficients: tuple[float, ...] = stored("gains")

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        """The advice stands only if the policy then fits."""
        misses = evidence.is_stalled and evidence.misfit[evidence.record.states :].max() > NOTABLE
        return [] if misses or _is_fragmented(evidence.signals) else [*evidence.present(cls)]

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        derived, record = evidence.policy.problem.derived, evidence.record
        if evidence.misfit[record.states :].max() > NOTABLE / 4 and not _is_fragmented(
            evidence.signals
        ):
            # A rate's integral only repeats its position.
            taken = [*derived.internal, *derived.integrals.values(), *all_pairs(evidence)]
            taken += [own.index for own in evidence.present(cls)]
            for row in np.setdiff1d(derived.measured, taken).tolist():
                yield Candidate(
                    [[cls(row, (0.0,) * len(record.control))]], odds=0, is_last_resort=True
                )

    @property
    def loaded(self) -> range:
        return range(len(self.coefficients))

    def apply(self, signals: Signals) -> Signals:
        error, record = signals.seen[self.index] - signals.goal[self.index], signals.record
        term = running_integral(error, record.steps, record.starts)[None]
        return replace(signals, terms={**signals.terms, self.key: term}, runs=_runs(signals))

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        error = f"e{self.index + 1}"
        yield Finding(
            Code.INTEGRAL_ACTION,
            f"The command follows the integral of {error}, so the controller has integral action. "
            f"Add integral({error}) to signals.state, with 0 as the reference.",
        )


def _is_fragmented(signals: Signals) -> bool:
    """Whether the runs are so short that a constant for each would fit any policy."""
    return bool(2 * ROWS_EACH * len(_runs(signals)) > signals.on_policy.sum())


def _runs(signals: Signals) -> Index:
    """Return the first row of each run over which an integrator only integrates.

    It may have been reset over a gap, and held or reset while a command was not the policy's. A
    step of the reference in a lost row has added an unknown amount to it.
    """
    record, kept = signals.record, signals.on_policy
    follows_gap = np.append(True, ~record.valid | (record.jumps & (record.cycles > 1)))
    interruptions = np.cumsum((record.fresh & ~kept) | follows_gap)
    rows = np.flatnonzero(kept)
    ends = np.flatnonzero((np.diff(interruptions[rows]) > 0) | (np.diff(rows // LONGEST_RUN) > 0))
    # The rows between two runs go with the later one from the last gap on.
    gaps = np.maximum.accumulate(np.arange(len(kept)) * follows_gap)[rows[ends + 1]]
    return np.append(0, np.where(gaps > rows[ends], gaps, rows[ends + 1]))
