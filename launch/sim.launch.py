"""A simulated agent, and the learner watching it."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from irl_ros.config.files import read_sections
from irl_ros.nodes.launching import argument, flag, node, parameter_file, plot


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "scenario", default_value="paper", description="A shipped scenario, or a file"
            ),
            DeclareLaunchArgument(
                "params",
                default_value="",
                description="The learner's parameter file, in place of the scenario's. If it "
                "has an agent section, that replaces the scenario's agent too",
            ),
            DeclareLaunchArgument(
                "query",
                default_value="",
                description="true or false, in place of the file's query.enabled",
            ),
            DeclareLaunchArgument(
                "plot", default_value="false", description="Draw the weights in rqt_plot"
            ),
            OpaqueFunction(function=_actions),
        ]
    )


def _actions(context):
    scenario = parameter_file(context, "scenario")
    params = parameter_file(context, "params") or scenario
    has_agent = any(name.split("/")[-1] == "agent" for name in read_sections(params))
    overrides = {"query.enabled": flag(context, "query")} if argument(context, "query") else {}
    actions = [
        node("irl_node", params, overrides),
        node("agent_node", params if has_agent else scenario, {}),
    ]
    return [*actions, plot(["w_q", "w_v", "w_u"])] if flag(context, "plot") else actions
