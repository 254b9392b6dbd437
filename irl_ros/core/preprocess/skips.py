"""Whether the steps that a steady clock skipped were lost from the log, or never ran.

A timer that overruns on a busy computer skips whole cycles, and the command is held meanwhile. A
lost message leaves the same times, but the commands went on. Only the plant's motion tells which:
a linear model of the ordinary intervals predicts each long one both ways, and the long ones vote.
"""

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.numerics import TINY, dilated, least_squares
from irl_ros.core.preprocess.timing import Clock
from irl_ros.core.thresholds import EXPLAINS, ROWS_EACH, SIGNIFICANT

# The model has this many earlier commands, so that a delay does not pass for a hold.
LAGS = 4


def lost_rows(clock: Clock, state: Array, control: Array, valid: Mask, jumps: Mask) -> Array:
    """Return (N − 1,): how many cycles ran in each interval with no row in the log.

    Where the reference ``jumps``, the commands between two rows are unknown either way.
    """
    skipped = clock.lost()
    if not skipped.any():
        return skipped
    # The intervals whose LAGS predecessors were ordinary.
    plain = valid & ~dilated(np.append(True, ~valid | (skipped > 0))[:-1], 0, LAGS - 1)
    long, usual = plain & (skipped > 0) & ~jumps, plain & (skipped == 0)
    rates, middle = np.diff(state) / clock.steps, (state[:, 1:] + state[:, :-1]) / 2
    held, lost = (_mean_commands(control, skipped, ran) for ran in (False, True))
    if usual.sum() < ROWS_EACH * (len(held) + len(middle)):
        return skipped
    rates /= np.abs(rates[:, plain]).mean(axis=1, keepdims=True) + TINY
    coefficients, if_held = least_squares(np.vstack([held, middle]), rates, usual)
    apart = coefficients[: len(held)].T @ (held - lost)
    held_miss, lost_miss, gap = (np.sum(x**2, axis=0) for x in (if_held, if_held + apart, apart))
    # An interval has a vote only if its two predictions differ beyond the model's usual error.
    has_vote = long & (gap > SIGNIFICANT**2 * held_miss[usual].mean())
    for_held = (EXPLAINS * held_miss < lost_miss)[has_vote]
    return skipped * (for_held.sum() <= np.sum(~for_held))


def _mean_commands(control: Array, skipped: Array, ran: bool) -> Array:
    """Return each interval's mean command, then the means 1…LAGS cycles earlier.

    If the skipped cycles ``ran``, their commands lay on a line between the logged ones.
    """
    cycles = 1 + skipped.astype(int)
    first = np.append(0, np.cumsum(cycles))
    every = np.repeat(control[:, :-1], cycles, axis=1)
    if ran:
        every = np.array([np.interp(np.arange(first[-1]), first, row) for row in control])
    every = np.pad(every, ((0, 0), (LAGS, 0)), mode="edge")
    lagged = np.vstack([every[:, LAGS - lag :][:, : first[-1]] for lag in range(LAGS + 1)])
    return np.add.reduceat(lagged, first[:-1], axis=1) / cycles
