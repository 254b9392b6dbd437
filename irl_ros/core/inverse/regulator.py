"""A linear-quadratic problem as matrices, in units of the errors and feedback that were seen."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Optimality, operating_point
from irl_ros.core.inverse.queries import query_range, visited_points
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.core.numerics import TINY
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Regulator:
    """The plant and the gain near e = 0, with e in ``ranges`` and μ in ``sizes``."""

    optimality: Optimality
    plant: Array  # (n, n + m), as the optimality takes it
    gain: Array  # (m, n)
    forms: Array  # (W, n + m, n + m): each term of the cost
    ranges: Array  # (n,)
    sizes: Array  # (m,)

    @staticmethod
    def of(problem: Problem, model: ClosedLoop, optimality: Optimality) -> "Regulator":
        ranges = query_range(problem, visited_points(problem, model))
        gain = problem.full_gain(model.w_u) * ranges
        sizes = np.linalg.norm(gain, axis=1)
        sizes[sizes == 0] = 1
        scale = np.append(ranges, sizes)
        plant = optimality.linearised(operating_point(problem, model)) * scale / ranges[:, None]
        forms = quadratic_forms(problem.stage, scale)
        return Regulator(optimality, plant, gain / sizes[:, None], forms, ranges, sizes)

    def gain_error(self, weights: Array) -> float:
        """Return how far the gain for [Ŵ_Q; Ŵ_N; Ŵ_R] is from the observed one, relative."""
        cost, n = np.tensordot(weights, self.forms, 1), len(self.plant)
        try:
            optimal = self.optimality.optimal_gain(self.plant, (cost + cost.T) / 2 / cost[n, n])
        except (np.linalg.LinAlgError, ValueError):
            return np.nan
        return float(np.linalg.norm(optimal - self.gain) / (np.linalg.norm(self.gain) + TINY))
