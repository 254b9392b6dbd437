"""A closed loop whose controller solves a plan at every cycle."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.replay import Replay
from irl_ros.core.controllers.mpc.plan import Plan
from irl_ros.core.controllers.mpc.situations import Situations, in_charge
from irl_ros.core.controllers.mpc.solver import Solver
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.residuals import Residuals


@dataclass(frozen=True, kw_only=True)
class PlannedLoop(ClosedLoop):
    """Its ``w_u``, and so its poles and margins, hold while no constraint is active."""

    plan: Plan

    @staticmethod
    def of(model: ClosedLoop, plan: Plan) -> "PlannedLoop":
        own = {item.name: getattr(model, item.name) for item in fields(model)}
        return PlannedLoop(**own, plan=plan)

    def situations(self, record: Record, kept: Mask) -> Situations:
        return Situations.among(record, kept, self.period, self.plan.form.ahead)

    def residuals(self, record: Record) -> Residuals:
        left, n = super().residuals(record), record.states
        residual, weights = left.residual.copy(), left.weights.copy()
        residual[n:] = weights[n:] = 0
        own = self.situations(record, record.on_policy)
        if len(own):
            solution = Solver(self.plan).solve(own.values(self.plan.form))
            residual[n:, own.rows] = (own.commands - solution.moves).T
            weights[n:, own.rows] = solution.is_solved
        return Residuals(left.observed, residual, weights)

    @cached_property
    def activity(self) -> tuple[Array, Mask]:
        """The times (R,) of the record's plans, and (R, bounds): which bounds each one met."""
        assert self.record
        own = self.situations(self.record, in_charge(self.problem, self.record))
        solution = Solver(self.plan).solve(own.values(self.plan.form))
        return self.record.clock.time[own.rows], solution.active(len(self.plan.bounds))

    def simulate(self, record: Record) -> Replay:
        """Each stretch starts from its first logged state, and then has the reference alone."""
        # With no gain, a cycle takes the plan's move as its feedforward.
        cycle, solver = replace(self, w_u=0 * self.w_u).cycle(), Solver(self.plan)
        (n, count), stride = record.state.shape, max(round(self.period / record.step), 1)
        every = Situations(record, np.arange(count), self.period / record.step)
        situations, result = every.values(self.plan.form), np.full((n, count), np.nan)
        kept = in_charge(self.problem, record)
        cuts = np.flatnonzero(record.starts[1:] | (kept[1:] != kept[:-1])) + 1
        # A replay that leaves the logged range by ten times its size has diverged.
        reach = 10 * np.ptp(record.state, axis=1) + np.abs(record.state).max(axis=1)
        for first, stop in pairwise([0, *cuts, count]):
            rows = np.arange(first + 1, stop * kept[first])
            if (
                len(rows := rows[np.argmax(np.append(record.fresh[rows], True)) :])
                <= 4 * n * stride
            ):
                continue
            now = cycle.at_rest(record.state[:, rows[:1]], record.control[:, rows[:1] - 1])
            states = []
            for row in rows[::stride]:
                states.append(np.clip((cycle.logged @ now)[:, 0], -reach, reach))
                own, goal = situations[[row]], record.reference[:, [row]]
                own[0, : len(record.point)] = *states[-1], *now[n : len(record.point), 0]
                now = cycle.advanced(now, goal, goal, solver.solve(own).moves.T)
            result[:, rows] = [np.interp(rows, rows[::stride], own) for own in np.transpose(states)]
        return Replay(record.clock.time, record.state, result, record.reference)
