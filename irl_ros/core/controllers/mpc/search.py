"""Finds a plan's weights, its bounds and its horizon."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.config.plan import plan_obstacle
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.mpc.bounds import Extreme, declared_bounds, extremes
from irl_ros.core.controllers.mpc.fit import ROUGHNESS, Fit, settled
from irl_ros.core.controllers.mpc.noise import Noise
from irl_ros.core.controllers.mpc.plan import Form, Side
from irl_ros.core.controllers.mpc.situations import Situations, in_charge
from irl_ros.core.controllers.mpc.solver import NoSolverError
from irl_ros.core.controllers.mpc.unknowns import (
    LEVEL,
    LOAD,
    PLANT,
    SOFTNESS,
    STEADY,
    WEIGHT,
    Guess,
    Setting,
)
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import ROWS_EACH, beyond_chance

# A plan is fitted on no more rows than the newest so many, which bounds the time of a solve.
MOST_ROWS = 6144
# The rows on which starts and forms are tried, before the best is fitted on all.
SAMPLE = 300
# The starts, with weights up to SPREAD decades from an even cost. The best few are followed.
STARTS, SPREAD, FOLLOWED = 12, 1.5, 2
# The factor between the horizons that are tried first.
APART = 1.5
# How often the horizon and the bounds are searched in turn.
TURNS = 4
# A guess is clearly better than another if its loss is lower by this much. With no more unknowns,
# chance does that less than once in a thousand times, however alike the two are.
CLEARLY = 10.0
# What one more bound may gain by chance.
BY_CHANCE = beyond_chance(1) + ROUGHNESS


@dataclass(frozen=True)
class Search:
    """Its fits raise ``LinAlgError`` if no plan can be made at all."""

    model: ClosedLoop  # which gives the plant
    setting: Setting
    situations: Situations  # in which the command shows the policy
    noise: Noise  # as the signals alone show it
    extremes: Mapping[Side, Extreme]

    @staticmethod
    def of(model: ClosedLoop, record: Record, ahead: int) -> "Search":
        """``ahead`` is the longest preview that will be tried."""
        record = record[-MOST_ROWS:]
        situations = Situations.among(record, record.on_policy, model.period, ahead)
        if len(situations) < ROWS_EACH * len(record.values) * 2:
            raise np.linalg.LinAlgError("too few rows show the policy")
        noise = Noise.of(record, model)
        planned = Situations.among(record, in_charge(model.problem, record), model.period, 0)
        found = dict(extremes(record, planned.rows, np.append(noise.state, noise.control)))
        return Search(model, Setting.of(model, record), situations, noise, found)

    def fitted(self, form: Form, horizons: range) -> list[Fit]:
        """Return the best fit, and then those at the other ``horizons`` that are plausible."""
        fit = self.whole(self.rough_among(form, horizons))
        for _ in range(TURNS):
            fits = along_horizons(fit, horizons, CLEARLY)
            # Offsets can stand in for a horizon, so they come last, and only if they must.
            best = fits[0]
            if best.loss > fit.loss - CLEARLY:
                best = rival(best, replace(best.guess, has_offsets=True)) or best
                if priced(best) > priced(fits[0]) - CLEARLY:
                    break
            fit = self.whole(best)
        return [own for own in fits if own.loss < fits[0].loss + CLEARLY]

    def credulous(self) -> "Search":
        """Return it with a bound wherever a signal has stayed at its extreme, if only once."""
        return replace(
            self, extremes={s: at._replace(recurs=True) for s, at in self.extremes.items()}
        )

    def rough_among(self, form: Form, horizons: range) -> Fit:
        """Return the best rough fit at a few of the horizons, which are a factor apart."""
        count = 1 + int(np.ceil(np.log(horizons[-1] / horizons[0]) / np.log(APART)))
        guess, fits = self.first_guess(form), list[Fit]()
        for horizon in np.unique(np.geomspace(horizons[0], horizons[-1], count).round()):
            guess = replace(guess, form=form._replace(horizon=int(horizon)))
            with suppress(*UNSOLVABLE):
                fits.append(self.rough(guess, 1 if fits else FOLLOWED))
                guess = fits[-1].guess
        if not fits:
            raise np.linalg.LinAlgError("no horizon gives a plan")
        return min(fits, key=misfit)

    def first_guess(self, form: Form) -> Guess:
        given = declared_bounds(self.model.problem.config, self.model.period)
        found = {s: at for s, at in self.extremes.items() if at.is_evident and s not in given}
        return Guess(self.setting, form, given, found, {})

    def rough(self, guess: Guess, followed: int = FOLLOWED) -> Fit:
        """Fit the weights alone on a sample, from the guess's own and from other starts."""
        sample, even = self.situations.sample(SAMPLE), self.setting.even
        is_square = np.einsum("kii->k", self.setting.forms) > 0
        decades = np.random.default_rng(0).uniform(-SPREAD, SPREAD, (STARTS, len(even)))
        guesses = [guess.with_weights(is_square * even * 10**own) for own in decades]
        fits = []
        for own in [guess] * bool(guess.values) + guesses:
            with suppress(*UNSOLVABLE):
                fits.append(Fit.at(own, sample, self.noise, corrects=False))
        if not fits:
            raise np.linalg.LinAlgError("no start gives a plan")
        best = sorted(fits, key=misfit)[:followed]
        return min((settled(own, (WEIGHT, SOFTNESS)) for own in best), key=misfit)

    def whole(self, rough: Fit) -> Fit:
        """Fit everything on all rows, with the bounds that the data ask for."""
        fit = settled(Fit.at(rough.guess, self.situations, rough.noise))
        for _ in self.extremes:
            if (guess := self._other_bounds(fit)) is None:
                break
            fit = settled(fit.under(guess))
        return fit

    def _other_bounds(self, fit: Fit) -> Guess | None:
        """Return the guess without its needless bounds, or else with the most useful new one."""
        kept = fit
        for side in fit.guess.found:
            if (without := kept.under(kept.guess.without(side))).loss < kept.loss + BY_CHANCE:
                kept = without
        if kept is not fit:
            return kept.guess
        best = min(self._with_a_bound(fit), key=lambda own: own.loss, default=fit)
        return best.guess if best.loss < fit.loss - 2 * BY_CHANCE else None

    def _with_a_bound(self, fit: Fit) -> Iterator[Fit]:
        guess = fit.guess
        for side, at in self.extremes.items():
            if side not in guess.given and side not in guess.found:
                values = {**guess.values, (LEVEL, side): 0.0}
                with suppress(NoSolverError, *UNSOLVABLE):
                    yield fit.under(replace(guess, found={**guess.found, side: at}, values=values))


def can_be_planned(model: ClosedLoop) -> bool:
    """Whether a plan can be fitted on this plant, which must have no state of the controller's."""
    problem = model.problem
    has_plant = problem.config.design.a is not None or not model.open_dynamics.any()
    is_plain = problem.has_quadratic_features and not problem.dynamics.internal
    return has_plant and is_plain and not plan_obstacle(problem.config)


def priced(fit: Fit) -> float:
    """Return the loss, with what offsets or a free model may gain by chance added back."""
    guess, kinds = fit.guess, [kind for kind, _ in fit.guess.keys]
    # The plant's prior, which a free model is rid of, is a second χ² of as many terms.
    count = (
        kinds.count(STEADY) + kinds.count(LOAD) + 2 * kinds.count(PLANT) * (guess.plant_prior > 1)
    )
    return fit.loss + beyond_chance(count) * bool(count)


def rival(fit: Fit, guess: Guess, reach: float = -CLEARLY) -> Fit | None:
    """Fit a like guess under the same noise, while its loss may come within ``reach`` of the fit's.

    Return None if it gives no plan.
    """
    with suppress(*UNSOLVABLE):
        own, situations = fit.under(guess), fit.situations
        if own.loss > fit.loss + len(situations):  # most of the way is quicker on a sample
            rough = Fit.at(guess, situations.sample(SAMPLE), fit.noise, corrects=False)
            own = fit.under(settled(rough, [WEIGHT]).guess)
        return settled(own, target=fit.loss + reach)
    return None


def along_horizons(fit: Fit, horizons: range, reach: float) -> list[Fit]:
    """Go both ways until the loss is by ``reach`` above the least. Return the fits, best first."""
    fits: dict[int, Fit | None] = {fit.guess.form.horizon: fit}

    def moved(start: Fit, by: int) -> Fit | None:
        form = start.guess.form
        horizon = int(np.clip(form.horizon + by, horizons[0], horizons[-1]))
        if horizon not in fits:
            guess = replace(start.guess, form=form._replace(horizon=horizon))
            fits[horizon] = rival(start, guess, reach)
        return None if horizon == form.horizon else fits[horizon]

    def ranked() -> list[Fit]:
        return sorted(filter(None, fits.values()), key=lambda own: own.loss)

    for way in (1, -1):
        last, stride, growth = fit, 1, 2
        while stride:
            if (own := moved(last, way * stride)) and own.loss <= ranked()[0].loss + reach:
                last, stride = own, stride * growth
            else:
                stride, growth = stride // 2, 1
    best = None
    while best is not ranked()[0]:  # a stride may have passed over it
        best = ranked()[0]
        moved(best, 1), moved(best, -1)
    return ranked()


def misfit(fit: Fit) -> float:
    """Return the logarithm of the residual's power, which compares fits that share no noise."""
    return float(np.nan_to_num(np.log(np.mean(fit.residuals**2, axis=0)).mean(), nan=np.inf))
