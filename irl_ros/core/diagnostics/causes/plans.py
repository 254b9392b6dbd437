"""An MPC that was not declared, whose constraints or preview make a linear policy fail."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.mpc.bounds import bound_text, parameter_of
from irl_ros.core.controllers.mpc.fit import Fit
from irl_ros.core.controllers.mpc.plan import CONTROL, Form
from irl_ros.core.controllers.mpc.rejection import structure_left
from irl_ros.core.controllers.mpc.search import Search, can_be_planned
from irl_ros.core.controllers.mpc.solver import NoSolverError
from irl_ros.core.diagnostics.causes.cause import POLICY_MISFITS, Cause, and_list
from irl_ros.core.findings import Code
from irl_ros.core.numerics import UNSOLVABLE, lagged, least_squares
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import EXPLAINS, GROSS, RARE

# The horizons that are tried, and the one at which it is first seen whether a plan helps at all.
HORIZONS, USUAL = range(5, 41), 15
# A wrong horizon alone does not leave this share of a command.
HOPELESS = 0.1
# Larger loops take too long for a mere suspicion.
MOST_SIGNALS = 8


def undeclared_plans(model: ClosedLoop, record: Record) -> Iterator[Cause]:
    """Yield the plan that leaves next to nothing of what the linear policy misses."""
    config, left, n = model.problem.config, model.residuals(record), record.states
    if config.reward.horizon or len(record.point) > MOST_SIGNALS or not can_be_planned(model):
        return
    missed = np.sqrt(np.sum((left.residual**2 * left.weights)[n:], axis=1) / left.weights[-1].sum())
    with suppress(NoSolverError, *UNSOLVABLE):
        search = Search.of(model, record, HORIZONS[-1])
        for preview in (True, False) if _leads(record) else (False,):
            guess = search.first_guess(Form(USUAL, preview=preview))
            if not (preview or guess.found or guess.given):
                continue
            rough = search.rough(guess, 1)
            whole = Fit.at(rough.guess, search.situations, rough.noise, corrects=False)
            # The linear policy allows for a clip, so mere limits on the input must do far better.
            is_clip = not preview and all(side.kind == CONTROL for side in guess.plan.bounds)
            if np.any(structure_left(whole.with_own_noise()) > HOPELESS) or (
                is_clip and np.all(whole.residuals.std(axis=0) > missed / 2)
            ):
                continue
            fit = search.fitted(guess.form, HORIZONS)[0]
            rest = structure_left(fit) * fit.situations.commands.std(axis=0)
            is_needed = preview or fit.active.any(axis=1).mean() > RARE
            if is_needed and np.all(EXPLAINS * rest**2 < missed**2):
                yield _cause(model, fit)


def _leads(record: Record) -> bool:
    """Whether the reference's future tells much about the command that its present does not."""
    present = np.vstack([record.state, record.reference])
    if not record.jumps.any():  # a smooth one's future would stand in for the last command
        present = np.vstack([present, np.roll(record.control, 1, axis=1)])
    with_future = np.vstack([present, lagged(record.reference, range(-1, -USUAL, -1))])
    before, after = (
        least_squares(own, record.control, record.on_policy)[1][:, record.on_policy].var(axis=1)
        for own in (present, with_future)
    )
    return bool(np.any(after < (1 - GROSS / 2) * before))


def _cause(model: ClosedLoop, fit: Fit) -> Cause:
    config, plan, preview = model.problem.config, fit.guess.plan, fit.guess.form.preview
    met = [side for side, share in zip(plan.bounds, fit.active.mean(0), strict=True) if share]
    bounds = [bound_text(config, side, plan.bounds[side], model.period) for side in met]
    habits = ["uses the reference's future"] * preview
    habits += [f"plans with {and_list(bounds)}"] if met else []
    settings = ["reward.discrete: true"] * (not config.reward.discrete)
    settings += [f"reward.horizon: [{HORIZONS[0]}, {HORIZONS[-1]}]"]
    text = (
        f"The commands are those of an MPC that {', and '.join(habits)}. Set "
        f"{and_list(settings + ['reward.preview: true'] * preview)}."
    )
    if met:
        names = and_list(sorted(set(map(parameter_of, met))))
        text += f" The bounds are then found, or you can give them in {names}."
    return Cause(Code.UNDECLARED_PLAN, text, POLICY_MISFITS, voids_cost=True)
