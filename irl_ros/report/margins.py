"""Poles and stability margins of the learned loop, linearised at its reference.

With w = (x, the actuator's output), a command that arrives d whole periods and a part late gives

    w[k+1] = Φw[k] + Γ₀u[k−d] + Γ₁u[k−d−1]

The controller sees y[k] = c·y[k−1] + (1 − c)·x[k], and sends u[k] = −Ky[k] + Gu[k−1]. Friction,
limits and deadbands are not linear, and are left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from irl_ros.arrays import Array, Complex, Index
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import operating_point
from irl_ros.core.inverse.path import along_the_path
from irl_ros.model.discretisation import repeated_step, zero_order_hold
from irl_ros.model.problem import Problem

# A smooth command is taken as this many held ones for each row of the log.
_SMOOTH_CYCLES = 16
# No real loop is this many periods late, and its matrix would take long to solve.
_LONGEST_QUEUE = 200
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
class LinearLoop:
    """A plant under state feedback, with the faults that are linear."""

    plant: Array  # [A B]; if ``is_discrete``, they give the change over one period
    gain: Array  # K, (m, n)
    period: float
    delay: Array | float = 0.0  # (m,): seconds, beyond the hold
    lag: float = 0.0
    filters: Array | float = 0.0  # (n,): the time constant on each state
    carry: Array | float = 0.0  # G, (m, m)
    is_discrete: bool = False

    @staticmethod
    def of(problem: Problem, model: ClosedLoop) -> "LinearLoop | None":
        """Return None if the data do not fix the plant and the policy."""
        problem, model = along_the_path(problem, model)
        config, loop = problem.config, model.loop or {}
        operating = operating_point(problem, model)
        plant = operating.coefficients @ problem.dynamics.term_jacobian(operating.point)
        if not (model.is_determined and np.isfinite(plant).all() and model.period > 0):
            return None
        if problem.dynamics.discrete:
            plant = repeated_step(plant, operating.rows) - np.eye(*plant.shape)
        lag = loop.get("lag", config.control.lag or 0.0)
        delay = np.full(config.inputs, model.delay - lag if loop else config.control.delay or 0.0)
        if "delays" in loop:
            delay += np.array(list(loop["delays"].values())) - loop["delay"]
        delay = np.maximum(delay, 0)
        period = model.period
        if not (config.control.hold or config.reward.discrete):
            period = max(period / _SMOOTH_CYCLES, 2 * delay.max() / _LONGEST_QUEUE)
        if delay.max() > _LONGEST_QUEUE * period:
            return None
        filters = [loop.get("filters", {}).get(f"x{k + 1}", 0.0) for k in range(config.states)]
        gain, carry = problem.gain(model.w_u), problem.carry(model.w_u)
        faults = delay, max(lag, 0.0), np.maximum(filters, 0)
        return LinearLoop(plant, gain, period, *faults, carry, problem.dynamics.discrete)

    def designed_poles(self, is_sampled: bool) -> Complex:
        """Return the poles with no fault: of A − BK, or of the sampled loop, in 1/s."""
        if is_sampled:
            return replace(self, delay=0.0, lag=0.0, filters=0.0).poles()
        a, b = np.hsplit(self.plant, [len(self.plant)])
        return _slowest(np.linalg.eigvals(a - b @ self.gain), len(a))

    def poles(self) -> Complex:
        """Return the n poles that die away slowest, as s = ln(z) / T."""
        (m, n), (flow, early, late, whole) = self.gain.shape, self._sampled()
        size, arriving = len(flow) + n + m * (whole.max() + 1), m * whole + np.arange(m)
        # The state is w, then y[k−1], then the commands from u[k−1] back to u[k−d−1].
        w, seen, sent = np.split(np.eye(size), np.cumsum([len(flow), n]))
        kept = self._kept[:, None]
        seen = kept * seen + (1 - kept) * w[:n]
        sent = np.vstack([np.dot(self.carry, sent[:m]) - self.gain @ seen, sent])
        w = flow @ w + early @ sent[arriving] + late @ sent[arriving + m]
        z = np.linalg.eigvals(np.vstack([w, seen, sent[:-m]])).astype(complex)
        return _slowest(np.log(z[z != 0]) / self.period, n + m * bool(np.any(self.carry)))

    def margins(self) -> list[Margins]:
        """Return each input's margins, with the other loops closed. The loop must be stable."""
        (m, n), (flow, early, late, whole) = self.gain.shape, self._sampled()
        z = np.exp(1j * _ANGLES)[:, None, None]
        state = np.linalg.solve(z * np.eye(len(flow)) - flow, (early + late / z) / z**whole)[:, :n]
        kept = self._kept[:, None]
        loop = self.gain @ ((1 - kept) / (1 - kept / z) * state)
        loop = np.linalg.solve(np.eye(m) - self.carry / z, loop)
        sensitivity = np.linalg.inv(np.eye(m) + loop)
        return [_margins(1 / sensitivity[:, k, k] - 1, _ANGLES / self.period) for k in range(m)]

    @property
    def _kept(self) -> Array:
        """(n,): each filter's c."""
        return np.zeros(len(self.plant)) + self.filters / (self.filters + self.period)

    def _sampled(self) -> tuple[Array, Array, Array, Index]:
        """Return Φ, Γ₀, Γ₁ and d."""
        m, n = self.gain.shape
        delays = (np.zeros(m) + self.delay) / self.period
        if self.is_discrete:
            flow, effect = np.hsplit(self.plant + np.eye(n, n + m), [n])
            return flow, effect, 0 * effect, np.round(delays).astype(int)
        plant = self.plant
        if self.lag:
            plant = block_diag(plant, np.eye(m) / self.lag)
            plant[n:, n : n + m] = -np.eye(m) / self.lag
        flow, effect = np.hsplit(zero_order_hold(plant, self.period), [len(plant)])
        # Γ₀ is what a command does in the part of its first period that is left when it arrives.
        rests = (1 - delays % 1) * self.period
        early = [zero_order_hold(plant, rest)[:, len(plant) + k] for k, rest in enumerate(rests)]
        return flow, np.transpose(early), effect - np.transpose(early), delays.astype(int)


def _slowest(poles: Complex, count: int) -> Complex:
    """Return so many poles, but only the upper one of each complex pair."""
    slowest = poles[np.lexsort((-poles.imag, -poles.real))][:count]
    return slowest[slowest.imag >= 0].astype(complex)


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
