"""μ = −w_uᵀσ_u(e), with e = x − x_d. If R weighs the command's change, σ_u has the last μ too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.estimate import Estimate
from irl_ros.core.inverse.conditions import Optimality
from irl_ros.core.inverse.cost import optimality_of
from irl_ros.core.inverse.explanation import Explanation, explain
from irl_ros.core.structure.reservoir import Reservoir
from irl_ros.model.increments import previous_commands
from irl_ros.model.problem import Problem
from irl_ros.model.stack import SignalStack


@dataclass(frozen=True)
class LinearController:
    """A ``Controller`` from which the other kinds differ only in part."""

    problem: Problem

    def with_problem(self, problem: Problem) -> "LinearController":
        return replace(self, problem=problem)

    @property
    def is_summed(self) -> bool:
        return True

    def is_past_mending(self, signals: SignalStack, time: Array, joined: Mask) -> bool:
        return False

    @property
    def angles(self) -> list[int]:
        return [int(name[1:]) - 1 for name in self.problem.config.signals.angles]

    @property
    def frame(self) -> list[int]:
        return []

    def error(self, signals: SignalStack) -> Array:
        return signals.error

    def rebase(self, signals: SignalStack, starts: Mask, before: Array, memory: Array) -> Array:
        return memory

    def regressors(
        self, error: Array, reference: Array, command: Array, time: Array, joined: Mask
    ) -> Array:
        if self.problem.previous:
            error = np.vstack([error, previous_commands(command, time, joined)])
        rows = np.vstack([self.problem.policy.values(error), reference])
        rows[-len(reference) :][self.frame] = 0
        return rows

    def step(self, w_u: Array, error: Array, previous: Array) -> Array:
        points = np.vstack([error, previous]) if self.problem.previous else error
        return -w_u.T @ self.problem.policy.values(points)

    def pooled(self, squares: Array, rows: Index) -> Array:
        return squares

    def optimality(self, problem: Problem) -> Optimality:
        return optimality_of(problem)

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        return model

    def cost(self, model: ClosedLoop, others: bool) -> Explanation:
        return explain(model, self.optimality, others)

    def own_estimate(self, linear: Estimate, reservoir: Reservoir, search: bool) -> Estimate | None:
        return None

    def describe(self) -> Mapping[str, Any]:
        config = self.problem.config
        design = {name: getattr(config.reward, name) for name in ("increments", "discount")}
        has_model = config.design.a is not None
        return design | {"discrete_dynamics": config.dynamics.discrete, "has_model": has_model}
