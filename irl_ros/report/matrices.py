"""Q, N, R and K as matrices, with a signal's name on each row and column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.model.problem import Problem
from irl_ros.report.intervals import Term, terms
from irl_ros.report.names import Signal, signals
from irl_ros.report.weights import Weight

# A feature's share in an entry is below this only by rounding.
_ABSENT = 1e-6


@dataclass(frozen=True)
class Matrix:
    name: str
    about: str
    rows: Sequence[Signal]
    columns: Sequence[Signal]
    cells: list[list[Term | None]]  # None where no feature has a share, and so the entry is zero


def cost_matrices(problem: Problem, groups: Mapping[str, Sequence[Weight]]) -> list[Matrix]:
    """Return Q, any N, and R, or nothing if the cost is clearer as a sum of its terms."""
    config, stage = problem.config, problem.stage
    if not stage.has_degree(2) or (config.reward.increments and groups["w_n"]):
        return []
    forms = quadratic_forms(stage, np.ones(len(stage.variables)))
    weights = [*groups["w_q"], *groups["w_n"], *groups["w_r"]]
    errors, inputs = signals(config, "e"), signals(config, "μ")
    e, u = slice(config.states), slice(-config.inputs, None)
    command = "changes of the command" if config.reward.increments else "commands"
    blocks = [
        ("Q", "the cost of errors", errors, errors, forms[:, e, e]),
        ("N", "the cross term", errors, inputs, forms[:, e, u]),
        ("R", f"the cost of {command}", inputs, inputs, forms[:, u, u]),
    ]
    found = [_matrix(*block, weights) for block in blocks if np.abs(block[-1]).max() > _ABSENT]
    return [matrix for matrix in found if matrix] if all(found) else []


def gain_matrix(problem: Problem, gains: Sequence[Weight]) -> Matrix | None:
    """Return K, if the policy is μ = −Ke."""
    config, policy = problem.config, problem.policy
    if not policy.has_degree(1) or problem.previous:
        return None
    forms = np.array([problem.gain(unit.reshape(len(policy), -1)) for unit in np.eye(len(gains))])
    rows, columns = signals(config, "μ"), signals(config, "e")
    return _matrix("K", "the gain, in μ = −Ke", rows, columns, forms, gains)


def _matrix(
    name: str,
    about: str,
    rows: Sequence[Signal],
    columns: Sequence[Signal],
    forms: Array,
    weights: Sequence[Weight],
) -> Matrix | None:
    """Return Σ weight·form, or None if weights share an entry: its interval is then unknown."""
    present = np.abs(forms) > _ABSENT
    if present.sum(axis=0).max() > 1:
        return None
    cells: list[list[Term | None]] = [[None] * len(columns) for _ in rows]
    for index, row, column in np.argwhere(present):
        weight, share = weights[index], round(forms[index, row, column], 9)
        entry = Weight("", share * weight.value, abs(share) * weight.std, np.nan, weight.free)
        (cells[row][column],) = terms([entry], [""])
    return Matrix(name, about, rows, columns, cells)
