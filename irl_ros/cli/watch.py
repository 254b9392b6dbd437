"""``irl watch``: a live page for a running node."""

import argparse

from irl_ros.config.kinds import whole
from irl_ros.errors import EVERYTHING, InputError, install_command


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--port", metavar="N", default="0", help="the page's port (default: any that is free)")
    add("--namespace", metavar="NS", default="", help="the node's namespace (default: none)")


def run(args: argparse.Namespace) -> int:
    port = whole(0, 65535).read(args.port, "--port")
    try:
        from irl_ros.nodes.main import catch_stop, ros_node, spin
        from irl_ros.nodes.results import hear_results
        from irl_ros.watch.board import Board
        from irl_ros.watch.server import serving
    except ImportError as error:
        raise InputError(
            f"irl watch needs rclpy and jinja2 ({error}). Source ROS 2, or run: "
            f"{install_command(EVERYTHING)}"
        ) from None

    stopped = catch_stop()
    with ros_node("irl_watch", ("--ros-args", "--disable-rosout-logs"), args.namespace) as node:
        board = Board(node.resolve_topic_name("irl"))
        hear_results(node, board.hear)
        with serving(board.view, port) as address:
            print(address, flush=True)
            spin(node, until=stopped)
    return 0
