"""The robot of config/joint.yaml in a simulator, as a process: ``ros_simulator.py SECONDS...``.

It runs for each of these times in turn, and is reset in between: the joint and /clock return to 0.
The goal and the command have no header, and the goal is sent only when it changes.
"""

import argparse
import time

import numpy as np
from ros_robots import run_lqr, stamp
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from irl_ros.nodes.main import ros_node

Q = [9.0, 0.5]
HOLD = 0.5  # seconds at each goal
TOPICS = {
    "/clock": Clock,
    "/elbow_goal": Float64,
    "/joint_states": JointState,
    "/effort_controller/commands": Float64MultiArray,
}


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("seconds", type=float, nargs="+")
    parser.add_argument("--step", type=float, default=0.01)
    parser.add_argument("--speed", type=float, default=1, help="over real time")
    parser.add_argument("--unstamped", action="store_true", help="leave the state's stamp at 0")
    parser.add_argument("--joint", default="elbow")
    args, random = parser.parse_args(), np.random.default_rng(0)
    with ros_node("simulator") as node:
        publishers = [node.create_publisher(kind, topic, 10_000) for topic, kind in TOPICS.items()]
        clock, goal, state, command = publishers
        while not all(publisher.get_subscription_count() for publisher in publishers[1:]):
            time.sleep(0.05)
        time.sleep(1)  # for the subscriber's side of the match
        for seconds in args.seconds:
            goals = [[level, 0] for level in random.uniform(-1, 1, int(seconds / HOLD) + 1)]
            run = run_lqr([[0, 1], [0, -1.5]], [[0], [4]], Q, [*goals, [0, 0]], HOLD, args.step)
            for k in range(round(seconds / args.step)):
                now = stamp(round(run.time[k] * 1e9))
                position, velocity = run.state[k].tolist()
                message = JointState(name=[args.joint], position=[position], velocity=[velocity])
                if not args.unstamped:
                    message.header.stamp = now
                clock.publish(Clock(clock=now))
                if run.goal_changes(k):
                    goal.publish(Float64(data=float(run.goal[k, 0])))
                state.publish(message)
                command.publish(Float64MultiArray(data=run.control[k].tolist()))
                time.sleep(args.step / args.speed)
        print("done", flush=True)
        time.sleep(600)  # what is still unsent would go with the publishers


if __name__ == "__main__":
    main()
