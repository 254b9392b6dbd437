"""The strict test of a plan. The true one leaves only noise, and no rival fits clearly better.

A rival has another horizon, terminal cost or preview, other levels for the bounds that were given,
or a model that is free to leave the measured plant.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.plan import MOST_MOVES
from irl_ros.core.controllers.mpc.bounds import bound_text, parameter_of
from irl_ros.core.controllers.mpc.fit import Fit
from irl_ros.core.controllers.mpc.search import (
    BY_CHANCE,
    CLEARLY,
    Search,
    along_horizons,
    misfit,
    priced,
    rival,
)
from irl_ros.core.findings import Code, Finding, label
from irl_ros.core.numerics import TINY, UNSOLVABLE
from irl_ros.core.thresholds import (
    CLEARANCE,
    EXPLAINS,
    NEGLIGIBLE,
    RARE,
    ROUGH,
    SAME,
    SIGNIFICANT,
    beyond_chance,
)

# The subject of a finding that names what would mend the plan.
MENDABLE = "mendable"
TERMINALS = ("stage", "none", "riccati")
# Neighbouring rows share the noise of a command. Those so far apart share none.
LAGS = (2, 3, 4)
# A model that is free has a prior of this many standard errors of the measured plant.
FREE_MODEL = 1e3
_OTHER_MODEL = (
    "An MPC whose model differs from the measured plant does. Give the controller's own model as "
    "design."
)


def structure_left(fit: Fit) -> Array:
    """Return (m,): the RMS of what is no noise in the residual, as a share of each command's."""
    rows, count = fit.situations.rows, len(fit.situations.record)

    def with_earlier(values: Array) -> Array:
        whole = np.zeros((count + LAGS[-1], values.shape[1]))
        whole[rows] = values
        return np.asarray(values * np.mean([whole[rows - lag] for lag in LAGS], axis=0))

    size, squares = np.abs(fit.whitened), fit.residuals**2
    kept = SIGNIFICANT / np.maximum(size, SIGNIFICANT)
    products = with_earlier(kept * fit.whitened)
    is_smooth = products.sum(axis=0) ** 2 > 2 * beyond_chance(1) * np.sum(products**2, axis=0)
    # Many gross errors would pass for a larger noise, were it not for all the other rows.
    is_gross = size > CLEARANCE * np.minimum(np.quantile(size, 1 - ROUGH, axis=0), 1)
    powers = [
        is_smooth * np.abs(with_earlier(kept * fit.residuals).mean(axis=0)),
        (is_gross.mean(axis=0) > RARE / 4) * np.mean(squares * is_gross, axis=0),
        (fit.noise.control > EXPLAINS * fit.noise.white) * fit.noise.control,
    ]
    shares = np.sqrt(np.max(powers, axis=0)) / (fit.situations.commands.std(axis=0) + TINY)
    return np.asarray(shares * (shares > NEGLIGIBLE))


def last_misfit(fit: Fit) -> int:
    """Return the row from which on the plan fits, or 0 if the earlier rows fit nearly as well."""
    usual = 2 * fit.residuals.shape[1]
    excess = np.cumsum(np.minimum(fit.squares, CLEARANCE**2) - usual)
    return int(fit.situations.rows[excess.argmax()] + 1) * bool(excess.max() > excess.argmax())


def rejection(search: Search, fit: Fit) -> Finding | None:
    """Return what rejects the plan, with the parameter that would mend it if one is found."""
    config, left = search.model.problem.config, structure_left(fit)
    if left.any() and (finding := _other_preview(search, fit, left)):
        return finding
    starts = [fit]
    if fit.guess.has_offsets:  # which may only stand in for what a rival has
        starts += filter(None, [rival(fit, replace(fit.guess, has_offsets=False), np.inf)])
    rivals = (pair for start in starts for pair in _rivals(search, start))
    better = [(own, text) for own, text in rivals if _beats(own, fit)]
    better += _in_place_of_lone_bounds(search, fit)
    name = label(config, "u", int(left.argmax()))
    fact = "The declared MPC does not give the commands"
    fact += f": beyond the noise, {name} is off by {left.max():.1%}." if left.any() else "."
    if better:
        best, remedy = min(better, key=lambda pair: priced(pair[0]))
        if not structure_left(best.with_own_noise()).any():
            return Finding(Code.PLAN_MISFIT, f"{fact} {remedy}", MENDABLE)
    elif not left.any():
        return None
    return Finding(
        Code.PLAN_MISFIT,
        f"{fact} Check reward.horizon (a range finds it), reward.terminal, reward.moves, "
        "reward.increments and the cost's features, and give the controller's own model as design. "
        "A filter, a shifted signal or a constraint that is no bound would do this too.",
    )


def _beats(other: Fit, fit: Fit) -> bool:
    """Whether it fits clearly better, and differs by enough to matter."""
    has_more = len(other.guess.found) > len(fit.guess.found)
    if priced(other) > priced(fit) - (BY_CHANCE if has_more else CLEARLY):
        return False
    moved = np.std(other.residuals - fit.residuals, axis=0) / fit.situations.commands.std(axis=0)
    own, theirs = (each.guess.weights / each.guess.setting.even for each in (fit, other))
    return bool(moved.max() > NEGLIGIBLE or np.abs(own - theirs).max() > SAME * np.abs(own).max())


def _in_place_of_lone_bounds(search: Search, fit: Fit) -> Iterator[tuple[Fit, str]]:
    """A bound that the log has met just once may only hide the rows that show another model."""
    found = {side: at for side, at in fit.guess.found.items() if search.extremes[side].is_evident}
    if len(found) == len(fit.guess.found):
        return
    plain = rival(fit, replace(fit.guess, found=found), np.inf)
    free = plain and rival(plain, replace(plain.guess, plant_prior=FREE_MODEL))
    if plain and free and _beats(free, plain) and free.loss < fit.loss + BY_CHANCE:
        yield free, _OTHER_MODEL


def _rivals(search: Search, fit: Fit) -> Iterator[tuple[Fit, str]]:
    guess, model, config = fit.guess, search.model, search.model.problem.config
    longer = range(2, max(min(4 * guess.form.horizon, MOST_MOVES // config.inputs), 2) + 1)
    own = along_horizons(fit, longer, 0.0)[0]
    yield own, f"A horizon of {own.guess.form.horizon} does. Check reward.horizon, or give a range."
    # Q on the last state is much like one more period with none, which has just been tried.
    tried = {guess.form.terminal}
    if own is fit and guess.form.terminal != "riccati":
        tried |= {"stage", "none"}
    for terminal in (name for name in TERMINALS if name not in tried):
        if other := rival(fit, replace(guess, form=guess.form._replace(terminal=terminal))):
            yield other, f"Another cost on the last state does. Set reward.terminal: {terminal}."
    if len(guess.setting.plant_errors) and (
        other := rival(fit, replace(guess, plant_prior=FREE_MODEL))
    ):
        yield other, _OTHER_MODEL
    met = dict(zip(guess.given, fit.active.sum(axis=0), strict=False))
    for name in dict.fromkeys(map(parameter_of, guess.given)):
        sides = [side for side in guess.given if parameter_of(side) == name]
        shown = {s: at for s, at in search.extremes.items() if s in sides and at.share}
        given = {side: level for side, level in guess.given.items() if side not in sides}
        if (shown or any(map(met.get, sides))) and (
            other := rival(fit, replace(guess, given=given, found={**guess.found, **shown}))
        ):
            levels = other.guess.plan.bounds
            texts = [bound_text(config, side, levels[side], model.period) for side in shown]
            text = ", ".join(texts) or "no such bound"
            yield other, f"One with {text} does. Correct {name}, or leave it out."


def _other_preview(search: Search, fit: Fit, left: Array) -> Finding | None:
    form = fit.guess.form._replace(preview=not fit.guess.form.preview)
    with suppress(*UNSOLVABLE):
        search = Search.of(search.model, search.situations.record, form.horizon)
        other = search.rough(search.first_guess(form))
        is_better = misfit(other) < misfit(Fit.at(fit.guess, other.situations, fit.noise))
        if (
            is_better
            and EXPLAINS * structure_left(search.whole(other)).max() ** 2 < left.max() ** 2
        ):
            code = Code.UNDECLARED_PLAN if form.preview else Code.PLAN_MISFIT
            return Finding(
                code,
                f"The commands are those of an MPC that {'uses' if form.preview else 'ignores'} "
                f"the reference's future. Set reward.preview: {str(form.preview).lower()}.",
                MENDABLE,
            )
    return None
