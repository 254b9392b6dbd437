"""A joint's driver and its controller, each a process: ``python -m benchmarks.stack_nodes ROLE``.

They are the robot of config/joint.yaml. The command and the goal have no stamp.
"""

import argparse
import time
from collections import deque

import numpy as np
from builtin_interfaces.msg import Time
from rosgraph_msgs.msg import Clock
from scipy import linalg
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from irl_ros.nodes.feed import Polled
from irl_ros.nodes.main import catch_stop, ros_node

A, B = np.array([[0, 1], [0, -1.5]]), np.array([[0], [4.0]])
Q, RETUNED = np.array([9.0, 0.5]), np.array([13.5, 0.5])
NOISE = np.array([2e-4, 2e-3])
HOLD = 1.1  # seconds at each goal
STATE, GOAL, COMMAND = "/joint_states", "/elbow_goal", "/effort_controller/commands"


def mailbox(node, kind, topic):
    """Return a function that gives the newest message so far, or None."""
    subscription = node.create_subscription(kind, topic, print, 10, callback_group=Polled())
    newest = [None]

    def read():
        with subscription.handle:
            while item := subscription.handle.take_message(kind, False):
                newest[0] = item[0]
        return newest[0]

    return read


def ticks(rate):
    """Yield the time of each cycle until a signal comes. One that is missed is skipped."""
    stopped = catch_stop()
    while not stopped():
        time.sleep(1 / rate - time.time() % (1 / rate))
        yield time.time()


def advanced(state, effort, seconds):
    decay = np.exp(A[1, 1] * seconds)
    steady = -B[1, 0] * effort / A[1, 1]
    moved = steady * seconds + (state[1] - steady) * (decay - 1) / A[1, 1]
    return np.array([state[0] + moved, steady + (state[1] - steady) * decay])


def driver(node, args):
    """With resets it is a simulator, whose clock and joint return to 0 at those times."""
    random, command = np.random.default_rng(args.seed), mailbox(node, Float64MultiArray, COMMAND)
    states, goals, clock = (
        node.create_publisher(*each, 100)
        for each in ((JointState, STATE), (Float64, GOAL), (Clock, "/clock"))
    )
    while min(states.get_subscription_count(), goals.get_subscription_count()) < 2:
        time.sleep(0.1)
    time.sleep(1)  # for the subscribers' side of the match
    start = before = moved = time.time()
    zero, resets = start * bool(args.resets), deque(args.resets)
    state, effort, waiting = np.zeros(2), 0.0, deque()
    for now in ticks(500):
        while waiting and waiting[0][0] <= now:
            due, later = waiting.popleft()
            state, before, effort = advanced(state, effort, due - before), due, later
        state, before = advanced(state, effort, now - before), now
        if resets and now > start + resets[0]:
            zero, state, _ = now, np.zeros(2), resets.popleft()
        stamp = Time(sec=int(now - zero), nanosec=int((now - zero) % 1 * 1e9))
        if args.resets:
            clock.publish(Clock(clock=stamp))
        position, velocity = (state + NOISE * random.standard_normal(2)).tolist()
        message = JointState(name=["elbow"], position=[position], velocity=[velocity])
        message.header.stamp = stamp
        states.publish(message)
        if now >= moved:
            moved = now + HOLD
            goals.publish(Float64(data=random.uniform(-1, 1)))
        if newest := command():
            waiting.append((now + args.delay, newest.data[0]))


def controller(node, args):
    """It prints the time of its retune."""
    state, goal = mailbox(node, JointState, STATE), mailbox(node, Float64, GOAL)
    commands = node.create_publisher(Float64MultiArray, COMMAND, 100)
    gain, later = (B.T @ linalg.solve_continuous_are(A, B, np.diag(q), [[1]]) for q in (Q, RETUNED))
    start = None
    for now in ticks(100.3):
        seen, wanted = state(), goal()
        if seen and wanted:
            start = start or now
            if gain is not later and now > start + args.retune:
                gain = later
                print(now, flush=True)
            effort = gain @ [wanted.data - seen.position[0], -seen.velocity[0]]
            commands.publish(Float64MultiArray(data=effort.tolist()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=["driver", "controller"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--delay", type=float, default=0.0, help="of the driver, in seconds")
    parser.add_argument("--resets", type=float, nargs="*", default=[], metavar="SECONDS")
    parser.add_argument("--retune", type=float, default=np.inf, metavar="SECONDS")
    args = parser.parse_args()
    with ros_node(args.role) as node:
        {"driver": driver, "controller": controller}[args.role](node, args)


if __name__ == "__main__":
    main()
