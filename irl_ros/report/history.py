"""A learner's estimates over a run."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.estimate import Estimate
from irl_ros.report.weights import Weight, weights

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# The first estimates can be wild. A plot follows one only this many times the last value away,
_WIDEST = 2.5
# and shows at least this share of it, so that a settled weight looks settled.
_NARROWEST = 0.02


@dataclass(frozen=True)
class Curve:
    """One weight at each time of a history."""

    key: str  # its group, such as w_q
    last: Weight
    value: Array
    std: Array


@dataclass
class History:
    """Estimates, each with its time in seconds from the run's first sample."""

    time: list[float] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)

    def add(self, time: float, estimate: Estimate) -> None:
        """Keep an estimate. It replaces one of the same time, so that time always rises."""
        if self.time and time <= self.time[-1]:
            self.estimates[-1] = estimate
        else:
            # Only the last model is drawn, and each may take megabytes.
            self.estimates[-1:] = [replace(last, model=None) for last in self.estimates[-1:]]
            self.time.append(time)
            self.estimates.append(estimate)

    def curves(self, truth: "Truth | None" = None) -> list[Curve]:
        """Return every weight's course."""
        listed = [weights(estimate, truth) for estimate in self.estimates]
        return [
            Curve(
                key,
                course[-1],
                np.array([weight.value for weight in course]),
                np.array([weight.std for weight in course]),
            )
            for key in listed[-1]
            for course in zip(*(groups[key] for groups in listed), strict=True)
        ]

    def last_change(self) -> float | None:
        """Return when the agent last changed, if that was during this run."""
        changes = self.estimates[-1].changes
        unaware = [k for k, item in enumerate(self.estimates) if len(item.changes) < len(changes)]
        if not unaware:
            return None
        # A change is stamped by the log's clock, which each log may start anew.
        for k in range(unaware[-1] + 1, -1, -1):
            if (age := self.estimates[k].time - changes[-1]) >= 0:
                return self.time[k] - age
        return None


def plot_range(value: Array, half: Array, truth: float, smallest: float) -> tuple[float, float]:
    """Return the ends of the axis for a weight's values and their intervals' half-widths."""
    half = np.nan_to_num(half, posinf=0)
    needed = np.array([value[-1] - half[-1], value[-1] + half[-1], truth])
    low, high = np.nanmin(needed), np.nanmax(needed)
    size = max(abs(low), abs(high), smallest) or 1.0
    # Half of the bands fit in, and every value that is not wild.
    wanted = np.concatenate([value, value[-1] + np.median(half) * np.array([-1, 1])])
    wanted = wanted[np.abs(wanted - value[-1]) <= _WIDEST * size]
    low = min(low, wanted.min(), value[-1] - _NARROWEST * size)
    high = max(high, wanted.max(), value[-1] + _NARROWEST * size)
    return low - 0.16 * (high - low), high + 0.12 * (high - low)
