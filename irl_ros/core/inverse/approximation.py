"""Standard errors for a policy that misses part of the command.

What the policy leaves out may move with any of its features, and then biases that feature's gain by
as much as it is large. No number of samples lessens that.
"""

from dataclasses import replace

import numpy as np

from irl_ros.arrays import Mask
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.core.inverse.queries import visited_points
from irl_ros.core.thresholds import GROSS, NOTABLE


def is_missed(misfit: Misfit) -> Mask:
    """Return the equations that miss more than slow noise would explain."""
    return (misfit.uneven > NOTABLE) | (misfit.total > GROSS)


def as_approximation(model: ClosedLoop) -> ClosedLoop:
    """Return the model with that bias as two standard errors of each gain."""
    problem, misfit = model.problem, model.policy_misfit
    misses = is_missed(misfit)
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
