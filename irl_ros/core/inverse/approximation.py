"""Deviations for a law that misses part of the command.

What the law leaves out may move with any of its features, and then biases that feature's gain by
as much as it is large. No number of samples lessens that.
"""

from dataclasses import replace

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.queries import visited_points

# Errors beyond the noise, as a share of what an equation explains, that are worth a warning.
NOTABLE_MISFIT = 0.02
# Past this share, steady errors of the policy are more than slow noise.
LARGEST_MISFIT = 0.25


def as_approximation(model: ClosedLoop) -> ClosedLoop:
    """Return the model with that bias as two deviations of each gain."""
    problem, misfit = model.problem, model.policy_misfit
    misses = (misfit.uneven > NOTABLE_MISFIT) | (misfit.total > LARGEST_MISFIT)
    if not (misses.any() and model.is_determined):
        return model
    features = problem.policy.values(visited_points(problem, model))
    missed = misses * misfit.total * np.linalg.norm(model.w_u.T @ features, axis=1)
    std = np.outer(1 / np.linalg.norm(features, axis=1), missed / 2)
    columns = np.pad(np.diag(std.ravel()), ((model.theta.size, len(missed)), (0, 0)))
    return replace(
        model,
        w_u_std=np.hypot(model.w_u_std, std),
        errors=np.hstack([model.errors, columns[:, columns.any(axis=0)]]),
    )
