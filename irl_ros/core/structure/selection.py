"""Which elements the loop has: forward selection, with a test for each step in and out.

The most significant candidate is fitted, and stays if the fit then confirms it. Whatever a later
element has made needless is dropped again.
"""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from irl_ros.core.elements.catalogue import ELEMENTS
from irl_ros.core.elements.element import Candidate, Element
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import UNSOLVABLE, dilated
from irl_ros.core.regression.disturbances import without_disturbances
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.pruning import pruned
from irl_ros.core.structure.score_tests import Score, score_tests
from irl_ros.core.structure.screening import CLEAR_GAIN
from irl_ros.core.thresholds import EXPLAINS, MOST_ROUNDS, NEGLIGIBLE, NOTABLE, PRINTED

# How many of the best candidates are fitted before the search gives up on them.
MOST_TRIES = 3
# After this many fits that did not help, what is left is something that no element models.
PATIENCE = 8


class Screened(NamedTuple):
    candidate: Candidate
    trial: Structure
    gain: float  # in the plain cost


@dataclass(frozen=True)
class Tested:
    candidate: Candidate
    trial: Structure
    gain: float  # in the plain cost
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
    outcome, seen = Outcome(pruned(attempt.refined())), []
    patience = PATIENCE
    steps: Counter[object] = Counter()  # how often the search has gone from one form to another
    for _ in range(MOST_ROUNDS):
        outcome = Outcome(attempt := _detected(outcome.attempt))
        seen.append(_form(attempt))
        tried: set[Structure] = set()
        for trial in (own for own in _proposals(outcome) if own not in tried and patience > 0):
            tried.add(trial)
            patience -= 1
            try:
                fitted = attempt.screened(trial).refined()
                kept = pruned(fitted)
            except UNSOLVABLE:
                outcome.unfitted.append(trial)
                continue
            is_new = _form(kept) not in seen or (kept is fitted and _form(kept) == _form(attempt))
            steps[step := (seen[-1], _form(kept))] += 1
            if steps[step] > 1 and step[0] != step[1]:  # it is going round in a circle
                continue
            if kept.is_better(attempt) or (is_new and not kept.is_far_worse(attempt)):
                outcome, patience = Outcome(kept), patience + kept.is_better(attempt)
                break
        else:
            attempt.is_stalled = True
            later = _unstalled(attempt)
            if later is attempt or seen.count(_form(later)) >= MOST_TRIES:  # it does not settle
                break
            outcome = Outcome(later)
    else:  # it has not settled, and what it leaves out must still be tested
        deque(_proposals(outcome), maxlen=0)
    return outcome


def _unstalled(attempt: Attempt) -> Attempt:
    """Return what is left to try when no candidate helps, or else the same attempt."""
    with suppress(*UNSOLVABLE):
        if (later := _detected(attempt)) is not attempt:
            return pruned(later)  # an element may only have stood in for what is now seen
        if attempt.misfit.max() > NEGLIGIBLE:
            return _undisturbed(attempt) or pruned(attempt, is_final=True)
    return attempt


def _form(attempt: Attempt) -> frozenset[object]:
    return frozenset([*attempt.layout.keys, *(item.key for item in attempt.structure.active)])


def _is_steered(attempt: Attempt, element: Element) -> bool:
    """Whether the element acts on a signal that the cost is about."""
    first = attempt.record.states * element.site.is_on_input
    steered = attempt.policy.problem.steered
    return element.index is None or bool(steered[first + element.index])


def _detected(attempt: Attempt) -> Attempt:
    """Return the attempt with the elements that the samples show directly."""
    shown = (item for kind in ELEMENTS for item in kind.detect(attempt))
    found = Structure().with_elements(item for item in shown if _is_steered(attempt, item))
    if found.active != attempt.solved.active:
        later = attempt.under(found)
        return attempt if later.is_starved(attempt) else later.refined()
    attempt.solved = found  # what is only reported needs no new fit
    return attempt


def _proposals(outcome: Outcome) -> Iterator[Structure]:
    """Yield the trials that are worth a fit, the most promising first. Note what was tested."""
    attempt, moments = outcome.attempt, outcome.attempt.fit.moments
    offered = [item for kind in ELEMENTS for item in kind.candidates(attempt) if item.trials]
    offered = [item for item in offered if _is_steered(attempt, item.trials[0][0])]
    record = attempt.record
    if attempt.misfit[record.states :].max() > NOTABLE and attempt.policy.is_past_mending(
        record, record.clock.time, record.valid
    ):
        offered = [item for item in offered if not item.faces_policy]
    yield from (attempt.solved.with_elements(item.trials[0]) for item in offered if item.is_evident)
    # Nothing can be notable on a side that fits to the last printed digit.
    is_loose = moments.residual >= PRINTED**2 * moments.modelled
    is_open = [is_loose[rows].any() for rows in attempt.layout.equations]
    offered = [c for c in offered if not c.is_evident and (c.odds or is_open[c.faces_policy])]
    candidates = [item for item in offered if not item.is_last_resort]
    # Where a side fits already, the plain cost only follows the noise, and the score tests decide.
    # But a policy may have answered that very noise, and then its true form leaves none of it.
    misses = [own.max() > NEGLIGIBLE for own in np.split(attempt.misfit, [attempt.record.states])]
    misses[1] = (misses[1] or attempt.answers_noise) and not attempt.screens[True].is_exact
    misses[1] &= not attempt.structure.excites
    decisive = float(np.log(EXPLAINS))
    if attempt.layout.is_large:  # all are screened, the likely ones first, but few get a score test
        likely = [item for item in candidates if item.odds]
        for group in (likely, [item for item in candidates if not item.odds]):
            yield from _best(_screened(attempt, group, misses))
        single = (item for item in likely if not item.trials[0][0].loaded)
        candidates = sorted(single, key=lambda item: -item.odds)[:MOST_TRIES]
    screened = _screened(attempt, candidates, misses)
    yield from _best(screened, decisive / 2)
    last = _screened(attempt, [item for item in offered if item.is_last_resort], misses)
    yield from _best(last, decisive)
    yield from _best(screened)
    outcome.rejected = _tested(attempt, screened)
    if not misses[0] and any(
        i.is_hopeful and not i.candidate.faces_policy for i in outcome.rejected
    ):
        yield from _best(screened := _screened(attempt, candidates, [True, misses[1]]))
        outcome.rejected = _tested(attempt, screened)
    hopeful = sorted(outcome.rejected, key=lambda item: -item.score.evidence())
    yield from [item.trial for item in hopeful if item.is_hopeful][:MOST_TRIES]
    yield from _best(last)


def _screened(attempt: Attempt, candidates: list[Candidate], sides: list[bool]) -> list[Screened]:
    """Return each candidate's best trial. On a side that is not asked for, that is the first."""
    found = []
    for item in candidates:
        trials, gains = [attempt.structure.with_elements(own) for own in item.trials], [0.0]
        if sides[item.faces_policy] and not item.is_probe:
            gains = [_gain(attempt, own, item.faces_policy) for own in trials]
        # Of equal trials, the first is the simplest.
        best = int(np.argmax(np.greater(gains, max(gains) - CLEAR_GAIN / 10)))
        trial, gain = trials[best], gains[best]
        # Many wrong policies come near. The right one, once its sizes are fitted, leaves nothing.
        if item.faces_policy and gain > CLEAR_GAIN:
            fitted = attempt.screens[True].refined(trial)
            if all(element.is_possible for element in Structure(fitted.side(True))):
                trial, gain = fitted, max(gain, _gain(attempt, fitted, True))
        found.append(Screened(item, trial, gain - item.is_flexible * np.log(EXPLAINS) / 2))
    return found


def _gain(attempt: Attempt, trial: Structure, policy: bool) -> float:
    """Return the gain in the plain cost. Of policies that fit alike, the simplest is to win."""
    added = len(trial.keys(attempt.record.step)) - len(attempt.layout.keys)
    return attempt.screens[policy].gain(trial, adapts=True) - policy * added * CLEAR_GAIN / 2


def _best(screened: list[Screened], least: float = CLEAR_GAIN) -> list[Structure]:
    """Return the few trials that lower the plain cost most."""
    clear = [item for item in screened if item.gain > least]
    return [item.trial for item in sorted(clear, key=lambda item: -item.gain)[:MOST_TRIES]]


def _tested(attempt: Attempt, screened: list[Screened]) -> list[Tested]:
    found, scores = [], score_tests(attempt, [item.trial for item in screened])
    for (item, trial, gain), score in zip(screened, scores, strict=True):
        # A misfit counts as noise in the test, which a probe that explains it all may then fail.
        if item.is_probe and attempt.misfit.max() > NOTABLE / 2:
            gain = attempt.screens[item.faces_policy].gain(trial)
        is_shown = score.evidence() > 1 or (item.is_probe and gain > np.log(EXPLAINS))
        # The score of a shift or a filter takes the noise for white, which an encoder's is not.
        if is_shown and item.faces_policy and not (item.is_probe or attempt.structure.excites):
            is_shown = attempt.screens[True].gain(attempt.screens[True].refined(trial)) > 0
        size = np.max(np.abs(score.estimate) * score.leverage)
        # Under regulation, only the ripple between two rows tells some apart from the plant.
        if attempt.is_commanded or score.separation > NOTABLE / 2:
            found.append(
                Tested(item, trial, gain, score, bool(is_shown and size > attempt.resolution))
            )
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
