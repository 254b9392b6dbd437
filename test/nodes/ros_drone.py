"""Publishes a quadrotor's flight on the topics of config/drone.yaml. Run it as a process."""

import time

import rclpy
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from ros_robots import stamp
from scipy.spatial.transform import Rotation

from benchmarks.drones import NAMES, flight, quadrotor

DRONE, SECONDS = quadrotor(8), 10


def fill(message, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(message, axis, float(value))


def main():
    table = flight(DRONE, SECONDS, 8)
    rclpy.init()
    node = rclpy.create_node("drone")
    kinds = {"/goal": PoseStamped, "/odom": Odometry, "/command": WrenchStamped}
    publishers = [node.create_publisher(kind, topic, 1000) for topic, kind in kinds.items()]
    while not all(own.get_subscription_count() for own in publishers):
        time.sleep(0.05)
    time.sleep(0.5)
    start = time.time_ns()
    for k, seconds in enumerate(table["time"]):
        row = {key: [table[name][k] for name in names] for key, names in NAMES.items()}
        goal, state, command = messages = [kind() for kind in kinds.values()]
        fill(goal.pose.position, row["goal"][:3])
        fill(goal.pose.orientation, Rotation.from_rotvec([0, 0, row["goal"][3]]).as_quat())
        fill(state.pose.pose.position, row["position"])
        fill(state.pose.pose.orientation, row["orientation"])
        fill(state.twist.twist.linear, row["twist"][:3])
        fill(state.twist.twist.angular, row["twist"][3:])
        fill(command.wrench.force, [0, 0, table["u1"][k]])
        fill(command.wrench.torque, [table[name][k] for name in ("u2", "u3", "u4")])
        for publisher, message in zip(publishers, messages, strict=True):
            message.header.stamp = stamp(start + round(seconds * 1e9))
            publisher.publish(message)
        time.sleep(table["time"][1])
    time.sleep(60)


if __name__ == "__main__":
    main()
