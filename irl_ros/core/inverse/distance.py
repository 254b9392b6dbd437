"""How far the data are from every plant and gain that a valid cost would explain.

    minimise |z|²  such that the conditions hold, for valid weights, with the model moved by z

z counts standard errors. The solver's own test of this is linear in z, and so proves nothing
of a rough model. Here the conditions are evaluated anew at each z.
"""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.cost import SLACK, chi2_radius
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.solver import Inversion
from irl_ros.core.thresholds import MOST_ROUNDS
from irl_ros.model.problem import Problem


class _NearError(Exception):
    """The search has come within the χ² radius, and need go no further."""


def is_beyond_chance(
    problem: Problem, model: ClosedLoop, regulator: Regulator, weights: Array
) -> bool:
    """Whether |z|² must exceed the χ² radius. False if a search from these weights cannot tell."""
    from scipy.optimize import least_squares  # slow to load, and seldom needed

    inversion = Inversion(problem, model, regulator.optimality)
    count, unknown = model.errors.shape[1], ~problem.is_given
    sizes, most = inversion.sizes[unknown], MOST_ROUNDS * regulator.plant.shape[1]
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
        both = np.append(shift, inversion.at(shift).rows @ moved / SLACK)
        if both @ both < chi2_radius(len(problem.reward)):
            raise _NearError
        return both

    def jacobian(point: Array) -> Array:
        shift, moved = split(point)
        conditions = inversion.at(shift)
        by_shift = inversion.jacobians(conditions, moved)[0]
        slopes = np.hstack([by_shift, conditions.rows[:, unknown] / sizes]) / SLACK
        return np.vstack([np.eye(count, len(point)), slopes])

    fitted = np.append(np.zeros(count), weights[unknown] * sizes)
    even = np.append(np.zeros(count), is_bounded[unknown] / is_bounded.sum())
    try:
        for start in (np.maximum(fitted, low + SLACK), even):
            found = least_squares(
                residuals, start, jacobian, (low, np.inf), ftol=1e-4, max_nfev=most
            )
            if not found.success:
                return False
    except (_NearError, ValueError, np.linalg.LinAlgError):
        return False
    return True
