"""A scenario's two nodes as processes, followed through the learner's results."""

import tempfile
import time
from collections.abc import Callable

from irl_ros.errors import InputError
from irl_ros.nodes.main import catch_stop, ros_node, spin
from irl_ros.nodes.private import isolate, running
from irl_ros.nodes.results import hear_results
from irl_ros.sim import Scenario

# Seconds without a new sample after which DDS is taken not to work. A start takes about three.
STALL = 40.0


def run_nodes(scenario: Scenario, samples: int, hear: Callable[[str], int]) -> None:
    """Run both nodes until the learner has had this many samples, or a signal says to stop.

    ``hear`` takes each result as JSON, and returns how many samples it rests on.
    """
    arguments = ["--params-file", str(scenario.path)]
    stopped = catch_stop()
    isolate()
    with (
        tempfile.TemporaryFile("w+") as log,
        running("irl_node", arguments, log) as learner,
        running("agent_node", arguments, log) as agent,
        ros_node("irl_demo") as node,
    ):
        received, deadline = 0, time.monotonic() + STALL

        def follow(text: str) -> None:
            nonlocal received, deadline
            if (count := hear(text)) > received:
                received, deadline = count, time.monotonic() + STALL

        def done() -> bool:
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

        hear_results(node, follow)
        spin(node, until=done)
