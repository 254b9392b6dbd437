"""The URDF as a prior: π = π₀ + L·ξ, where ξ is standard normal.

Only the combinations of π that move a joint are kept, which are an arm's base parameters.
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.model.mechanism import PER_BODY, Mechanism

# Standard deviations. A body's whole mass may be off by the first share, and how that is spread
# by the second.
SCALE, SHAPE = 0.15, 0.1
# A payload's mass as a share of the arm's, and its size as a share of the arm's reach.
PAYLOAD, PAYLOAD_SIZE = 0.25, 0.15
# A geared rotor may outweigh the links by this factor, so the URDF says next to nothing of it.
ROTOR = 10
# A direction that moves the torques less than this share of the strongest does so by rounding.
_SILENT = 1e-9
# The power of a length in each of a body's numbers.
_POWERS = np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2])


@dataclass(frozen=True)
class Prior:
    mechanism: Mechanism
    # π₀ and then L, as columns.
    directions: Array
    gravity_directions: Array  # the same for those combinations that gravity alone shows
    payload: Array  # kilograms for each entry of ξ
    payload_hidden: float  # the variance of the part of it that no motion tells from the links
    inertia: float  # the largest that a joint has

    @staticmethod
    def of(mechanism: Mechanism) -> "Prior":
        bodies = mechanism.parameters.reshape(-1, PER_BODY)
        masses = np.maximum(bodies[:, 0], 0.01 * bodies[:, 0].mean())
        sizes = np.sqrt(bodies[:, [4, 6, 9]].sum(axis=1) / 2 / masses)
        reach = max(mechanism.reach + sizes[-1], 0.01)
        sizes = np.maximum(sizes, 0.05 * reach)
        unit, of_body = np.eye(bodies.size), np.repeat(np.eye(len(bodies)), PER_BODY, axis=0)
        load = PAYLOAD * masses.sum() * (PAYLOAD_SIZE * reach) ** _POWERS
        spread = np.hstack(
            [
                *(unit[:, PER_BODY * tip :][:, :PER_BODY] * load for tip in mechanism.tips),
                SCALE * mechanism.parameters[:, None] * of_body,
                SHAPE * unit * (masses[:, None] * sizes[:, None] ** _POWERS).ravel(),
            ]
        )
        payload = np.zeros(spread.shape[1])
        payload[: PER_BODY * len(mechanism.tips) : PER_BODY] = load[0]

        q, v, a = np.random.default_rng(0).normal(size=(3, 4 * PER_BODY, len(mechanism.joints)))
        moving = mechanism.regressor(q, v, a, spread)
        felt, held = (_heard(own, moving) for own in (moving, mechanism.gravity(q, spread)))
        return Prior(
            mechanism,
            np.column_stack([mechanism.parameters, spread @ felt]),
            np.column_stack([mechanism.parameters, spread @ held]),
            payload @ felt,
            max(payload @ payload - np.sum((payload @ felt) ** 2), 0.0),
            float(mechanism.inertia(q, mechanism.parameters).max()),
        )

    @property
    def size(self) -> int:
        """The length of ξ."""
        return self.directions.shape[1] - 1


def _heard(torques: Array, largest: Array) -> Array:
    """Return orthonormal columns that span what moves the ``torques`` (N, joints, k)."""
    _, sizes, rows = np.linalg.svd(torques.reshape(-1, torques.shape[2]), full_matrices=False)
    return rows[sizes > _SILENT * np.abs(largest).max()].T
