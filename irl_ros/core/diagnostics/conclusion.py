"""Puts the model, the cost and what is known of them into an ``Estimate``."""

from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.controller import Controller
from irl_ros.core.diagnostics.axes import with_axes
from irl_ros.core.diagnostics.fit import cost_findings, plant_findings, policy_findings
from irl_ros.core.diagnostics.leftover import with_leftover
from irl_ros.core.diagnostics.optimality import (
    design_findings,
    given_r_findings,
    reading_findings,
    why_not_optimal,
    wider_findings,
)
from irl_ros.core.diagnostics.policy_test import with_policy_test
from irl_ros.core.diagnostics.status import free_weights, judge
from irl_ros.core.diagnostics.verdicts import plant_verdict, policy_verdict
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Finding
from irl_ros.core.inverse.approximation import as_approximation
from irl_ros.core.inverse.design import as_designed, as_measured
from irl_ros.core.inverse.fragility import with_hidden
from irl_ros.core.inverse.readings import Reading
from irl_ros.model.axes import names
from irl_ros.model.problem import Problem


def blank_estimate(controller: Controller, status: Status, reason: str) -> Estimate:
    """Return an estimate that knows nothing but the given entries of R."""
    problem = controller.problem
    config, unknowns = problem.config, problem.dynamics.unknowns
    weights = np.full(problem.r.stop, np.nan)
    weights[problem.is_given] = config.known_r
    w_u = np.full((len(problem.policy), config.inputs), np.nan)
    return Estimate(
        status=status,
        reason=reason,
        warnings=(),
        w_u=w_u,
        w_u_std=w_u.copy(),
        theta=dict.fromkeys(unknowns, np.nan),
        theta_std=dict.fromkeys(unknowns, np.nan),
        features={
            "w_q": problem.reward.texts,
            "w_v": problem.value.texts,
            "w_u": problem.policy.texts,
            "w_n": tuple(term.text for term in problem.control_terms),
        },
        equations=problem.dynamics.equations,
        replay=np.full(config.states, np.nan),
        design=controller.describe(),
        axes=(
            {
                **names(np.ones(len(problem.rows.point), bool), config.states),
                "status": status,
                "trusted": False,
            },
        ),
        **by_key(problem, weights),
        **by_key(problem, 0 * weights, "_std"),
    )


def conclude(controller: Controller, fitted: ClosedLoop, others: bool) -> Estimate:
    """Return the model and its cost as an estimate, with their status and findings."""
    fitted, scheduled = with_leftover(fitted) if others else (fitted, ())
    fitted = with_hidden(
        fitted, lambda own: controller.cost(as_designed(controller.linearize(own)), False).cost
    )
    model = controller.linearize(as_approximation(fitted))
    tests = (*model.findings, *policy_findings(controller.problem, model))
    tests = with_policy_test(fitted, tests, scheduled) if others else tests
    stated = as_designed(model)
    estimate = _of_the_whole(controller, fitted, model, stated, tests, others)
    return with_axes(estimate, stated, controller.optimality, tests)


def _of_the_whole(
    controller: Controller,
    fitted: ClosedLoop,
    model: ClosedLoop,
    stated: ClosedLoop,
    findings: tuple[Finding, ...],
    others: bool,
) -> Estimate:
    """The ``model`` is the ``fitted`` one, linearised. The cost is for the ``stated`` one."""
    problem, explanation = controller.problem, controller.cost(stated, others)
    cost, measured, nearest = explanation.cost, explanation.cost, None
    if problem.config.design.form:
        measured = controller.cost(as_measured(model), False).cost
        readings = [item for item in explanation.readings if item.name != "measured"]
        readings = [Reading("measured", measured), *readings] if measured else readings
        explanation = replace(explanation, readings=tuple(readings))
    findings += tuple(plant_findings(problem, model, measured))
    status, reason = judge(stated.problem, stated, cost)
    if status is Status.INCONSISTENT and explanation.regulator and explanation.nearest:
        reason = f"{why_not_optimal(problem, explanation.regulator, explanation.nearest)} {reason}"
        nearest = _stage_cost(problem, explanation.nearest.weights)
        nearest["regret"] = explanation.nearest.regret
    missing = tuple(given_r_findings(problem, explanation.freed))
    missing = missing or tuple(wider_findings(problem, cost, explanation.wider))
    if status is Status.INCONSISTENT:
        reason = " ".join([*(item.text for item in missing), reason])
    if stated.measured and status is not Status.CONVERGED:
        reason = f"The given model does not fit the data. {reason}"
    alternatives = tuple(
        {"reading": item.name}
        | _stage_cost(problem, item.cost.weights)
        | _stage_cost(problem, item.cost.std, "_std")
        for item in explanation.readings
    )
    estimate = replace(
        blank_estimate(controller, status, reason),
        w_u=np.where(np.isnan(model.w_u_std), np.nan, model.w_u),
        w_u_std=model.w_u_std,
        theta=by_name(problem, np.where(np.isnan(fitted.theta_std), np.nan, fitted.theta)),
        theta_std=by_name(problem, fitted.theta_std),
        feedforward=np.vstack([model.offset, model.feedforward_gain]),
        loop=model.loop if model.is_determined else None,
        verdicts={
            "policy": policy_verdict(model, findings),
            "plant": plant_verdict(model, measured, findings),
        },
        model=model,
        replay=model.replay.scores if model.replay else np.full(problem.config.states, np.nan),
    ).with_findings(findings)
    if cost is None or status is Status.UNINFORMATIVE:
        return estimate
    # A wider cost that explains the policy has settled which reading it was.
    notes = [] if missing else [*reading_findings(problem, cost, explanation.readings)]
    notes += design_findings(problem, cost, measured)
    return replace(
        estimate,
        **by_key(problem, cost.weights),
        **by_key(problem, cost.std, "_std"),
        free=free_weights(problem, cost),
        gain_error=cost.gain_error,
        bellman_residual=cost.residual,
        alternatives=alternatives,
        nearest=nearest,
        linear=explanation.linear,
    ).with_findings((*findings, *missing, *cost_findings(cost), *notes))


def by_key(problem: Problem, weights: Array, ending: str = "") -> dict[str, Any]:
    """Return [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R] under the keys of a result."""
    parts = {"w_v": problem.v, "w_q": problem.q, "w_r": problem.r, "w_n": problem.cross}
    return {key + ending: weights[part] for key, part in parts.items()}


def _stage_cost(problem: Problem, weights: Array, ending: str = "") -> dict[str, Any]:
    """Return those of Q and R, and of N only if the cost has such terms."""
    parts = by_key(problem, weights, ending).items()
    return {key: part for key, part in parts if len(part) and key != f"w_v{ending}"}


def by_name(problem: Problem, theta: Array) -> dict[str, float]:
    return dict(zip(problem.dynamics.unknowns, theta.tolist(), strict=True))
