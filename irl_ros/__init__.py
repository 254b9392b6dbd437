"""Online inverse reinforcement learning for ROS 2.

``fit`` learns the cost behind a log, a DataFrame or arrays, and returns an ``Estimate``. For
samples that keep coming, build a ``Learner``, feed it with ``update``, and read its ``estimate``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from irl_ros.errors import InputError

if TYPE_CHECKING:
    from irl_ros.api.comparison import compare
    from irl_ros.api.fitting import fit, read
    from irl_ros.api.results import load
    from irl_ros.core.estimate import Estimate, Status
    from irl_ros.core.learner import Learner

__all__ = ["Estimate", "InputError", "Learner", "Status", "compare", "fit", "load", "read"]

_HOMES = {
    "Estimate": "core.estimate",
    "Status": "core.estimate",
    "Learner": "core.learner",
    "compare": "api.comparison",
    "fit": "api.fitting",
    "read": "api.fitting",
    "load": "api.results",
}


def __getattr__(name: str) -> Any:
    # numpy loads on first use: the commands must set its threads first, and --help needs none.
    if name not in _HOMES:
        raise AttributeError(f"module 'irl_ros' has no attribute {name!r}")
    return getattr(import_module(f"irl_ros.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
