"""The search of one record: its structure, and how sure that choice is."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.catalogue import declared_structure
from irl_ros.core.elements.pairs import all_pairs
from irl_ros.core.elements.structure import Key, Structure
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY, normal_solver
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.record import Record
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.structure.hidden import Hidden, hidden_terms
from irl_ros.core.structure.selection import Outcome, select
from irl_ros.core.structure.uncertainty import by_bands, by_likeness, by_rejected, by_rivals
from irl_ros.core.thresholds import GROSS, NEGLIGIBLE, ROWS_EACH, beyond_chance


@dataclass(frozen=True)
class Selection:
    policy: Policy
    record: Record  # that was searched
    structure: Structure
    is_new: bool  # whether sums under the stored structure would give another answer
    parameters: Array  # (P,): as the record alone gives them
    std: Array  # (P,)
    uncertainty: Array  # (P, k): what the choice adds to the parameters' standard errors
    hidden: tuple[Hidden, ...]  # the same for each term that the data do not exclude
    errors: Mapping[Key, float]  # the standard errors of values that are not fitted
    findings: tuple[Finding, ...]
    is_excited: bool  # something other than the policy moved the command
    # If the data contradict the given equations: the same with every number left to the data.
    measured: "Selection | None" = None


def is_searchable(record: Record) -> bool:
    return bool(record.valid.sum() >= ROWS_EACH * (11 + record.states / len(record.control)))


def search(
    policy: Policy, record: Record | None, stored: Structure, afresh: bool = False
) -> Selection | None:
    """Return what the record shows, or None if it is too short.

    The search goes on from the ``stored`` structure, or starts ``afresh`` from the declared one.
    """
    config = policy.problem.config
    if record is None or not is_searchable(record):
        return None
    first = Attempt(policy, record, stored)
    initial = declared_structure(policy.problem) if afresh else replace(stored, is_held=False)
    start = first if initial == stored else Attempt(policy, record, initial)
    if not config.dynamics.equations:
        return _selection(select(start), first)
    # Elements that are found under a wrong model may only stand in for its errors.
    outcome = None if start.is_excited and start.misfit.max() > GROSS else select(start)
    if outcome and not _contradicts(outcome.attempt):
        return _selection(outcome, first)
    measured = select(_freed(start))
    given = start.under(replace(measured.attempt.solved, is_held=True))
    if not _contradicts(given):
        return _selection(select(start.under(measured.attempt.solved)), first)
    return replace(_selection(Outcome(given), first), measured=_selection(measured, first))


def _freed(attempt: Attempt) -> Attempt:
    """Return the attempt with every number of the given equations left to the data."""
    policy, problem = attempt.policy, attempt.policy.problem
    equations = problem.dynamics.freed(all_pairs(attempt).values(), policy.frame)
    policy = policy.with_problem(replace(problem, dynamics=equations))
    return Attempt(policy, attempt.record, attempt.solved, attempt)


def _contradicts(attempt: Attempt) -> bool:
    """Whether other numbers in the equations, or a further linear term, would fit better."""
    loose = _freed(attempt)
    count = len(loose.layout.unknowns)
    if count == len(attempt.layout.unknowns):
        return False
    own, other = (each.screens[0].powers for each in (attempt, loose))
    # Standard errors say little of a gross misfit. But no disturbance would yield to other numbers.
    if attempt.is_excited and np.any(
        (attempt.misfit[attempt.layout.fitted] > GROSS) & (own > 2 * other)
    ):
        return True
    solution = loose.fit.solution
    gap = (solution.parameters - attempt.parameters_for(loose.layout))[:count]
    gap -= _open_part(solution.open[:count], solution.scale[:count], gap)
    size = gap @ normal_solver(solution.covariance[:count, :count], 1e-9)(gap)
    matrices = (
        loose.layout.residual_map(item, loose.fit.regression.point, attempt.record.step)
        for item in (
            solution.parameters,
            solution.parameters - np.pad(gap, (0, len(solution.scale) - count)),
        )
    )
    change = np.subtract(*matrices) @ loose.fit.regression.rows[: loose.layout.ones]
    share = loose.layout.shares(np.sum(change**2, axis=1), loose.fit.modelled).max()
    return bool(size > 2 * beyond_chance(count) and share > NEGLIGIBLE)


def _open_part(directions: Array, scale: Array, gap: Array) -> Array:
    return directions @ (directions.T @ (gap * scale)) / scale


def _selection(outcome: Outcome, first: Attempt) -> Selection:
    attempt, problem = outcome.attempt, outcome.attempt.policy.problem
    parts = [*by_rejected(attempt, outcome.rejected), *by_rivals(attempt)]
    parts += by_likeness(attempt, outcome.rejected)
    if attempt.misfit[: attempt.record.states].max() > NEGLIGIBLE:
        parts += by_bands(attempt)
    errors = {
        Key(element.key, *name): std
        for element in attempt.solved
        for name, std in element.own_errors(attempt).items()
    }
    findings: list[Finding] = []
    for item in outcome.rejected:
        keys = [
            key for key in item.trial.keys(attempt.record.step) if key not in attempt.layout.keys
        ]
        if item.candidate.is_probe and item.is_notable:
            (probe,) = item.trial.with_values(
                dict(zip(keys, item.score.estimate, strict=True))
            ).only(keys[0].element)
            findings += probe.findings(
                problem, {key[1:]: s for key, s in zip(keys, item.score.std, strict=True)}
            )
        for key in (
            key for key in keys if key.entry is None and attempt.structure.only(key.element)
        ):
            way = abs(item.trial.value(key) - attempt.structure.value(key))
            errors.setdefault(key, way * item.score.std[0])
    for trial in outcome.unfitted:
        name = attempt.structure.differences(trial)[0].name.replace("_", " ")
        text = f"The loop seems to have a {name}, which could not be fitted. Record more motion."
        findings.append(Finding(Code.UNFITTED_ELEMENT, text, name))
    return Selection(
        attempt.policy,
        attempt.record,
        attempt.solved,
        _differs(first, attempt),
        attempt.fit.solution.parameters,
        np.where(attempt.fit.solution.unknown, np.inf, attempt.fit.solution.std),
        np.hstack([np.zeros((attempt.layout.size, 0)), *parts]),
        tuple(hidden_terms(attempt, outcome.rejected)),
        errors,
        tuple(findings),
        attempt.is_excited,
    )


def _differs(first: Attempt, last: Attempt) -> bool:
    """Whether the elements are others, or their stored values are too far off to linearise at."""
    stored = first.structure.sharpened(last.structure)
    if stored.active == last.structure.active:
        return False
    if [item.key for item in stored.active] != [item.key for item in last.structure.active]:
        return True
    first = first if stored == first.structure else first.under(stored)
    if (first.layout.keys, first.layout.size) != (last.layout.keys, last.layout.size):
        return True
    own, other = first.fit.solution, last.fit.solution
    count = last.layout.size - len(last.layout.keys)
    gap = np.abs(own.parameters - other.parameters) * ~other.unknown
    return bool(np.any(gap[:count] > other.std[:count] + TINY))
