"""What a report is made from."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate
from irl_ros.model.problem import build_problem
from irl_ros.report.history import Curve, History
from irl_ros.report.trace import Trace

if TYPE_CHECKING:
    from irl_ros.sim import Truth


class Run:
    """The estimates of a run, and its samples if they were recorded."""

    def __init__(self, config: Config, estimate: Estimate | None = None) -> None:
        self.problem = build_problem(config)
        self.history = History([0.0], [estimate]) if estimate else History()
        self.trace: Trace | None = None

    def learned(self, keys: Sequence[str], truth: "Truth | None") -> list[Curve]:
        """Return the curves of these groups of weights, but for the given entries of R."""
        curves = self.history.curves(truth)
        groups = {key: [curve for curve in curves if curve.key == key] for key in keys}
        given = {"w_r": len(self.problem.config.known_r)}
        return [curve for key, group in groups.items() for curve in group[given.get(key, 0) :]]
