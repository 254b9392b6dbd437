"""Plots of the learned policy and dynamics over what was observed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from irl_ros.arrays import Array, Mask
from irl_ros.report.drawing import BLUE, INK, ORANGE, new_figure, png, remark, time_axis, top_legend
from irl_ros.report.fits import Comparison
from irl_ros.report.text import percent
from irl_ros.report.trace import Points

# A step of this many spans breaks a line.
_BREAK = 5
# A curve that travels its own height more often than this is a blot, and gets a close-up
_CROWDED = 80
# in which it does so about this often.
_CLOSE_UP = 12
_OBSERVED: dict[str, Any] = {"color": "#b8c1cb", "linewidth": 4, "solid_capstyle": "round"}
_DOTS = {"color": BLUE, "linestyle": "", "marker": ".", "markeredgewidth": 0}

Line = tuple[Array, Array]  # time and value, with NaN at each break


def policy_chart(fits: Sequence[Comparison], points: Points, end: float) -> bytes:
    """Return a PNG of each logged input, with the learned policy's on the samples that teach."""
    titles = [f"{fit.name}: {_miss(fit, 'the feedback')}" for fit in fits]
    observed = []
    for fit, control in zip(fits, points.control, strict=True):
        time, values = _broken(points.time, control, np.diff(points.episode) > 0)
        # The samples that teach are thinned less, and the line must pass through them too.
        order = np.argsort(time := np.append(time, fit.time), kind="stable")
        observed.append((time[order], np.append(values, fit.observed)[order]))
    learned = [(fit.time, fit.learned) for fit in fits]
    return _compare(fits, titles, observed, learned, end, is_policy=True)


def dynamics_chart(fits: Sequence[Comparison], end: float) -> bytes:
    """Return a PNG of each state's observed rate, with the model's."""
    titles, observed, learned = [], [], []
    for fit in fits:
        span = f" over spans of {fit.span:.2g} s" if len(fit.time) else ""
        titles.append(f"{fit.name}{span}: {_miss(fit, 'the observed rate')}")
        gaps = np.diff(fit.time) > _BREAK * fit.span
        observed.append(_broken(fit.time, fit.observed, gaps))
        learned.append(_broken(fit.time, fit.learned, gaps))
    return _compare(fits, titles, observed, learned, end, is_policy=False)


def _compare(
    fits: Sequence[Comparison],
    titles: Sequence[str],
    observed: Sequence[Line],
    learned: Sequence[Line],
    end: float,
    is_policy: bool,
) -> bytes:
    """A row for each signal: the whole run, a close-up if need be, and one against the other."""
    window = _close_up(observed)
    ratios = (3, 2, 1.1) if window else (4.6, 1)
    style: dict[str, Any] = _DOTS if is_policy else {"color": BLUE, "linewidth": 1}
    with new_figure(0.75 + len(fits) * (1.9 if len(fits) == 1 else 1.45)) as figure:
        grid = figure.subplots(
            len(fits), len(ratios), squeeze=False, gridspec_kw={"width_ratios": ratios}
        )
        for row, fit, title, seen, made in zip(grid, fits, titles, observed, learned, strict=True):
            time_axis(row[0], end, labelled=fit is fits[-1])
            row[0].plot(*seen, **_OBSERVED | ({"linewidth": 1.5} if window else {}))
            row[0].plot(*made, **style | ({"linewidth": 0.4} if window else {}), markersize=2.5)
            row[0].set_title(title)
            if window:
                row[0].axvspan(*window, color=ORANGE, alpha=0.35, zorder=3)
                row[1].plot(*_within(seen, window), **_OBSERVED | {"linewidth": 2.5})
                row[1].plot(*_within(made, window), **style, markersize=5)
                row[1].set_xlim(window)
                row[1].locator_params(nbins=4)
            _against(row[-1], fit, "learned μ" if is_policy else "model")
        grid[-1, -1].set_xlabel("observed μ" if is_policy else "observed")
        if window:
            grid[-1, 1].set_xlabel("close-up of the orange part (s)")
        entries = {"observed": Line2D([], [], **_OBSERVED)}
        entries["learned policy" if is_policy else "model"] = Line2D([], [], **style, markersize=9)
        top_legend(figure, entries)
        return png(figure)


def _close_up(lines: Sequence[Line]) -> tuple[float, float] | None:
    """Return a time span around the largest move of the busiest line, if that is too busy."""
    travels = [
        np.nan_to_num(np.abs(np.diff(values))) / (np.nanmax(values) - np.nanmin(values) or 1)
        for _, values in lines
        if np.isfinite(values).any()
    ]
    if len(travels) < len(lines) or max(map(np.sum, travels)) < _CROWDED:
        return None
    busiest = int(np.argmax([travel.sum() for travel in travels]))
    time, travel = lines[busiest][0], travels[busiest]
    length = (time[-1] - time[0]) * _CLOSE_UP / travel.sum()
    start = np.clip(time[travel.argmax()] - length / 4, time[0], time[-1] - length)
    return float(start), float(start + length)


def _within(line: Line, window: tuple[float, float]) -> Line:
    inside = (line[0] >= window[0]) & (line[0] <= window[1])
    return line[0][inside], line[1][inside]


def _against(axes: Any, fit: Comparison, label: str) -> None:
    """Plot the learned value against the observed one, which reads the same for any length."""
    if not np.isfinite(fit.learned).any():
        remark(axes, "nothing to\ncompare")
        axes.set_xticks([])
        return
    both = np.array([fit.observed, fit.learned]) - fit.common
    ends = [np.nanmin(both), np.nanmax(both)]
    axes.plot(ends, ends, color=INK, linewidth=0.6)
    axes.plot(*both, **_DOTS, markersize=4, alpha=0.4)
    axes.set_ylabel(label)
    axes.locator_params(nbins=3)


def _miss(fit: Comparison, whole: str) -> str:
    if not len(fit.time):
        return "no sample can be used"
    if not np.isfinite(fit.learned).any():
        return "observed only, since the data do not fix its equation"
    if not np.isfinite(fit.miss):
        return "it never moves"
    return f"the difference is {percent(fit.miss)} of {whole} (RMS)"


def _broken(time: Array, values: Array, gaps: Mask) -> Line:
    """Return a line that does not cross the gaps, each of which follows the point of its index."""
    before = np.flatnonzero(gaps)
    just_before_next = np.nextafter(time[before + 1], -np.inf)
    return np.insert(time, before + 1, just_before_next), np.insert(values, before + 1, np.nan)
