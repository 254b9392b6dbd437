"""Open rqt_plot on every entry of some array topics: ``python -m irl_ros.nodes.plot TOPIC...``.

rqt_plot never expands an array, and looks its topics up once, often before discovery is done.
So a node here first hears each topic, and rqt_plot then starts in the same ROS context.
"""

import signal
import sys
from functools import partial
from importlib.util import find_spec
from typing import Any

from std_msgs.msg import Float64MultiArray

from irl_ros.nodes.main import catch_stop, ros_node, spin
from irl_ros.nodes.results import LATCHED

# Seconds in view: enough for the paper's whole convergence.
SPAN = 40.0
# Pixels: room for the curves and their legend, on the smallest laptop screen.
SIZE = (800, 450)


def main(topics: list[str]) -> int:
    if find_spec("rqt_plot") is None:
        print("plot:=true needs the ROS package rqt_plot. Going on without it.", file=sys.stderr)
        return 2
    from rqt_plot.main import main as rqt_plot

    stopped = catch_stop()
    lengths: dict[str, int] = {}

    def hear(topic: str, message: Float64MultiArray) -> None:
        lengths[topic] = len(message.data)

    def ready() -> bool:
        listed = dict(node.get_topic_names_and_types())
        return all(topic in lengths and topic in listed for topic in topics)

    with ros_node("irl_plot") as node:
        for topic in topics:
            node.create_subscription(Float64MultiArray, topic, partial(hear, topic), LATCHED)
        spin(node, until=lambda: stopped() or ready())
        if stopped():
            return 0
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # rqt takes SIGINT over, but not this
        curves = [f"{topic}/data[{index}]" for topic in topics for index in range(lengths[topic])]
        sys.argv = ["rqt_plot", *curves]
        _widen_view()
        return int(rqt_plot() or 0)


def _widen_view() -> None:
    """rqt_plot opens a few pixels high and on the last second, and has no flag for either."""
    from rqt_plot.data_plot import DataPlot

    restore = DataPlot.restore_settings

    def restore_and_widen(plot: Any, *settings: Any) -> None:
        restore(plot, *settings)
        plot.set_xlim([0.0, SPAN])
        plot.setMinimumSize(*SIZE)

    DataPlot.restore_settings = restore_and_widen


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
