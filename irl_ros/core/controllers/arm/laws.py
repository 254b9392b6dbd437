"""The two laws. Each is τ = bias + inertia @ demand, and its θ starts with kp and kd.

    PD with gravity:   τ = g(q) + Kp·(q_d − q) + Kd·(v_d − v)
    Computed torque:   τ = C(q, v)·v + g(q) + D·v + (M(q) + J)·(a_d + kp·(q_d − q) + kd·(v_d − v))

g, C and M are the controller's own model, which is neither the plant nor always the URDF.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.controllers.arm.motion import Motion, Seen
from irl_ros.core.controllers.arm.plant import Plant
from irl_ros.core.controllers.arm.prior import ROTOR
from irl_ros.core.numerics import normal_solver
from irl_ros.core.thresholds import NEGLIGIBLE, beyond_chance

# The controller's model may be this many times further from the URDF than the arm is.
LOOSER = 3
# A number that is settled keeps this share of its prior's spread.
_FIXED = 1e-10


@dataclass(frozen=True)
class Response:
    """A law at N rows."""

    bias: Array  # (N, joints)
    inertia: Array | None  # (N, joints, joints), or None for the identity
    demand: Array
    slope: Array  # (N, joints, θ): of the command

    def of(self, demand: Array) -> Array:
        """Return the effort that a ``demand`` adds."""
        return demand if self.inertia is None else np.einsum("kij,kj->ki", self.inertia, demand)

    @property
    def command(self) -> Array:
        return self.bias + self.of(self.demand)


@dataclass(frozen=True)
class PdGravity:
    """θ is kp, kd, the share of the URDF's gravity, and how the controller's differs."""

    name: ClassVar[str] = "pd_gravity"
    plant: Plant

    @property
    def joints(self) -> int:
        return len(self.plant.misfit)

    def prior(self) -> tuple[Array, Array]:
        """Return θ's mean, where the fit starts, and its precision. Nothing is known of gains."""
        gains, rest = np.zeros(2 * self.joints), self.plant.prior.gravity_directions.shape[1]
        mean = np.concatenate([gains, [self.plant.has_gravity], np.zeros(rest - 1)])
        return mean, np.concatenate([gains, [1], np.full(rest - 1, LOOSER**-2.0)])

    def answers(self, motion: Motion) -> Mask:
        """Return the commands that the law can be held to."""
        return motion.answers

    def feedback(self, theta: Array, seen: Seen) -> Array:
        (error, rate), kp, kd = seen.errors, *theta[: 2 * self.joints].reshape(2, -1)
        return kp * error + kd * rate

    def demand(self, theta: Array, seen: Seen) -> Array:
        return self.feedback(theta, seen)

    def command(self, theta: Array, seen: Seen) -> Array:
        """Return what ``respond`` would command, far sooner."""
        prior = self.plant.prior
        model = prior.gravity_directions @ theta[2 * self.joints :, None]
        return prior.mechanism.gravity(seen.position, model)[..., 0] + self.demand(theta, seen)

    def respond(self, theta: Array, seen: Seen) -> Response:
        prior = self.plant.prior
        gravity = prior.mechanism.gravity(seen.position, prior.gravity_directions)
        gains = [error[..., None] * np.eye(self.joints) for error in seen.errors]
        slope = np.concatenate([*gains, gravity], axis=2)
        return Response(gravity @ theta[2 * self.joints :], None, self.demand(theta, seen), slope)

    def settled(self, theta: Array, covariance: Array) -> "PdGravity | None":
        """Return the law with those of its terms switched off that a first fit does not show."""
        return None


@dataclass(frozen=True)
class ComputedTorque(PdGravity):
    """θ is kp, kd, J, D, the share of a_d, and ξ."""

    name: ClassVar[str] = "computed_torque"
    has_gravity: bool = True
    # What a first fit has settled: that D, J or ξ is zero, and the share of a_d.
    lacks: frozenset[str] = frozenset()
    anticipates: bool | None = None

    @property
    def parts(self) -> dict[str, slice]:
        """Where each is in θ."""
        m = self.joints
        return {"J": slice(2 * m, 3 * m), "D": slice(3 * m, 4 * m), "ξ": slice(4 * m + 1, None)}

    def prior(self) -> tuple[Array, Array]:
        plant, parts, share = self.plant, self.parts, 4 * self.joints
        mean, spread = np.zeros((2, share + 1 + plant.prior.size))
        mean[parts["J"]], mean[share] = plant.theta[plant.part(0)], self.anticipates is not False
        spread[: 2 * self.joints], spread[share] = (
            np.inf,
            {None: 1, True: NEGLIGIBLE, False: _FIXED}[self.anticipates],
        )
        spread[parts["J"]], spread[parts["ξ"]] = ROTOR * plant.prior.inertia, LOOSER
        spread[parts["D"]] = ROTOR * spread[parts["J"]]
        for name in self.lacks:
            mean[parts[name]], spread[parts[name]] = 0, _FIXED * spread[parts[name]]
        return mean, spread**-2.0

    def answers(self, motion: Motion) -> Mask:
        return motion.answers & motion.smooth[:, None]

    def demand(self, theta: Array, seen: Seen) -> Array:
        return self.feedback(theta, seen) + theta[4 * self.joints] * seen.goal_acceleration

    def command(self, theta: Array, seen: Seen) -> Array:
        parts, demand = self.parts, self.demand(theta, seen)
        model = self.plant.prior.directions @ np.append(1, theta[parts["ξ"]])[:, None]
        added = theta[parts["J"]] * demand + theta[parts["D"]] * seen.velocity
        return self._links(seen, demand, model)[..., 0] + added

    def _links(self, seen: Seen, demand: Array, directions: Array) -> Array:
        mechanism = self.plant.prior.mechanism
        links = mechanism.regressor(seen.position, seen.velocity, demand, directions)
        return links if self.has_gravity else links - mechanism.gravity(seen.position, directions)

    def respond(self, theta: Array, seen: Seen) -> Response:
        prior, joints, demand = self.plant.prior, self.joints, self.demand(theta, seen)
        rotors, damping = theta[self.parts["J"]], theta[self.parts["D"]]
        shares = np.append(1, theta[self.parts["ξ"]])
        links = self._links(seen, demand, prior.directions)
        inertia = prior.mechanism.inertia(seen.position, prior.directions @ shares) + np.diag(
            rotors
        )
        slope, own = np.zeros((*demand.shape, len(theta))), np.arange(joints)
        for start, error in zip((0, joints), seen.errors, strict=True):
            slope[..., start : start + joints] = inertia * error[:, None]
        slope[:, own, 2 * joints + own], slope[:, own, 3 * joints + own] = demand, seen.velocity
        slope[..., 4 * joints] = (inertia @ seen.goal_acceleration[..., None])[..., 0]
        slope[..., self.parts["ξ"]] = links[..., 1:]
        command = links @ shares + rotors * demand + damping * seen.velocity
        return Response(command - (inertia @ demand[..., None])[..., 0], inertia, demand, slope)

    def settled(self, theta: Array, covariance: Array) -> "ComputedTorque":
        def is_zero(own: slice) -> bool:
            evidence = theta[own] @ normal_solver(covariance[own, own])(theta[own])
            return bool(evidence < beyond_chance(len(theta[own])))

        lacks = {name for name, own in self.parts.items() if is_zero(own)}
        # A rotor that is only hard to see must not be taken for none. A URDF as written has none.
        lacks -= set() if "ξ" in lacks else {"J"}
        return replace(self, lacks=frozenset(lacks), anticipates=bool(theta[4 * self.joints] > 0.5))
