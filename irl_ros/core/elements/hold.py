"""From commands u at the rows to the input w between them: a hold or a ramp, a delay, τw' = u − w.

The plant's equations need two numbers for each interval: the mean of w, and its first moment about
the interval's middle. Both are exact here, on any clock, since the command is piecewise linear and
so has a closed form for each of its integrals.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import solve_banded

from irl_ros.arrays import Array, Mask
from irl_ros.core.filters import Filter


def pieces(command: Array, steps: Array, jumps: Mask, ramp: Array | float) -> tuple[Array, Array]:
    """Return the value and the slope with which the command (m, N) leaves each sample.

    ``ramp`` is 0 for a command that is held, and 1 − 1/N for a controller with N cycles a row.
    """
    if not np.any(ramp):
        return command, np.zeros_like(command)
    slope = np.zeros_like(command)
    own = slope[:, :-1]
    own[:] = np.diff(command) / steps
    known = np.zeros(command.shape[1])
    known[1:-1] = ~jumps[1:] & ~jumps[:-1]
    # Until the reference steps, the command goes on as it did.
    at = np.flatnonzero(jumps)
    own[:, at] = own[:, at - 1] * ~jumps[at - 1]
    bends = np.diff(slope, prepend=0) * known
    bend = (bends[:, 1:] + bends[:, :-1]) / np.maximum(known[1:] + known[:-1], 1)
    # N stairs under a line have 1 − 1/N of its mean rise, and 1 − 1/N² of its first moment.
    tilt, start = ramp * (2 - ramp), command.copy()
    start[:, :-1] += steps * (own * (ramp - tilt) / 2 - bend * tilt / 12)
    own *= tilt
    return start, slope


def moments(
    clock: Array, start: Array, slope: Array, delay: float, lag: float
) -> tuple[Array, Array]:
    """Return the means of w and of (s − ½)·w, each (m, N − 1), as s goes from 0 to 1."""
    steps = np.diff(clock)
    if not (delay or lag):
        change = slope[:, :-1] * steps
        return start[:, :-1] + change / 2, change / 12
    # The integrals keep more of their digits about a mean of zero.
    level = start.mean(axis=1, keepdims=True)
    once, twice = _integrals(clock, start - level, slope, clock - delay, lag)
    moment = (once[:, 1:] + once[:, :-1]) / 2 - np.diff(twice) / steps
    return level + np.diff(once) / steps, moment / steps


@lru_cache(maxsize=256)
def held_filters(delay: float, lag: float) -> tuple[Filter, Filter]:
    """Return the filters that give ``moments`` of a held command on an even clock, in rows."""
    whole, part = divmod(round(delay, 9), 1)
    pulse = np.eye(1, 5, 1)
    denominator = (1.0, -np.exp(-1 / lag)) if lag else (1.0,)
    mean, moment = (
        Filter(tuple(np.convolve(taps[0, 1:], denominator)[:count]), denominator, int(whole))
        for count in [1 + bool(part) + bool(lag)]
        for taps in moments(np.arange(5.0), pulse, 0 * pulse, part, lag)
    )
    return mean, moment


def _integrals(
    knots: Array, start: Array, slope: Array, at: Array, lag: float
) -> tuple[Array, Array]:
    """Return the first and second integrals of the lagged command, at the times ``at``."""

    def gained(start: Array, slope: Array, span: Array) -> tuple[Array, Array]:
        return span * (start + slope * span / 2), span**2 * (start / 2 + slope * span / 6)

    def total(parts: Array) -> Array:
        return np.concatenate([np.zeros((len(parts), 1)), np.cumsum(parts, axis=1)], axis=1)

    spans = np.diff(knots)
    first, second = gained(start[:, :-1], slope[:, :-1], spans)
    once = total(first)
    twice = total(second + once[:, :-1] * spans)
    piece = np.maximum(np.searchsorted(knots, at, "right") - 1, 0)
    span = at - knots[piece]
    first, second = gained(start[:, piece], slope[:, piece], span)
    twice = twice[:, piece] + once[:, piece] * span + second
    once = once[:, piece] + first
    if not lag:
        return once, twice
    # Within a piece, w is the command `lag` ago plus a transient, which each knot adds to.
    steady = start - lag * slope
    kicks = np.zeros_like(start)
    kicks[:, 1:] = steady[:, :-1] + slope[:, :-1] * spans - steady[:, 1:]
    recurrence = np.array([np.ones(len(knots)), np.append(-np.exp(-spans / lag), 0)])
    transient = solve_banded((1, 0), recurrence, kicks.T, check_finite=False).T
    felt = steady[:, piece] + slope[:, piece] * span
    felt += transient[:, piece] * np.exp(-np.maximum(span, 0) / lag)
    once = once - lag * felt
    return once, twice - lag * once
