"""The learned loop as it runs, under the key ``closed_loop`` of a result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.checkpoint.elements import ELEMENT, UnknownElementError
from irl_ros.checkpoint.plan import restored_plan, stored_plan
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.response import Moves
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.controllers.mpc.loop import PlannedLoop
from irl_ros.core.elements.structure import Structure
from irl_ros.core.estimate import Estimate, plain
from irl_ros.core.thresholds import ROUGH
from irl_ros.errors import InputError
from irl_ros.model.dynamics import with_terms
from irl_ros.model.problem import Problem

Stored = Mapping[str, Any]


def stored_loop(estimate: Estimate) -> Stored | None:
    """Return plain JSON values, or None if the data do not fix the plant and the policy."""
    if (model := estimate.model) is None:
        return estimate.stored_loop
    while model.measured:
        model = model.measured
    if not (model.is_determined and model.period > 0):
        return None
    dynamics = model.problem.dynamics
    feedback = np.linalg.norm(model.problem.gain(model.w_u) @ model.visited, axis=0)
    stored: Stored = plain(
        {
            "period": float(model.period),
            "step": float(model.step),
            "plant": dict(
                zip(dynamics.terms.texts, dynamics.coefficients(model.theta).T, strict=True)
            ),
            "drift": model.drift,
            "reference": model.reference,
            "feedforward": model.feedforward,
            "feedforward_gain": model.feedforward_gain,
            "given_feedforward": model.given_feedforward + 0 * model.feedforward,
            "elements": [ELEMENT.store(element) for element in model.structure],
            "spread": model.spread,
            "largest_error": model.visited[:, feedback.argmax()],
            "goal_steps": _goal_steps(model),
            **({"plan": stored_plan(model.plan)} if isinstance(model, PlannedLoop) else {}),
        }
    )
    return stored


def restored_loop(stored: Stored, problem: Problem, w_u: Array) -> tuple[ClosedLoop, Moves]:
    """Return the loop under the policy ``w_u``, with every number of its plant as known."""
    n, m = problem.config.states, problem.config.inputs

    def array(key: str, *shape: int) -> Array:
        return np.asarray_chkfinite(stored[key], float).reshape(shape)

    try:
        plant, equations = stored["plant"], problem.dynamics
        if problem.config.signals.body:  # whose loop is stored as it is at hover
            equations = equations.tangent(np.zeros(n + m))
        form = with_terms(equations, [name for name in equations.terms.variables if name in plant])
        if set(plant) != set(form.terms.texts) or min(array("period"), array("step")) <= 0:
            raise ValueError
        known = np.asarray_chkfinite([plant[text] for text in form.terms.texts], float).T
        form = replace(form, unknowns=(), known=known + 0 * form.known, loading=form.loading[:0])
        model = ClosedLoop.exact(
            controller_of(replace(problem, dynamics=form)),
            Structure(tuple(ELEMENT.load(each, {}, None) for each in stored["elements"])),
            np.zeros(0),
            w_u,
            float(stored["period"]),
            float(stored["step"]),
        )
        if "plan" in stored:
            model = PlannedLoop.of(model, restored_plan(stored["plan"], problem))
        return replace(
            model,
            drift=array("drift", n),
            reference=array("reference", n),
            feedforward=array("feedforward", m),
            feedforward_gain=array("feedforward_gain", n, m),
            given_feedforward=array("given_feedforward", m),
            visited=array("spread", n, 1),
        ), Moves(array("goal_steps", n), array("largest_error", n))
    except UnknownElementError as name:
        raise InputError(f"the result's loop has the element '{name}'. Upgrade irl_ros.") from None
    except (AttributeError, LookupError, TypeError, ValueError):
        raise InputError("the result's closed_loop is damaged. Fit the log again.") from None


def _goal_steps(model: ClosedLoop) -> Array:
    """Return the largest step of each goal, or zero for one that only moves smoothly."""
    if (record := model.record) is None:
        return 0 * model.reference
    steps = np.abs(np.diff(record.reference))[:, record.jumps & record.valid].max(axis=1, initial=0)
    steps[list(model.problem.derived.reference_rates)] = 0
    return steps * (steps > ROUGH * np.ptp(record.reference, axis=1))
