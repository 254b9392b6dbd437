"""Model-selection uncertainty: how far the choice of a structure may have moved the parameters.

Each function yields (P, k) arrays, whose columns are further independent standard errors.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import expit

from irl_ros.arrays import Array
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import TINY, UNSOLVABLE, normal_solver, square_root
from irl_ros.core.regression.moments import solve
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.score_tests import Score
from irl_ros.core.structure.screening import CLEAR_GAIN
from irl_ros.core.structure.selection import Tested
from irl_ros.core.thresholds import (
    EXPLAINS,
    GROSS,
    NEGLIGIBLE,
    NOTABLE,
    PRECISE,
    ROUGH,
    USUAL,
)

# The bands are compared in this many groups, each with as much of the motion as the others.
GROUPS = 4


def by_rejected(attempt: Attempt, rejected: list[Tested]) -> Iterator[Array]:
    """Average over the loop with and without each rejected candidate, by their posterior odds.

    If it is there, its size has a normal prior: that of the trial, or for a term the usual one.
    So one that the data exclude adds nothing, and one that they cannot see adds its typical effect.
    """
    sizes = np.maximum(notable_changes(attempt), 2 * attempt.fit.solution.std)
    for item in rejected:
        odds = _odds(attempt, item)
        for part in _by_candidate(attempt, item, odds) if odds else ():
            # What is unlikely counts only if it would move an unknown notably, and beyond noise.
            if odds >= 1 or np.any(np.linalg.norm(part, axis=1) > sizes):
                yield part


def by_likeness(attempt: Attempt, rejected: list[Tested]) -> Iterator[Array]:
    """Yield half the way to each side's clearest candidate that is significant, but did not fit.

    The loop then has something like it, such as a state that is a row late only at times.
    """
    for side in (False, True)[: 2 - attempt.structure.excites]:  # see ``_plain_likelihood``
        notable = (item for item in rejected if item.is_notable and not item.candidate.is_probe)
        scores = [item.score for item in notable if item.candidate.faces_policy == side]
        if score := max(scores, key=Score.evidence, default=None):
            yield score.effects @ score.estimate[:, None] / 2


def notable_changes(attempt: Attempt) -> Array:
    """Return (P,): the change of each unknown of the plant and the policy that is worth a word."""
    layout, fit = attempt.layout, attempt.fit
    sizes = NOTABLE / 2 * layout.peer_size(fit.solution.parameters, fit.moments.squares) + TINY
    sizes[list(layout.keys.values())] = np.inf
    return sizes


def posterior(score: Score, prior: Array) -> tuple[Array, Array]:
    """Return the mean and covariance of a trial's sizes, in units of their ``prior`` spreads."""
    root = square_root(score.precision * np.outer(prior, prior))
    covariance = np.linalg.inv(root @ root.T + np.eye(len(prior))).astype(float)
    pull = root @ root.T @ (score.estimate / (prior + TINY) * (prior > 0))
    return covariance @ pull, covariance


def _by_candidate(attempt: Attempt, item: Tested, odds: float) -> Iterator[Array]:
    score, (element, *_) = item.score, item.candidate.trials[0]
    prior = USUAL / (score.sizes + TINY) * (score.sizes > 0) if element.loaded else np.ones(1)
    if element.weighted:  # a test on all the rows says nothing of one that leaves some out
        with suppress(*UNSOLVABLE):
            yield from _by_fit(attempt, item.trial, prior * ROUGH / USUAL, odds)
        return
    # Any term takes up some of a gross misfit, so there a gain is no sign of it.
    gains = item.gain > CLEAR_GAIN and attempt.misfit[: attempt.record.states].max() < GROSS
    if item.candidate.is_probe and (item.is_notable or gains):
        yield score.effects @ score.estimate[:, None]
    mean, covariance = posterior(score, prior)
    if chance := _chance(odds, mean, covariance):
        sizes = np.column_stack([mean, square_root(covariance)])
        yield np.sqrt(chance) * (score.effects * prior) @ sizes


def _odds(attempt: Attempt, item: Tested) -> float:
    """Return the odds of a candidate, given what else is known of the loop."""
    layout, moments, own = attempt.layout, attempt.fit.moments, item.candidate.odds
    if own and item.candidate.faces_policy and attempt.structure.excites:
        return own * _plain_likelihood(attempt, item.trial)
    if item.candidate.faces_policy or not own:
        return own
    steady, uneven = (
        layout.shares(squares, moments.modelled)[: attempt.record.states].max()
        for squares in (moments.misfit - moments.uneven_misfit, moments.uneven_misfit)
    )
    # A plant that has one element, or errs in bursts, may well have more.
    has_element = np.isin(list(layout.keys.values()), layout.parameters[0]).any()
    # Any real plant has some friction and some bend, unless the user's equations say otherwise.
    # But under a steady disturbance nothing small is ever excluded, however long the log.
    is_usual = item.candidate.trials[0][0].loaded and not layout.problem.config.dynamics.equations
    is_timing = item.candidate.trials[0][0].is_linear
    if uneven > NEGLIGIBLE or item.gain > CLEAR_GAIN or (has_element and is_timing):
        return max(own, 1)
    return max(own, ROUGH) if has_element or (is_usual and steady < NOTABLE) else own


def _plain_likelihood(attempt: Attempt, trial: Structure) -> float:
    """Return a policy's likelihood over the present one's, up to 1, by least squares on the rows.

    The score tests take what an agent's own noise does to the state for the sensors' noise, and so
    learn nothing from it.
    """
    kept = attempt.signals.on_policy
    (own, known), (other, also) = (each.asked(kept) for each in (attempt, attempt.under(trial)))
    rows, logged = kept & known & also, attempt.record.control
    before, after = (
        np.sum((logged - asked)[:, rows] ** 2, axis=1) + TINY for asked in (own, other)
    )
    return float(np.exp(min(np.log(before / after).sum(), 0) * rows.sum() / 2))


def _chance(odds: float, mean: Array, covariance: Array, is_one: bool = False) -> float:
    """Return the posterior chance of something whose size had a standard normal prior.

    A chance that lies outside a 95 % interval is returned as zero. What ``is_one`` force may act
    along whichever direction the data show least.
    """
    each = np.log(np.clip(np.linalg.eigvalsh(covariance), TINY, 1))
    narrowing = each[-1] if is_one else each.sum()
    chance = float(expit(np.log(odds) + (mean @ normal_solver(covariance)(mean) + narrowing) / 2))
    return chance * (chance > PRECISE)


def _by_fit(attempt: Attempt, structure: Structure, prior: Array, odds: float) -> Iterator[Array]:
    """Do the same by a fit of the trial, whose terms have these ``prior`` standard deviations."""
    trial, count = attempt.under(structure), len(attempt.layout.unknowns)
    own = [at for key, at in trial.layout.keys.items() if key not in attempt.layout.keys]
    precision = trial.layout.prior
    precision[own] = (prior + TINY**0.25) ** -2
    moments = trial.fit.moments.with_prior(precision)
    # Noise cannot leave open what a prior bounds.
    fitted = solve(replace(moments, noise_total=0 * moments.noise_total), trial.layout.parameters)
    mean, posterior = fitted.parameters[own], fitted.covariance[np.ix_(own, own)]
    unit = np.sqrt(precision[own])
    if chance := _chance(odds, mean * unit, posterior * np.outer(unit, unit), is_one=True):
        gap = fitted.parameters[:count] - attempt.fit.solution.parameters[:count]
        along = fitted.covariance[:count, own] @ np.linalg.pinv(square_root(posterior)).T
        columns = np.column_stack([gap, along]) * ~attempt.fit.solution.unknown[:count, None]
        yield np.sqrt(chance) * np.pad(columns, ((0, attempt.layout.size - count), (0, 0)))


def by_rivals(attempt: Attempt) -> Iterator[Array]:
    """Fit each variant that an element may be mistaken for, unless it fits far worse."""
    own = attempt.fit.solution.parameters
    for rival in (rival for element in attempt.structure for rival in element.rivals()):
        with suppress(*UNSOLVABLE):
            trial, screen = attempt.structure.with_elements([rival]), attempt.screens[True]
            if rival.site.faces_policy and list(rival.bounds(attempt.record.step)):
                trial = screen.refined(trial)
                if screen.gain(trial) < -np.log(EXPLAINS) / 2:
                    continue
            other = attempt.under(trial).fit.solution
            yield ((other.parameters - own) * ~other.unknown)[:, None]


def by_bands(attempt: Attempt) -> Iterator[Array]:
    """Yield how far the answer moves without each group of bands, where that is no chance.

    A wrong model fits each range of frequencies with other parameters, at every step of the
    reference alike. So it is here that its misfit shows, and more samples do not lessen that.
    """
    fit, layout = attempt.fit, attempt.layout
    own, whole, plant = layout.parameters[0], fit.solution, layout.equations[0]
    terms = np.concatenate([layout.terms(gate)[1:] for gate in layout.gates[:-1]])
    matrix = fit.state.matrix[:, terms]
    power = matrix @ fit.regression.products[:, terms[:, None], terms] @ matrix.T
    shares = np.sum(fit.weights * power, axis=(1, 2)).real
    groups = (GROUPS * (np.cumsum(shares) - shares / 2) / (shares.sum() + TINY)).astype(int)
    for group in np.unique(groups) if len(own) else ():
        # A little of the group stays, or a parameter that only it fixes would be lost.
        kept = np.ones(fit.weights.shape[:2])
        kept[np.ix_(groups == group, plant)] = 0.1
        other = layout.solved(fit.summed(kept)[0])
        gap = (other.parameters - whole.parameters) * ~other.unknown
        size = gap[own] @ normal_solver(other.covariance[np.ix_(own, own)])(gap[own])
        if size > len(own):
            yield np.sqrt(1 - len(own) / size) * gap[:, None]
