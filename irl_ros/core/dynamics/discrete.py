"""x[k+1] − x[k] = Cφ(x[k], w[k]), with w[k] the input's mean until the next row."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.dynamics.dynamics import Motion
from irl_ros.core.preprocess.record import Record
from irl_ros.model.discretisation import is_one_step
from irl_ros.model.dynamics import Equations


@dataclass(frozen=True)
class DiscreteDynamics:
    equations: Equations

    @property
    def width(self) -> int:
        return self.equations.states + len(self.equations.terms)

    def channels(self, motion: Motion, step: float, is_second: bool, added: Array) -> Array:
        terms = self.equations.terms.values(np.vstack([motion.state[:, :-1], motion.mean]))
        return np.vstack([np.diff(motion.state), terms, added])

    def holds(self, record: Record) -> Mask:
        return record.valid & is_one_step(record.steps)

    def balance(self, slope: Array, step: float, derived: Mapping[int, int]) -> Array:
        return np.hstack([np.eye(len(slope)), -self.equations.known])

    def rates(self, slope: Array, step: float) -> Array:
        return slope / step

    def discretize(self, slope: Array, cycle: float, step: float) -> tuple[Array, Array, Array]:
        flow = np.eye(len(slope)) + slope[:, : len(slope)]
        powers = [np.linalg.matrix_power(flow, k) for k in range(max(round(cycle / step), 1))]
        return flow @ powers[-1], np.sum(powers, axis=0), 0 * flow
