"""A simulated agent, and the learner watching it."""

from launch.actions import DeclareLaunchArgument

from irl_ros.config.files import agent_section, agent_sections
from irl_ros.nodes.launching import argument, description, flag, node, parameter_file, plot


def generate_launch_description():
    return description(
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
                "plot", default_value="false", description="Draw the cost's weights in rqt_plot"
            ),
        ],
        _actions,
    )


def _actions(context):
    scenario = parameter_file(context, "scenario")
    params = parameter_file(context, "params") or scenario
    agent = params if agent_sections(params) else scenario
    agent_section(agent)  # refuses a file with no agent before anything starts
    overrides = {"query.enabled": flag(context, "query")} if argument(context, "query") else {}
    actions = [
        node(context, "irl_node", params, overrides),
        node(context, "agent_node", agent, {}),
    ]
    return [*actions, plot()] if flag(context, "plot") else actions
