"""What the learner asks of a kind of agent."""

from collections.abc import Mapping
from typing import Any, Protocol

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.estimate import Estimate
from irl_ros.core.inverse.conditions import Optimality
from irl_ros.core.inverse.explanation import Explanation
from irl_ros.core.policy import Policy
from irl_ros.core.structure.reservoir import Reservoir
from irl_ros.model.problem import Problem


class Controller(Policy, Protocol):
    """Its ``Policy`` says what is fitted and how it steps. The rest says what it optimises."""

    def optimality(self, problem: Problem) -> Optimality:
        """Return the conditions that its policy meets, for its own or a like ``problem``."""

    def linearize(self, model: ClosedLoop) -> ClosedLoop:
        """Return the loop in the errors that the policy answers, with all that moves those."""

    def cost(self, model: ClosedLoop, others: bool) -> Explanation:
        """Return the cost of a linearised loop, and if asked, ``others`` that could explain it."""

    def own_estimate(self, linear: Estimate, reservoir: Reservoir, search: bool) -> Estimate | None:
        """Return a fit of its own to the kept rows, or None if the ``linear`` estimate stands.

        That one is blank unless the policy ``is_summed``. The learner adds the counts of samples
        and the findings about them. Without the ``search``, the fit should be quick.
        """

    def describe(self) -> Mapping[str, Any]:
        """Return what a reader needs to know of the design, as in ``Estimate.design``."""
