"""irl_node: a Learner between a robot's topics and its own."""

from threading import Thread
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.parameter import Parameter
from rclpy.task import Future
from std_msgs.msg import String
from std_srvs.srv import Trigger

from irl_ros.config import Config, parse_config
from irl_ros.config.arm import urdf_topic
from irl_ros.config.files import naming
from irl_ros.config.kinds import FLAG
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError
from irl_ros.model.mechanism import pinocchio
from irl_ros.nodes.arguments import USAGE, Arguments
from irl_ros.nodes.description import Description
from irl_ros.nodes.diagnostics import estimate_status, signals_status
from irl_ros.nodes.intake import Intake
from irl_ros.nodes.parameters import declare_parameters
from irl_ros.nodes.results import LATCHED, Results
from irl_ros.nodes.saving import save
from irl_ros.nodes.worker import Worker
from irl_ros.report.gist import gist
from irl_ros.report.terminal import describe
from irl_ros.result import to_json

# Seconds between looks at the graph and the queues: a new publisher is not missed for long.
STEP_PERIOD = 0.1
# Seconds between diagnostics, as is usual in ROS.
DIAGNOSTICS_PERIOD = 1.0


class LearnerNode:
    """Gives a bare rclpy node its parameters, topics, services and timers."""

    def __init__(self, node: Any, arguments: Arguments) -> None:
        if not arguments.sources:
            raise InputError(f"signals.state and signals.control are required. Give: {USAGE}")
        parameters = arguments.parameters(
            node.get_name(), node.get_namespace(), note=node.get_logger().info
        )
        self._node, self._source = node, " and ".join(arguments.files) or "-p"
        with naming(self._source):
            config = parse_config(parameters)
            self._use_sim_time = FLAG.read(parameters.get("use_sim_time", False), "use_sim_time")
        if config.dynamics.urdf:
            pinocchio()  # or its absence would only fail each solve
        self._name = f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
        self._logged: set[str] = set()
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._has_started = False
        if urdf_topic(config):
            Description(node, self._name, config, self._diagnostics, self._start)
        else:
            self._start(config)

    def _start(self, config: Config) -> None:
        node, use_sim_time, self._config = self._node, self._use_sim_time, config
        with naming(self._source):
            learner = Learner.from_config(config)
        self._worker = Worker(config, learner, node.get_logger().info)
        self._has_started = True

        declare_parameters(node, self._config)
        node.set_parameters([Parameter("use_sim_time", value=use_sim_time)])

        self._intake = Intake(node, self._config, use_sim_time)
        self._results = Results(node, self._config, self._worker.estimate)
        self._result = node.create_publisher(String, "~/result", LATCHED)
        self._verdict: object = None  # that of the last result sent
        node.create_service(Trigger, "~/reset", self._reset)
        # In a group of its own, the timers go on while it waits.
        node.create_service(
            Trigger, "~/save", self._save, callback_group=MutuallyExclusiveCallbackGroup()
        )
        # Not the ROS clock: the node must go on reporting while a simulation stands still.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        # Publishing comes first, so that it never races the work that a step sets off.
        node.create_timer(1 / self._config.publish.rate, self._tick, clock=steady)
        node.create_timer(STEP_PERIOD, self._step, clock=steady)
        node.create_timer(DIAGNOSTICS_PERIOD, self._diagnose, clock=steady)
        self._publish()

    def close(self) -> None:
        """Save and log the estimate of everything that was received."""
        if not self._has_started:
            return
        self._worker.close(self._intake.drain(final=True), self._intake.findings())
        self._publish()
        if (estimate := self._worker.estimate).status is not Status.WAITING:
            self._node.get_logger().info(f"The last estimate:\n{describe(estimate)}")

    def _step(self) -> None:
        """Drain what has arrived, and advance the three estimators with it."""
        self._intake.discover()
        # Left in the middleware's bounded queues, what is lost is counted as an overflow.
        blocks = [] if self._worker.is_full else self._intake.drain()
        self._worker.offer(blocks, self._intake.findings())

    def _tick(self) -> None:
        self._publish()
        if self._config.method == "paper" and self._config.publish.rate > 1 / STEP_PERIOD:
            self._worker.offer([], [])  # its laws advance at every tick

    def _publish(self) -> None:
        estimate = self._worker.estimate
        if _verdict(estimate) != self._verdict:
            self._publish_result(estimate)
        self._results.publish(estimate)

    def _publish_result(self, estimate: Estimate) -> None:
        """The whole result is too dear for every tick, so it goes out with news or diagnostics."""
        self._verdict = _verdict(estimate)
        self._result.publish(String(data=self._json(estimate)))

    def _json(self, estimate: Estimate) -> str:
        return to_json(estimate, self._config, topics=self._intake.summary())

    def _diagnose(self) -> None:
        problems, estimate = self._intake.problems(), self._worker.estimate
        message = DiagnosticArray()
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.status = [
            signals_status(self._name, problems, self._intake.statistics()),
            estimate_status(self._name, estimate),
        ]
        self._diagnostics.publish(message)
        self._publish_result(estimate)
        self._log_news(estimate, [*problems, *estimate.warnings])

    def _log_news(self, estimate: Estimate, troubles: list[str]) -> None:
        """Log the status and each trouble once, though the figures in them keep changing."""
        logger, status = self._node.get_logger(), estimate.status.value
        by_gist = {gist(text): text for text in troubles}
        verdict = status + ", trusted" * estimate.trusted
        if verdict not in self._logged:
            logger.info(f"{verdict}: {estimate.reason}")
        for key, text in by_gist.items():
            if key not in self._logged:
                logger.warning(text)
        self._logged = {verdict, *by_gist}

    def _reset(self, _request: Any, response: Any) -> Any:
        response.success, response.message = self._worker.reset()
        if response.success:
            self._intake.reset()
            self._publish()
        return response

    async def _save(self, _request: Any, response: Any) -> Any:
        """Drawing the report takes seconds, in which the topics' queues could overflow."""
        estimate, outcome = self._worker.estimate, Future()
        job = (self._name, self._config, estimate, self._json(estimate))
        Thread(target=lambda: outcome.set_result(save(*job)), name="save", daemon=True).start()
        response.success, response.message = await outcome
        return response


def _verdict(estimate: Estimate) -> object:
    return estimate.status, estimate.trusted, estimate.warnings, estimate.samples
