"""The verdicts on the policy and on the plant. The cost's follows from its status."""

from collections.abc import Sequence

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.findings import AGAINST_PLANT, AGAINST_POLICY, Code, Finding
from irl_ros.core.inverse.cost import CostFit
from irl_ros.core.inverse.queries import visited_points
from irl_ros.core.thresholds import NOTABLE, PRECISE


def policy_verdict(model: ClosedLoop, findings: Sequence[Finding]) -> str:
    codes = {item.code for item in findings}
    if codes & AGAINST_POLICY:
        return "rejected"
    if Code.FEW_ROWS in codes or np.isnan(model.w_u_std).any():
        return "unknown"
    # Each gain counts by its share of the feedback.
    problem = model.problem
    sizes = np.linalg.norm(problem.policy.values(visited_points(problem, model)), axis=1)
    errors, gains = (np.linalg.norm(own.T * sizes, axis=1) for own in (model.w_u_std, model.w_u))
    return "rough" if np.any(errors > PRECISE * gains) else "sound"


def plant_verdict(model: ClosedLoop, cost: CostFit | None, findings: Sequence[Finding]) -> str:
    """``cost`` is the one on the measured plant."""
    if any(item.code in AGAINST_PLANT for item in findings):
        return "rejected"
    if model.open_dynamics.any():
        return "unknown"
    is_loose = cost is not None and max(cost.input_imprecision, cost.loop_imprecision) > PRECISE
    return "rough" if is_loose or model.dynamics_misfit.total.max() > NOTABLE else "sound"
