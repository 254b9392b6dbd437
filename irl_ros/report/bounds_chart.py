"""When each of an MPC's bounds was active."""

import numpy as np

from irl_ros.core.controllers.mpc.bounds import bound_text
from irl_ros.core.controllers.mpc.loop import PlannedLoop
from irl_ros.report.drawing import ORANGE, literal, png, rows_of_plots, time_axis

# Inches for each bound.
_LANE = 0.22


def bounds_chart(model: PlannedLoop) -> bytes:
    """Return a PNG with a lane for each bound, on the time axis of the replay."""
    (time, active), bounds = model.activity, model.plan.bounds
    with rows_of_plots(len(bounds), (1,), _LANE) as (figure, grid):
        for (axes,), (side, level), own in zip(grid, bounds.items(), active.T, strict=True):
            firsts, stops = (
                np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2).T
            )
            lengths = time[stops - 1] - time[firsts] + model.period
            axes.broken_barh(list(zip(time[firsts], lengths, strict=True)), (0, 1), color=ORANGE)
            axes.set_title(literal(bound_text(model.problem.config, side, level, model.period)))
            axes.set(ylim=(0, 1), yticks=[])
            time_axis(axes, time[-1], labelled=axes is grid[-1][0])
        return png(figure)
