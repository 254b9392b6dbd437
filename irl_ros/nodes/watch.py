"""A scenario's two nodes as processes, watched through the learner's topics."""

import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray, String

from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError
from irl_ros.nodes.diagnostics import read_estimate_status
from irl_ros.nodes.main import catch_stop, ros_node, spin
from irl_ros.nodes.private import isolate, running
from irl_ros.nodes.results import ARRAYS, LATCHED, UNKNOWN_DEVIATION, WEIGHTS
from irl_ros.sim import Scenario

# Seconds without a new sample after which DDS is taken not to work. A start takes about three.
STALL = 40.0


class Listener:
    """Keeps ``estimate`` as the node named ``learner`` last published it."""

    def __init__(self, node: Any, learner: str, blank: Estimate) -> None:
        """``blank`` gives the shapes, features and equations."""
        self.estimate = blank
        self._learner = learner
        node.create_subscription(String, f"{learner}/status", self._hear_status, LATCHED)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_detail, 10)
        for name in ARRAYS:
            topic = f"{learner}/{name}"
            node.create_subscription(Float64MultiArray, topic, self._hearing(name), LATCHED)

    def _hear_status(self, message: String) -> None:
        self.estimate = replace(self.estimate, status=Status(message.data))

    def _hear_detail(self, message: DiagnosticArray) -> None:
        self.estimate = read_estimate_status(self._learner, message.status, self.estimate)

    def _hearing(self, name: str) -> Callable[[Float64MultiArray], None]:
        def hear(message: Float64MultiArray) -> None:
            values = np.array(message.data)
            if name not in WEIGHTS:
                values[values == UNKNOWN_DEVIATION] = np.nan
            old = getattr(self.estimate, name)
            new: Any
            if isinstance(old, Mapping):
                new = dict(zip(old, values.tolist(), strict=True))
            else:
                new = values.reshape(old.shape)
            self.estimate = replace(self.estimate, **{name: new})

        return hear


def watch(scenario: Scenario, samples: int, show: Callable[[Estimate], None]) -> Estimate:
    """Run both nodes until the learner has had this many samples, or a signal says to stop."""
    blank = Learner.from_config(scenario.config).estimate()
    arguments = ["--params-file", str(scenario.path)]
    stopped = catch_stop()
    isolate()
    with (
        tempfile.TemporaryFile("w+") as log,
        running("irl_node", arguments, log) as learner,
        running("agent_node", arguments, log) as agent,
        ros_node("irl_demo") as node,
    ):
        listener = Listener(node, "/irl", blank)
        received, deadline = 0, time.monotonic() + STALL

        def done() -> bool:
            nonlocal received, deadline
            show(listener.estimate)
            if (count := listener.estimate.samples.get("received", 0)) > received:
                received, deadline = count, time.monotonic() + STALL
            ended = learner.poll() is not None or agent.poll() is not None
            if stopped() or received >= samples:
                return True
            if ended or time.monotonic() > deadline:
                log.seek(0)
                cause = "a node stopped" if ended else "no samples cross DDS on loopback"
                raise InputError(
                    f"{cause}. irl simulate needs no ROS. The nodes said:\n{log.read()}"
                )
            return False

        spin(node, until=done)
        return listener.estimate
