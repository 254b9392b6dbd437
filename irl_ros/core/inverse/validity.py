"""Valid costs: R is positive, and the cost is never negative."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.thresholds import FINEST, MOST_ROUNDS
from irl_ros.model.basis import Basis
from irl_ros.model.problem import Problem


def quadratic_forms(features: Basis, ranges: Array) -> Array:
    """Return (K, n, n): each feature's quadratic part, for e in units of ``ranges``."""
    steps = FINEST * np.diag(ranges)
    jacobian = np.nan_to_num(features.jacobian(steps) - features.jacobian(-steps)) * ranges[:, None]
    return (jacobian + jacobian.swapaxes(1, 2)) / (8 * FINEST)


class ValidSet:
    """The valid weights [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R], a convex set, and the way into it."""

    def __init__(self, problem: Problem, queries: Array, ranges: Array, even_r: Array) -> None:
        """``queries`` and ``ranges`` have the rows of e, and then of μ."""
        # With no term that joins them, Q and R are each judged on their own scale.
        terms = problem.stage if problem.control_terms else problem.reward
        queries, ranges = queries[: len(terms.variables)], ranges[: len(terms.variables)]
        self._q, self._size = slice(problem.q.start, problem.q.start + len(terms)), problem.r.stop
        self._forms = quadratic_forms(terms, ranges)
        self._r_rows = np.eye(self._size)[-len(even_r) :] / even_r[:, None]
        # Past its quadratic part, Q can only be checked at points.
        self._at_points = np.zeros((0, len(terms)))
        if not terms.has_degree(2):
            lengths = np.sum((queries / ranges[:, None]) ** 2, axis=0)
            self._at_points = (terms.values(queries[:, lengths > 0]) / lengths[lengths > 0]).T

    def contains(self, weights: Array) -> bool:
        return not len(self._violated(weights)) and bool(np.all(self._r_rows @ weights > 0))

    def nearest(self, weights: Array, moves: Array, margin: float, r_margin: float) -> Array | None:
        """Return the shortest z that makes ``weights + moves @ z`` valid, or None.

        Q is asked to clear zero by ``margin``, and R by the share ``r_margin`` of an even one.
        """
        rows, bounds = self._r_rows, np.full(len(self._r_rows), max(r_margin, FINEST))
        step: Array | None = np.zeros(moves.shape[1])
        # Each round rules out the directions in which Q is still negative. A dozen usually do.
        for _ in range(MOST_ROUNDS * (len(self._forms.T) + len(rows))):
            if step is None:
                return None
            moved = weights + moves @ step
            if self.contains(moved):
                return step
            cuts = self._violated(moved)
            rows, bounds = np.vstack([rows, cuts]), np.append(bounds, np.full(len(cuts), margin))
            step = _shortest(rows @ moves, bounds - rows @ weights)
        return None

    def _violated(self, weights: Array) -> Array:
        """Return rows that give a negative Q for these weights."""
        w_q = weights[self._q]
        values, vectors = np.linalg.eigh(np.tensordot(w_q, self._forms, 1))
        vectors = vectors[:, values < -1e-14 * np.abs(values).max()]
        negative = self._at_points[self._at_points @ w_q < 0]
        found = np.vstack([np.sum(vectors * (self._forms @ vectors), axis=1).T, negative])
        rows = np.zeros((len(found), self._size))
        rows[:, self._q] = found
        return rows


def _shortest(rows: Array, bounds: Array) -> Array | None:
    """Return the shortest z with ``rows @ z ≥ bounds``, by Lawson and Hanson's reduction."""
    from scipy.optimize import nnls  # slow to load, and most costs are valid as they come

    lengths = np.linalg.norm(rows, axis=1)
    if np.any(bounds[lengths == 0] > 0):
        return None
    kept = lengths > 0
    rows, bounds = rows[kept] / lengths[kept, None], bounds[kept] / lengths[kept]
    scale = bounds.max(initial=0)
    if scale <= 0:
        return np.zeros(rows.shape[1])
    # A bound that is met by a mile stays met, and at its full size would swamp the others.
    system = np.vstack([rows.T, np.maximum(bounds / scale, -1e6)])
    system /= np.linalg.norm(system, axis=0)
    target = np.eye(len(system))[-1]
    try:
        rest = system @ nnls(system, target, maxiter=30 * max(system.shape))[0] - target
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return -scale * rest[:-1] / rest[-1] if rest[-1] < -1e-12 else None
