"""Which kind of agent the parameters describe."""

from irl_ros.core.controllers.arm.controller import Arm
from irl_ros.core.controllers.body.controller import Hovering
from irl_ros.core.controllers.controller import Controller
from irl_ros.core.controllers.linear.controller import LinearController
from irl_ros.core.controllers.mpc.controller import FiniteHorizon
from irl_ros.core.controllers.path.controller import PathFollower
from irl_ros.core.controllers.path.steering import Steering
from irl_ros.model.problem import Problem


class PlanningPathFollower(PathFollower, FiniteHorizon):
    """Both at once."""


class PlanningSteering(Steering, FiniteHorizon):
    """Likewise."""


class PlanningHovering(Hovering, FiniteHorizon):
    """Likewise."""


def controller_of(problem: Problem) -> Controller:
    plans, follows = problem.config.reward.horizon, problem.config.signals.pose
    if problem.config.dynamics.urdf:
        return Arm(problem)
    if problem.config.signals.path:
        return PlanningSteering(problem) if plans else Steering(problem)
    if problem.config.signals.body:
        return PlanningHovering(problem) if plans else Hovering(problem)
    if follows:
        return PlanningPathFollower(problem) if plans else PathFollower(problem)
    return FiniteHorizon(problem) if plans else LinearController(problem)
