"""The regression sees a pose through its odometer. ``model.pose`` has the geometry."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.linear.controller import LinearController
from irl_ros.core.numerics import square_root
from irl_ros.core.preprocess.record import Record
from irl_ros.model.pose import Pose
from irl_ros.model.stack import SignalStack


class PathFollower(LinearController):
    @property
    def _pose(self) -> Pose:
        return Pose.declared(self.problem.config)

    @property
    def angles(self) -> list[int]:
        return list(dict.fromkeys([*super().angles, self._pose.yaw]))

    @property
    def frame(self) -> list[int]:
        return self._pose.rows

    def error(self, signals: SignalStack) -> Array:
        return self._pose.error(signals.state, signals.reference)

    def rebase(self, signals: SignalStack, starts: Mask, before: Array, memory: Array) -> Array:
        """Put the travel ahead and to the left in place of the position, keeping the error."""
        pose, error = self._pose, self.error(signals)[self._pose.position]
        travel = pose.travel(np.column_stack([before, signals.state])) * ~starts
        start = memory if len(memory) else [0, 0]
        odometer = np.cumsum(np.column_stack([start, travel]), axis=1)[:, 1:]
        signals.state[pose.position], signals.reference[pose.position] = odometer, odometer - error
        return odometer[:, -1]

    def pooled(self, squares: Array, rows: Index) -> Array:
        """A wheeled base hardly moves sideways, so its slip is measured against its whole speed."""
        both = np.isin(rows, self._pose.position)
        return np.where(both, squares[both].sum(), squares)

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        """Return the loop with the planned velocity as three more unknowns."""
        rows, equations, errors = self.frame, model.problem.dynamics, model.errors
        if record := model.record:
            # A cost is for one speed, so the spread of the plan adds to u_d's errors.
            planned = (record.control - record.policy_command)[:, record.on_policy]
            spread = square_root(np.atleast_2d(np.cov(planned)))
            errors = np.hstack([errors, np.pad(spread, ((len(errors) - len(spread), 0), (0, 0)))])
        point, count = np.append(model.reference, model.feedforward), len(model.theta)
        terms = equations.terms.values(point[:, None])[:, 0]
        velocity = equations.coefficients(model.theta)[rows] @ terms
        by_input = equations.linearised(model.theta, point)[1][rows]
        # An equation with an offset gives the measured mean velocity, whatever else it has.
        by_theta = (equations.loading[:, rows] @ terms).T
        by_theta[by_theta[:, equations.is_offset].any(axis=1)] = 0
        added = by_theta @ errors[:count] + by_input @ errors[-len(model.feedforward) :]
        equations = replace(
            equations,
            unknowns=(*equations.unknowns, "ahead", "left", "turn"),
            loading=np.vstack([equations.loading, self._pose.coupling(equations)]),
        )
        drift, reference = model.drift.copy(), model.reference.copy()
        drift[rows], reference[rows] = -velocity, 0  # the plan moves the reference alike
        return replace(
            model,
            policy=self.with_problem(replace(model.problem, dynamics=equations)),
            theta=np.append(model.theta, velocity),
            theta_std=np.append(model.theta_std, np.linalg.norm(added, axis=1)),
            drift=drift,
            errors=np.insert(errors, [count] * 3, added, axis=0),
            reference=reference,
            open_dynamics=np.append(model.open_dynamics, [False] * 3),
            record=model.record and self._in_errors(model.record),
            measured=model.measured and self.linearize(model.measured),
        )

    def _in_errors(self, record: Record) -> Record:
        """Return the record with its error as the pose, and a steady plan for each episode."""
        starts = record.starts | np.append(False, record.jumps)
        errors = replace(record, values=record.values.copy(), starts=starts)
        errors.state[self.frame], errors.reference[self.frame] = record.error[self.frame], 0
        if record.feedforwards:
            errors.feedforward[:] = record.feedforward.mean(axis=1, keepdims=True)
            errors.control[:] = record.policy_command + errors.feedforward
        return errors

    def describe(self) -> Mapping[str, Any]:
        return {**super().describe(), "pose": self.problem.config.signals.pose}
