"""The cost that each law minimises, about a pose, in closed form.

PD with gravity is the LQR of M·ë + D·ė = μ. With Λ = Kp/Kd, its Riccati equation is solved by

    R = Kd⁻¹,  Q = diag(Kp·Λ, Kd + 2D − MΛ − ΛM),  P = [[Kp + ΛD, ΛM], [MΛ, M]].

Computed torque makes each joint ë = μ, whose LQR has Q/R = diag(kp², kd² − 2·kp).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from irl_ros.arrays import Array
from irl_ros.core.controllers.arm.law_fit import LawFit
from irl_ros.core.controllers.arm.laws import ComputedTorque
from irl_ros.core.numerics import square_root
from irl_ros.core.thresholds import FINEST

# Each matrix is shifted by this share of a standard error, to find its own.
_NUDGE = 1e-3


@dataclass(frozen=True)
class ArmCost:
    """The matrices under "A", "B", "Q", "R", "K" and "P", and k independent errors of each."""

    matrices: dict[str, Array]
    errors: dict[str, Array]  # (k, …)
    # What each weight's error is measured against. A small Q_vel is a difference of large terms.
    sizes: Array

    def std(self, name: str) -> Array:
        return np.hypot(np.linalg.norm(self.errors[name], axis=0), FINEST * self.matrices[name])

    @property
    def imprecision(self) -> Array:
        """Each weight of Q's standard error, as a share of it."""
        return np.diag(self.std("Q")) / self.sizes

    @property
    def lowest(self) -> tuple[float, float, int]:
        """Q's least eigenvalue at a scale of one, its standard error, and the state most in it."""
        scale = np.sqrt(np.outer(self.sizes, self.sizes))
        values, vectors = np.linalg.eigh(self.matrices["Q"] / scale)
        std = np.linalg.norm(self.errors["Q"] / scale @ vectors[:, 0] @ vectors[:, 0])
        return float(values[0]), float(std) + FINEST, int(np.abs(vectors[:, 0]).argmax())


def cost_of(fit: LawFit, pose: Array, known_r: tuple[float, ...]) -> ArmCost:
    """Return the cost at a ``pose``. Computed torque's open entries of R repeat the last known."""
    (point, covariance), joints, plant = fit.gains, fit.law.joints, fit.law.plant
    errors = square_root(covariance)
    if isinstance(fit.law, ComputedTorque):
        r = np.pad(known_r, (0, joints - len(known_r)), "edge")
        form = partial(_computed_torque, r)
    else:
        inertia, slope = plant.inertia(pose)
        slope = np.vstack([np.eye(len(plant.theta))[plant.part(1)], *slope])
        own = np.zeros((len(slope), joints))
        own[joints :: joints + 1] = np.diag(plant.hidden_error)
        point = np.concatenate([point, plant.theta[plant.part(1)], inertia.ravel()])
        errors = block_diag(errors, np.hstack([slope @ square_root(plant.covariance), own]))
        form = partial(_pd_gravity, known_r[0], joints)
    matrices, moved = form(point), [form(point + _NUDGE * error) for error in errors.T]
    changes = {k: (np.array([own[k] for own in moved]) - matrices[k]) / _NUDGE for k in matrices}
    whole = np.diag(matrices["K"].T @ matrices["R"] @ matrices["K"])
    return ArmCost(matrices, changes, np.maximum(np.abs(np.diag(matrices["Q"])), whole / 5))


def as_discrete(fit: LawFit, period: float) -> Array:
    """Return Q/R if computed torque's gains came from a discrete LQR, with a held command.

    It follows from the return difference of each double integrator, at z = 1 and z = −1.
    """
    kp, kd = fit.gains[0].reshape(2, -1)
    product = 1 - kd * period + kp * period**2 / 2  # of the closed loop's two poles
    return np.concatenate([kp**2, kd**2 - 2 * kp]) / np.tile(product, 2)


def _pd_gravity(scale: float, joints: int, point: Array) -> dict[str, Array]:
    kp, kd, damping = point[: 3 * joints].reshape(3, -1)
    inertia, rates, scale = point[3 * joints :].reshape(joints, -1), kp / kd, scale * kd[0]
    coupling = rates[:, None] * inertia
    inverse: Any = np.linalg.inv(inertia)
    speeds = np.diag(kd + 2 * damping) - coupling - coupling.T
    return _system(inverse, damping, kp, kd) | {
        "Q": scale * block_diag(np.diag(kp * rates), speeds),
        "R": scale * np.diag(1 / kd),
        "P": scale * np.block([[np.diag(kp + rates * damping), coupling], [coupling.T, inertia]]),
    }


def _computed_torque(r: Array, point: Array) -> dict[str, Array]:
    kp, kd = point.reshape(2, -1)
    return _system(np.eye(len(r)), 0 * r, kp, kd) | {
        "Q": np.diag(np.concatenate([r * kp**2, r * (kd**2 - 2 * kp)])),
        "R": np.diag(r),
        "P": np.block([[np.diag(r * own) for own in row] for row in ((kp * kd, kp), (kp, kd))]),
    }


def _system(inverse: Array, damping: Array, kp: Array, kd: Array) -> dict[str, Array]:
    zero = np.zeros_like(inverse)
    return {
        "A": np.block([[zero, np.eye(len(kp))], [zero, -inverse * damping]]),
        "B": np.vstack([zero, inverse]),
        "K": np.hstack([np.diag(kp), np.diag(kd)]),
    }
