"""irl inspect --live, beside a robot on real DDS."""

import subprocess
import sys

import pytest

pytest.importorskip("rclpy")

from rclpy.qos import qos_profile_sensor_data
from ros_robots import in_real_time, run_joint
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, String

from irl_ros.config import load_config, shipped_path
from irl_ros.nodes.results import LATCHED

COMMAND = [sys.executable, "-m", "irl_ros.cli.main", "inspect", "--live"]


def test_it_finds_the_roles_of_a_running_robot_and_only_listens(ros, tmp_path):
    run, starter, node = run_joint([20, 0.5]), tmp_path / "robot.yaml", ros.node
    states = node.create_publisher(JointState, "/joint_states", qos_profile_sensor_data)
    commands = node.create_publisher(Float64, "/a", 100)
    goals = node.create_publisher(Float64, "/b", LATCHED)
    urdf = String(data=shipped_path("arm").with_suffix(".urdf").read_text("utf-8"))
    node.create_publisher(String, "/robot_description", LATCHED).publish(urdf)
    command = [*COMMAND, "--duration", "8", "--starter", str(starter)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        ros.matched(states, commands, goals)
        published = node.get_publisher_names_and_types_by_node("irl_inspect", "/")
        for k, stamp in in_real_time(run.time):
            if run.goal_changes(k):
                goals.publish(Float64(data=run.goal[k, 0]))
            message = JointState(
                name=["arm"], position=[run.state[k, 0]], velocity=[run.state[k, 1]]
            )
            message.header.stamp = stamp
            states.publish(message)
            commands.publish(Float64(data=run.control[k, 0]))
        listing = process.communicate(timeout=40)[0]
    assert process.returncode == 0 and "/joint_states/arm/velocity" in listing
    assert {topic for topic, _ in published} <= {"/parameter_events"}  # which every node has
    assert '#   urdf: "/robot_description"' in starter.read_text("utf-8")
    signals = load_config(starter).signals
    assert signals.state == ("/joint_states/arm/position", "/joint_states/arm/velocity")
    assert (signals.control, signals.reference) == (("/a/data",), ("/b/data", "0"))


def test_silence_names_the_domain(domain):
    done = subprocess.run(
        [*COMMAND, "--duration", "0.5"], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2 and "ROS_DOMAIN_ID" in done.stderr
