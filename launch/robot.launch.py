"""The learner, listening to a robot's topics."""

import json

from launch.actions import DeclareLaunchArgument

from irl_ros.nodes.launching import argument, description, flag, node, parameter_file, plot


def generate_launch_description():
    return description(
        [
            DeclareLaunchArgument("params", description="The parameter file"),
            DeclareLaunchArgument(
                "namespace",
                default_value="",
                description="Moves the node's topics, and signals named with no leading slash",
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="true to time unstamped messages by /clock. Overrides the file",
            ),
            DeclareLaunchArgument(
                "checkpoint", default_value="", description="A file to resume from and save to"
            ),
            DeclareLaunchArgument(
                "plot", default_value="false", description="Draw the cost's weights in rqt_plot"
            ),
        ],
        _actions,
    )


def _actions(context):
    params = parameter_file(context, "params")
    namespace = argument(context, "namespace")
    overrides = {}
    if argument(context, "use_sim_time"):
        overrides["use_sim_time"] = flag(context, "use_sim_time")
    if argument(context, "checkpoint"):
        overrides["checkpoint"] = json.dumps(argument(context, "checkpoint"))  # -p takes YAML
    learner = node(context, "irl_node", params, overrides, namespace)
    return [learner, plot(namespace)] if flag(context, "plot") else [learner]
