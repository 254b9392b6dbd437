"""A table that has a cell only where its value changed, as historians and PLCs export it.

Lost cells and slower topics leave gaps too. What tells them apart is a sensor that often moves by
one count and by two, yet never by none.
"""

import numpy as np

from irl_ros.arrays import Array

# Steps of one count, and of two, that are needed as evidence.
MIN_STEPS = 10
# Rounding moves a step by up to this share of a count.
ROUNDING = 0.2
# Some loggers write all values again now and then: up to this many for each step of one count.
REFRESHED = 0.1


def is_written_on_change(values: Array) -> bool:
    """Judge (N, k) values, with NaN for an empty cell."""
    filled = ~np.isnan(values)
    counts = filled.sum(axis=0)
    # Topics that each have rows of their own are no columns of one sample.
    if (2 * (filled & filled[:, [counts.argmax()]]).sum(axis=0) < counts)[counts > MIN_STEPS].any():
        return False
    return any(_never_rests(column) for column in values.T[counts < len(values)])


def _never_rests(column: Array) -> bool:
    steps = np.abs(np.diff(column[np.isfinite(column)]))
    if not steps.any():
        return False
    sizes = steps / steps[steps > 0].min()
    none, one, half, two = (np.sum(np.abs(sizes - size) < ROUNDING) for size in (0, 1, 1.5, 2))
    return bool(min(one, two) >= MIN_STEPS and max(none, half) <= REFRESHED * one)


def held(values: Array, before: Array) -> Array:
    """Fill each empty cell of (N, k) values with the one above it. `before` (k,) is above all."""
    table = np.vstack([before, values])
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, None])
    return np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)[1:]
