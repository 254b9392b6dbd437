"""The five figures of the paper's simulation, for any scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.arrays import Array
from irl_ros.report.drawing import literal, new_figure, png, remark, time_axis
from irl_ros.report.equations import typeset
from irl_ros.report.recorder import Recorder

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# More names than this would hide the curves.
_MAX_LEGEND = 12
# Curves that share a value, as equal weights do, stay visible under each other.
_STYLES = ("-", "--", "-.", ":")
_COST = ("w_q", "w_v", "w_n", "w_r")


def write_figures(folder: Path, queried: Recorder, observed: Recorder, truth: "Truth") -> None:
    """Write five PNG files, numbered as in the paper, of a learner with queries and one without."""
    points = queried.trace.points()
    curves = {f"e{k}": row for k, row in enumerate(points.error, 1)}
    _draw(folder / "1_tracking_error.png", "Tracking error", "x − x_d", points.time, curves)
    for name, title, recorder, keys in (
        ("2_dynamics_error", "Dynamics", queried, ("theta",)),
        ("3_cost_error_without_queries", "Cost and value, without queries", observed, _COST),
        ("4_policy_error", "Policy", queried, ("w_u",)),
        ("5_cost_error_with_queries", "Cost and value, with queries", queried, _COST),
    ):
        history = recorder.history
        if keys == _COST:
            title += f" (last status: {history.estimates[-1].status})"
        errors = _errors(recorder, truth, keys)
        _draw(folder / f"{name}.png", title, "truth − estimate", history.time, errors)


def _errors(recorder: Recorder, truth: "Truth", keys: Sequence[str]) -> dict[str, Array]:
    return {
        f"{curve.key}: {typeset(curve.last.name)}": curve.last.truth - curve.value
        for curve in recorder.learned(keys, truth)
    }


def _draw(path: Path, title: str, quantity: str, time: ArrayLike, curves: dict[str, Array]) -> None:
    known = {label: curve for label, curve in curves.items() if np.isfinite(curve).any()}
    with new_figure(3.6, 6.4) as figure:
        axes = figure.subplots()
        axes.set(title=title, ylabel=quantity)
        time_axis(axes, np.max(time, initial=0))
        for index, (label, curve) in enumerate(known.items()):
            axes.plot(time, curve, _STYLES[index % len(_STYLES)], label=literal(label))
        if not known:
            remark(axes, "No weight here has both an estimate and a true value.")
        elif len(known) <= _MAX_LEGEND:
            axes.legend()
        path.write_bytes(png(figure))
