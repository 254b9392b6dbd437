"""The plant is a rigid body, and the cost is stated on its linear model at hover."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from irl_ros.arrays import Array, Index
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.path.controller import PathFollower

HEIGHT = 2


class Hovering(PathFollower):
    @property
    def frame(self) -> list[int]:
        return [*super().frame, HEIGHT]

    def pooled(self, squares: Array, rows: Index) -> Array:
        return squares

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        equations = model.problem.dynamics.tangent(model.point)
        return replace(
            model,
            policy=self.with_problem(replace(model.problem, dynamics=equations)),
            # A term of second order may be open, since it has no tangent.
            open_dynamics=model.open_dynamics & ~equations.is_offset,
            reference_moves=model.is_excited,
            record=model.record and self._in_errors(model.record),
            measured=model.measured and self.linearize(model.measured),
        )

    def describe(self) -> Mapping[str, Any]:
        return {**super().describe(), "body": True}
