"""How far the data are from every plant and gain that a valid cost would explain.

    minimise |z|²  such that the conditions hold, for valid weights, with the model moved by z

z counts standard deviations. The solver's own test of this is linear in z, and so proves nothing
of a rough model. Here the conditions are evaluated anew at each z.
"""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.cost import SLACK
from irl_ros.core.inverse.queries import draw_queries, visited_points
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.solver import Inversion
from irl_ros.model.problem import Problem

EVALUATIONS = 80


class _NearError(Exception):
    """The search has come within reach, and need go no further."""


def is_out_of_reach(
    problem: Problem, model: ClosedLoop, regulator: Regulator, weights: Array, reach: float
) -> bool:
    """Whether |z|² must exceed ``reach``. False if the search, from these weights, cannot tell."""
    from scipy.optimize import least_squares  # slow to load, and seldom needed

    queries = draw_queries(problem, visited_points(problem, model))
    inversion = Inversion(problem, model, regulator.optimality, queries)
    count, unknown = model.errors.shape[1], ~problem.is_given
    sizes = np.linalg.norm(inversion.rows(), axis=0)[unknown] + np.finfo(float).tiny
    # Only a weight that has an entry of the diagonal to itself is bounded. That lets in some costs
    # that are not valid, which can only shorten the distance.
    on_diagonal = np.einsum("kii->ki", regulator.forms) > 0
    is_bounded = np.zeros(len(weights), bool)
    is_bounded[problem.cost] = np.any(on_diagonal & (on_diagonal.sum(axis=0) == 1), axis=1)
    low = np.append(np.full(count, -np.inf), np.where(is_bounded[unknown], 0, -np.inf))

    def split(point: Array) -> tuple[Array, Array]:
        moved = weights.copy()
        moved[unknown] = point[count:] / sizes
        return point[:count], moved

    def residuals(point: Array) -> Array:
        shift, moved = split(point)
        both = np.append(shift, inversion.rows(shift) @ moved / SLACK)
        if both @ both < reach:
            raise _NearError
        return both

    def jacobian(point: Array) -> Array:
        rows, by_shift = inversion.tangent(*split(point))
        slopes = np.hstack([by_shift, rows[:, unknown] / sizes]) / SLACK
        return np.vstack([np.eye(count, len(point)), slopes])

    fitted = np.append(np.zeros(count), weights[unknown] * sizes)
    even = np.append(np.zeros(count), is_bounded[unknown] / is_bounded.sum())
    try:
        for start in (np.maximum(fitted, low + SLACK), even):
            found = least_squares(
                residuals, start, jacobian, (low, np.inf), ftol=1e-4, max_nfev=EVALUATIONS
            )
            if not found.success:
                return False
    except (_NearError, ValueError, np.linalg.LinAlgError):
        return False
    return True
