"""For a policy that no valid cost explains: the valid cost for which it is nearest to optimal.

Started from the errors that were visited, a gain K costs J(K) = tr([I; −K]ᵀC[I; −K] X), where C is
[Q N; Nᵀ R] and X the loop's ``occupancy``. The regret is J(observed) / J(optimal) − 1, and is
minimised over valid C. Both costs are linear in the weights at a fixed gain, and the optimal one
does not move with its gain, so the gradient needs only the two occupancies.
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import closing
from irl_ros.core.inverse.queries import visited_points
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import FINEST
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Nearest:
    weights: Array  # [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], with NaN for Ŵ_V
    regret: float
    gain: Array  # the optimal one for this cost, in the regulator's units


def nearest_cost(problem: Problem, model: ClosedLoop, regulator: Regulator) -> Nearest | None:
    """Return None if the observed gain has no finite total cost, or the search fails."""
    from scipy.optimize import minimize  # slow to load, and seldom needed

    optimality, plant, n = regulator.optimality, regulator.plant, len(regulator.plant)
    if not optimality.is_stable(plant, regulator.gain):
        return None
    errors = visited_points(problem, model) / regulator.ranges[:, None]
    starts = errors @ errors.T / errors.shape[1] + FINEST * np.eye(n)
    lengths = np.linalg.norm(regulator.forms, axis=(1, 2))
    forms, given = regulator.forms / lengths[:, None, None], problem.is_given[problem.cost]
    is_square = np.einsum("kii->k", forms) > 0.5
    is_r = np.arange(len(forms)) >= len(forms) - problem.config.inputs
    start, known = np.where(is_r, 1, is_square / n), problem.config.reward.r * lengths[given]
    start[given] = known / known[0]

    def filled(free: Array) -> Array:
        weights = start.copy()
        weights[~given] = free
        return weights

    def eigenvalues(free: Array) -> Array:
        return np.asarray(np.linalg.eigvalsh(np.tensordot(filled(free), forms, 1)), float)

    def spent(gain: Array) -> Array:
        """Return the cost of a gain for a weight of one on each term."""
        both = closing(gain)
        totals = both @ optimality.occupancy(plant, gain, starts) @ both.T
        return np.sum(forms * totals, axis=(1, 2))

    def optimal(free: Array) -> Array:
        lift = FINEST - min(eigenvalues(free)[0], 0)  # the search may step just outside
        cost = np.tensordot(filled(free), forms, 1)
        return optimality.optimal_gain(plant, cost + lift * np.eye(len(cost)))

    def log_ratio(free: Array) -> tuple[float, Array]:
        weights, least = filled(free), spent(optimal(free))
        slope = observed / (observed @ weights) - least / (least @ weights)
        more, less = np.log(np.maximum([observed @ weights, least @ weights], TINY))
        return float(more - less), slope[~given]

    low = np.where(is_r, FINEST, np.where(is_square, 0, -np.inf))
    try:
        observed = spent(regulator.gain)
        found = minimize(
            log_ratio,
            start[~given],
            jac=True,
            method="SLSQP",
            bounds=[(least, np.inf) for least in low[~given]],
            constraints=[] if is_square.all() else [{"type": "ineq", "fun": eigenvalues}],
            options={"ftol": 1e-10, "maxiter": 100},
        )
        gain = optimal(found.x)
    except (np.linalg.LinAlgError, ValueError):
        return None
    weights = np.append(np.full(len(problem.value), np.nan), filled(found.x) / lengths * known[0])
    return Nearest(weights, max(float(np.expm1(found.fun)), 0.0), gain)
