"""The bounds that the user gave, and those that the samples suggest."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.config import Config
from irl_ros.core.controllers.mpc.plan import CONTROL, RATE, STATE, Side
from irl_ros.core.findings import label
from irl_ros.core.numerics import dilated
from irl_ros.core.thresholds import NEGLIGIBLE, NOTABLE, ROUGH, SIGNIFICANT
from irl_ros.model.stack import SignalStack

# An extreme that a signal comes back to this often is no accident of one move.
VISITS = 3

Levels = Sequence[float]


class Extreme(NamedTuple):
    """Where a bound would be, if the log has met it."""

    level: float
    span: float  # of the signal
    share: float  # of the rows that are at it, or zero if that is no sign of a bound
    recurs: bool

    @property
    def is_evident(self) -> bool:
        return self.recurs and self.share > 0


def declared_bounds(config: Config, period: float) -> dict[Side, float]:
    control, state = config.control, config.state
    return bounds_of((control.min, control.max), control.rate_limit, (state.min, state.max), period)


def bounds_of(
    control: Sequence[Levels], rate_limit: Levels, state: Sequence[Levels], period: float
) -> dict[Side, float]:
    """Return the finite ones. ``control`` and ``state`` have the lower and the upper levels."""
    changes = [[sign * period * rate for rate in rate_limit] for sign in (-1, 1)]
    given = {CONTROL: control, RATE: changes, STATE: state}
    return {
        Side(kind, signal, sign): float(level)
        for kind, both in given.items()
        for sign, levels in zip((-1, 1), both, strict=True)
        for signal, level in enumerate(levels)
        if np.isfinite(level)
    }


def parameter_of(side: Side) -> str:
    if side.kind == RATE:
        return "control.rate_limit"
    return f"{side.kind}.{'max' if side.sign > 0 else 'min'}"


def bound_text(config: Config, side: Side, level: float, period: float) -> str:
    """Return words such as "x2 (speed) at most 0.6"."""
    name = label(config, "x" if side.kind == STATE else "u", side.signal)
    if side.kind == RATE:
        way = "rising" if side.sign > 0 else "falling"
        return f"{name} {way} by at most {abs(level) / period:.3g} a second"
    return f"{name} at {'most' if side.sign > 0 else 'least'} {level:.3g}"


def extremes(logged: SignalStack, rows: Index, noise: Array) -> Iterator[tuple[Side, Extreme]]:
    """Yield each side's, over some ``rows``. ``noise`` has the variances of x and u."""
    commands, (on_state, on_control) = logged.control[:, rows], np.split(noise, [logged.states])
    signals = {
        CONTROL: (commands, on_control),
        RATE: (commands - logged.control[:, rows - 1], 2 * on_control),
        STATE: (logged.state[:, rows], on_state),
    }
    for (kind, (values, variances)), sign in product(signals.items(), (-1, 1)):
        for signal, own in enumerate(sign * values):
            if not (span := float(np.ptp(own))):
                continue
            width = min(SIGNIFICANT * variances[signal] ** 0.5, ROUGH * span) + NEGLIGIBLE * span
            level, recurs = _plateau(own, width)
            near = np.abs(own - level) <= width
            share = float(near.mean()) * bool(near.sum() >= VISITS)
            if kind == STATE:  # one that rests at its furthest goal has met no bound
                errors = np.abs(logged.error[signal, rows[near]])
                share *= bool(np.median(errors) > max(width, NOTABLE * span))
            if kind == RATE:  # nor has a jump that only the input's own bound ended
                ends = sign * commands[signal]
                share *= bool(ends[near].min() < ends.max() - 2 * width)
            yield Side(kind, signal, sign), Extreme(sign * level, span, share, recurs)


def _plateau(values: Array, width: float) -> tuple[float, bool]:
    """Return the level of the highest values, and whether they keep coming back.

    A lone value above a plateau, as from a push, is passed over.
    """
    found = []
    for top in np.sort(values)[::-1][:VISITS]:
        level = float(top)
        for _ in range(VISITS):
            own = np.sort(values[np.abs(values - level) <= width])
            level = float(own[len(own) // 2])
        near = dilated(np.abs(values - level) <= width, VISITS, 0)[:-VISITS]
        found.append((level, bool(np.sum(np.diff(near, prepend=False) & near) >= VISITS)))
    return next((own for own in found if own[1]), found[0])
