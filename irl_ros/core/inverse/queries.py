"""The errors at which the learned policy is asked what it would do."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.model.problem import Problem

# Twice as many queries as weights keeps the rows well conditioned; small problems get more.
FEWEST = 64
# How far a nonlinear policy is trusted around a visited error, as a share of the visited range.
HALF_WIDTH = 0.15


def visited_points(problem: Problem, model: ClosedLoop) -> Array:
    """Return the errors that were visited, over a previous μ for a policy that has one."""
    # The answer to another of those errors is of the right size, and moves apart from this one.
    previous = -problem.gain(model.w_u) @ model.visited[:, ::-1]
    return np.vstack([model.visited, previous[: len(problem.previous)]])


def query_range(problem: Problem, visited: Array) -> Array:
    """Return (n,): the half-width of the queried box."""
    seen, given = np.abs(visited).max(axis=1), problem.config.query.range or ()
    return np.append(given, np.where(seen > 0, seen, 1)[len(given) :])


def draw_queries(problem: Problem, visited: Array) -> Array:
    """Return (n, N) seeded queries, given the ``visited`` errors (n, M)."""
    options = problem.config.query
    if not options.enabled:
        return visited
    random = np.random.default_rng(options.seed)
    count = max(FEWEST, 2 * (len(problem.value) + len(problem.reward)))
    box = query_range(problem, visited)[:, None] * random.uniform(-1, 1, (len(visited), count))
    if options.range is not None or problem.is_linear_quadratic or problem.previous:
        return box
    # A linear policy holds everywhere if at all. Any other is known only where it was seen.
    near = visited[:, (random.random(count) * visited.shape[1]).astype(int)] + HALF_WIDTH * box
    low, high = visited.min(axis=1, initial=0), visited.max(axis=1, initial=0)
    return np.clip(near * random.uniform(0.5, 1, count), low[:, None], high[:, None])
