"""A simulated arm, which differs from its URDF as real ones do, and its controller."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.config.arm import check_joints, read_robot
from irl_ros.config.fields import exactly, spread
from irl_ros.model.mechanism import PER_BODY, Mechanism
from irl_ros.sim.formulas import Formulas
from irl_ros.sim.loop import Given
from irl_ros.sim.schema import AgentConfig, sized
from irl_ros.sim.truth import Truth

# Seconds in a step of the midpoint method, at most.
_SUBSTEP = 0.002
# The speed at which dry friction has reached three quarters of its size.
_SLIP = 0.02
# Metres from the last joint to the payload along each axis, and the payload's radius.
_PAYLOAD_AT, _PAYLOAD_RADIUS = np.array([0.0, 0.02, 0.06]), 0.04
_EACH = "joint"


@dataclass(frozen=True)
class ArmPlant:
    """M(q)·v̇ + J·v̇ + C(q, v)·v + g(q) + D·v + F·sign(v) = τ."""

    terms: Any  # see ``Mechanism.terms``
    rotors: Array
    viscous: Array
    coulomb: Array

    @property
    def inputs(self) -> int:
        return len(self.rotors)

    @property
    def states(self) -> int:
        return 2 * self.inputs

    def rigid(self, state: Array) -> tuple[Array, Array]:
        """Return M + J, and C·v + g."""
        inertia, bias = self.terms(state[: self.inputs], state[self.inputs :])
        return inertia + np.diag(self.rotors), bias

    def gravity(self, state: Array) -> Array:
        return self.terms(state[: self.inputs], 0 * self.rotors)[1]  # type: ignore[no-any-return]

    def moved(self, state: Array, effort: Array, seconds: float) -> Array:
        """Return the state after an effort has been held for so long."""

        def rate(own: Array) -> Array:
            (inertia, bias), speed = self.rigid(own), own[self.inputs :]
            friction = self.viscous * speed + self.coulomb * np.tanh(speed / _SLIP)
            return np.concatenate([speed, np.linalg.solve(inertia, effort - bias - friction)])

        count = math.ceil(seconds / _SUBSTEP - 1e-9)
        for _ in range(count):
            state = state + seconds / count * rate(state + seconds / count / 2 * rate(state))
        return state


class ArmLoop:
    """Stands in for a ``Loop``. A step is given the whole goal, and its acceleration."""

    linear, pose, ahead = False, None, 0

    def __init__(self, config: AgentConfig, theta: dict[str, float]) -> None:
        arm, m = config.arm, len(config.arm.kp or ())
        self.robot = read_robot(arm.urdf or "", "arm.urdf")
        joints = exactly(arm.joints or tuple(self.robot.driven), m, "arm.joints", "gain in arm.kp")
        check_joints(self.robot, joints, "arm.joints")
        self.config = config = sized(replace(config, equations=("0",) * 2 * m), m)

        def each(name: str) -> Array:
            return np.array(spread(getattr(arm, name), m, f"arm.{name}", _EACH))

        self.kp, self.kd, self.mechanism = each("kp"), each("kd"), Mechanism(self.robot, joints)
        bodies = self.mechanism.parameters.reshape(-1, PER_BODY).copy()
        bodies *= np.resize(arm.mass_scale, len(bodies))[:, None]
        at = _PAYLOAD_AT
        about = (at @ at + 0.4 * _PAYLOAD_RADIUS**2) * np.eye(3) - np.outer(at, at)
        bodies[self.mechanism.tips[0]] += arm.payload * np.array(
            [1, *at, *about[np.tril_indices(3)]]
        )
        self.bodies = bodies
        added = map(each, ("rotor_inertia", "viscous_friction", "coulomb_friction"))
        self.plant = self.model = ArmPlant(self.mechanism.terms(bodies.ravel()), *added)
        if arm.model == "urdf":
            written = self.mechanism.terms(self.mechanism.parameters)
            self.model = replace(self.plant, terms=written, rotors=np.zeros(m))
        self.initial = np.array(config.initial_state)
        texts = config.reference.expressions or ("0",) * 2 * m
        self._path = Formulas(texts, "reference.expressions", ["t"], theta)
        self._acceleration = self._path.rate()[m:]

    def given(self, time: Array, level: Array, sensor_error: Array, *ahead: Array) -> Given:
        rates = [np.broadcast_to(part({"t": time}), time.shape) for part in self._acceleration]
        goal = self._path({"t": time}, time.shape) + level
        return Given(time, goal, np.array(rates), sensor_error, level[:0])

    def command(self, seen: Array, goal: Array, acceleration: Array) -> Array:
        """Return the whole effort for one state, before its limits."""
        error, rate = (goal - seen).reshape(2, -1)
        feedback = self.kp * error + self.kd * rate
        if self.config.arm.controller == "pd_gravity":
            return feedback + self.model.gravity(seen)
        inertia, bias = self.model.rigid(seen)
        return inertia @ (acceleration + feedback) + bias

    def step(self, z: Array, given: Given) -> Array:
        return self.plant.moved(z, self._effort(z, given), self.config.step_size)

    def outputs(self, z: Array, given: Given) -> tuple[Array, Array, Array]:
        rows = zip(z.T, *(part.T for part in given), strict=True)
        efforts = np.array([self._effort(state, Given(*row)) for state, *row in rows])
        if self.config.arm.gravity_inside:
            efforts -= [self.model.gravity(seen) for seen in (z + given.sensor_error).T]
        return z, efforts.T, given.level

    def planned(self, z: Array, given: Given) -> Array:
        return 0 * given.feedforward

    def truth(self, config: Config) -> Truth:
        """Return the cost at ``dynamics.configuration``. Without that, PD's is not known whole."""
        m, kp, kd = self.plant.inputs, self.kp, self.kd
        inertia, damping = np.eye(m), np.zeros((m, m))
        if self.config.arm.controller == "pd_gravity":
            pose = config.dynamics.configuration or self.initial[:m]
            inertia = self.plant.rigid(np.concatenate([pose, np.zeros(m)]))[0]
            damping, coupling = np.diag(self.plant.viscous), (kp / kd)[:, None] * inertia
            r = config.reward.r[0] * kd[0] / kd
            speeds = r[0] * kd[0] * (np.diag(kd) + 2 * damping - coupling - coupling.T)
        else:
            r = np.pad(config.reward.r, (0, m - len(config.reward.r)), "edge")
            speeds = np.diag(r * (kd**2 - 2 * kp))
        q, inverse = block_diag(np.diag(r * kp**2), speeds), np.linalg.inv(inertia)
        a = np.block([[0 * inverse, np.eye(m)], [0 * inverse, -inverse @ damping]])
        b = np.vstack([0 * inverse, inverse])
        p = solve_continuous_are(a, b, q, np.diag(r))
        w_q, w_v = np.diag(q).copy(), np.append(np.diag(p), 2 * p[np.triu_indices(2 * m, 1)])
        if not config.dynamics.configuration and self.config.arm.controller == "pd_gravity":
            w_q[m:], w_v[:] = np.nan, np.nan
        return Truth(w_q, r, w_v, np.vstack([np.diag(kp), np.diag(kd)]), {})

    def _effort(self, state: Array, given: Given) -> Array:
        command = self.command(state + given.sensor_error, given.level, given.feedforward)
        return np.clip(command, self.config.control.min, self.config.control.max)
