"""``irl_node`` on an arm that publishes its URDF and three JointState topics in real time."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
from builtin_interfaces.msg import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import String

from benchmarks.harness import write_parameters
from benchmarks.live import learner, usage
from irl_ros.checkpoint.store import read_checkpoint
from irl_ros.nodes.main import ros_node, spin
from irl_ros.nodes.private import isolate
from irl_ros.nodes.results import LATCHED, hear_results

TOPICS = ("/goal", "/joint_states", "/commands")


def keeps_up(run):
    """Return the cells of a row: what was sent and got, what that cost, and what was learned."""
    samples, folder = run.samples(), tempfile.TemporaryDirectory()
    goal, state = (
        [f"{topic}/{joint}/{field}" for field in ("position", "velocity") for joint in run.joints]
        for topic in TOPICS[:2]
    )
    control = [f"/commands/{joint}/effort" for joint in run.joints]
    checkpoint = Path(folder.name, "checkpoint.json")
    own = {"dynamics.urdf": "/robot_description", "checkpoint": str(checkpoint)}
    own["signals"] = {"state": state, "control": control, "reference": goal}
    parameters = write_parameters(Path(folder.name), run.parameters | own)
    isolate()
    with folder, ros_node("arm") as node:
        node.create_publisher(String, "/robot_description", LATCHED).publish(String(data=run.urdf))
        publishers = [node.create_publisher(JointState, topic, 1000) for topic in TOPICS]
        with learner(parameters, Path(folder.name, "node.log")) as process:
            while not all(publisher.get_subscription_count() for publisher in publishers):
                time.sleep(0.1)
            time.sleep(1)
            before, peak = usage(process)[0], 0
            for index in _published(publishers, run.joints, samples):
                peak = max(peak, usage(process)[1]) if index % 50 == 0 else peak
            share = (usage(process)[0] - before) / run.seconds
            results = []
            hear_results(node, lambda text: results.append(json.loads(text)))
            end = time.monotonic() + 5
            spin(node, until=lambda: time.monotonic() > end)
        estimate = read_checkpoint(checkpoint)[1].estimate()
    assert results[-1]["trusted"], results[-1]["reason"]
    assert estimate.trusted, estimate.reason
    errors = (f"{np.abs(own).max():.2%}" for own in run.errors(estimate)[:2])
    whole = estimate.samples["received"] - estimate.samples["unpaired"]
    return f"{len(samples[0]):,}", f"{whole:,}", f"{share:.0%}", f"{peak:.0f} MB", *errors


def _published(publishers, joints, samples):
    start, m = time.time_ns(), len(joints)
    for index, (seconds, state, effort, goal) in enumerate(zip(*samples, strict=True)):
        due = start + round(seconds * 1e9)
        time.sleep(max(due - time.time_ns(), 0) / 1e9)
        moving = [{"position": x[:m].tolist(), "velocity": x[m:].tolist()} for x in (goal, state)]
        for publisher, fields in zip(
            publishers, [*moving, {"effort": effort.tolist()}], strict=True
        ):
            message = JointState(name=joints, **fields)
            message.header.stamp = Time(sec=due // 10**9, nanosec=due % 10**9)
            publisher.publish(message)
        yield index
