"""Unwraps a counter or an angle in the state that the user did not declare.

A signal wraps if it has stayed within one turn of a usual counter or angle, and jumps by that turn
where it was moving smoothly. The result is the same however the samples are cut into blocks.
"""

from collections.abc import Sequence

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.findings import Code
from irl_ros.signals.streams import Messages, Remark

RADIANS, DEGREES = 2 * np.pi, 360.0
# Angles, and encoders and timers of 8 to 32 bits.
TURNS = (RADIANS, DEGREES, *(2.0**bits for bits in (8, *range(10, 25), 32)))
# Steps before a jump that must all be motion, which noise rarely is.
HISTORY = 8
# A step of under this share of a turn is motion. Past it, a wrap cannot be told from a jump.
SMOOTH = 1 / 8
# The step across a wrap differs from the one before by at most this many times that one,
STEADY = 2.0
# plus this share of a turn, for a signal that was at rest on the edge.
AT_REST = 0.01
# Rounding lets an angle pass the end of its range by this share.
MARGIN = 1e-3
# A jump to the opposite extreme, this many times the steps before, is a wrap in other units.
SUDDEN = 20.0


class Unwrapper:
    """Follows one signal."""

    def __init__(self, name: str, remark: Remark) -> None:
        self.turn = 0.0  # known from its first wrap on
        self._name, self._remark = name, remark
        self._low, self._high = np.inf, -np.inf
        self.restart()

    @property
    def is_angle(self) -> bool:
        return self.turn in (RADIANS, DEGREES)

    def restart(self) -> None:
        self._added = 0.0
        self._recent: Array = np.empty(0)  # the last values

    def unwrap(self, time: Array, values: Array) -> tuple[Array, int]:
        """The next N values, and the first row from which the turn is known: N if it is not."""
        since = 0 if self.turn else len(values)
        known = np.isfinite(values)
        before = len(self._recent)
        run = np.concatenate([self._recent, values if known.all() else values[known]])
        if len(run) == before:
            return values, since
        jumps = np.zeros(len(values))
        for end, low, high in zip(*self._suspects(run, before), strict=True):
            if self._wraps(run[: end + 1], low, high):
                row = np.flatnonzero(known)[end - before]
                jumps[row] = self.turn * np.sign(run[end - 1] - run[end])
                if row < since:
                    since = row
                    self._say(float(time[row]))
        self._low, self._high = min(self._low, run.min()), max(self._high, run.max())
        self._recent = run[-HISTORY - 1 :]
        if not self.turn:
            return values, since
        added = self._added + np.cumsum(jumps)
        self._added = float(added[-1])
        return values + added, since

    def _suspects(self, run: Array, before: int) -> tuple[Index, Array, Array]:
        """The ends of the steps that span nearly all the range so far, and that range."""
        steps = np.abs(np.diff(run))
        wide = (1 - 2 * SMOOTH) * max(self._high - self._low, 0.0)
        ends = np.flatnonzero(steps > wide) + 1
        if not len(ends):  # as in nearly every block
            return ends, np.empty(0), np.empty(0)
        low = np.minimum.accumulate(np.minimum(run, self._low))[ends]
        high = np.maximum.accumulate(np.maximum(run, self._high))[ends]
        kept = (steps[ends - 1] > (1 - 2 * SMOOTH) * (high - low)) & (ends >= before)
        if not self.turn:  # which spares a signal that only ever jumps, such as a relay's
            kept &= (ends < 2) | (steps[ends - 2] < 2 * SMOOTH * steps[ends - 1])
        return ends[kept], low[kept], high[kept]

    def _wraps(self, run: Array, low: float, high: float) -> bool:
        """Whether the last step of `run` is a wrap, given the range up to it."""
        *earlier, step = np.diff(run[-HISTORY - 2 :]).tolist()
        previous = earlier[-1] if earlier else 0.0

        def fits(turn: float) -> bool:
            if abs(abs(step) - turn) > SMOOTH * turn:
                return False
            edge = MARGIN * turn
            inside = any(a - edge <= low and high <= a + turn + edge for a in (0, -turn / 2))
            *moves, last, this = (s - turn * round(s / turn) for s in (*earlier, previous, step))
            steady = abs(this - last) <= STEADY * abs(last) + AT_REST * turn
            return inside and steady and all(abs(move) < SMOOTH * turn for move in moves)

        if self.turn:
            return fits(self.turn)
        self.turn = next(filter(fits, TURNS), 0.0)
        sudden = len(earlier) == HISTORY and abs(step) > SUDDEN * max(map(abs, earlier))
        # It was on its way out, and came back in at the other end of a range about zero.
        mirrored = abs(run[-1] + run[-2]) <= STEADY * abs(previous)
        if not self.turn and sudden and mirrored and previous * step < 0:
            text = (
                f"{self._name} jumps from {run[-2]:.6g} to {run[-1]:.6g}, as a counter does when "
                "it wraps. If it does, the cost is wrong: log its raw count, or unwrap it."
            )
            self._remark(f"jump {self._name}", text, Code.UNKNOWN_WRAP)
        return bool(self.turn)

    def _say(self, time: float) -> None:
        size = "2π" if self.turn == RADIANS else f"{self.turn:,.0f}"
        advice = (
            "Its error is taken the short way round from there on. To have that from the start, "
            "give the state in radians and list it in signals.angles."
            if self.is_angle
            else "Its first value is taken to be in the same turn as the reference."
        )
        text = f"{self._name} wraps by {size}, first at {time:.6g} s, and is unwrapped. {advice}"
        self._remark(f"wrap {self._name}", text, Code.UNWRAPPED)


def unflipped(messages: Messages, quaternion: Sequence[str]) -> Array:
    """Return the values with a quaternion's sign kept steady, so that it can be interpolated."""
    if not (quaternion and {*quaternion} <= {*messages.names}):
        return messages.values
    values, own = messages.values.copy(), list(map(messages.names.index, quaternion))
    with np.errstate(invalid="ignore"):
        flips = np.sum(values[1:, own] * values[:-1, own], axis=1) < 0
    values[1:, own] *= (-1) ** np.cumsum(flips)[:, None]
    return values
