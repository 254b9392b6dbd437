"""Waits for a URDF that comes on a topic."""

from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.clock import Clock, ClockType

from irl_ros.config import Config
from irl_ros.config.arm import described
from irl_ros.errors import InputError
from irl_ros.nodes.diagnostics import signals_status
from irl_ros.nodes.feed import Feed

# Seconds between looks at the topic, and the looks between two complaints.
PERIOD, PATIENCE = 0.05, 40


class Description:
    """Calls ``start`` once, with the parameters that have the URDF in place of its topic."""

    def __init__(
        self,
        node: Any,
        name: str,
        config: Config,
        diagnostics: Any,
        start: Callable[[Config], None],
    ) -> None:
        self._node, self._name, self._config = node, name, config
        self._diagnostics, self._start = diagnostics, start
        try:
            self._feed = Feed(node, config.dynamics.urdf or "")
        except (RuntimeError, ValueError) as error:
            raise InputError(f"dynamics.urdf is no file, and no topic either ({error}).") from None
        self._looks = 0
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(PERIOD, self._look, clock=steady)

    def _look(self) -> None:
        feed = self._feed
        if listed := dict(self._node.get_topic_names_and_types()).get(feed.resolved):
            feed.match(listed[0])
        texts = [getattr(message, "data", None) for _, message in feed.take()]
        if texts and not isinstance(texts[-1], str):
            raise InputError(f"dynamics.urdf: {feed.resolved} is no std_msgs/String. Name another.")
        if texts:
            self._timer.cancel()
            self._start(described(self._config, str(texts[-1])))
        elif (looks := self._looks + 1) % PATIENCE == 0:
            self._complain(is_first=looks == PATIENCE)
        self._looks += 1

    def _complain(self, is_first: bool) -> None:
        problem = self._feed.problem or (
            f"No URDF has come on {self._feed.resolved}. Start robot_state_publisher, or give "
            "the URDF's file as dynamics.urdf."
        )
        if is_first:
            self._node.get_logger().warning(problem)
        message = DiagnosticArray(status=[signals_status(self._name, [problem], {"samples": 0})])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(message)
