"""The optimal policy for a quadratic cost."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.sim.plant import Plant
from irl_ros.sim.schema import Cost

# A singular Q typed to six figures can have an eigenvalue this far below zero, relatively.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Regulator:
    """μ = −Ke minimises the cost eᵀQe + μᵀRμ, and V = eᵀPe."""

    q: Array
    r: Array
    p: Array
    gain: Array


def solve_regulator(plant: Plant, cost: Cost, step_size: float) -> Regulator:
    """Solve the Riccati equation of the plant linearised at x = 0."""
    n, m = plant.states, plant.inputs
    q, r = _state_weight(np.array(cost.q), n), np.diag(cost.r)
    origin = np.zeros(n)
    try:
        with np.errstate(all="ignore"):
            a, b = plant.linearised(origin, plant.control_for(origin, origin))
        if cost.discrete:
            held = scipy.linalg.expm(np.block([[a, b], [np.zeros((m, n + m))]]) * step_size)
            a, b = held[:n, :n], held[:n, n:]
            p = scipy.linalg.solve_discrete_are(a, b, q, r)
            return Regulator(q, r, p, np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a))
        p = scipy.linalg.solve_continuous_are(a, b, q, r)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "no LQR exists for cost.q and the equations linearised at x = 0. The inputs must reach "
            "every mode that is not stable by itself. Change them, or give policy."
        ) from None
    return Regulator(q, r, p, np.linalg.solve(r, b.T @ p))


def _state_weight(entries: Array, n: int) -> Array:
    if entries.size not in (n, n * n):
        raise InputError(
            f"cost.q has {entries.size} entries but needs {n} for its diagonal, or all {n * n}."
        )
    q = np.diag(entries) if entries.size == n else entries.reshape(n, n)
    slack = _ROUNDING * np.abs(q).max()
    if np.abs(q - q.T).max() > slack or np.linalg.eigvalsh(q)[0] < -slack:
        raise InputError("cost.q must be symmetric and positive semidefinite.")
    return (q + q.T) / 2
