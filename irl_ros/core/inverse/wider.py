"""For a policy that the declared cost does not explain: a discount or further terms that would.

With m inputs a gain has m·n numbers, and a diagonal cost n + m − 1 unknowns. So with two inputs or
more there are numbers to spare, and a cost with one more unknown that meets them all is evidence.
Cross terms for every state use up the spare numbers, and are offered last, as a possibility.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.cost import CostFit, fit_cost, optimality_of, undiscounted
from irl_ros.core.inverse.readings import Reading
from irl_ros.core.inverse.solver import Inversion
from irl_ros.core.numerics import TINY, gauss_newton
from irl_ros.model.basis import Term, monomial, numbered
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Wider:
    problem: Problem  # the declared one, with what it lacks
    cost: CostFit
    is_tested: bool  # whether the gain has numbers to spare, which could have refuted it


def wider_cost(
    problem: Problem, model: ClosedLoop, cost: CostFit, readings: Sequence[Reading]
) -> Wider | None:
    """Return the narrowest wider cost that explains the policy, if the declared one does not."""
    reward = problem.config.reward
    if problem.config.inputs < 2 or cost.explained or cost.is_rough:
        return None
    designs = [problem]
    for reading in readings:
        if reading.name == "measured" or _explains(reading.cost):
            return None  # the cost is not what is at fault
        if reading.name == "discrete" and reward.discrete is None:
            designs.append(problem.with_reward(discrete=True))
    for trial in (trial for design in designs for trial in _narrow(design, model)):
        if _spare(trial, problem) > 0 and (found := fit_cost(trial, model)) and _explains(found):
            return Wider(trial, found, True)
    if cost.misses_bellman:
        trial = _with_terms(problem, _own_inputs(problem, model))
        if (found := fit_cost(trial, model)) and _explains(found):
            return Wider(trial, found, False)
    return None


def _explains(cost: CostFit) -> bool:
    return cost.explained and not cost.is_refuted


def _spare(trial: Problem, declared: Problem) -> int:
    """Return how many more numbers the gain has than the trial has unknowns."""
    unknowns = int(np.sum(~trial.is_given[trial.cost]))
    unknowns += trial.config.reward.discount != declared.config.reward.discount
    return len(trial.policy) * trial.config.inputs - unknowns


def _narrow(problem: Problem, model: ClosedLoop) -> list[Problem]:
    """Return the trials with a discount, a full R and the best cross term, the best fit first."""
    errors, inputs = problem.reward.variables, numbered("u", problem.config.inputs)
    trials = [_with_terms(problem, [monomial(*pair) for pair in combinations(inputs, 2)])]
    trials += _discounted(problem, model)
    every = _with_terms(problem, [monomial(*pair) for pair in product(errors, inputs)])
    added, rows = len(every.control_terms) - len(problem.control_terms), _rows(every, model)
    new = np.arange(every.r.start - added, every.r.start)
    left = _left(problem, np.delete(rows, new, axis=1), rows[:, new])
    gains = (left[:, 0] @ left[:, 1:]) ** 2 / (np.sum(left[:, 1:] ** 2, axis=0) + TINY)
    if added:
        trials.append(_with_terms(problem, [every.control_terms[np.argmax(gains) - added]]))
    return sorted(trials, key=lambda trial: np.linalg.norm(_left(trial, _rows(trial, model))))


def _discounted(problem: Problem, model: ClosedLoop) -> Iterator[Problem]:
    """Yield the problem with the discount that leaves the least, if that is positive."""

    def left(per_period: Array) -> Array:
        trial = problem.with_reward(discount=float(per_period[0]) / model.period)
        return _left(trial, _rows(trial, model))[:, 0]

    found = gauss_newton(left, np.array([problem.config.reward.discount * model.period]))
    if found is not None and found[0] > 0:
        yield problem.with_reward(discount=float(found[0]) / model.period)


def _own_inputs(problem: Problem, model: ClosedLoop) -> list[Term]:
    """Return a cross term for each error, with the input that answers it most."""
    gain = undiscounted(problem, model).gain[:, : problem.config.states]
    strongest = np.argmax(np.abs(gain), axis=0)
    return [monomial(f"e{row + 1}", f"u{own + 1}") for row, own in enumerate(strongest)]


def _with_terms(problem: Problem, terms: Sequence[Term]) -> Problem:
    have = [set(term.derivatives) for term in problem.control_terms]
    new = (term for term in terms if set(term.derivatives) not in have)
    return replace(problem, control_terms=(*problem.control_terms, *new))


def _rows(problem: Problem, model: ClosedLoop) -> Array:
    """Return the conditions at the same queries, whatever the terms of the cost."""
    return Inversion(problem, model, optimality_of(problem)).unshifted.rows


def _left(problem: Problem, rows: Array, *others: Array) -> Array:
    """Return what the best weights leave of the conditions, and then of each further column."""
    targets = np.column_stack([rows[:, problem.is_given] @ problem.config.reward.r, *others])
    columns = rows[:, ~problem.is_given]
    columns = columns / (np.linalg.norm(columns, axis=0) + TINY)
    return targets - columns @ np.linalg.lstsq(columns, targets, rcond=None)[0]
