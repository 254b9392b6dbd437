"""The policy is the first of some planned moves.

With no active constraint and no preview it is linear, and the sums fit it. Otherwise the plan
itself is fitted to the kept rows, on the plant that the sums give.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config.plan import plan_obstacle
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.linear.controller import LinearController
from irl_ros.core.controllers.mpc.bounds import extremes
from irl_ros.core.controllers.mpc.fit import Fit
from irl_ros.core.controllers.mpc.horizon import Horizon
from irl_ros.core.controllers.mpc.plan import RATE, STATE, Form
from irl_ros.core.controllers.mpc.rejection import MENDABLE, last_misfit, rejection, structure_left
from irl_ros.core.controllers.mpc.result import concluded, without_policy
from irl_ros.core.controllers.mpc.search import Search, can_be_planned, misfit
from irl_ros.core.controllers.mpc.solver import NoSolverError, Solver
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.inverse.conditions import Optimality
from irl_ros.core.inverse.cost import optimality_of
from irl_ros.core.inverse.transition import linear_transition
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.preprocess.noise import white_noise
from irl_ros.core.preprocess.record import Record
from irl_ros.core.structure.reservoir import Reservoir
from irl_ros.core.thresholds import EXPLAINS, RARE, beyond_chance
from irl_ros.model.problem import Problem
from irl_ros.model.stack import SignalStack

_NOT_YET = Finding(
    Code.UNFITTED_PLAN,
    "The MPC's plan is fitted on the newest stretch alone, once that shows the plant and some "
    "moves. Keep recording, with steps of the reference.",
)


class FiniteHorizon(LinearController):
    @property
    def form(self) -> Form:
        reward = self.problem.config.reward
        terminal = reward.terminal or "stage"
        return Form(reward.horizons[-1], terminal, bool(reward.preview), reward.moves)

    @property
    def may_be_linear(self) -> bool:
        """Whether the sums give its cost, as long as no constraint is active."""
        reward = self.problem.config.reward
        is_whole = reward.moves in (None, reward.horizon)
        return len(reward.horizons) == 1 and is_whole and not reward.preview

    def is_past_mending(self, signals: SignalStack, time: Array, joined: Mask) -> bool:
        """A preview is such a cause, and so is a state that keeps riding along a bound."""
        if not self.may_be_linear or plan_obstacle(self.problem.config):
            return not self.may_be_linear
        noise = np.diag(white_noise(time, signals.point, joined))
        found = extremes(signals, 1 + np.flatnonzero(joined), noise)
        return sum(at.share for side, at in found if side.kind == STATE and at.recurs) > 2 * RARE

    def optimality(self, problem: Problem) -> Optimality:
        if self.form.terminal == "riccati":  # the plan then goes on as the LQR would
            return optimality_of(problem)
        return Horizon(problem, linear_transition)

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        return model if self.may_be_linear else replace(model, findings=(*model.findings, _NOT_YET))

    def describe(self) -> Mapping[str, Any]:
        horizon = self.problem.config.reward.horizon
        return {**super().describe(), "horizon": horizon, "terminal": self.form.terminal}

    def own_estimate(self, linear: Estimate, reservoir: Reservoir, search: bool) -> Estimate | None:
        model, own = linear.model, None
        if model and model.record and search and can_be_planned(model):
            # A constraint can feign a change, so all the kept rows are tried first.
            records = filter(None, [reservoir.record() if linear.changes else None, model.record])
            try:
                own = next(filter(None, (self._planned(linear, model, r) for r in records)), None)
            except NoSolverError as error:
                finding = Finding(Code.UNFITTED_PLAN, str(error))
                if not self.may_be_linear:
                    return without_policy(linear, Status.UNINFORMATIVE, finding)
                return replace(linear, reason=finding.text).with_findings(
                    (finding, *linear.findings)
                )
        if own or self.may_be_linear or not model:
            return own
        reason = linear.reason if model.open_dynamics.any() else _NOT_YET.text
        return replace(without_policy(linear, Status.UNINFORMATIVE, _NOT_YET), reason=reason)

    def _planned(self, linear: Estimate, model: ClosedLoop, record: Record) -> Estimate | None:
        """Return None if the plan has nothing to add to the linear estimate."""
        is_newest = record is model.record
        with suppress(*UNSOLVABLE):
            search = Search.of(model, record, self.form.ahead)
            if self.may_be_linear and self._stands(linear, search):
                return None
            search, fits = self._fitted(search)
            if not is_newest and structure_left(fits[0]).any():
                return None
            finding, changes = rejection(search, fits[0]), linear.changes if is_newest else ()
            is_plan = fits[0].active.any() or not self.may_be_linear
            if (
                is_plan
                and finding
                and finding.subject != MENDABLE
                and (later := self._after_change(search))
            ):
                search, fits = self._fitted(later)
                finding = rejection(search, fits[0])
                changes = (*changes, float(later.situations.record.time[0]))
            if self.may_be_linear and not _is_better(fits[0], finding, model):
                return None
            return replace(concluded(linear, model, fits, finding), changes=changes)
        return None

    def _after_change(self, search: Search) -> Search | None:
        """Return the search of the rows since a retune, which no linear policy may have shown.

        One plan must give the commands of the newest third, and fail on most moves before some row.
        """
        record = search.situations.record
        with suppress(*UNSOLVABLE):
            newest = Search.of(search.model, record[-len(record) // 3 :], self.form.ahead)
            fit = self._fitted(newest)[1][0]
            if structure_left(fit).any() or not (fit.active.any() or self.form.preview):
                return None
            noise = replace(search.noise, control=fit.noise.control, unseen=fit.noise.unseen)
            if row := last_misfit(Fit.at(fit.guess, search.situations, noise)):
                return Search.of(search.model, record[row:], self.form.ahead)
        return None

    def _fitted(self, search: Search) -> tuple[Search, list[Fit]]:
        """With no QP solver, a plan is still fitted if it needs no bound."""
        horizons = self.problem.config.reward.horizons
        try:
            fits = search.fitted(self.form, horizons)
            is_open = any(at.share and not at.recurs for at in search.extremes.values())
            if is_open and structure_left(fits[0]).any():
                others = search.credulous().fitted(self.form, horizons)
                fits = min(fits, others, key=lambda own: misfit(own[0]))
            return search, fits
        except NoSolverError:
            search = replace(search, extremes={})
            fits = search.fitted(self.form, horizons)
            if structure_left(fits[0]).any():
                raise
            return search, fits

    def _stands(self, linear: Estimate, search: Search) -> bool:
        """Whether the linear policy passes, even where its plan would meet a bound later on.

        It does if the commands were only clipped, since that plan knew of no bound.
        """
        weights = np.concatenate([linear.w_q, linear.w_n, linear.w_r])
        if linear.verdicts["policy"] not in ("sound", "rough"):
            return False
        guess, situations = search.first_guess(self.form), search.situations
        if not ((guess.given or guess.found) and np.isfinite(weights).all()):
            return True
        left, n = search.model.residuals(situations.record), situations.record.states
        residuals, counts = (own[n:, situations.rows].T for own in (left.residual, left.weights))
        solver = Solver(guess.with_weights(weights).plan)
        effects = counts * solver.first_effect(situations.values(self.form))
        noise = np.sum(counts * residuals**2, axis=0) / counts.sum(axis=0) + search.noise.least
        # Twice the log-likelihood of those effects, over that of none.
        return bool(np.sum(effects * (2 * residuals - effects) / noise) < beyond_chance(1) / 2)


def _is_better(fit: Fit, rejected: Finding | None, linear: ClosedLoop) -> bool:
    """Whether the plan says more than the linear policy, whose advice may otherwise be right."""
    if rejected and rejected.code is Code.UNDECLARED_PLAN:
        return True
    if not fit.active.any():
        return False
    # The linear policy allows for a clip, but knows nothing of these.
    is_planned = any(side.kind == STATE for side in fit.guess.plan.bounds)
    is_planned |= any(side.kind == RATE for side in fit.guess.given)
    if not rejected or rejected.subject == MENDABLE or is_planned:
        return True
    return bool(np.all(EXPLAINS * structure_left(fit) ** 2 <= linear.policy_misfit.total**2))
