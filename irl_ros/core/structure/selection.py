"""Which elements the loop has: forward selection, with a test for each step in and out.

The most significant candidate is fitted, and stays if the fit then confirms it. Whatever a later
element has made needless is dropped again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from irl_ros.core.elements.catalogue import ELEMENTS
from irl_ros.core.elements.element import Candidate
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import UNSOLVABLE, dilated, normal_solver
from irl_ros.core.regression.disturbances import without_disturbances
from irl_ros.core.structure.attempt import CLEAR_GAIN, Attempt
from irl_ros.core.structure.score_tests import Score, effect_sizes, score_tests
from irl_ros.core.thresholds import EXPLAINS, NEGLIGIBLE, NOTABLE, PRINTED, beyond_chance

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
    outcome, seen = Outcome(_pruned(attempt.refined())), set()
    for _ in range(MOST_ROUNDS):
        outcome = Outcome(attempt := _detected(outcome.attempt))
        seen.add(_form(attempt))
        for trial in _proposals(outcome):
            try:
                fitted = attempt.screened(trial).refined()
                pruned = _pruned(fitted)
            except UNSOLVABLE:
                outcome.unfitted.append(trial)
                continue
            if _form(pruned) not in seen or (pruned is fitted and _form(pruned) == _form(attempt)):
                outcome = Outcome(pruned)
                break
        else:
            attempt.is_stalled = True
            later = _detected(attempt)
            if later is attempt:
                later = _undisturbed(attempt) or _pruned(attempt, is_final=True)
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
    candidates = [item for kind in ELEMENTS for item in kind.candidates(attempt)]
    yield from (
        attempt.solved.with_elements(item.trials[0]) for item in candidates if item.is_evident
    )
    # Nothing can be notable on a side that fits to the last printed digit.
    is_exact = [
        np.all(moments.residual[e] < PRINTED**2 * moments.modelled[e])
        for e in attempt.layout.equations
    ]
    candidates = [
        c for c in candidates if not c.is_evident and (c.odds or not is_exact[c.faces_policy])
    ]
    last = [item for item in candidates if item.is_last_resort]
    candidates = [item for item in candidates if not item.is_last_resort]
    # The plant's typical candidates are enough to show that a loop which fits has nothing to find.
    misses = attempt.misfit[: attempt.record.states].max() > NEGLIGIBLE
    if attempt.layout.is_large:
        # All are still screened for a misfit, the likely ones first. Few get a score test.
        likely = [item for item in candidates if item.odds]
        if misses:
            yield from _screened(attempt, likely, plant=True)[1]
        yield from _screened(attempt, [c for c in candidates if not c.odds], plant=misses)[1]
        single = (item for item in likely if not item.trials[0][0].loaded)
        candidates = sorted(single, key=lambda item: -item.odds)[:MOST_TRIES]
    trials, clear = _screened(attempt, candidates, plant=misses)
    yield from clear
    outcome.rejected = _tested(attempt, candidates, trials)
    if not misses and any(item.is_hopeful for item in outcome.rejected):
        trials, more = _screened(attempt, candidates, plant=True)
        yield from (trial for trial in more if trial not in clear)
        outcome.rejected, clear = _tested(attempt, candidates, trials), clear + more
    hopeful = [item for item in outcome.rejected if item.is_hopeful and item.trial not in clear]
    yield from (
        item.trial for item in sorted(hopeful, key=lambda item: -item.score.evidence())[:MOST_TRIES]
    )
    yield from _screened(attempt, last, plant=True)[1]


def _screened(
    attempt: Attempt, candidates: list[Candidate], plant: bool
) -> tuple[list[Structure], list[Structure]]:
    """Return each candidate's best trial, and those few that clearly lower the plain cost."""
    best, gains = [], []
    for item in candidates:
        trials = [attempt.structure.with_elements(own) for own in item.trials]
        own, screen = [0.0], attempt.screens[item.faces_policy]
        if (item.faces_policy or plant) and not item.is_probe:
            own = [screen.gain(trial, adapts=True) for trial in trials]
        gains.append(max(own))
        # With so little to choose by, the typical size does better.
        best.append(trials[np.argmax(own) if gains[-1] > CLEAR_GAIN / 10 else 0])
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


def _pruned(attempt: Attempt, is_final: bool = False) -> Attempt:
    """Drop the weakest part of an element, for as long as the data do not need one."""
    needed = []
    while True:
        structure, evidence, nested = attempt.structure, {}, []
        for element in attempt.solved:
            for simpler in element.simpler():
                trial = (
                    structure.with_elements([simpler])
                    if simpler
                    else structure.without(element.key)
                )
                if not element.is_possible:
                    evidence[trial] = 0.0
                elif -attempt.screens[element.site.faces_policy].gain(trial) > _enough(
                    attempt, is_final
                ) and not (is_final and element.weighted):
                    continue
                elif element.loaded:
                    evidence[trial] = _wald(attempt, element.key)
                elif trial not in needed:
                    nested.append(trial)
        for trial, score in zip(nested, score_tests(attempt, nested, nested=True), strict=True):
            is_real = score.leverage[0] > attempt.resolution and score.estimate[0] < 1
            evidence[trial] = score.evidence(against=1) * is_real
        if not evidence or evidence[weakest := min(evidence, key=evidence.__getitem__)] > 1:
            return attempt
        simpler_fit = attempt.screened(weakest).refined()
        # A score test is linear, and can be blind to a long way. The fit itself is not.
        tolerated = np.sqrt(EXPLAINS) * np.maximum(attempt.misfit, NEGLIGIBLE)
        if weakest in nested and np.any(simpler_fit.misfit > tolerated):
            needed.append(weakest)
        else:
            attempt = simpler_fit


def _enough(attempt: Attempt, is_final: bool) -> float:
    """Return the gain in the plain cost for which a part stays with no further test.

    Noise alone can give some gain. But a large misfit blunts the tests, so less is asked then.
    """
    if attempt.misfit.max() < NEGLIGIBLE:
        return 2 * float(np.log(EXPLAINS))
    return float(np.log(EXPLAINS)) / 2 if is_final else CLEAR_GAIN


def _wald(attempt: Attempt, element: object) -> float:
    """Return the evidence for an element's terms, as ``Score.evidence`` does."""
    own = [at for key, at in attempt.layout.keys.items() if key.element == element]
    solution = attempt.fit.solution
    values, covariance = solution.parameters[own], solution.covariance[np.ix_(own, own)]
    is_notable = np.max(np.abs(values) * effect_sizes(attempt.fit)[own]) > NEGLIGIBLE
    is_known = is_notable and not solution.unknown[own].all()
    return is_known * float(values @ normal_solver(covariance)(values)) / beyond_chance(len(own))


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
