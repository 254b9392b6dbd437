"""The closed loop: plant, reference and controller, and one step of them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.model.basis import numbered
from irl_ros.sim.formulas import Formulas
from irl_ros.sim.planner import Planner
from irl_ros.sim.plant import Plant
from irl_ros.sim.pose import Pose
from irl_ros.sim.regulator import solve_regulator
from irl_ros.sim.schema import AgentConfig, sized

# Runge-Kutta's relative error over one time constant is about (λh)⁴/120, so under 1e-7 here.
_FASTEST_MODE_PER_SUBSTEP = 0.05
_MAX_SUBSTEPS = 1000
# Small enough for a slope, large enough to survive rounding.
_NUDGE = 1e-6


class Given(NamedTuple):
    """What is settled before a step is taken, and stays so through it."""

    time: Any  # At the start of the step.
    level: Array  # The part of x_d that moves in steps.
    feedforward: Array  # u_d at that level.
    sensor_error: Array  # What the controller adds to x.
    ahead: Array  # The level at each of the next steps that a plan previews, stacked.


class Loop:
    """An agent's equations of motion.

    Its state z is x, then x_d if that has dynamics, then the last command if the policy needs it.
    """

    def __init__(self, config: AgentConfig, theta: Mapping[str, float]) -> None:
        self.plant = Plant(config.equations, theta, config.step_size if config.discrete else None)
        self.config = config = sized(config, self.plant.inputs)
        n, reference = self.plant.states, config.reference
        self._xd = numbered("xd", n)
        self._seen = [*numbered("e", n), *numbered("x", n), *self._xd, "t"]

        def formulas(texts: tuple[str, ...] | None, where: str, names: list[str]) -> Any:
            return texts and Formulas(texts, where, names, theta)

        own = [*self._xd, "t"]
        self._path = formulas(reference.expressions, "reference.expressions", ["t"])
        self._path_rate = self._path and self._path.rate()
        self._flow = formulas(reference.dynamics, "reference.dynamics", own)
        self._feedforward = formulas(reference.feedforward, "reference.feedforward", own)
        self._policy = formulas(config.policy, "policy", self._seen)
        self._kept = self.plant.inputs * (config.cost.increments or bool(config.cost.plan_options))
        self.ahead = (config.cost.horizon or 0) * config.cost.preview  # steps
        self.pose = Pose.named(config.pose, n) if config.pose else None

        self._limits = np.array([config.control.min, config.control.max])
        self._limited = bool(np.isfinite(self._limits).any())
        timed = self._feedforward and "t" in self._feedforward.names
        self._moving = bool(self._path or self._flow or timed)
        start = config.initial_state + (reference.initial or ()) * bool(self._flow)
        self.initial: Array = np.array(start + (0.0,) * self._kept)
        self.regulator = self._planner = None
        if not self._policy:
            with np.errstate(all="ignore"):
                slope = self._error_dynamics()
            self.regulator = solve_regulator(slope, config.cost, config.step_size, config.discrete)
            if config.cost.plan_options:
                goals = np.eye(n, 1 + n, 1)
                steady = self._steer(np.zeros(1 + n), goals, 0 * goals)
                steady = np.column_stack([steady[:, 0], steady[:, 1:] - steady[:, :1]])
                self._planner = Planner(config, slope, steady, self.regulator)
                self.regulator = self._planner.regulator
        # Whether a step is z ↦ Fz + c with one F for all time.
        is_plain = not (self._limited or self.pose or self._planner)
        self.linear = self.plant.linear and is_plain and self._formulas_are_linear()
        with np.errstate(all="ignore"):
            self._substeps = 1 if config.discrete else self._count_substeps()

    def given(self, time: Any, level: Array, sensor_error: Array, *ahead: Array) -> Given:
        """Return what steps that start at ``time`` need besides z. ``ahead`` has later levels."""
        feedforward = self._steer(time, level, np.zeros_like(level))
        return Given(time, level, feedforward, sensor_error, np.concatenate([level[:0], *ahead]))

    def outputs(self, z: Array, given: Given) -> tuple[Array, Array, Array]:
        """Return x, u and x_d at the start of a step."""
        desired, desired_rate = self._reference(z, given.time, given)
        control = self._command(z, given.time, desired, desired_rate, given)
        return z[: self.plant.states], control, desired

    def planned(self, z: Array, given: Given) -> Array:
        """Return u_d at the start of a step."""
        if not self._moving:
            return given.feedforward
        return self._steer(given.time, *self._reference(z, given.time, given))

    def step(self, z: Array, given: Given) -> Array:
        """Return z one sample later, by the classical Runge-Kutta method."""
        held = self.outputs(z, given)[1] if self.config.control.hold else None
        if self._kept and held is not None:
            z = np.concatenate([z[: -self._kept], held - self._carried_about(z, given)])
        h = self.config.step_size / self._substeps
        for substep in range(self._substeps):
            time = given.time + substep * h
            k1 = self._rate(z, time, given, held)
            if self.config.discrete:
                z = z + h * k1
                break
            k2 = self._rate(z + h / 2 * k1, time + h / 2, given, held)
            k3 = self._rate(z + h / 2 * k2, time + h / 2, given, held)
            k4 = self._rate(z + h * k3, time + h, given, held)
            z = z + h / 6 * (k1 + 2 * (k2 + k3) + k4)
        return z

    def at_rest(self, count: int) -> Given:
        """Return ``count`` copies of time zero, with no level and no noise."""
        zeros = np.zeros((self.plant.states, count))
        return self.given(np.zeros(count), zeros, zeros, *[zeros] * self.ahead)

    def _rate(self, z: Array, time: Any, given: Given, control: Array | None) -> Array:
        desired, desired_rate = self._reference(z, time, given)
        if control is None:
            control = self._command(z, time, desired, desired_rate, given)
        state = z[: self.plant.states]
        rate = self.plant.rate(state, control, self._error(state + given.sensor_error, desired))
        parts = [rate, desired_rate] if self._flow else [rate]
        return np.concatenate([*parts, 0 * control[: self._kept]])

    def _error(self, state: Array, desired: Array) -> Array:
        return self.pose.error(state, desired) if self.pose else state - desired

    def _error_dynamics(self) -> Array:
        """Return [A B] of the error, at x = 0, or for a pose where the reference starts."""
        origin = np.zeros(self.plant.states)
        if self.pose:
            given = self.given(np.float64(0), origin, origin)
            desired, rate = self._reference(self.initial, given.time, given)
            a, b = self.plant.linearised(
                self.pose.at_origin(desired), self.planned(self.initial, given)
            )
            return np.hstack([a + self.pose.turning(rate), b])
        return np.hstack(self.plant.linearised(origin, self.plant.control_for(origin, origin)))

    def _carried_about(self, z: Array, given: Given) -> Array | float:
        """Return what is taken off a command that is kept. A moving u_d is no change of μ."""
        return self.planned(z, given) if self._moving else 0.0

    def _reference(self, z: Array, time: Any, given: Given) -> tuple[Array, Array]:
        """Return x_d and its rate."""
        shape = z.shape[1:]
        if self._flow:
            desired = z[self.plant.states : 2 * self.plant.states] + given.level
            return desired, self._flow(self._named(time, desired), shape)
        if self._path:
            rates = [np.broadcast_to(part({"t": time}), shape) for part in self._path_rate]
            return self._path({"t": time}, shape) + given.level, np.array(rates)
        return given.level, np.zeros_like(given.level)

    def _command(self, z: Array, time: Any, desired: Array, rate: Array, given: Given) -> Array:
        """Return u = u_d + μ, within its limits."""
        state = z[: self.plant.states] + given.sensor_error
        error = self._error(state, desired)
        feedforward = self._steer(time, desired, rate) if self._moving else given.feedforward
        if self._planner:
            goals = np.concatenate([desired, given.ahead])
            feedback = self._planner.command(state, z[-self._kept :], goals) - feedforward
        elif self.regulator:
            if self._kept:
                error = np.concatenate([error, z[-self._kept :] - feedforward * (not self._moving)])
            feedback = -self.regulator.gain @ error
        else:
            values = dict(zip(self._seen, (*error, *state, *desired, time), strict=True))
            feedback = self._policy(values, z.shape[1:])
        control: Array = feedforward + feedback
        if self._limited:
            return np.minimum(np.maximum(control.T, self._limits[0]), self._limits[1]).T
        return control

    def _steer(self, time: Any, desired: Array, rate: Array) -> Array:
        """Return u_d."""
        if self._feedforward:
            return self._feedforward(self._named(time, desired), desired.shape[1:])
        return self.plant.control_for(desired, rate)

    def _named(self, time: Any, desired: Array) -> dict[str, Any]:
        return dict(zip(self._xd, desired, strict=True), t=time)

    def _formulas_are_linear(self) -> bool:
        parts = filter(None, (self._flow, self._feedforward, self._policy))
        return not any(part.slope_depends_on(self._seen[:-1], self._seen) for part in parts)

    def _fastest_mode(self, point: Array, nudge: float, closed: bool) -> float:
        size = len(point)
        given = self.at_rest(size + 1)
        probes = point[:, None] + nudge * np.eye(size, size + 1)
        rates = self._rate(probes, given.time, given, None if closed else given.feedforward)
        slope = (rates[:, :size] - rates[:, size:]) / nudge
        return float(np.abs(np.linalg.eigvals(slope)).max()) if np.isfinite(slope).all() else 0.0

    def _count_substeps(self) -> int:
        """Size the substeps by the fastest mode, open loop or closed, at the start or at rest."""
        nudge = _NUDGE * max(1.0, np.abs(self.initial).max())
        # Just off each point, since friction or a relay switches exactly at rest.
        points = (self.initial + nudge, np.full_like(self.initial, nudge))
        fastest = max(
            self._fastest_mode(point, nudge, closed) for point in points for closed in (True, False)
        )
        substeps = math.ceil(fastest * self.config.step_size / _FASTEST_MODE_PER_SUBSTEP)
        if substeps > _MAX_SUBSTEPS:
            raise InputError(
                f"step_size is far too long for a mode of {fastest:.3g} rad/s. Shorten it."
            )
        return max(substeps, 1)
