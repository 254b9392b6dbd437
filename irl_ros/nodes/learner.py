"""irl_node: a Learner between a robot's topics and its own."""

import re
import time
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from numpy.linalg import LinAlgError
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from irl_ros.config import parse_config
from irl_ros.config.files import naming
from irl_ros.config.kinds import FLAG
from irl_ros.core.estimate import Status
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError
from irl_ros.nodes.arguments import USAGE, Arguments
from irl_ros.nodes.diagnostics import estimate_status, signals_status
from irl_ros.nodes.intake import Intake
from irl_ros.nodes.results import Results
from irl_ros.report.terminal import describe

# Seconds between looks at the graph and the queues: a new publisher is not missed for long.
STEP_PERIOD = 0.1
# Seconds between diagnostics, as is usual in ROS.
DIAGNOSTICS_PERIOD = 1.0
# The share of a core that solving may take. The samples that come meanwhile all count later.
SOLVE_SHARE = 0.1
# A number that stands alone, unlike those in x1 or data[0].
_FIGURE = re.compile(r"(?<!\S)-?\d[\d.e+-]*")


class LearnerNode:
    """Gives a bare rclpy node its parameters, topics, service and timers."""

    def __init__(self, node: Any, arguments: Arguments) -> None:
        if not arguments.sources:
            raise InputError(f"signals.state and signals.control are required. Give: {USAGE}")
        parameters = arguments.parameters(node.get_name(), node.get_namespace())
        with naming(" and ".join(arguments.files) or "-p"):
            self._config = parse_config(parameters)
            use_sim_time = FLAG.read(parameters.get("use_sim_time", False), "use_sim_time")
            self._start_afresh()
        self._node = node
        self._name = f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
        self._logged: set[str] = set()

        for name, value in self._config.to_parameters().items():
            node.declare_parameter(name, value, ParameterDescriptor(read_only=True))
        node.set_parameters([Parameter("use_sim_time", value=use_sim_time)])

        self._intake = Intake(node, self._config, use_sim_time)
        self._results = Results(node)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        node.create_service(Trigger, "~/reset", self._reset)
        # Not the ROS clock: the node must go on reporting while a simulation stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(STEP_PERIOD, self._step, clock=steady)
        node.create_timer(1 / self._config.publish.rate, self._publish, clock=steady)
        node.create_timer(DIAGNOSTICS_PERIOD, self._diagnose, clock=steady)
        self._publish()

    def close(self) -> None:
        """Log the estimate of everything that was received."""
        for samples in self._intake.drain(final=True):
            self._learner.feed(samples)
        self._solve()
        self._publish()
        if self._estimate.status is not Status.WAITING:
            self._node.get_logger().info(f"The last estimate:\n{describe(self._estimate)}")

    def _start_afresh(self) -> None:
        self._learner = Learner.from_config(self._config)
        self._estimate = self._learner.estimate()
        self._stale = False
        self._next_solve = 0.0

    def _step(self) -> None:
        """Drain what has arrived, advance the estimators, and solve if there is time."""
        self._intake.discover()
        for samples in self._intake.drain():
            self._learner.feed(samples)
            self._stale = True
        if self._stale and time.monotonic() >= self._next_solve:
            self._solve()

    def _solve(self) -> None:
        started, spent = time.monotonic(), time.thread_time()
        try:
            self._estimate = self._learner.estimate()
        except (ArithmeticError, LinAlgError) as error:
            # Stopping would lose all that was learned, and more samples may well cure it.
            warning = f"This estimate is an old one: solving the newest samples failed ({error})."
            self._estimate = replace(self._estimate, warnings=(warning,))
        self._stale = False
        self._next_solve = started + (time.thread_time() - spent) / SOLVE_SHARE

    def _publish(self) -> None:
        self._results.publish(self._estimate)

    def _diagnose(self) -> None:
        problems = self._intake.problems()
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            signals_status(self._name, problems, self._intake.statistics()),
            estimate_status(self._name, self._estimate),
        ]
        self._diagnostics.publish(message)
        self._log_news([*problems, *self._estimate.warnings])

    def _log_news(self, troubles: list[str]) -> None:
        """Log the status and each trouble once, though the figures in them keep changing."""
        logger, status = self._node.get_logger(), self._estimate.status.value
        by_gist = {_FIGURE.sub("", text): text for text in troubles}
        if status not in self._logged:
            logger.info(f"{status}: {self._estimate.reason}")
        for gist, text in by_gist.items():
            if gist not in self._logged:
                logger.warning(text)
        self._logged = {status, *by_gist}

    def _reset(self, _request: Any, response: Any) -> Any:
        self._intake.reset()
        self._start_afresh()
        self._publish()
        response.success, response.message = True, "Everything learned is forgotten."
        return response
