"""Step responses of one or two gains, with the commands that they take."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.core.closed_loop.response import Response
from irl_ros.report.drawing import BLUE, GREY, INK, ORANGE, add_legend, literal, rows_of_plots
from irl_ros.report.names import signals
from irl_ros.report.text import figures

# Of more goals or states than this, the first are drawn.
_MOST_ROWS = 6
_GOAL: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}
_LIMIT: dict[str, Any] = {"color": ORANGE, "linewidth": 1.0, "linestyle": (0, (1, 2))}
# A curve that runs away is cut off at this many times the size of the first gain's.
_WIDEST = 4


def step_figure(
    config: Config, gains: Mapping[str, Sequence[Response]], point: Array, limits: Array
) -> Figure:
    """Return a row for each step: the state, and the command that it moves most.

    A release has a row for each state and each command. ``point`` is the x and u at rest.
    """
    n, first = config.states, next(iter(gains.values()))
    names = [*signals(config, "x"), *signals(config, "u")]
    if first[0].stepped is None:
        shown = [
            [(0, row) for row in rows][:_MOST_ROWS] for rows in (range(n), range(n, len(names)))
        ]
    else:
        steps = list(enumerate(first))[:_MOST_ROWS]
        shown = [
            [(k, each.stepped or 0) for k, each in steps],
            [(k, n + int(np.abs(each.command).max(axis=1).argmax())) for k, each in steps],
        ]
    colours = dict(zip(gains, (GREY, BLUE)[-len(gains) :], strict=True))
    legend = {name: Line2D([], [], color=colour) for name, colour in colours.items()}
    count = max(map(len, shown))
    with rows_of_plots(count, (1, 1), {1: 2.4, 2: 1.5}.get(count, 0.9)) as (figure, grid):
        for column, plots in zip(shown, zip(*grid, strict=True), strict=True):
            for axes, (step, row) in zip(plots, column, strict=False):
                own = first[step]
                curves = [
                    np.vstack([each[step].state, each[step].command])[row]
                    for each in gains.values()
                ]
                _draw(axes, own.time, curves, point[row], list(colours.values()), row >= n)
                cause = "after a release from the largest error"
                if own.stepped is not None:
                    size = figures(own.size[own.stepped])
                    cause = f"after a step of {size} in the goal of x{own.stepped + 1}"
                axes.set_title(literal(f"{names[row]}, {cause}" if row < n else str(names[row])))
                if row < n:
                    axes.axhline(point[row] + own.size[row] * (own.stepped is not None), **_GOAL)
                    legend["goal"] = Line2D([], [], **_GOAL)
                low, high = axes.get_ylim()
                for limit in limits[:, row - n] if row >= n else ():
                    if 2 * low - high < limit < 2 * high - low:
                        axes.axhline(limit, **_LIMIT)
                        axes.set_ylim(
                            min(low, limit - (high - low) / 20),
                            max(high, limit + (high - low) / 20),
                        )
                        low, high = axes.get_ylim()
                        legend["limit"] = Line2D([], [], **_LIMIT)
            plots[len(column) - 1].set_xlabel("time (s)")
            for axes in plots[len(column) :]:
                axes.set_visible(False)
        add_legend(figure, legend)
        return figure


def _draw(
    axes: Any, time: Array, curves: Sequence[Array], rest: float, colours: Sequence[str], held: bool
) -> None:
    """Draw deviations from ``rest``. One that grows is drawn until it leaves the others behind."""
    early = slice(max(len(time) // 20, 2))
    largest = max(np.nanmax(np.abs(curve[early])) for curve in curves)
    calmest = min(np.nanmax(np.abs(curve)) for curve in curves)
    bound = _WIDEST * (max(calmest, min(largest, _WIDEST * calmest)) or 1.0)
    for curve, colour in zip(curves, colours, strict=True):
        grows = not np.abs(curve[-len(time) // 4 :]).max() < np.abs(curve[: len(time) // 2]).max()
        kept = np.cumsum(~(np.abs(curve) <= bound) & grows) == 0
        style = "steps-post" if held else "default"
        axes.plot(time[kept], rest + curve[kept], color=colour, drawstyle=style)
    axes.set_xlim(-time[-1] / 50, time[-1])
