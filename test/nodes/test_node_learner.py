"""The learner's timer, with the node in the test's own process."""

import time
from itertools import pairwise

import pytest
from numpy.linalg import LinAlgError

pytest.importorskip("rclpy")

import rclpy
from ros_robots import stamp
from sensor_msgs.msg import JointState

from irl_ros.core.learner import Learner
from irl_ros.nodes import learner, worker
from irl_ros.nodes.arguments import split_arguments

SIGNALS = ["-p", "signals.state:=/robot/x/position", "-p", "signals.control:=/robot/u/position"]


@pytest.fixture
def send(ros):
    """Start the learner, and yield a function that publishes so many more samples to it."""
    learner.LearnerNode(ros.node, split_arguments(["--ros-args", *SIGNALS]))
    robot = rclpy.create_node("robot")
    publisher = robot.create_publisher(JointState, "/robot", 100)
    ros.matched(publisher)

    def publish(count):
        for index in range(count):
            message = JointState(name=["x", "u"], position=[0.9**index, -(0.9**index)])
            message.header.stamp = stamp(time.time_ns())
            publisher.publish(message)
            ros.pause(0.01)

    yield publish
    robot.destroy_node()


def test_solving_waits_its_turn_yet_ends_with_every_sample(ros, send, monkeypatch):
    solved, estimate = [], Learner.estimate

    def slow(self):
        solved.append(time.monotonic())
        busy_until = time.thread_time() + 0.1
        while time.thread_time() < busy_until:
            pass
        return estimate(self)

    monkeypatch.setattr(Learner, "estimate", slow)
    send(100)
    ros.settled(100, "/bench")
    gaps = [later - earlier for earlier, later in pairwise(solved)]
    assert ros.received("/bench") == 100
    assert min(gaps) >= 0.09 / worker.SOLVE_SHARE


def test_a_solve_that_fails_is_reported_and_loses_nothing(ros, send, monkeypatch):
    def fail(_):
        raise LinAlgError("singular")

    with monkeypatch.context() as patch:
        patch.setattr(Learner, "estimate", fail)
        send(20)
        ros.wait(lambda: "singular" in ros.detail("/bench: estimate").get("warning 1", ""))
    send(20)
    ros.settled(40, "/bench")
    assert "singular" not in str(ros.detail("/bench: estimate"))
