"""The residuals: what the learned policy and dynamics leave of what was observed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from irl_ros.arrays import Array
from irl_ros.core.preprocess.timing import usual_step
from irl_ros.report.drawing import (
    BLUE,
    INK,
    MEASURED,
    ORANGE,
    literal,
    png,
    remark,
    rows_of_plots,
    time_axis,
)
from irl_ros.report.fits import Comparison

# A step of this many usual ones breaks a line.
_BREAK = 5
_DOTS: dict[str, Any] = {"linestyle": "", "marker": ".", "markeredgewidth": 0}


def residual_chart(fits: Sequence[Comparison], titles: Sequence[str]) -> bytes:
    """Return a PNG with a row for each signal: both curves, their difference, and a scatter."""
    end = max(fit.time.max(initial=0) for fit in fits)
    with rows_of_plots(len(fits), (3, 3, 1.2), 1.0) as (figure, grid):
        for (both, left, scatter), fit, title in zip(grid, fits, titles, strict=True):
            both.set_title(literal(title))
            both.plot(*_broken(fit.time, fit.observed), color=MEASURED, linewidth=2.5)
            both.plot(*_broken(fit.time, fit.learned), color=BLUE, linewidth=0.7)
            left.plot(fit.time, fit.observed - fit.learned, color=ORANGE, markersize=2.5, **_DOTS)
            for axes in (both, left):
                time_axis(axes, end, labelled=fit is fits[-1])
            if not len(fit.time):
                remark(both, "no sample can be used")
            if np.isfinite(fit.learned).any():
                _against(scatter, fit)
            else:
                remark(left, "the data do not fix this equation")
                scatter.set_visible(False)
        grid[0][2].set_title("learned")
        grid[-1][2].set_xlabel("observed")
        entries = {
            "observed": Line2D([], [], color=MEASURED, linewidth=3.5),
            "learned": Line2D([], [], color=BLUE),
            "residual: observed − learned": Line2D([], [], color=ORANGE, markersize=9, **_DOTS),
        }
        return png(figure, entries)


def _against(axes: Any, fit: Comparison) -> None:
    """Plot the learned value against the observed one, which reads the same for any length."""
    both = np.array([fit.observed, fit.learned]) - fit.common
    ends = [np.nanmin(both), np.nanmax(both)]
    axes.plot(ends, ends, color=INK, linewidth=0.6)
    axes.plot(*both, color=BLUE, markersize=4, alpha=0.4, **_DOTS)
    axes.locator_params(nbins=2)


def _broken(time: Array, values: Array) -> tuple[Array, Array]:
    """Return a line that does not cross the times for which there is no value."""
    steps = np.diff(time)
    after = 1 + np.flatnonzero(steps > _BREAK * usual_step(steps, 0))
    return np.insert(time, after, np.nan), np.insert(values, after, np.nan)
