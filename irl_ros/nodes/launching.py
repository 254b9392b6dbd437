"""What the launch files share."""

import os
import sys
from collections.abc import Callable
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from irl_ros.config import shipped_path
from irl_ros.config.kinds import FLAG
from irl_ros.errors import InputError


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


def description(
    arguments: list[DeclareLaunchArgument], actions: Callable[[Any], list[Any]]
) -> LaunchDescription:
    """Return a launch description that does no harm to a launch file that includes it."""

    def start(context: Any) -> list[Any]:
        try:
            return actions(context)
        except InputError as error:
            if is_launched_alone(context):
                raise
            get_logger("irl_ros").error(f"Not started: {error}")
            return []

    # The group keeps the arguments' defaults from standing in for those of the including file.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=start)])])


def is_launched_alone(context: Any) -> bool:
    """Whether the current file is the whole launch, and not included in another.

    ``ros2 launch`` starts with a description whose only entity includes the file that it is given.
    """
    known = context.get_locals_as_dict()
    root = getattr(known.get("event"), "launch_description", None)
    if root is None or len(root.entities) != 1:
        return False
    source = getattr(root.entities[0], "launch_description_source", None)
    return source is not None and os.path.abspath(source.location) == known.get(
        "current_launch_file_path"
    )


def node(
    context: Any, executable: str, params: str, overrides: dict[str, object], namespace: str = ""
) -> Node:
    """Return one of the package's nodes. A launch of its own ends with it, and fails if it does."""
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
        on_exit=finish if is_launched_alone(context) else None,
    )


def plot(namespace: str = "") -> ExecuteProcess:
    """Return rqt_plot on the learner's weights."""
    command = [sys.executable, "-m", "irl_ros.nodes.plot", f"/{namespace}"]
    return ExecuteProcess(cmd=command, name="rqt_plot", output="screen")
