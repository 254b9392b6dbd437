"""What the launch files share."""

import os
import sys
from typing import Any

from launch.actions import ExecuteProcess, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from irl_ros.config import shipped_path
from irl_ros.config.kinds import FLAG


def argument(context: Any, name: str) -> str:
    """Return the text of a launch argument."""
    return str(LaunchConfiguration(name).perform(context))


def parameter_file(context: Any, name: str) -> str:
    """Return the path that a launch argument gives, or that of the shipped file which it names."""
    path = os.path.expanduser(argument(context, name))
    return path if not path or os.sep in path or os.path.exists(path) else str(shipped_path(path))


def flag(context: Any, name: str) -> bool:
    """Return a launch argument that must be true or false."""
    return bool(FLAG.read(argument(context, name), name))


def node(executable: str, params: str, overrides: dict[str, object], namespace: str = "") -> Node:
    """Return one of the package's nodes. The launch ends with it, and fails if it does."""
    # Node's own ``parameters`` would skip a file that is missing, with only a warning.
    arguments = ["--params-file", params]
    for name, value in overrides.items():
        arguments += ["-p", f"{name}:={value}"]

    def finish(event: Any, context: Any) -> Shutdown | None:
        if context.is_shutdown:
            return None
        if event.returncode > 0:
            raise RuntimeError(f"{executable} stopped. Its message is above.")
        return Shutdown(reason=f"{executable} ended")

    return Node(
        package="irl_ros",
        executable=executable,
        namespace=namespace or None,
        ros_arguments=arguments,
        output="screen",
        on_exit=finish,
    )


def plot(weights: list[str], namespace: str = "") -> ExecuteProcess:
    """Return rqt_plot on these topics of the learner."""
    learner = "/".join(["", *filter(None, namespace.split("/")), "irl"])
    topics = [f"{learner}/{name}" for name in weights]
    return ExecuteProcess(
        cmd=[sys.executable, "-m", "irl_ros.nodes.plot", *topics], name="rqt_plot", output="screen"
    )
