"""Which kind of plant the parameters describe."""

from irl_ros.config import Config
from irl_ros.core.dynamics.continuous import ContinuousDynamics
from irl_ros.core.dynamics.discrete import DiscreteDynamics
from irl_ros.core.dynamics.dynamics import Dynamics
from irl_ros.model.dynamics import Equations


def dynamics_of(config: Config, equations: Equations) -> Dynamics:
    if equations.discrete:
        return DiscreteDynamics(equations)
    return ContinuousDynamics(equations, config.control.hold)
