"""Backward elimination: dropping the parts of elements that the data do not need."""

import numpy as np

from irl_ros.core.elements.element import Element
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import normal_solver
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.score_tests import effect_sizes, score_tests
from irl_ros.core.structure.screening import CLEAR_GAIN
from irl_ros.core.thresholds import EXPLAINS, GROSS, NEGLIGIBLE, NOTABLE, beyond_chance


def pruned(attempt: Attempt, is_final: bool = False) -> Attempt:
    """Drop the weakest part, for as long as there is one whose evidence is below 1."""
    needed: list[Structure] = []
    while True:
        evidence, losses = _evidence(attempt, is_final, needed)
        if not evidence or evidence[weakest := min(evidence, key=evidence.__getitem__)] > 1:
            return attempt
        simpler = attempt.screened(weakest).refined()
        # A score test is linear, and can be blind to a long way. The fit itself is not.
        is_missed = losses.get(weakest, 0) > CLEAR_GAIN and simpler.is_far_worse(attempt)
        if is_missed or (evidence[weakest] >= 0 and _is_most_of_it(attempt, simpler)):
            needed.append(weakest)
        else:
            attempt = simpler


def _is_most_of_it(attempt: Attempt, simpler: Attempt) -> bool:
    """Whether the part explains most of the plant's misfit, which a test takes for noise."""
    own, other = (each.misfit[: attempt.record.states].max() for each in (attempt, simpler))
    return bool(other > max(3 * own, NOTABLE / 2))


def _evidence(
    attempt: Attempt, is_final: bool, needed: list[Structure]
) -> tuple[dict[Structure, float], dict[Structure, float]]:
    """Return the evidence against each simpler structure that is in question.

    It is negative for a part that is impossible. Return also what those with a score test would
    lose of the plain cost.
    """
    structure, evidence, losses = attempt.structure, {}, {}
    for element, simpler in ((own, less) for own in attempt.solved for less in own.simpler()):
        trial = structure.with_elements([simpler]) if simpler else structure.without(element.key)
        loss = -attempt.screens[element.site.faces_policy].gain(trial)
        if not element.is_possible:
            evidence[trial] = -1.0
        elif loss > _enough(attempt, element, is_final) or trial in needed:
            continue
        elif element.loaded:
            evidence[trial] = _wald(attempt, element.key)
        else:
            losses[trial] = loss
    for trial, score in zip(losses, score_tests(attempt, [*losses], nested=True), strict=True):
        is_real = score.leverage[0] > attempt.resolution and score.estimate[0] < 1
        evidence[trial] = score.evidence(against=1) * is_real
    return evidence, losses


def _enough(attempt: Attempt, element: Element, is_final: bool) -> float:
    """Return the loss in the plain cost for which a part stays with no further test.

    Noise alone can cause some. But a misfit blunts the tests, and a large model's take long.
    """
    is_far_off = is_final and attempt.misfit[attempt.record.states :].max() > GROSS
    if (attempt.structure.excites or is_far_off) and element.site.faces_policy:
        return np.inf  # the plain cost is lowest for a policy that inverts the plant
    if attempt.misfit.max() > NEGLIGIBLE:
        return float(np.log(EXPLAINS)) / 2 if is_final else CLEAR_GAIN
    if element.site.faces_policy and attempt.explains_noise:
        return float(np.log(EXPLAINS))
    return len(attempt.layout.gate_of) / 2 if attempt.layout.is_large else np.inf


def _wald(attempt: Attempt, element: object) -> float:
    """Return the evidence for an element's terms, as ``Score.evidence`` does."""
    own = [at for key, at in attempt.layout.keys.items() if key.element == element]
    solution = attempt.fit.solution
    values, covariance = solution.parameters[own], solution.covariance[np.ix_(own, own)]
    is_notable = np.max(np.abs(values) * effect_sizes(attempt.fit)[own]) > NEGLIGIBLE
    is_known = is_notable and not solution.unknown[own].all()
    return is_known * float(values @ normal_solver(covariance)(values)) / beyond_chance(len(own))
