"""What the terms that a log may hide could do to the fit. ``inverse/fragility`` judges it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Port
from irl_ros.core.numerics import TINY, square_root
from irl_ros.core.spectra import adjoint, bands_for
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.screening import CLEAR_GAIN
from irl_ros.core.structure.selection import Tested
from irl_ros.core.structure.uncertainty import notable_changes, posterior
from irl_ros.core.thresholds import (
    GROSS,
    NEGLIGIBLE,
    NOTABLE,
    beyond_chance,
)

# A misfit that the reference drives may move the plant by this many of its standard errors.
REPEATS = 10


class Hidden(NamedTuple):
    """What a term of a probe could do. Whether that matters is for the cost to say."""

    errors: Array  # a column for its likeliest size, and more for how far that is open
    is_hinted: bool  # the data show it, or a misfit that it may stand for

    def among(self, rows: Mask | slice) -> "Hidden":
        return self._replace(errors=self.errors[rows])


def hidden_terms(attempt: Attempt, rejected: list[Tested]) -> Iterator[Hidden]:
    """Try each term of the probes by itself, at the size that the data leave possible.

    No odds are asked: the terms only stand for what nobody has listed.
    """
    moments, n = attempt.fit.moments, attempt.record.states
    misfits = np.split(attempt.misfit, [n])
    uneven = np.split(attempt.layout.shares(moments.uneven_misfit, moments.modelled), [n])
    sizes = notable_changes(attempt) / 4
    # With no step and no noise to time them by, one shift or filter fits as well as another.
    is_timed = attempt.record.jumps.any() or attempt.explains_noise
    is_untimed = any(attempt.structure.context(attempt.record.step, True)) and not is_timed
    # A signal that then seems late may as well pass an observer, whose gain slow motion hides.
    late = attempt.structure.filters(attempt.record.step)
    rates = {*attempt.policy.problem.derived.rates, *attempt.policy.problem.derived.reference_rates}
    is_blind = is_untimed and any(
        port in (Port.SEEN, Port.GOAL) and row not in rates for port, row in late
    )
    if is_driven := _is_driven(attempt):
        # The weights took that misfit for noise, but it is the same at every move.
        plant = np.isin(np.arange(attempt.layout.size), attempt.layout.parameters[0])
        yield Hidden(
            REPEATS * square_root(attempt.fit.solution.covariance * np.outer(plant, plant)), True
        )
    for item in (item for item in rejected if item.candidate.is_probe):
        side = item.candidate.faces_policy
        # A disturbance is steady, and no function of the state. Any other misfit may be what the
        # fit has left of a term twice as large.
        is_faulty = item.gain > 2 * CLEAR_GAIN or uneven[side].max() > NOTABLE
        is_faulty |= is_untimed if side else is_driven
        least = min(2 * misfits[side].max(), GROSS) * is_faulty
        for score, usual in zip(
            item.score.parts or [item.score], item.candidate.usual, strict=True
        ):
            evidence = score.evidence()
            prior = max(usual, least) / (score.sizes + TINY) * (score.sizes > 0)
            prior = np.maximum(prior, np.abs(score.estimate) * (evidence > 1 / 2))
            mean, covariance = posterior(score, prior)
            if side and is_blind:
                mean, covariance = 0 * mean, np.eye(len(mean))
            part = (score.effects * prior) @ np.column_stack([mean, square_root(covariance)])
            if np.any(np.linalg.norm(part, axis=1) > sizes):
                yield Hidden((1 + (evidence > 1)) * part, bool(evidence > 1 / 2 or is_faulty))


def _is_driven(attempt: Attempt) -> bool:
    """Whether the plant has a notable misfit that follows the reference, unlike a disturbance."""
    fit, layout, n = attempt.fit, attempt.layout, attempt.record.states
    goals = fit.regression.spectra[layout.references[np.ptp(attempt.record.reference, axis=1) > 0]]
    if not (attempt.misfit[:n].max() > NOTABLE and len(goals)):
        return False
    worst = np.searchsorted(layout.fitted, attempt.misfit[:n].argmax())
    bands = bands_for(fit.regression.bands.length, 6 * len(goals))
    residual = fit.state.residuals[[worst]]
    shared, power = bands.products(goals, residual), bands.power(residual)[0] + TINY
    inverse = np.linalg.pinv(bands.products(goals, goals), hermitian=True)
    coherence = (adjoint(shared) @ inverse @ shared).real.ravel() / power
    chi_square = -(bands.dof - 2 * len(goals)) @ np.log1p(-np.minimum(coherence, 1 - NEGLIGIBLE))
    is_significant = chi_square > beyond_chance(2 * len(goals) * len(power))
    beyond_noise = power.sum() * fit.moments.misfit[worst] / fit.moments.residual[worst]
    driven = (coherence - 2 * len(goals) / bands.dof) @ power
    return bool(is_significant and driven > GROSS * beyond_noise)
