"""The paper's three estimators, stepped together."""

from dataclasses import replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.conclusion import by_name, split_weights
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.intake import Track
from irl_ros.core.paper.law import LeastSquaresLaw
from irl_ros.core.paper.stack import HistoryStack
from irl_ros.core.reward.bellman import Conditions, Operating
from irl_ros.core.stretch import Cutter, Stretch
from irl_ros.model.problem import Problem

# Samples taken at a time. The laws lag the newest sample by at most this and the margin.
STRETCH = 16
# The laws have settled when each group of weights is within this share of the best fit.
SETTLED = 0.01


class PaperMethod:
    """History stacks and continuous-time least squares for θ̂, Ŵ_u and [Ŵ_V; Ŵ_Q; Ŵ_R]."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        config, gains = problem.config, problem.config.paper
        n, m, unknowns = config.states, config.inputs, len(problem.dynamics.unknowns)
        self.cutter = Cutter(problem, STRETCH, reject_spikes=False)
        self.random = np.random.default_rng(config.query.seed)

        self.dynamics_stack = HistoryStack(gains.dynamics_stack, n, unknowns, 1)
        self.dynamics = LeastSquaresLaw(
            (unknowns, 1), gains.alpha_theta, gains.beta_theta, gains.gamma
        )
        # A robot publishes u, not μ, so u_d is learned beside the policy, from x_d and a constant.
        columns = len(problem.policy) + n + 1
        self.policy_stack = HistoryStack(gains.policy_stack, 1, columns, m)
        self.policy = LeastSquaresLaw((columns, m), gains.alpha_u, gains.beta_u, gains.gamma)
        first_r = len(problem.value) + len(problem.reward)
        self._known = first_r + np.arange(len(config.reward.r))
        self._unknown = np.delete(np.arange(first_r + m), self._known)
        self.reward_stack = HistoryStack(gains.reward_stack, 1 + m, len(self._unknown), 1)
        self.spare_stack = HistoryStack(gains.reward_stack, 1 + m, len(self._unknown), 1)
        self.reward = LeastSquaresLaw((len(self._unknown), 1), gains.alpha, gains.beta, gains.gamma)

        # The intervals of the newest window: each one's length, increment of x and integral of φ.
        self.window = np.zeros((0, 1 + n + len(problem.dynamics.terms)))
        self.largest_error = np.zeros(n)
        self.since_step = self.since_purge = 0.0

    def advance(self, track: Track) -> None:
        for stretch in self.cutter.push(track):
            self._advance(stretch)

    def _advance(self, stretch: Stretch) -> None:
        n, gains = self._problem.config.states, self._problem.config.paper
        steps = np.diff(stretch.time)
        intervals = np.vstack([steps, np.diff(stretch.signals[:n]), stretch.terms * steps]).T
        for index, interval in enumerate(intervals):
            if not stretch.valid[index]:
                self.window = self.window[:0]
                continue
            self.window = np.vstack([self.window, interval])
            self.since_step += steps[index]
            is_due = self.since_step >= 0.999 * gains.step
            teaches = stretch.teaches[index] and (is_due or stretch.period > 1.5 * stretch.step)
            if teaches:
                self._record_policy(stretch.signals[:, index])
            if is_due:
                self._record_dynamics()
                self._record_reward(stretch.signals[:, index], bool(teaches), stretch.period)
                self._step(self.since_step)
                self.since_step = 0.0

    def _record_dynamics(self) -> None:
        """Integral concurrent learning: x(t) − x(t − T) − ∫f° = θᵀ∫σ."""
        dynamics, n = self._problem.dynamics, self._problem.config.states
        spans = np.cumsum(self.window[::-1, 0])
        count = np.searchsorted(spans, 0.999 * self._problem.config.paper.window) + 1
        if count > len(spans):
            return
        self.window = self.window[-count:]
        increment, integral = np.split(self.window[:, 1:].sum(axis=0), [n])
        if dynamics.unknowns:
            target = increment - dynamics.known @ integral
            self.dynamics_stack.offer(np.column_stack([(dynamics.loading @ integral).T, target]))

    def _record_policy(self, sample: Array) -> None:
        n = self._problem.config.states
        error = sample[:n] - sample[-n:]
        self.largest_error = np.maximum(self.largest_error, np.abs(error))
        features = self._problem.policy.values(error[:, None])[:, 0]
        point = np.concatenate([features, -sample[-n:], [-1], -sample[n:-n]])
        if np.isfinite(point).all():
            self.policy_stack.offer(point[None])

    def _record_reward(self, sample: Array, teaches: bool, period: float) -> None:
        """Offer the inverse Bellman and stationarity rows at a query, or else at the sample."""
        problem, n = self._problem, self._problem.config.states
        query, reference = problem.config.query, sample[-n:]
        feedforward = np.append(reference, 1) @ self.policy.weights[len(problem.policy) :]
        if query.enabled:
            reach = self.largest_error if query.range is None else np.array(query.range)
            error = (reach * self.random.uniform(-1, 1, n))[:, None]
            feedback = -self._w_u.T @ problem.policy.values(error)
        elif teaches:
            error, feedback = (
                (sample[:n] - reference)[:, None],
                (sample[n:-n] - feedforward)[:, None],
            )
        else:
            return
        coefficients = problem.dynamics.coefficients(self.dynamics.weights[:, 0])
        with np.errstate(all="ignore"):
            operating = Operating(coefficients, reference, feedforward, period)
            rows = Conditions(problem, operating, error, feedback).rows[:, 0]
        point = np.column_stack(
            [rows[:, self._unknown], -rows[:, self._known] @ problem.config.reward.r]
        )
        if np.isfinite(point).all():
            self.spare_stack.offer(point)

    def _step(self, seconds: float) -> None:
        self.since_purge += seconds
        if self.since_purge >= self._problem.config.paper.dwell and self._can_purge():
            # The purge: rows made with older, poorer estimates give way to the spare stack's.
            self.reward_stack, self.spare_stack = self.spare_stack, self.reward_stack
            self.spare_stack.clear()
            self.since_purge = 0.0
        self.dynamics.step(*self.dynamics_stack.sums(), seconds)
        self.policy.step(*self.policy_stack.sums(), seconds)
        self.reward.step(*self.reward_stack.sums(), seconds)

    def _can_purge(self) -> bool:
        return self.spare_stack.is_well_conditioned()

    @property
    def _w_u(self) -> Array:
        return self.policy.weights[: len(self._problem.policy)]

    def estimate(self, best: Estimate) -> Estimate:
        """Return the laws' weights, judged by ``best``: the default method on the same samples.

        The laws carry no measure of their own error. So each deviation here joins the best fit's
        with the distance from it, and the status is `converged` only once that is small.
        """
        if best.status is Status.WAITING:
            return best
        problem = self._problem
        weights = np.zeros(len(self._known) + len(self._unknown))
        weights[self._known], weights[self._unknown] = (
            problem.config.reward.r,
            self.reward.weights[:, 0],
        )
        own = dict(zip(("w_v", "w_q", "w_r"), split_weights(problem, weights), strict=True))
        own["w_u"] = self._w_u.copy()
        changes, settled = dict(own), True
        for name, values in own.items():
            target, std = getattr(best, name), getattr(best, f"{name}_std")
            changes[f"{name}_std"] = np.hypot(std, values - target)
            allowed = SETTLED * np.maximum(np.abs(target), 0.1 * np.abs(target).max()) + 2 * std
            settled &= bool(np.all(np.abs(values - target) <= allowed))
        theta = self.dynamics.weights[:, 0]
        theta_std = np.hypot(list(best.theta_std.values()), theta - list(best.theta.values()))
        status, reason = best.status, best.reason
        if status in (Status.CONVERGED, Status.AMBIGUOUS) and not settled:
            status, reason = Status.CONVERGING, self._unsettled(best.status)
        return replace(
            best,
            status=status,
            reason=reason,
            theta=by_name(problem, theta),
            theta_std=by_name(problem, theta_std),
            gain_error=np.nan,
            bellman_residual=np.nan,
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
