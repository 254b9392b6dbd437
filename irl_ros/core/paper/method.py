"""The paper's three estimators, stepped together."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.controllers.controller import Controller
from irl_ros.core.diagnostics.conclusion import by_key, by_name
from irl_ros.core.dynamics.kinds import dynamics_of
from irl_ros.core.elements.catalogue import declared_structure
from irl_ros.core.elements.element import Site
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.inverse.conditions import Operating
from irl_ros.core.paper.law import LeastSquaresLaw
from irl_ros.core.paper.stack import HistoryStack
from irl_ros.core.preprocess.blocks import BlockCutter
from irl_ros.core.preprocess.record import Block
from irl_ros.core.preprocess.timing import RATE_CHANGE, usual_step
from irl_ros.core.preprocess.track import Track
from irl_ros.core.thresholds import SAME
from irl_ros.model.stack import SignalStack

# Samples offered to the stacks at a time. Between two offers the laws are solved exactly.
OFFERED = 32


class PaperMethod:
    """History stacks and continuous-time least squares for θ̂, Ŵ_u and [Ŵ_V; Ŵ_Q; Ŵ_R]."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._problem = controller, controller.problem
        problem = controller.problem
        self._optimality = controller.optimality(problem)
        self._dynamics = dynamics_of(problem.config, problem.dynamics)
        declared = (item for item in declared_structure(problem) if item.site is Site.ACTUATOR)
        self._structure = Structure(tuple(declared))
        config, gains = problem.config, problem.config.paper
        n, m, unknowns = config.states, config.inputs, len(problem.dynamics.unknowns)
        self.cutter = BlockCutter(controller, OFFERED, screens=False)
        self.random = np.random.default_rng(config.query.seed)

        self.dynamics_stack = HistoryStack(gains.dynamics_stack, n, unknowns, 1)
        self.dynamics = LeastSquaresLaw(
            (unknowns, 1), gains.alpha_theta, gains.beta_theta, gains.gamma
        )
        # A robot publishes u, not μ, so u_d is learned beside the policy, from x_d and a constant.
        columns = len(problem.policy) + n + 1
        self.policy_stack = HistoryStack(gains.policy_stack, 1, columns, m)
        self.policy = LeastSquaresLaw((columns, m), gains.alpha_u, gains.beta_u, gains.gamma)
        self._known, self._unknown = map(np.flatnonzero, (problem.is_given, ~problem.is_given))
        self.reward_stack = HistoryStack(gains.reward_stack, 1 + m, len(self._unknown), 1)
        self.spare_stack = HistoryStack(gains.reward_stack, 1 + m, len(self._unknown), 1)
        self.reward = LeastSquaresLaw((len(self._unknown), 1), gains.alpha, gains.beta, gains.gamma)

        # Running totals since the episode began, at each sample of the newest window: the time,
        # x and the integral of φ.
        self.window = np.zeros((0, 1 + n + len(problem.dynamics.terms)))
        self.largest_error = np.zeros(n)
        self.clock = self.last_purge = 0.0
        self.changes = 0  # how many changes of the agent it has been restarted for

    def after_change(self, changes: Sequence[float], recent: Track) -> "PaperMethod":
        """Return new stacks and laws that have seen ``recent``, from the last change on."""
        restarted = PaperMethod(self._controller)
        restarted.changes = len(changes)
        start = np.argmax(recent.time == changes[-1])  # the first, if the change came before them
        restarted.advance(recent[start:])
        return restarted

    def advance(self, track: Track) -> None:
        for block in self.cutter.push(track):
            self._advance(block)

    def _advance(self, block: Block) -> None:
        gains = self._problem.config.paper
        record, own = block.record, block.own
        motion = Passage(record).through(self._structure, policy=False)
        channels = self._dynamics.channels(motion, 1.0, False, motion.mean[:0])[:, own]
        valid = (motion.valid & self._dynamics.holds(record))[own]
        valid &= np.isfinite(channels).all(axis=0)
        steps = record.steps[own] * valid
        clock = self.clock + np.cumsum(np.append(0, steps))
        is_due = np.diff(np.floor(clock / gains.step + 0.01)) > 0
        # A command that is slower than the samples is too rare to pass over.
        on_policy = record.on_policy[own] & (is_due | (block.period > RATE_CHANGE * record.step))
        self._record_dynamics(np.vstack([steps, channels]), valid, is_due)
        seen = self._problem.stack(block.rows.values[:, on_policy])
        self._record_policy(seen)
        self._record_reward(block, seen, int(is_due.sum()))
        seconds, self.clock = clock[-1] - clock[0], float(clock[-1])
        has_dwelt = self.clock - self.last_purge >= gains.dwell
        if has_dwelt and self.spare_stack.can_replace(self.reward_stack):
            # The purge: rows made with older, poorer estimates give way to the spare stack's.
            self.reward_stack, self.spare_stack = self.spare_stack, self.reward_stack
            self.spare_stack.clear()
            self.last_purge = self.clock
        self._step_laws(seconds)

    def at_newest_sample(self) -> "PaperMethod":
        """Return a view whose laws have run on, with the stacks held, over the waiting samples."""
        ahead, steps = copy(self), np.diff(self.cutter.waiting.time)
        ahead.dynamics, ahead.policy, ahead.reward = map(
            copy, (self.dynamics, self.policy, self.reward)
        )
        ahead._step_laws(len(steps) * max(usual_step(steps, 0), 0))
        return ahead

    def _step_laws(self, seconds: float) -> None:
        self.dynamics.step(*self.dynamics_stack.sums(), seconds)
        self.policy.step(*self.policy_stack.sums(), seconds)
        self.reward.step(*self.reward_stack.sums(), seconds)

    def _record_dynamics(self, intervals: Array, valid: Mask, is_due: Mask) -> None:
        """Integral concurrent learning: x(t) − x(t − T) − ∫f° = θᵀ∫σ."""
        dynamics, n = self._problem.dynamics, self._problem.config.states
        start = int(np.max(np.flatnonzero(~valid), initial=-1)) + 1
        if start or not len(self.window):
            self.window = np.zeros((1, self.window.shape[1]))
        new = self.window[-1] + np.cumsum(intervals.T[start:, : self.window.shape[1]], axis=0)
        totals = np.vstack([self.window, new])
        begins = new[:, 0] - 0.999 * self._problem.config.paper.window
        first = np.searchsorted(totals[:, 0], begins, "right") - 1
        spans = (new - totals[first])[is_due[start:] & (first >= 0)]
        self.window = totals[first.max(initial=0) :]
        increment, integral = spans[:, 1 : 1 + n], spans[:, 1 + n :]
        target = increment - integral @ dynamics.known.T
        self.dynamics_stack.offer(np.dstack([(dynamics.loading @ integral.T).T, target]))

    def _record_policy(self, seen: SignalStack) -> None:
        errors = seen.error
        self.largest_error = np.maximum(self.largest_error, np.abs(errors).max(axis=1, initial=0))
        features, ones = self._problem.policy.values(errors), np.ones(errors.shape[1])
        points = np.vstack([features, -seen.reference, -ones, -seen.policy_command])
        self.policy_stack.offer(points.T[:, None])

    def _record_reward(self, block: Block, seen: SignalStack, queries: int) -> None:
        """Offer the inverse Bellman and stationarity rows at queries, or else at the samples."""
        problem, n = self._problem, self._problem.config.states
        query, reference = problem.config.query, block.rows.reference[:, -1]
        if query.enabled:
            box = self.largest_error if query.range is None else np.array(query.range)
            errors = (box * self.random.uniform(-1, 1, (queries, n))).T
            feedback = -self._w_u.T @ problem.policy.values(errors)
        else:
            errors, feedback = seen.error, seen.policy_command - self._feedforward(seen.reference)
        if not errors.size:
            return
        coefficients = problem.dynamics.coefficients(self.dynamics.weights[:, 0])
        feedforward = self._feedforward(reference[:, None])[:, 0]
        feedforward[: seen.feedforwards] += block.rows.feedforward[:, -1]
        operating = Operating(coefficients, reference, feedforward, block.period, block.record.step)
        with np.errstate(all="ignore"):
            rows = self._optimality.conditions(operating, errors, feedback).rows.swapaxes(0, 1)
        known = rows[:, :, self._known] @ problem.config.reward.r
        self.spare_stack.offer(np.dstack([rows[:, :, self._unknown], -known]))

    def _feedforward(self, reference: Array) -> Array:
        """Return u_d (m, N) for x_d (n, N)."""
        inputs = np.vstack([reference, np.ones(reference.shape[1])])
        return self.policy.weights[len(self._problem.policy) :].T @ inputs

    @property
    def _w_u(self) -> Array:
        return self.policy.weights[: len(self._problem.policy)]

    def estimate(self, best: Estimate) -> Estimate:
        """Return the laws' weights, judged by ``best``: the default method on the same samples.

        The laws carry no measure of their own error. So each standard error here joins the best
        fit's with the distance from it, and the status is `converged` only once that is small.
        """
        if best.status is Status.WAITING:
            return best
        problem = self._problem
        weights = np.zeros(problem.r.stop)
        weights[self._known] = problem.config.reward.r
        weights[self._unknown] = self.reward.weights[:, 0]
        own = by_key(problem, weights) | {"w_u": self._w_u.copy()}
        changes: dict[str, Any] = dict(own)
        settled = True
        for name, values in own.items():
            target, std = getattr(best, name), getattr(best, f"{name}_std")
            changes[f"{name}_std"] = np.hypot(std, values - target)
            size = np.maximum(np.abs(target), 0.1 * np.abs(target).max(initial=0))
            settled &= bool(np.all(np.abs(values - target) <= SAME * size + 2 * std))
        theta = self.dynamics.weights[:, 0]
        theta_std = np.hypot(list(best.theta_std.values()), theta - list(best.theta.values()))
        status, reason = best.status, best.reason
        if status in (Status.CONVERGED, Status.AMBIGUOUS) and not settled:
            status, reason = Status.CONVERGING, self._unsettled(best.status)
        if len(best.changes) > self.changes:
            text = "The paper's stacks still hold points from before the change, and will restart."
            best = best.with_findings((*best.findings, Finding(Code.STALE_STACKS, text)))
        return replace(
            best,
            status=status,
            reason=reason,
            theta=by_name(problem, theta),
            theta_std=by_name(problem, theta_std),
            gain_error=np.nan,
            bellman_residual=np.nan,
            linear=best.linear if settled else None,
            **changes,
        )

    def _unsettled(self, status: Status) -> str:
        if status is Status.AMBIGUOUS:
            return (
                "Many costs explain the policy, and the paper's laws do not pick a valid one. Set "
                "method to robust."
            )
        if not self._problem.config.query.enabled:
            return (
                "The data fix the cost, but without queries the paper's law sees only rows from "
                "the trajectory, which fade with the error. Set query.enabled to true."
            )
        return (
            "The data fix the cost, but the paper's laws have not reached it. Keep recording, or "
            "set method to robust, which has no lag and bears noise."
        )
