"""Online inverse reinforcement learning for ROS 2.

Build a ``Learner``, feed it arrays with ``update``, and read its ``estimate``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irl_ros.errors import InputError

if TYPE_CHECKING:
    from irl_ros.core.estimate import Estimate, Status
    from irl_ros.core.learner import Learner

__all__ = ["Estimate", "InputError", "Learner", "Status"]

_HOMES = {"Estimate": "estimate", "Status": "estimate", "Learner": "learner"}


def __getattr__(name: str) -> Any:
    # numpy loads on first use: the commands must set its threads first, and --help needs none.
    if name not in _HOMES:
        raise AttributeError(f"module 'irl_ros' has no attribute {name!r}")
    return getattr(import_module(f"irl_ros.core.{_HOMES[name]}"), name)
