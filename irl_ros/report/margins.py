"""Poles and stability margins of the learned loop, linearised at its reference.

With L the loop's gain from the commands back to the commands, and S = (I + L)⁻¹, the gain that
input k sees while the others stay closed is 1/Sₖₖ − 1. Friction, limits and deadbands are not
linear, and are left out.
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.closed_loop.cycle import Cycle
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.numerics import UNSOLVABLE

# A smooth command is taken as up to this many held ones for each row of the log,
_SMOOTH_CYCLES = 16
# but its delay as no more than this many, since the matrix grows with them.
_LONGEST_QUEUE = 400
# The frequencies, in radians for each period: seven decades, up to Nyquist's.
_ANGLES = np.pi * np.geomspace(1e-7, 1, 2800)
# A gain margin beyond this factor is the rounding of an integrator's phase, and as good as none.
_WIDEST = 1e3


@dataclass(frozen=True)
class Margins:
    """How far one input's gain or phase may change before the loop is unstable."""

    lowest_gain: float  # a factor below 1, or 0
    highest_gain: float  # a factor above 1, or infinity
    phase: float  # degrees; infinity if the loop's gain never crosses 1
    crossover: float  # rad/s, where that phase margin is
    delay: float  # further seconds


@dataclass(frozen=True)
class Stability:
    """Poles are in 1/s, slowest first, with only the upper one of each complex pair."""

    designed: Complex  # of the plant and the gain alone
    running: Complex  # with the hold and the loop's linear elements
    margins: list[Margins]  # for each input, or none if the loop is unstable


def stability(model: ClosedLoop) -> Stability | None:
    """Return None if the data do not fix the plant and the policy."""
    if not (model.is_determined and model.period > 0):
        return None
    try:
        with np.errstate(all="ignore"):
            cycle, bare = fine_cycle(model), model.cycle(_SMOOTH_CYCLES, bare=True)
            is_sampled = model.problem.config.reward.discrete
            designed = slowest(bare, bare.poles() if is_sampled else bare.designed_poles())
            running = slowest(cycle, cycle.poles())
            return Stability(designed, running, margins(cycle) if np.all(running.real < 0) else [])
    except UNSOLVABLE:
        return None


def fine_cycle(model: ClosedLoop) -> Cycle:
    """Return the cycle by which the loop's stability is judged."""
    rows_late = max(model.cycle().delay / model.step, 1)
    return model.cycle(int(np.clip(_LONGEST_QUEUE / rows_late, 1, _SMOOTH_CYCLES)))


def slowest(cycle: Cycle, poles: Complex) -> Complex:
    """Return a pole for each state, and for each command that the policy remembers."""
    count = int(cycle.policy.problem.steered[: len(cycle.slope)].sum()) + len(
        cycle.policy.problem.previous
    )
    chosen = poles[np.lexsort((-poles.imag, -poles.real))][:count]
    return chosen[chosen.imag >= 0]


def margins(cycle: Cycle) -> list[Margins]:
    """Return each input's margins, with the other loops closed. The loop must be stable."""
    loop = cycle.response(np.exp(1j * _ANGLES))
    sensitivity = np.linalg.inv(np.eye(len(cycle.gain)) + loop)
    own = np.diagonal(sensitivity, axis1=1, axis2=2).T
    return [_margins(1 / each - 1, _ANGLES / cycle.seconds) for each in own]


def _margins(loop: Complex, speeds: Array) -> Margins:
    """Read the margins off a loop gain, given at these frequencies in rad/s."""

    def where_zero(level: Array, values: np.ndarray) -> np.ndarray:
        at = np.flatnonzero(level[:-1] * level[1:] < 0)
        share = level[at] / (level[at] - level[at + 1])
        return values[at] + share * (values[at + 1] - values[at])

    # The gain is real at both ends too: at rest, unless the plant integrates, and at Nyquist's.
    ends = loop[[0, -1]]
    real = np.append(where_zero(loop.imag, loop), ends[np.abs(ends.imag) < np.abs(ends) / 100]).real
    factors = -1 / real[(real > -_WIDEST) & (real < -1 / _WIDEST)]
    lowest, highest = factors[factors < 1].max(initial=0), factors[factors > 1].min(initial=np.inf)
    size = np.log(np.abs(loop) + np.finfo(float).tiny)
    lags, crossovers = np.angle(-where_zero(size, loop)), where_zero(size, speeds)
    if not len(lags):
        return Margins(lowest, highest, np.inf, np.nan, np.inf)
    worst, delay = np.argmin(np.abs(lags)), np.min(lags % (2 * np.pi) / crossovers)
    return Margins(lowest, highest, np.degrees(abs(lags[worst])), crossovers[worst], delay)
