"""The replayed response over the measured one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.replay import Replay
from irl_ros.report.drawing import (
    BLUE,
    INK,
    MEASURED,
    ORANGE,
    add_legend,
    literal,
    png,
    rows_of_plots,
)
from irl_ros.report.loop import score_text
from irl_ros.report.names import Signal
from irl_ros.report.trace import Points

# A curve that travels its own height more often than this is a blot, and gets a close-up
_CROWDED = 30
# in which it does so about this often.
_CLOSE_UP = 5
# Of more states than this, each has half of a row.
_ONE_COLUMN = 6
_REFERENCE: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": (0, (4, 3))}


def states_only(points: Points) -> Replay:
    """Return the logged states, for a result that has no replay."""
    state = points.error + points.reference
    return Replay(points.time, state, np.full(state.shape, np.nan), points.reference)


def replay_chart(replay: Replay, states: Sequence[Signal]) -> bytes:
    return png(replay_figure(replay, states))


def replay_figure(replay: Replay, states: Sequence[Signal]) -> Figure:
    """Return a plot for each state, scaled to the measured curve."""
    time, is_small = replay.time, len(states) <= _ONE_COLUMN
    scores, replay = replay.scores, replace(replay, replayed=_until_it_runs_away(replay))
    window = _close_up(replay) if is_small else None
    ratios = (3, 2) if window else (1,) if is_small else (1, 1)
    count = len(states) if is_small else (len(states) + 1) // 2
    with rows_of_plots(count, ratios, 1.5 if count <= 2 else 0.85) as (figure, grid):
        whole = [row[0] for row in grid] if is_small else [axes for row in grid for axes in row]
        for k, (axes, state, score) in enumerate(zip(whole, states, scores, strict=False)):
            verdict = f"   (replay {score_text(score)})" if np.isfinite(score) else ""
            axes.set_title(literal(str(state)) + verdict)
            _draw(axes, replay, k, slice(None), thin=window is not None)
            if window:
                axes.axvspan(*time[window][[0, -1]], color=ORANGE, alpha=0.2, linewidth=0)
                _draw(grid[k][1], replay, k, window, thin=False)
        for axes in whole[len(states) :]:
            axes.set_visible(False)
        _label(grid, window is not None)
        entries = {"measured": Line2D([], [], color=MEASURED, linewidth=3.5)}
        if np.isfinite(replay.replayed).any():
            entries["replayed from the reference alone"] = Line2D([], [], color=BLUE)
        if replay.reference.any():
            entries["reference"] = Line2D([], [], **_REFERENCE)
        add_legend(figure, entries)
        return figure


def _until_it_runs_away(replay: Replay) -> Array:
    """End each part of the replay where it is off by more than a state's whole range."""
    if not replay.time.size:
        return replay.replayed
    span = np.ptp(replay.logged, axis=1, keepdims=True)
    is_away = np.any((np.abs(replay.replayed - replay.logged) > span) & (span > 0), axis=0)
    index, is_gap = np.arange(len(is_away)), np.isnan(replay.replayed).any(axis=0)
    last_away, last_gap = (np.maximum.accumulate(index * mask) for mask in (is_away, is_gap))
    return np.where(last_away > last_gap, np.nan, replay.replayed)


def _draw(axes: Any, replay: Replay, state: int, rows: slice, thin: bool) -> None:
    time, reference = replay.time[rows], replay.reference[state, rows]
    axes.plot(time, replay.logged[state, rows], color=MEASURED, linewidth=2 if thin else 3.5)
    if reference.any():
        axes.plot(time, reference, **_REFERENCE)
    # A replay that is far off leaves the plot, and does not flatten the measured curve.
    axes.set_ylim(axes.get_ylim())
    axes.plot(time, replay.replayed[state, rows], color=BLUE, linewidth=0.6 if thin else 1.1)
    axes.margins(x=0)


def _label(grid: Sequence[Sequence[Any]], has_close_up: bool) -> None:
    for axes in grid[-1]:
        axes.set_xlabel("time (s)")
    if has_close_up:
        grid[-1][1].set_xlabel("time (s), a close-up of the orange part")


def _close_up(replay: Replay) -> slice | None:
    """Return the rows around a large move, if the calmest state is too busy to be read."""
    count = len(replay.time)
    if not count or not len(logged := replay.logged[np.ptp(replay.logged, axis=1) > 0]):
        return None
    # Over strides, so that noise does not count as travel.
    stride = max(count // 1000, 1)
    travels = np.abs(np.diff(logged[:, ::stride])) / np.ptp(logged, axis=1, keepdims=True)
    travel = travels[np.argmin(travels.sum(axis=1))]
    if travel.sum() < _CROWDED:
        return None
    length = max(int(count * _CLOSE_UP / travel.sum()), 2)
    start = int(np.clip(stride * travel.argmax() - length // 4, 0, count - length))
    return slice(start, start + length)
