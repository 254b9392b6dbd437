"""The policy is the first of some planned moves. With no active constraint it is still linear."""

from collections.abc import Mapping
from typing import Any

from irl_ros.core.controllers.linear.controller import LinearController
from irl_ros.core.controllers.mpc.horizon import Horizon
from irl_ros.core.inverse.conditions import Optimality
from irl_ros.core.inverse.transition import linear_transition
from irl_ros.model.problem import Problem


class FiniteHorizon(LinearController):
    def optimality(self, problem: Problem) -> Optimality:
        return Horizon(problem, linear_transition)

    def describe(self) -> Mapping[str, Any]:
        return {**super().describe(), "horizon": self.problem.config.reward.horizon}
