"""When the samples came, and which of them were used."""

from collections.abc import Mapping

import numpy as np

from irl_ros.arrays import Array
from irl_ros.report.drawing import BLUE, ORANGE, png, rows_of_plots, time_axis
from irl_ros.report.trace import Trace

_BARS = 200
# The height of a lane, as a share of the distance between two.
_LANE = 0.75


def samples_chart(trace: Trace, causes: Mapping[str, str], change: float | None) -> bytes:
    """Return a PNG of the steps in time, and of the share of samples that each cause took."""
    spans, points = trace.spans(), trace.points()
    edges = np.linspace(0, trace.elapsed or 1, np.clip(len(spans.time) // 4, 1, _BARS) + 1)

    def share(time: Array, part: Array, whole: Array) -> Array:
        sums = [np.histogram(time, edges, weights=values)[0] for values in (part, whole)]
        return sums[0] / np.maximum(sums[1], 1)

    def counted(name: str) -> Array:
        return np.diff([counts[name] for _, counts in trace.tallies], prepend=0)

    lanes = [
        ("used for the dynamics", BLUE, share(spans.time, spans.valid, spans.intervals)),
        ("used for the policy", BLUE, share(spans.time, spans.on_policy, spans.intervals)),
    ]
    times = np.array([time for time, _ in trace.tallies])
    lanes += [
        (label, ORANGE, share(times, counted(name), counted("received")))
        for name, label in causes.items()
    ]
    with rows_of_plots(2, (1,), max(1.0, 0.3 * len(lanes)), left=1.6) as (figure, grid):
        (timing,), (use,) = grid
        timing.plot(points.time, 1000 * points.step, ".", color=BLUE, markersize=2.5, mew=0)
        timing.set_title("Time to the next sample (ms)")
        timing.set_ylim(0, 1150 * trace.longest_step or 1)
        use.set_title("Share of the samples, from none to all")
        for k, (_, colour, shares) in enumerate(lanes):
            use.axhspan(-k, _LANE - k, color="#f0f3f6", linewidth=0)
            use.stairs(_LANE * shares - k, edges, baseline=-k, fill=True, color=colour, alpha=0.8)
        use.set_yticks(_LANE / 2 - np.arange(len(lanes)), [label for label, _, _ in lanes])
        use.set_ylim(1 - len(lanes), _LANE)
        use.tick_params(left=False)
        use.grid(False)
        if change is not None:
            use.axvspan(0, change, color="white", alpha=0.7, zorder=3)
        time_axis(timing, trace.elapsed, labelled=False)
        time_axis(use, trace.elapsed)
        return png(figure)
