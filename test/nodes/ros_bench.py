"""A node in the test's process, and the product's nodes as processes beside it."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Bool, Float64MultiArray, String

from irl_ros.nodes.main import ros_node
from irl_ros.nodes.private import running
from irl_ros.nodes.results import LATCHED

# Seconds. Only a failing test waits this long.
TIMEOUT = 40.0


class Bench:
    def __init__(self, stack, folder):
        self._stack = stack
        self._log_path = folder / "nodes.log"
        self._log = stack.enter_context(self._log_path.open("a"))
        self.node = stack.enter_context(ros_node("bench"))
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        stack.callback(self._executor.shutdown)
        self._heard = {}
        self._diagnostics = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._hear_diagnostics, 10)

    @property
    def log(self):
        return self._log_path.read_text()

    def start(self, executable, *arguments):
        return self._stack.enter_context(running(executable, list(map(str, arguments)), self._log))

    def spawn(self, *arguments):
        """Run Python with these arguments until the test ends. Its output can be read."""
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=self._log, text=True)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def simulate(self, *arguments):
        return self.spawn(Path(__file__).with_name("ros_simulator.py"), *arguments)

    def wait(self, condition):
        """Spin until the condition holds, and return its value."""
        deadline = time.monotonic() + TIMEOUT
        while not (value := condition()):
            if time.monotonic() > deadline or "Traceback" in self.log:
                pytest.fail(f"Gave up waiting.\n{self._heard}\n{self._diagnostics}\n{self.log}")
            self._executor.spin_once(timeout_sec=0.02)
        return value

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def matched(self, *publishers):
        self.wait(lambda: all(publisher.get_subscription_count() for publisher in publishers))
        self.pause(0.3)  # for the subscriber's side of the match

    def latest(self, topic, kind=Float64MultiArray):
        """The topic's latched message, fetched afresh."""
        self._heard.pop(topic, None)
        subscription = self.node.create_subscription(
            kind, topic, lambda message: self._heard.update({topic: message}), LATCHED
        )
        self.wait(lambda: topic in self._heard)
        self.node.destroy_subscription(subscription)
        return self._heard[topic]

    def call(self, service, kind, **request):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready)
        answer = client.call_async(kind.Request(**request))
        self.wait(answer.done)
        return answer.result()

    def array(self, topic):
        return np.array(self.latest(topic).data)

    def status(self, learner="/irl"):
        return self.latest(f"{learner}/status", String).data

    def trusted(self, learner="/irl"):
        return self.latest(f"{learner}/trusted", Bool).data

    def result(self, condition=bool, learner="/irl"):
        """Wait for a result that meets the condition, and return it."""
        heard, topic = [], f"{learner}/result"

        def hear(message):
            self._heard[topic] = result = json.loads(message.data)
            heard.extend([result] if condition(result) else [])

        subscription = self.node.create_subscription(String, topic, hear, LATCHED)
        self.wait(lambda: heard)
        self.node.destroy_subscription(subscription)
        return heard[0]

    def detail(self, name):
        """The keys and values of the newest diagnostic of that name, and its message."""
        return self._diagnostics.get(name, {"message": ""})

    def received(self, learner="/irl"):
        return int(self.detail(f"{learner}: estimate").get("samples received", 0))

    def settled(self, samples, learner="/irl"):
        """Wait for the estimate of at least that many samples to be on the topics."""
        self.wait(lambda: self.received(learner) >= samples)
        self.pause(0.3)

    def _hear_diagnostics(self, message):
        for status in message.status:
            values = {item.key: item.value for item in status.values}
            self._diagnostics[status.name] = {**values, "message": status.message}
