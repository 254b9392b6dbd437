"""Open rqt_plot on a learner's weights: ``python -m irl_ros.nodes.plot [NAMESPACE]``.

rqt_plot looks its topics up once, often before discovery is done. So a node here first waits for
them, and rqt_plot then starts in the same ROS context.
"""

import signal
import sys
from importlib.util import find_spec
from typing import Any

import numpy as np

from irl_ros.nodes.main import catch_stop, ros_node, spin
from irl_ros.nodes.results import hear_results, weight_names
from irl_ros.result import from_json

# Seconds in view: enough for the paper's whole convergence.
SPAN = 40.0
# Pixels: room for the curves and their legend, on the smallest laptop screen.
SIZE = (1000, 500)
# A weight under this share of the largest is drawn as zero, and does not stretch the axis.
NEGLIGIBLE = 1e-6
# rqt_plot has ten colours. Curves that share a colour, or a value, differ in their dashes.
STYLES = ("-", "--", "-.", ":")


def main(namespace: str = "") -> int:
    if find_spec("rqt_plot") is None:
        print("plot:=true needs the ROS package rqt_plot. Going on without it.", file=sys.stderr)
        return 2
    from rqt_plot.main import main as rqt_plot

    stopped = catch_stop()
    topics: list[str] = []

    def hear(text: str) -> None:
        result = from_json(text)
        names = weight_names(result.config, result.estimate)
        topics[:] = [node.resolve_topic_name(f"irl/weights/{name}") for name in names]

    def ready() -> bool:
        return bool(topics) and {*topics} <= dict(node.get_topic_names_and_types()).keys()

    with ros_node("irl_plot", namespace=namespace) as node:
        hear_results(node, hear)
        spin(node, until=lambda: stopped() or ready())
        if stopped():
            return 0
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # rqt takes SIGINT over, but not this
        sys.argv = ["rqt_plot", *(f"{topic}/data" for topic in topics)]
        _adapt_view()
        return int(rqt_plot() or 0)


def _adapt_view() -> None:
    """rqt_plot opens a few pixels high, on a linear axis, and has no flag for either."""
    from rqt_plot.data_plot import DataPlot, MatDataPlot

    restore, redraw = DataPlot.restore_settings, MatDataPlot.redraw

    def restore_and_widen(plot: Any, *settings: Any) -> None:
        restore(plot, *settings)
        plot.set_xlim([0.0, SPAN])
        plot.set_autoscale(y=0)
        plot.setMinimumSize(*SIZE)

    def scale_and_redraw(widget: Any) -> None:
        _scale(widget._canvas.axes)
        redraw(widget)

    for backend in DataPlot.plot_types:  # rqt_plot always has matplotlib, and may have others
        backend["enabled"] = backend["widget_class"] is MatDataPlot
    DataPlot.restore_settings, MatDataPlot.redraw = restore_and_widen, scale_and_redraw


def _scale(axes: Any) -> None:
    """Fit a logarithmic axis to the newest weights. It is linear near 0, which means unknown."""
    lines = axes.get_lines()
    newest = np.array([line.get_ydata()[-1] for line in lines if len(line.get_ydata())])
    sizes = np.abs(newest)
    if sizes.any():
        decades = np.log10(sizes[sizes > NEGLIGIBLE * sizes.max()])
        small, large = 10 ** np.floor(decades.min() - 0.3), 10 ** np.ceil(decades.max() + 0.3)
        axes.set_yscale("symlog", linthresh=small, linscale=0.5)
        axes.set_ylim(min(2 * newest.min(), -small / 2), large)
    if axes.get_legend() and not axes.get_xlabel():  # rqt_plot's own legend would hide the curves
        for index, line in enumerate(lines):
            line.set(linestyle=STYLES[index % len(STYLES)], linewidth=1.8)
        names = [line.get_label().split("/")[-2] for line in lines]
        axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
        axes.set(xlabel="time (s)", ylabel="weight")
        axes.figure.tight_layout()


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
