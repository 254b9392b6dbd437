"""Which elements the loop has: forward selection, with a test for each step in and out.

The most significant candidate is fitted, and stays if the fit then confirms it. Whatever a later
element has made needless is dropped again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from irl_ros.core.elements.catalogue import ELEMENTS
from irl_ros.core.elements.element import Candidate
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import UNSOLVABLE, dilated
from irl_ros.core.regression.disturbances import without_disturbances
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.pruning import pruned
from irl_ros.core.structure.score_tests import Score, score_tests
from irl_ros.core.structure.screening import CLEAR_GAIN
from irl_ros.core.thresholds import EXPLAINS, NEGLIGIBLE, NOTABLE, PRINTED

# Elements that may be added in one search, and candidates that are fitted for each of them.
MOST_ROUNDS = 16
MOST_TRIES = 3


@dataclass(frozen=True)
class Tested:
    candidate: Candidate
    trial: Structure
    score: Score
    is_notable: bool  # it is significant, and large enough to count

    @property
    def is_hopeful(self) -> bool:
        """Whether it is worth a fit. A trial that the data point away from has the wrong sign."""
        trials = self.candidate.trials
        is_ahead = (
            trials[0][0].loaded or self.score.estimate[0] > 0 or self.candidate.has_either_sign
        )
        return self.is_notable and bool(is_ahead) and not self.candidate.is_probe


@dataclass
class Outcome:
    attempt: Attempt
    rejected: list[Tested] = field(default_factory=list)
    unfitted: list[Structure] = field(default_factory=list)  # significant, but their fits failed


def select(attempt: Attempt) -> Outcome:
    """Return the attempt with the elements that it needs, and the candidates that it does not."""
    outcome, seen = Outcome(pruned(attempt.refined())), set()
    for _ in range(MOST_ROUNDS):
        outcome = Outcome(attempt := _detected(outcome.attempt))
        seen.add(_form(attempt))
        for trial in _proposals(outcome):
            try:
                fitted = attempt.screened(trial).refined()
                kept = pruned(fitted)
            except UNSOLVABLE:
                outcome.unfitted.append(trial)
                continue
            is_new = _form(kept) not in seen or (kept is fitted and _form(kept) == _form(attempt))
            if is_new and not kept.is_far_worse(attempt):
                outcome = Outcome(kept)
                break
        else:
            attempt.is_stalled = True
            later = _detected(attempt)
            if later is attempt:
                later = _undisturbed(attempt) or pruned(attempt, is_final=True)
            if later is attempt:
                break
            outcome = Outcome(later)
    return outcome


def _form(attempt: Attempt) -> frozenset[object]:
    return frozenset([*attempt.layout.keys, *(item.key for item in attempt.structure.active)])


def _detected(attempt: Attempt) -> Attempt:
    """Return the attempt with the elements that the samples show directly."""
    found = Structure().with_elements(item for kind in ELEMENTS for item in kind.detect(attempt))
    if found.active != attempt.solved.active:
        return attempt.under(found).refined()
    attempt.solved = found  # what is only reported needs no new fit
    return attempt


def _proposals(outcome: Outcome) -> Iterator[Structure]:
    """Yield the trials that are worth a fit, the most promising first. Note what was tested."""
    attempt, moments = outcome.attempt, outcome.attempt.fit.moments
    offered = [item for kind in ELEMENTS for item in kind.candidates(attempt) if item.trials]
    yield from (attempt.solved.with_elements(item.trials[0]) for item in offered if item.is_evident)
    # Nothing can be notable on a side that fits to the last printed digit.
    is_loose = moments.residual >= PRINTED**2 * moments.modelled
    is_open = [is_loose[rows].any() for rows in attempt.layout.equations]
    offered = [c for c in offered if not c.is_evident and (c.odds or is_open[c.faces_policy])]
    candidates = [item for item in offered if not item.is_last_resort]
    # Where a side fits already, the plain cost only follows the noise, and proposes nothing.
    misses = [own.max() > NEGLIGIBLE for own in np.split(attempt.misfit, [attempt.record.states])]
    if attempt.layout.is_large:  # all are screened, the likely ones first, but few get a score test
        likely = [item for item in candidates if item.odds]
        for group in (likely, [item for item in candidates if not item.odds]):
            yield from _screened(attempt, group, misses)[1]
        single = (item for item in likely if not item.trials[0][0].loaded)
        candidates = sorted(single, key=lambda item: -item.odds)[:MOST_TRIES]
    # The plant's typical candidates are enough to show that a loop which fits has nothing to find.
    last = [item for item in offered if item.is_last_resort and misses[item.faces_policy]]
    trials, clear = _screened(attempt, candidates + last, (misses[0], True), misses)
    yield from clear
    trials = trials[: len(candidates)]
    outcome.rejected = _tested(attempt, candidates, trials)
    if not misses[0] and any(item.is_hopeful for item in outcome.rejected):
        trials, more = _screened(attempt, candidates, (True, True))
        yield from (trial for trial in more if trial not in clear)
        outcome.rejected, clear = _tested(attempt, candidates, trials), clear + more
    hopeful = [item for item in outcome.rejected if item.is_hopeful and item.trial not in clear]
    hopeful.sort(key=lambda item: -item.score.evidence())
    yield from (item.trial for item in hopeful[:MOST_TRIES])
    yield from _screened(attempt, [replace(c, is_last_resort=False) for c in last], misses)[1]


def _screened(
    attempt: Attempt,
    candidates: list[Candidate],
    sides: Sequence[bool],
    proposed: Sequence[bool] = (True, True),
) -> tuple[list[Structure], list[Structure]]:
    """Return each candidate's best trial, and those few that clearly lower the plain cost.

    ``sides`` says whether the plant's candidates are screened, and whether the policy's are.
    ``proposed`` says the same of being returned as clear.
    """
    best, gains = [], []
    for item in candidates:
        trials, own = [attempt.structure.with_elements(own) for own in item.trials], [0.0]
        if sides[item.faces_policy] and not item.is_probe:
            own = [attempt.screens[item.faces_policy].gain(trial, adapts=True) for trial in trials]
        gains.append(max(own) * proposed[item.faces_policy] - item.is_last_resort * np.log(EXPLAINS))
        # With so little to choose by, the typical size does better.
        best.append(trials[np.argmax(own) if max(own) > CLEAR_GAIN / 10 else 0])
    ranked = np.argsort(np.negative(gains))[:MOST_TRIES]
    return best, [best[index] for index in ranked if gains[index] > CLEAR_GAIN]


def _tested(attempt: Attempt, candidates: list[Candidate], trials: list[Structure]) -> list[Tested]:
    found = []
    for item, trial, score in zip(candidates, trials, score_tests(attempt, trials), strict=True):
        # A misfit counts as noise in the test, which a probe that explains it all may then fail.
        is_shown = score.evidence() > 1 or (
            item.is_probe
            and attempt.misfit.max() > NEGLIGIBLE
            and attempt.screens[item.faces_policy].gain(trial) > np.log(EXPLAINS)
        )
        size = np.max(np.abs(score.estimate) * score.leverage)
        # Under regulation, only the ripple between two rows tells some apart from the plant.
        if attempt.is_commanded or score.separation > NOTABLE / 2:
            found.append(Tested(item, trial, score, is_shown and size > attempt.resolution))
    return found


def _undisturbed(attempt: Attempt) -> Attempt | None:
    """Return the attempt without a few impulsive disturbances, if it has any.

    A wrong structure errs in bursts too, but just after the reference steps.
    """
    if attempt.disturbed is not None:
        return None
    windows, record = attempt.fit.regression.windows, attempt.record
    found = without_disturbances(attempt.fit)[1]
    rows = np.repeat(found, windows.width)[windows.width // 2 :][: len(record.jumps)]
    bursts = np.cumsum(np.diff(rows, prepend=False) & rows) * rows
    at_steps = np.unique(bursts[dilated(record.jumps, 1, 1)[: len(rows)] & rows])
    if 2 * len(at_steps) >= bursts.max(initial=0):
        return None
    later = attempt.under(attempt.solved)
    later.disturbed = rows
    return later.refined()
