"""An MPC's plan, under ``plan`` in a result's ``closed_loop``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.plan import MOST_MOVES
from irl_ros.core.controllers.mpc.plan import Form, Plan, Side
from irl_ros.core.controllers.mpc.solver import Solver
from irl_ros.model.problem import Problem


def stored_plan(plan: Plan) -> dict[str, Any]:
    return {
        **plan.form._asdict(),
        "model": plan.plant,
        "cost": plan.cost,
        "feedforward": plan.feedforward,
        "bounds": [[*side, level] for side, level in plan.bounds.items()],
        "softness": plan.softness,
        "decay": plan.decay,
    }


def restored_plan(stored: Mapping[str, Any], problem: Problem) -> Plan:
    """Raise a ``LookupError``, a ``TypeError`` or a ``ValueError`` if it is damaged."""
    n, m, size = problem.config.states, problem.config.inputs, len(problem.stage.variables)

    def array(key: str, *shape: int) -> Array:
        return np.asarray_chkfinite(stored[key], float).reshape(shape)

    if not 0 < (form := Form(*(stored[key] for key in Form._fields))).horizon <= MOST_MOVES:
        raise ValueError
    plan = Plan(
        form,
        array("model", n, n + m + 1),
        array("cost", size, size),
        array("feedforward", m, 1 + n),
        {Side(*side): float(level) for *side, level in stored["bounds"]},
        array("softness", n),
        float(stored["decay"]),
    )
    Solver(plan)  # which fails now, if it is to fail
    return plan
