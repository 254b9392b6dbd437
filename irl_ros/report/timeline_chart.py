"""Each weight of Q over the stretches between changes."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate
from irl_ros.report.drawing import BLUE, GREY, INK, ORANGE, literal, png, remark, rows_of_plots
from irl_ros.report.timeline import MOST_COLUMNS, has_several_logs, times
from irl_ros.report.weights import INTERVAL, NO_ANSWER, cost_weights

_BAND = 0.18
_MARKS: dict[str | None, tuple[str, str, Any]] = {
    "policy": ("the policy changed", INK, ":"),
    "plant": ("the plant changed", ORANGE, ":"),
    "both": ("both changed", ORANGE, "--"),
    None: ("a change", GREY, ":"),
}
_MOST_TICKS = 8


def timeline_chart(estimate: Estimate, config: Config) -> bytes:
    """Return a PNG. Over several logs, which share no clock, the stretches are equally wide."""
    segments, count = estimate.segments, min(len(estimate.w_q), MOST_COLUMNS)
    edges = np.array([*(each["start"] for each in segments), segments[-1]["end"]])
    if is_even := has_several_logs(estimate) or not np.all(np.diff(edges) > 0):
        edges = np.arange(len(edges), dtype=float)
    colours = [BLUE if each["trusted"] else GREY for each in segments]
    marks = [_MARKS.get(each["changed"], _MARKS[None]) for each in segments[1:]]
    with rows_of_plots(count, (1,), 1.0 if count <= 3 else 0.6) as (figure, grid):
        for row, ((axes,), (label, _)) in enumerate(
            zip(grid, cost_weights(estimate, config), strict=False)
        ):
            axes.set(title=literal(f"Q: {label}"), xlim=edges[[0, -1]])
            for index, (each, colour) in enumerate(zip(segments, colours, strict=True)):
                if each["status"] not in NO_ANSWER and np.isfinite(value := each["w_q"][row]):
                    span = edges[index : index + 2]
                    half = INTERVAL * np.nan_to_num(each["w_q_std"][row], posinf=0)
                    axes.plot(span, [value] * 2, color=colour, linewidth=2, solid_capstyle="butt")
                    low, high = max(value - half, -abs(value)), min(value + half, 3 * abs(value))
                    axes.fill_between(span, low, high, color=colour, alpha=_BAND, linewidth=0)
            if axes.lines:  # from zero, so that a steady weight looks steady
                axes.set_ylim(min(axes.get_ylim()[0], 0), max(1.1 * axes.get_ylim()[1], 0))
            else:
                remark(axes, "no stretch has a cost")
            for edge, (_, colour, style) in zip(edges[1:], marks, strict=False):
                axes.axvline(edge, color=colour, linestyle=style)
            if is_even:
                shown = slice(None, len(segments), -(-len(segments) // _MOST_TICKS))
                axes.set_xticks(edges[shown])
                axes.set_xticklabels([times(estimate, each)[0] for each in segments[shown]])
        grid[-1][0].set_xlabel("the start of each stretch" if is_even else "time (s)")
        words = {BLUE: "trusted", GREY: "not trusted"}
        legend: dict[str, Any]
        legend = {words[colour]: Line2D([], [], color=colour, linewidth=2) for colour in colours}
        legend["95 % interval"] = Patch(color=BLUE, alpha=_BAND, linewidth=0)
        legend |= {name: Line2D([], [], color=c, linestyle=style) for name, c, style in marks}
        return png(figure, legend)
