"""Weights over time, each in a plot of its own, under the status."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from irl_ros.arrays import Array, Mask
from irl_ros.core.estimate import Status
from irl_ros.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    STATUS_COLOURS,
    WIDTH,
    literal,
    panels,
    png,
    remark,
)
from irl_ros.report.equations import typeset
from irl_ros.report.history import Curve, plot_range
from irl_ros.report.names import signals
from irl_ros.report.run import Run
from irl_ros.report.weights import INTERVAL, LETTERS, NO_ANSWER

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# Of more weights than this, the largest are drawn.
MOST_PLOTS = 24
_NARROW = 7.4  # inches
# Characters of a title that fit in an inch.
_PER_INCH = 13
# A weight near zero is scaled as if it were this share of the largest, not blown up.
_SMALLEST = 0.01
_BAND = 0.18
# If the last status came within this share of the run, even time would hide how it came.
_EARLY = 0.03
# The share of the time axis that the last status takes at least.
_LAST_STATUS = 0.015


def cost_picture(run: Run, truth: "Truth | None", width: float | None = None) -> bytes:
    """Return a PNG of the cost's learned weights. The strip under each has the status."""
    history, curves = run.history, run.learned(list(LETTERS), truth)
    width = width or (_NARROW if len(curves) <= 2 else WIDTH)
    every = [*signals(run.problem.config, "e"), *signals(run.problem.config, "μ")]
    names = {f"{signal.symbol}^2": f", {signal.name}" for signal in every}
    sizes = np.nan_to_num([abs(curve.last.value) for curve in curves])
    curves = [curves[k] for k in sorted(np.argsort(-sizes, kind="stable")[:MOST_PLOTS])]
    time, statuses = np.array(history.time), [item.status for item in history.estimates]
    sound = np.array([status not in NO_ANSWER for status in statuses])
    change = history.last_change()
    settled = max((k for k, item in enumerate(statuses, 1) if item is not statuses[-1]), default=0)
    logarithmic = 0 < time[0] < time[settled] < _EARLY * time[-1]
    with panels(len(curves), time[-1], width) as (figure, grid):
        for axes, curve in zip(grid, curves, strict=True):
            last, room = curve.last, int(_PER_INCH * width * (axes.get_position().width + 0.04))
            title = f"{LETTERS[curve.key]}: {typeset(last.name)}{' (free)' * last.free}"
            title += names.get(last.name, "")
            axes.set_title(literal(title if len(title) <= room else title[: room - 1] + "…"))
            _draw(axes, time, curve, sound, _SMALLEST * sizes.max())
            _status_strip(axes, time, statuses)
            if logarithmic:
                axes.set(xlim=(time[0], time[-1]), xscale="log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.set_xlabel(axes.get_xlabel() and "time (s), log scale")
            if change is not None:
                axes.axvline(change, color=GREY, linestyle=":")
        return png(figure, _legend(curves, statuses, bool(sound.any())))


def _draw(axes: Any, time: Array, curve: Curve, sound: Mask, smallest: float) -> None:
    last, half = curve.last, INTERVAL * curve.std
    known = np.isfinite(curve.value)
    if not known.any():
        remark(axes, "not fixed by the data")
        return
    value = np.where(sound, curve.value, np.nan)
    axes.plot(time, curve.value, ".-", color=GREY, linewidth=1, markersize=2, markeredgewidth=0)
    axes.fill_between(time, value - half, value + half, color=BLUE, alpha=_BAND, linewidth=0)
    axes.plot(time, value, ".-", color=BLUE, linewidth=1.8, markersize=2.4, markeredgewidth=0)
    colour = BLUE if sound[-1] else GREY
    axes.plot(time[-1], last.value, "o", color=colour, markersize=4, clip_on=False, zorder=4)
    if math.isfinite(last.truth):
        axes.axhline(last.truth, color=ORANGE, linestyle=(0, (4, 3)), linewidth=1.2)
    axes.set_ylim(plot_range(curve.value[known], half[known], last.truth, smallest))


def _status_strip(axes: Any, time: Array, statuses: Sequence[Status]) -> None:
    """A status holds from its estimate to the next, and the last one is given some room."""
    edges = np.append(time, time[-1])
    edges[-2] *= 1 - _LAST_STATUS
    starts = [k for k, status in enumerate(statuses) if not k or status is not statuses[k - 1]]
    for start, stop in zip(starts, [*starts[1:], len(time)], strict=True):
        colour = STATUS_COLOURS[statuses[start]]
        axes.axvspan(edges[start], edges[stop], 0, 0.045, color=colour, linewidth=0, zorder=3)


def _legend(curves: Sequence[Curve], statuses: Sequence[Status], any_sound: bool) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if any_sound:
        entries["estimate"] = Line2D([], [], color=BLUE, linewidth=1.8)
        entries["95 % interval"] = Patch(color=BLUE, alpha=_BAND, linewidth=0)
    else:
        entries["not a result"] = Line2D([], [], color=GREY, linewidth=1)
    if any(math.isfinite(curve.last.truth) for curve in curves):
        entries["truth"] = Line2D([], [], color=ORANGE, linestyle=(0, (4, 3)))
    for status in dict.fromkeys(statuses):
        entries[status.value] = Line2D([], [], color=STATUS_COLOURS[status], linewidth=4)
    return entries
