"""The five figures of the paper's simulation, for any scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.estimate import Estimate
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# Points kept from each block of a run: smooth to the eye, and bounded for a long run.
_POINTS_A_BLOCK = 20
# More names than this would hide the curves.
_MAX_LEGEND = 12
# Curves that share a value, as equal weights do, stay visible under each other.
_STYLES = ("-", "--", "-.", ":")


@dataclass
class History:
    """A run's tracking error, and the estimates of two learners after each block of it."""

    time: list[Array] = field(default_factory=list)
    error: list[Array] = field(default_factory=list)
    estimate_time: list[float] = field(default_factory=list)
    with_queries: list[Estimate] = field(default_factory=list)
    without_queries: list[Estimate] = field(default_factory=list)

    def add(self, block: Samples, with_queries: Estimate, without_queries: Estimate) -> None:
        stride = max(1, len(block.time) // _POINTS_A_BLOCK)
        self.time.append(block.time[::stride].copy())
        self.error.append(block.state[::stride] - block.reference[::stride])
        self.estimate_time.append(float(block.time[-1]))
        self.with_queries.append(with_queries)
        self.without_queries.append(without_queries)


def prepare_figures(folder: Path) -> None:
    """Fail now, not after the run, if the figures cannot be made."""
    if find_spec("matplotlib") is None:
        raise InputError("--figures needs matplotlib. Install it: pip install matplotlib")
    folder.mkdir(parents=True, exist_ok=True)


def write_figures(folder: Path, history: History, truth: "Truth") -> None:
    """Write five PNG files, numbered as in the paper."""
    error = np.concatenate(history.error)
    curves = {f"e{k}": column for k, column in enumerate(error.T, 1)}
    time = np.concatenate(history.time)
    _draw(folder / "1_tracking_error.png", "Tracking error", "x − x_d", time, curves)

    queried, observed = history.with_queries, history.without_queries
    cost = ("w_q", "w_v", "w_r")
    for name, title, estimates, keys in (
        ("2_dynamics_error", "Dynamics", queried, ("theta",)),
        ("3_cost_error_without_queries", "Cost and value, without queries", observed, cost),
        ("4_policy_error", "Policy", queried, ("w_u",)),
        ("5_cost_error_with_queries", "Cost and value, with queries", queried, cost),
    ):
        curves = {
            label: curve for key in keys for label, curve in _errors(estimates, truth, key).items()
        }
        if keys == cost:
            title += f" (last status: {estimates[-1].status})"
        time = np.array(history.estimate_time)
        _draw(folder / f"{name}.png", title, "truth − estimate", time, curves)


def _errors(estimates: Sequence[Estimate], truth: "Truth", key: str) -> dict[str, Array]:
    if key == "theta":
        return {
            name: true - np.array([item.theta[name] for item in estimates])
            for name, true in truth.theta.items()
        }
    errors = np.array([(getattr(truth, key) - getattr(item, key)).ravel() for item in estimates])
    inputs = [f"μ{k}" for k in range(1, len(truth.w_r) + 1)]
    labels = [f"{name}^2" for name in inputs] if key == "w_r" else estimates[0].features[key]
    if key == "w_u":
        labels = [f"{feature} in {name}" for feature in labels for name in inputs]
    curves = [(f"{key}: {label}", curve) for label, curve in zip(labels, errors.T, strict=True)]
    # R's first entry is given, not learned.
    return dict(curves[1:] if key == "w_r" else curves)


def _draw(path: Path, title: str, quantity: str, time: Array, curves: dict[str, Array]) -> None:
    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    figure = Figure(figsize=(6.4, 3.6), dpi=150, constrained_layout=True)
    axes = figure.subplots()
    axes.set(title=title, xlabel="time (s)", ylabel=quantity, xlim=(0, time[-1] or 1))
    axes.grid(alpha=0.3)
    known = {label: curve for label, curve in curves.items() if np.isfinite(curve).any()}
    for index, (label, curve) in enumerate(known.items()):
        axes.plot(time, curve, _STYLES[index % len(_STYLES)], label=label)
    if not known:
        note = "No weight here has both an estimate and a true value."
        axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
    elif len(known) <= _MAX_LEGEND:
        axes.legend(fontsize="small")
    figure.savefig(path)
