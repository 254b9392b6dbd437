"""All that the inverse problem has to say of one model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Kind, operating_point, split_cost
from irl_ros.core.inverse.cost import CostFit, fit_cost, optimality_of, undiscounted
from irl_ros.core.inverse.distance import is_beyond_chance
from irl_ros.core.inverse.nearest import Nearest, nearest_cost
from irl_ros.core.inverse.readings import Reading, other_readings
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.core.inverse.wider import Wider, wider_cost
from irl_ros.core.thresholds import NEGLIGIBLE
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Explanation:
    cost: CostFit | None
    readings: tuple[Reading, ...] = ()
    linear: dict[str, Any] | None = None  # A, B, Q, R and K at the reference, and their period
    freed: CostFit | None = None  # with R learned but for its first entry, if only that fits
    # For a linear-quadratic problem:
    regulator: Regulator | None = None  # with no discount in its plant
    nearest: Nearest | None = None  # if the cost is no valid explanation
    wider: Wider | None = None  # a cost with more terms, if this one leaves a residual


def explain(model: ClosedLoop, kind: Kind, others: bool = True) -> Explanation:
    """Without the ``others``, return the declared cost alone."""
    problem = model.problem
    cost = fit_cost(problem, model, kind)
    if cost and cost.free.any() and not cost.shows_ambiguity:
        # The data are too rough to call a weight free, so each gets a value and a wide interval.
        forced = fit_cost(problem, model, kind, may_be_free=False) or cost
        cost = replace(forced, free=cost.free, looseness=cost.looseness)
    if not others:
        return Explanation(cost)
    explanation = Explanation(cost, tuple(other_readings(model, kind)))
    reward = problem.config.reward
    if cost and len(reward.r) > 1 and not _fits(cost):
        freed = fit_cost(problem.with_reward(r=reward.r[:1]), model, kind)
        if freed and _fits(freed):
            explanation = replace(explanation, freed=freed)
    if cost and problem.has_quadratic_features and kind(problem).is_stationary:
        explanation = replace(explanation, linear=_matrices(problem, model, cost))
    if cost is None or not problem.is_linear_quadratic:
        return explanation
    regulator = Regulator.of(problem, model, kind(problem))
    is_stationary = regulator.optimality.is_stationary
    is_in_doubt = is_stationary and _may_be_disproved(model, cost)
    if is_in_doubt and is_beyond_chance(problem, model, regulator, cost.weights):
        cost = replace(cost, is_valid=False, is_disproved=True)
    return replace(
        explanation,
        cost=cost,
        regulator=undiscounted(problem, model),
        nearest=nearest_cost(problem, model, regulator) if cost.is_inconsistent else None,
        wider=wider_cost(problem, model, cost, explanation.readings) if is_stationary else None,
    )


def _fits(cost: CostFit) -> bool:
    return not cost.is_refuted and (cost.explained or cost.residual <= NEGLIGIBLE)


def _may_be_disproved(model: ClosedLoop, cost: CostFit) -> bool:
    """Whether the cost is in doubt on a rough model, whose standard errors allow for its misfit."""
    # The solver's linear test is just as weak where it cannot tell the weights apart.
    is_loose = cost.is_rough or (bool(cost.free.any()) and not cost.shows_ambiguity)
    return is_loose and (cost.is_refuted or not cost.was_valid) and model.is_excited


def _matrices(problem: Problem, model: ClosedLoop, cost: CostFit) -> dict[str, Any] | None:
    """Return what ``control.lqr`` or ``dlqr`` takes and gives, if that solves this problem."""
    if problem.config.reward.discount:
        return None
    plant = optimality_of(problem).linearised(operating_point(problem, model))
    forms = quadratic_forms(problem.stage, np.ones(plant.shape[1]))
    a, b = np.hsplit(plant, [len(plant)])
    q, r, cross = split_cost(np.tensordot(cost.weights[problem.cost], forms, 1), len(plant))
    matrices = {"A": a, "B": b, "Q": q, "R": r, "K": problem.full_gain(model.w_u)}
    period = float(model.period) if problem.config.reward.discrete else None
    return matrices | ({"N": cross} if cross.any() else {}) | {"period": period}
