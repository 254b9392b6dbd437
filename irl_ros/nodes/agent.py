"""agent_node: a simulated agent that publishes as a robot would."""

import time
from functools import partial
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.clock import Clock, ClockType
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from std_srvs.srv import Trigger

from irl_ros.arrays import Array
from irl_ros.config import read_parameters, shipped_path
from irl_ros.config.fields import declared
from irl_ros.config.files import agent_section, agent_sections, naming, read_sections
from irl_ros.config.foreign import Note
from irl_ros.config.kinds import whole
from irl_ros.nodes.arguments import Arguments
from irl_ros.nodes.results import LATCHED
from irl_ros.sim import Agent, Truth
from irl_ros.sim.arm import ArmLoop
from irl_ros.sim.scenario import AgentModel, loop_of
from irl_ros.sim.schema import AgentConfig, read_agent

# The first transient may be the only informative one, so the agent waits this many seconds at
# most for its listeners, and then a little longer for their side of the match.
LISTENER_WAIT = 15.0
SETTLING = 0.5
# The silence before a restart, in seconds and in steps, whichever is longer. A learner takes it
# as the end of an episode, and so does not learn from the jump of the state.
RESTART_PAUSE = 1.0
RESTART_STEPS = 10
# Seconds. A timer callback costs more than a sample, so a faster agent sends several at a time.
MIN_PERIOD = 0.01
# Messages kept for a subscriber that is behind, and the most that one callback catches up.
DEPTH = 1000
_LISTENERS = whole(1, 100)
_KNOWN = (*(name for name, _ in declared(AgentConfig)), "theta", "listeners")


class AgentNode:
    """Runs the agent in real time until it is stopped."""

    def __init__(self, node: Any, arguments: Arguments) -> None:
        self._logger = node.get_logger()
        note = self._logger.info
        parameters = arguments.parameters(
            node.get_name(), node.get_namespace(), partial(_read_file, note=note), note, _KNOWN
        )
        if not arguments.files:
            parameters = agent_section(shipped_path("paper")) | parameters
        with naming(" and ".join(arguments.files) or "-p"):
            # Not part of the agent: how many subscribers it waits for.
            self._listeners = _LISTENERS.read(parameters.pop("listeners", 1), "listeners")
            loop = loop_of(*read_agent(parameters))
        none = np.empty(0)  # the true weights depend on a learner's features, and are not published
        self._model = AgentModel(loop, Truth(none, none, none, none, {}))
        self._agent = Agent(self._model)
        self._states = [f"x{index + 1}" for index in range(loop.plant.states)]
        self._inputs = [f"u{index + 1}" for index in range(loop.plant.inputs)]
        self._reference, self._state, self._control = (
            node.create_publisher(JointState, f"~/{topic}", DEPTH)
            for topic in ("reference", "state", "control")
        )
        if loop.config.reference.log_feedforward:
            self._feedforward = node.create_publisher(JointState, "~/feedforward", DEPTH)
        if isinstance(loop, ArmLoop):
            description = node.create_publisher(String, "robot_description", LATCHED)
            description.publish(String(data=loop.robot.text))
        self._start = time.monotonic() + LISTENER_WAIT
        self._first_stamp = 0  # nanoseconds
        self._sent = self._sent_before = 0  # in this run, and in those before a restart
        node.create_service(Trigger, "~/restart", self._restart)
        period = max(self._agent.step_size, MIN_PERIOD)
        node.create_timer(period, self._step, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def close(self) -> None:
        self._logger.info(f"Published {self._sent_before + self._sent} samples.")

    def _restart(self, _request: Any, response: Any) -> Any:
        self._agent = Agent(self._model)
        self._sent_before, self._sent = self._sent_before + self._sent, 0
        pause = max(RESTART_PAUSE, RESTART_STEPS * self._agent.step_size)
        self._start = max(self._start, time.monotonic() + pause)
        response.success, response.message = True, "The agent starts again from its first state."
        return response

    def _step(self) -> None:
        now = time.monotonic()
        if now < self._start:
            counts = (topic.get_subscription_count() for topic in (self._state, self._control))
            if min(counts) >= self._listeners:
                self._start = min(self._start, now + SETTLING)
            return
        if not self._sent:
            self._start, self._first_stamp = now, time.time_ns()
        due = int((now - self._start) / self._agent.step_size) + 1 - self._sent
        samples = self._agent.advance(min(due, DEPTH))
        for row in zip(samples.time, *samples.signals, strict=True):
            self._send(*row)

    def _send(
        self, seconds: float, state: Array, control: Array, reference: Array, *planned: Array
    ) -> None:
        sec, nanosec = divmod(self._first_stamp + round(seconds * 1e9), 10**9)
        stamp = Time(sec=sec, nanosec=nanosec)
        for publisher, message in (
            *(
                (self._feedforward, JointState(name=self._inputs, effort=u.tolist()))
                for u in planned
            ),
            (self._reference, JointState(name=self._states, position=reference.tolist())),
            (self._state, JointState(name=self._states, position=state.tolist())),
            (self._control, JointState(name=self._inputs, effort=control.tolist())),
        ):
            message.header.stamp = stamp
            publisher.publish(message)
        self._sent += 1


def _read_file(path: str, node_name: str, namespace: str, note: Note) -> dict[str, object]:
    """A scenario's wildcard sections are the learner's, so its agent section stands alone."""
    is_learners = any("signals.state" in keys for keys in read_sections(path).values())
    if is_learners or agent_sections(path):
        return agent_section(path)
    return read_parameters(path, node_name, namespace, note, _KNOWN)
