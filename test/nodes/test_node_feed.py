"""Publishers of every kind are heard, once and in order."""

import time

import pytest

pytest.importorskip("rclpy")

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Float32, Float64

from irl_ros.nodes.feed import DEPTH, Feed
from irl_ros.nodes.sim_clock import retime

RELIABLE = QoSProfile(depth=100)
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Ear:
    def __init__(self, ros):
        self.ros, self.feed, self.values = ros, Feed(ros.node, "/topic"), []

    def join(self, qos, first=None):
        publisher = self.ros.node.create_publisher(Float64, "/topic", qos)
        if first is not None:
            publisher.publish(Float64(data=first))
        self.ros.wait(lambda: self.listen() and publisher.get_subscription_count())
        return publisher

    def listen(self, count=0):
        self.feed.match("std_msgs/msg/Float64")
        self.values += [message.data for _, message in self.feed.take()]
        return len(self.values) >= count

    def expect(self, values):
        self.ros.wait(lambda: self.listen(len(values)))
        self.ros.pause(0.1)
        self.listen()
        assert self.values == values


def test_mixed_publishers_are_each_heard_once(ros):
    ear = Ear(ros)
    publishers = [ear.join(RELIABLE), ear.join(LATCHED, first=9.0)]
    ear.expect([9.0])
    publishers.append(ear.join(BEST_EFFORT))
    for value, publisher in enumerate(publishers):
        publisher.publish(Float64(data=float(value)))
    ear.expect([9.0, 0.0, 1.0, 2.0])


@pytest.mark.parametrize(("qos", "kind"), [(BEST_EFFORT, Float64), (RELIABLE, Float32)])
def test_a_publisher_that_restarts_differently_is_heard(ros, qos, kind):
    ear = Ear(ros)
    first = ear.join(RELIABLE)
    first.publish(Float64(data=1.0))
    ear.expect([1.0])
    ros.node.destroy_publisher(first)
    context = rclpy.Context()  # as a new process has
    context.init(args=[])
    restarted = rclpy.create_node("restarted", context=context)
    try:
        publisher = restarted.create_publisher(kind, "/topic", qos)
        ros.wait(lambda: ear.listen() and publisher.get_subscription_count())
        ros.matched(publisher)
        publisher.publish(kind(data=2.0))
        ear.expect([1.0, 2.0])
    finally:
        restarted.destroy_node()
        context.shutdown()


def test_a_latched_message_is_fetched_again_after_a_reset(ros):
    ear = Ear(ros)
    ear.join(LATCHED, first=5.0)
    ear.expect([5.0])
    ear.feed.refetch_latched()
    ear.expect([5.0, 5.0])


def test_queued_messages_keep_their_times_of_arrival(ros):
    ear = Ear(ros)
    publisher = ear.join(RELIABLE)
    publisher.publish(Float64())
    time.sleep(0.2)
    between = time.time()
    publisher.publish(Float64())
    time.sleep(0.2)
    (first, _), (second, _) = ear.feed.take()
    assert first < between < second


def test_a_full_queue_keeps_the_newest_and_is_counted(ros):
    ear = Ear(ros)
    publisher = ear.join(RELIABLE)
    for value in range(DEPTH + 10):
        publisher.publish(Float64(data=float(value)))
    ear.expect(list(range(10, DEPTH + 10)))
    assert ear.feed.overflows == 1


def test_a_type_that_is_not_installed_is_named(ros):
    feed = Feed(ros.node, "/topic")
    feed.match("my_robot_msgs/msg/State")
    assert "my_robot_msgs/msg/State, which is not installed" in feed.problem


def test_simulated_time_is_interpolated_but_not_across_a_jump_back():
    ticks = [(100.0, 7.0), (101.0, 7.5), (102.0, 0.0), (103.0, 0.5)]
    assert retime([100.5, 101.5, 102.5], ticks).tolist() == [7.25, 0.0, 0.25]
