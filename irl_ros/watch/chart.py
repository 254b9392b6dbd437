"""A weight over time as SVG paths, in a box of 100 by 100 that the page stretches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.report.history import plot_range
from irl_ros.report.text import rounded
from irl_ros.report.weights import INTERVAL, Weight


@dataclass(frozen=True)
class Chart:
    line: str
    band: str
    truth: str
    low: str  # the values at the box's edges
    high: str


def chart(time: Array, course: Sequence[Weight]) -> Chart | None:
    """Draw a weight at each of these times. An unknown value leaves a gap."""
    value = np.array([weight.value for weight in course])
    half = INTERVAL * np.array([weight.std for weight in course])
    known, truth = np.isfinite(value), course[-1].truth
    if not known.any():
        return None
    low, high = plot_range(value[known], half[known], truth, 0)
    across = 100 * (time - time[0]) / (np.ptp(time) or 1)

    def path(x: Array, y: Array) -> str:
        # A wild early value is cut off well outside the box, so that its slope stays steep.
        down = np.clip(100 * (high - y) / (high - low), -1000, 1000)
        return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, down, strict=True))

    line = band = ""
    for rows in np.ma.clump_unmasked(np.ma.masked_invalid(value)):
        x, y, spread = across[rows], value[rows], np.nan_to_num(half[rows])
        line += path(x, y) + "h0"  # which makes a dot of a single point
        band += path(np.append(x, x[::-1]), np.append(y + spread, (y - spread)[::-1])) + "z"
    level = path(np.array([0, 100]), np.full(2, truth)) if math.isfinite(truth) else ""
    return Chart(line, band, level, rounded(low, high - low), rounded(high, high - low))
