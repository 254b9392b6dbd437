"""irl_node on robots that publish as real ones do."""

import json
import math
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from ros_robots import Run, in_real_time, run_joint, run_lqr, stamp
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray
from std_srvs.srv import Trigger

from benchmarks import loop_agents
from irl_ros.config import shipped_path
from irl_ros.nodes.results import LATCHED

JOINT = shipped_path("joint")
GUIDE = Path(__file__).parents[2] / "docs" / "robot.md"
# Samples at the very start can lack a partner.
SPARE = 3


class Joint:
    """The robot of config/joint.yaml: shuffled joints, a headerless command, goals on change."""

    def __init__(self, ros, namespace, run, states="joint_states"):
        self.run, self._random = run, np.random.default_rng(0)
        create = ros.node.create_publisher
        self.publishers = (
            create(Float64, f"{namespace}/elbow_goal", LATCHED),
            create(JointState, f"{namespace}/{states}", 100),
            create(Float64MultiArray, f"{namespace}/effort_controller/commands", 100),
        )

    def send(self, k, stamped=None):
        goal, state, command = self.publishers
        if self.run.goal_changes(k):
            goal.publish(Float64(data=float(self.run.goal[k, 0])))
        joints = [("elbow", *self.run.state[k].tolist()), ("wrist", 3.0, 4.0), ("hip", 5.0, 6.0)]
        name, position, velocity = zip(
            *(joints[i] for i in self._random.permutation(3)), strict=True
        )
        message = JointState(name=name, position=position, velocity=velocity)
        if stamped:
            message.header.stamp = stamped
        state.publish(message)
        command.publish(Float64MultiArray(data=self.run.control[k].tolist()))


def fit_from_csv(run, path):
    columns = {
        "time": run.time,
        "joint_states/elbow/position": run.state[:, 0],
        "joint_states/elbow/velocity": run.state[:, 1],
        "effort_controller/commands/data[0]": run.control[:, 0],
        "elbow_goal/data": run.goal[:, 0],
    }
    pd.DataFrame(columns).to_csv(path, index=False)
    code = "from irl_ros.cli.main import main; raise SystemExit(main())"
    command = [sys.executable, "-c", code, "fit", path, "--params", JOINT, "--json"]
    return json.loads(subprocess.check_output(command))["w_q"]


def test_two_robots_in_two_namespaces_each_give_their_cost_as_from_csv(ros, tmp_path):
    costs = {"/left": [9.0, 0.5], "/right": [4.0, 2.0]}
    left = Joint(ros, "/left", run_joint(costs["/left"]))
    right = Joint(ros, "/right", run_joint(costs["/right"]), states="encoders")
    ros.start("irl_node", "--params-file", JOINT, "-r", "__ns:=/left")
    remaps = ("-r", "__ns:=/right", "-r", "joint_states:=encoders")
    ros.start("irl_node", "--params-file", JOINT, *remaps)
    ros.matched(*left.publishers, *right.publishers)
    for k, stamped in in_real_time(left.run.time):
        left.send(k, stamped)
        right.send(k, stamped)
    for namespace, q in costs.items():
        ros.settled(len(left.run.time) - SPARE, f"{namespace}/irl")
        np.testing.assert_allclose(ros.array(f"{namespace}/irl/w_q"), q, rtol=0.01)
    from_csv = fit_from_csv(left.run, tmp_path / "run.csv")
    np.testing.assert_allclose(ros.array("/left/irl/w_q"), from_csv, rtol=0.005)

    published = ros.node.get_publisher_names_and_types_by_node("irl", "/left")
    others = {topic for topic, _ in published if not topic.startswith("/left/irl/")}
    assert others <= {"/diagnostics", "/parameter_events", "/rosout"}

    reset = ros.node.create_client(Trigger, "/left/irl/reset")
    ros.wait(reset.service_is_ready)
    answer = reset.call_async(Trigger.Request())
    ros.wait(answer.done)
    assert answer.result().success
    assert (ros.status("/left/irl"), ros.status("/right/irl")) == ("waiting", "converged")
    assert (ros.trusted("/left/irl"), ros.trusted("/right/irl")) == (False, True)


def test_the_guides_robot_with_a_delay_is_trusted_within_one_per_cent(ros, tmp_path):
    machine = loop_agents.motor(2)
    log = loop_agents.run(machine, loop_agents.Faults(delay=0.015), 12, 2)
    joint = Joint(ros, "", Run(log.time, log.state, log.control, log.reference))
    parameters = tmp_path / "my_robot.yaml"
    parameters.write_text(re.findall(r"(?s)```yaml\n(.*?)```", GUIDE.read_text("utf-8"))[0])
    ros.start("irl_node", "--params-file", parameters)
    ros.matched(*joint.publishers)
    for k, stamped in in_real_time(log.time):
        joint.send(k, stamped)
    result = ros.result(lambda result: result["samples"]["received"] >= len(log.time) - SPARE)
    assert result["trusted"], result["reason"]
    np.testing.assert_allclose(result["w_q"], machine.q, rtol=0.01)
    assert result["loop"]["delay"] + result["loop"]["lag"] == pytest.approx(0.015, rel=0.01)


def test_a_delay_and_a_filtered_rate_are_found_from_twenty_seconds(ros):
    machine = loop_agents.motor(1)
    log = loop_agents.run(machine, loop_agents.Faults(delay=0.015, filter=0.02), 20, 1)
    publishers = [ros.node.create_publisher(JointState, name, 2000) for name in ("x", "u", "goal")]
    ros.start(
        "irl_node",
        *("-p", "signals.state:=[/x/arm/position, /x/arm/velocity]"),
        *("-p", "signals.control:=[/u/arm/effort]"),
        *("-p", 'signals.reference:=[/goal/arm/position, "0"]'),
    )
    ros.matched(*publishers)
    assert (ros.trusted(), ros.array("/irl/replay").tolist()) == (False, [0, 0])
    for k, (position, velocity) in enumerate(log.state.tolist()):
        fields = (
            {"position": [position], "velocity": [velocity]},
            {"effort": log.control[k].tolist()},
            {"position": log.reference[k, :1].tolist()},
        )
        for publisher, values in zip(publishers, fields, strict=True):
            message = JointState(name=["arm"], **values)
            message.header.stamp = stamp(round((1000 + log.time[k]) * 1e9))
            publisher.publish(message)
        time.sleep(0.001)
    ros.settled(len(log.time) - SPARE)
    assert ros.trusted()
    np.testing.assert_allclose(ros.array("/irl/w_q"), machine.q, rtol=0.03)
    assert ros.array("/irl/replay").min() > 0.99
    loop = json.loads(ros.detail("/irl: estimate")["loop"])
    assert loop["delay"] + loop["lag"] == pytest.approx(0.015, abs=0.002)
    assert loop["filter"] == pytest.approx(0.02, abs=0.002)


def test_unstamped_messages_are_timed_by_a_remapped_clock_at_twice_real_speed(ros):
    joint = Joint(ros, "", run_joint([9.0, 0.5]))
    remap = ("-r", "/clock:=/sim/clock")
    clock = ros.node.create_publisher(Clock, "/sim/clock", qos_profile_sensor_data)
    ros.start("irl_node", "--params-file", JOINT, "-p", "use_sim_time:=true", *remap)
    ros.matched(clock, *joint.publishers)
    for k, _ in in_real_time(joint.run.time / 2):
        clock.publish(Clock(clock=stamp(round((50 + joint.run.time[k]) * 1e9))))
        joint.send(k)
    ros.settled(len(joint.run.time) - SPARE)
    # By the system clock, both would be twice as large.
    np.testing.assert_allclose(np.sort(ros.array("/irl/theta")), [1.5, 4.0], rtol=0.1)


def test_a_base_that_starts_late_and_turns_through_pi_gives_its_cost(ros):
    q = [2.0, 4.0, 0.5]
    goals = [[0.5, 2.9, 0], [0.1, 3.6, 0], [0.6, 3.0, 0], [0.2, 2.5, 0], [0.4, 3.3, 0]]
    a, b = [[-3, 0, 0], [0, 0, 1], [0, 0, -5]], [[3, 0], [0, 0], [0, 5]]
    run = run_lqr(a, b, q, goals, hold=1.2, step=0.02)
    ros.start("irl_node", "--params-file", shipped_path("wheeled_base"))
    assert ros.status() == "waiting"
    odom = ros.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
    command = ros.node.create_publisher(Twist, "cmd_vel", 10)
    speed, heading = (
        ros.node.create_publisher(Float64, f"{n}_goal", 1) for n in ("speed", "heading")
    )
    ros.matched(odom, command, speed, heading)
    for k, stamped in in_real_time(run.time):
        if run.goal_changes(k):
            speed.publish(Float64(data=float(run.goal[k, 0])))
            heading.publish(Float64(data=math.remainder(run.goal[k, 1], math.tau)))
        state, twist = Odometry(), Twist()
        state.header.stamp = stamped
        state.twist.twist.linear.x, yaw, state.twist.twist.angular.z = run.state[k].tolist()
        turn = state.pose.pose.orientation
        turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
        twist.linear.x, twist.angular.z = run.control[k].tolist()
        odom.publish(state)
        command.publish(twist)
    ros.settled(0.95 * len(run.time))  # best effort may lose a few
    np.testing.assert_allclose(ros.array("/irl/w_q"), q, rtol=0.01)


def test_the_acrobots_rows_give_the_designers_cost(ros, recordings):
    table = pd.read_csv(recordings / "acrobot" / "trajectory.csv")
    names = ["pos_filt1", "pos_filt2", "vel_filt1", "vel_filt2", "tau_con2", "tau_fric2"]
    publisher = ros.node.create_publisher(JointState, "/acrobot", 1000)
    x1, x2, x3, x4, total, friction = (f"{{/acrobot/{name}/position}}" for name in names)
    ros.start(
        "irl_node",
        *("--params-file", shipped_path("acrobot")),
        *("-p", f'signals.state:=["{x1} - pi", "{x2}", "{x3}", "{x4}"]'),
        *("-p", f'signals.control:=["{total} - {friction}"]'),
        *("-p", f"policy.when:=abs({total}) < 4"),
    )
    ros.matched(publisher)
    for seconds, *values in table[["time", *names]].to_numpy().tolist():
        message = JointState(name=names, position=values)
        message.header.stamp = stamp(round((1000 + seconds) * 1e9))
        publisher.publish(message)
        time.sleep(0.0005)
    ros.settled(len(table))
    np.testing.assert_allclose(ros.array("/irl/w_q"), [0.68, 0.99, 0.42, 0.72], rtol=0.01)
