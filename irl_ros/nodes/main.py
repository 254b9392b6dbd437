"""The two executables: start, spin, and stop cleanly."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from irl_ros.errors import EVERYTHING, InputError, install_command
from irl_ros.nodes.arguments import USAGE, Arguments, split_arguments

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
# Seconds that a stop request can go unnoticed.
PATIENCE = 0.1

# Gives the work to a bare node, and returns what to call at shutdown.
Starter = Callable[[Any, Arguments], Callable[[], None]]


def irl_node() -> int:
    """Learn a robot's cost from its topics."""

    def start(node: Any, arguments: Arguments) -> Callable[[], None]:
        from irl_ros.nodes.learner import LearnerNode

        return LearnerNode(node, arguments).close

    return _run("irl", start)


def agent_node() -> int:
    """Publish a simulated agent."""

    def start(node: Any, arguments: Arguments) -> Callable[[], None]:
        from irl_ros.nodes.agent import AgentNode

        return AgentNode(node, arguments).close

    return _run("agent", start)


def has_ros() -> bool:
    """Whether there is an rclpy, from a sourced ROS or from wheels."""
    return find_spec("rclpy") is not None


def catch_stop() -> Callable[[], bool]:
    """Turn SIGINT and SIGTERM into a flag, and return the function that reads it.

    Under launch a signal can come twice, and an exception from the second would abort the
    clean-up of the first.
    """
    caught: list[int] = []

    def catch(number: int, _frame: object) -> None:
        caught.append(number)
        signal.signal(number, signal.SIG_IGN)  # unlike a handler, this lasts through the exit

    for number in STOP_SIGNALS:
        signal.signal(number, catch)
    return lambda: bool(caught)


@contextmanager
def ros_node(name: str, ros_arguments: tuple[str, ...] = (), namespace: str = "") -> Iterator[Any]:
    """Yield a bare node, with signals left to the caller."""
    import rclpy
    from rclpy.exceptions import NameValidationException
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(args=[name, *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node(name, namespace="/" + namespace.strip("/"))
    except (RuntimeError, NameValidationException) as error:
        raise InputError(f"ROS cannot start the node: {error}") from None
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _run(name: str, start: Starter) -> int:
    program = f"{name}_node"
    if {"-h", "--help"} & set(sys.argv):
        print(f"usage: {program} {USAGE}")
        return 0
    stopped = catch_stop()
    # Before numpy loads. The matrices are small, and idle BLAS threads spin on the robot's cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        arguments = split_arguments(sys.argv[1:])
        if not has_ros():
            command = install_command(EVERYTHING)
            raise InputError(f"there is no rclpy. Source ROS 2, or run: {command}")
        with ros_node(name, arguments.ros) as node:
            close = start(node, arguments)
            spin(node, until=stopped)
            close()
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2
    if threading.active_count() > 1:
        # A solve is still running, and the interpreter cannot safely be taken down around it.
        os._exit(0)
    return 0


def spin(node: Any, until: Callable[[], bool]) -> None:
    """Run a node's callbacks until told to stop."""
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not until():
        executor.spin_once(timeout_sec=PATIENCE)
    executor.shutdown()
