"""Every kind of element. The search and the checkpoints know them from this list alone."""

from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.backlash import Backlash
from irl_ros.core.elements.clamp import Clamp
from irl_ros.core.elements.compensation import Compensation
from irl_ros.core.elements.curvature import Curvature
from irl_ros.core.elements.deadband import Deadband
from irl_ros.core.elements.decoupling import Decoupling
from irl_ros.core.elements.dither import Dither
from irl_ros.core.elements.drive_off import DriveOff
from irl_ros.core.elements.element import Element
from irl_ros.core.elements.encoder import Encoder
from irl_ros.core.elements.friction import Friction
from irl_ros.core.elements.hidden_terms import HiddenForces, HiddenLevers, HiddenMemory
from irl_ros.core.elements.integrator import IntegralAction, Integrator
from irl_ros.core.elements.neighbourhood import Neighbourhood, Turns
from irl_ros.core.elements.rate_filter import RateFilter
from irl_ros.core.elements.rate_limit import RateLimit
from irl_ros.core.elements.rate_sensor import RateSensor
from irl_ros.core.elements.saturation import Saturation
from irl_ros.core.elements.shift import Shift
from irl_ros.core.elements.smoothing import Smoothing
from irl_ros.core.elements.state_limit import StateLimit
from irl_ros.core.elements.structure import Structure
from irl_ros.model.problem import Problem

ELEMENTS: list[type[Element]] = [
    Encoder,
    RateSensor,
    Shift,
    Smoothing,
    RateFilter,
    Integrator,
    IntegralAction,
    Clamp,
    HiddenMemory,
    Dither,
    Compensation,
    RateLimit,
    Deadband,
    Saturation,
    Backlash,
    Actuator,
    Friction,
    StateLimit,
    DriveOff,
    Curvature,
    HiddenForces,
    HiddenLevers,
    Turns,
    Neighbourhood,
    Decoupling,
]


def declared_structure(problem: Problem) -> Structure:
    """Return the structure that the user's parameters state."""
    return Structure().with_elements(item for kind in ELEMENTS for item in kind.declared(problem))
