"""Standard errors for a cost that a hidden term of the loop could overturn.

Most logs leave some term possible that would move a weight by a few per cent. To allow for them all
would make every interval too wide. But after one move, or on a few sines, a usual term can halve a
weight. Those count, and so does a smaller one that the data hint at.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.cost import CostFit
from irl_ros.core.thresholds import FINEST, PRECISE, SIGNIFICANT

# A term overturns a weight if it could move it by this share.
OVERTURNS = 1 / 3
# The share of a term's effect that is taken as a standard error. If the term is there, its whole
# effect is then not significant.
HIDDEN = 1.25 / SIGNIFICANT


def with_hidden(model: ClosedLoop, cost_of: Callable[[ClosedLoop], CostFit | None]) -> ClosedLoop:
    """Return the model with errors for each ``hidden`` term that could overturn a weight."""
    if not (model.hidden and model.is_determined):
        return model
    terms, model = model.hidden, replace(model, hidden=())
    # As minute errors, they show their effects on the weights and change nothing else.
    tracers = FINEST * np.hstack([term.errors for term in terms])
    cost = cost_of(replace(model, errors=np.hstack([tracers, model.errors])))
    if cost is None or cost.is_inconsistent or cost.shows_ambiguity:
        return model
    ends = np.cumsum([term.errors.shape[1] for term in terms])
    shares = np.split(cost.relative_errors / FINEST, ends, axis=1)
    counted = [
        HIDDEN * term.errors
        for term, own in zip(terms, shares, strict=False)
        if np.linalg.norm(own, axis=1).max() > (PRECISE / 2 if term.is_hinted else OVERTURNS)
    ]
    added = np.linalg.norm(np.hstack([0 * tracers, *counted]), axis=1)
    theta, w_u, _ = np.split(added, np.cumsum([model.theta.size, model.w_u.size]))
    return replace(
        model,
        theta_std=np.hypot(model.theta_std, theta),
        w_u_std=np.hypot(model.w_u_std, w_u.reshape(model.w_u.shape)),
        errors=np.hstack([model.errors, *counted]),
    )
