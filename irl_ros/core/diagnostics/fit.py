"""Findings about how well the model and the cost fit."""

from collections.abc import Iterator

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.diagnostics.status import policy_suspects
from irl_ros.core.findings import Code, Finding, label
from irl_ros.core.inverse.cost import CostFit
from irl_ros.core.thresholds import EXPLAINS, GROSS, NEGLIGIBLE, NOTABLE, PRECISE, SIGNIFICANT
from irl_ros.model.problem import Problem

# Rounding the given model to four digits is worth a warning if it can move Q by a third.
NOTABLE_SENSITIVITY = 3e3


def plant_findings(problem: Problem, model: ClosedLoop, cost: CostFit | None) -> Iterator[Finding]:
    """No model of a real machine fits. So a misfit counts by how far it could move the ``cost``."""
    misfit = model.dynamics_misfit.total
    state = label(problem.config, "x", int(misfit.argmax()))
    extent = f"beyond the noise, the rate of {state} is off by {misfit.max():.0%}"
    has_design = problem.config.design.a is not None
    if model.measured:
        which = (
            "the model that you gave; `alternatives` has the cost for the measured plant"
            if not has_design
            else "the design, and does not rest on it"
        )
        yield Finding(
            Code.MODEL_CONTRADICTED,
            "The given model does not fit the data: "
            f"{extent if misfit.max() >= 0.01 else 'other numbers fit clearly better'}. The cost "
            f"below is for {which}. Make the doubtful numbers in dynamics.equations unknowns"
            f"{'' if has_design else ', or give the model that the gain came from as design'}.",
        )
    if model.measured or misfit.max() <= NOTABLE or model.open_dynamics.any():
        return
    kind = "rigid body's" if problem.config.signals.body else "linear"
    fact = f"The {'given' if problem.config.dynamics.equations else kind} model does not fit"
    # A good replay of every state shows that what the model misses hardly moves the loop.
    replays = model.replay is not None and np.all(1 - model.replay.scores < 1 / EXPLAINS)
    is_precise = cost is not None and cost.imprecision <= PRECISE and not cost.is_refuted
    # Rows that were left out, and did not take the misfit with them, may have hidden its cause.
    if any(item.code is Code.STATE_LIMIT for item in model.findings):
        replays = is_precise = False
    if model.dynamics_misfit.uneven.max() < NOTABLE and replays:
        text = f"A disturbance acts on the plant: {extent}. The standard errors allow for that."
        yield Finding(Code.DISTURBANCE, text)
    elif is_precise and (replays or misfit.max() < GROSS):
        yield Finding(
            Code.TOLERATED_MISFIT,
            f"{fact} exactly: {extent}. That cannot move the cost far, and the standard errors "
            "allow for it.",
        )
    elif has_design:
        text = f"{fact} the data: {extent}. The cost is for the design, and does not rest on it."
        yield Finding(Code.DYNAMICS_MISFIT, text)
    else:
        yield Finding(
            Code.DYNAMICS_MISFIT,
            f"{fact} the data: {extent}, which could move the cost far. The designer's own cost "
            "does not rest on it: for that, give their model as design.",
        )


def policy_findings(problem: Problem, model: ClosedLoop) -> Iterator[Finding]:
    misfit = model.policy_misfit.total
    if misfit.max() > NOTABLE:
        yield Finding(
            Code.POLICY_MISFIT,
            f"The policy does not fit the data: beyond the noise, "
            f"{label(problem.config, 'u', int(misfit.argmax()))} is off by {misfit.max():.0%} of "
            f"the feedback. {policy_suspects(problem, model)}",
        )


def cost_findings(cost: CostFit) -> Iterator[Finding]:
    if cost.sensitivity > NOTABLE_SENSITIVITY and cost.is_valid:
        yield Finding(
            Code.SENSITIVE_COST,
            "The cost is very sensitive to the given model: a relative change of "
            f"{0.01 / cost.sensitivity:.0e} in its numbers moves Q by 1%, which the standard "
            "errors do not include. Give every digit that the controller's designer used; rounding "
            "matters.",
        )
    if not cost.explained and NEGLIGIBLE < cost.residual <= NOTABLE:
        yield Finding(
            Code.BELLMAN_RESIDUAL,
            f"The features leave a Bellman residual of {cost.residual:.1%} of the control cost, so "
            "the policy is only nearly optimal for this cost. Add a feature, or set "
            "reward.discrete for a digital design.",
        )
    if cost.explained and cost.gain_error > PRECISE + SIGNIFICANT * cost.roughness:
        yield Finding(
            Code.GAIN_ERROR,
            f"The optimal gain for this cost is {cost.gain_error:.0%} from the observed gain. Do "
            "not use the cost in the controller's place.",
        )
