"""The learned loop, simulated from the logged reference and feedforward, beside the logged state.

A linear loop needs no stepping: log₂N doublings of its matrix sum its response.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.closed_loop.cycle import Cycle
from irl_ros.core.elements.element import Signals
from irl_ros.core.numerics import dilated, smoothed
from irl_ros.core.thresholds import NEGLIGIBLE, ROWS_EACH

# Cycles that are stepped side by side start this far apart.
CHUNK = 192
# Only the longest episodes are replayed, up to this many.
MOST_EPISODES = 64


@dataclass(frozen=True)
class Replay:
    time: Array  # (N,): seconds, with the gaps closed
    logged: Array  # (n, N)
    replayed: Array  # (n, N): NaN where there is nothing to compare
    reference: Array  # (n, N)

    @property
    def scores(self) -> Array:
        """(n,): 1 − residual variance / variance, or NaN for a state that never moved."""
        kept = np.isfinite(self.replayed).all(axis=0)
        if kept.sum() < 2:
            return np.full(len(self.logged), np.nan)
        variance = self.logged[:, kept].var(axis=1)
        missed = np.mean((self.logged - self.replayed)[:, kept] ** 2, axis=1)
        return 1 - missed / np.where(variance > 0, variance, np.nan)


def replayed(cycle: Cycle, signals: Signals, feedforward: Array, command: Array) -> Replay:
    """Return the replay of the ``signals`` that face the policy. ``feedforward`` (m, N) is u_d."""
    record = signals.record
    result = np.full(record.state.shape, np.nan)
    good = np.append(record.valid, False) | np.append(False, record.valid)
    asked = feedforward + cycle.policy.step(
        cycle.w_u, signals.seen - signals.goal, np.roll(command, 1, 1)
    )
    in_charge = _in_charge(signals, command, asked)
    starts = 1 + np.flatnonzero(record.starts[1:] | (in_charge[1:] & ~in_charge[:-1]))
    episodes = (
        a + np.flatnonzero((good & in_charge)[a:b]) for a, b in pairwise([0, *starts, len(good)])
    )
    low, high = record.state[:, good].min(axis=1), record.state[:, good].max(axis=1)
    inputs = np.vstack([signals.goal, record.reference, feedforward])
    for rows in (
        sorted(episodes, key=len)[-MOST_EPISODES:] if np.isfinite(cycle.closed).all() else ()
    ):
        if len(rows) > 4 * record.states:
            episode = _Episode(cycle, record.clock.time[rows], low, high)
            result[:, rows] = episode.run(record.state[:, rows], command[:, rows], inputs[:, rows])
    return Replay(record.clock.time, record.state, result, record.reference)


def _in_charge(signals: Signals, command: Array, asked: Array) -> Mask:
    """Return all but the long runs of commands that neither follow the policy nor lag behind it."""
    fresh, run = signals.record.fresh, 2 * ROWS_EACH
    is_closed = signals.on_policy[np.maximum.accumulate(np.arange(len(fresh)) * fresh)]
    low, high = command.min(axis=1, keepdims=True), command.max(axis=1, keepdims=True)
    gap = np.clip(asked, low, high) - command
    follows = (np.abs(gap) <= (high - low) / 10) | (
        gap * np.diff(command, prepend=command[:, :1]) > 0
    )
    foreign = smoothed(1.0 * ~(is_closed | follows.all(axis=0)), run) > 0.25
    return is_closed | ~(foreign | ~dilated(is_closed, 10 * run, 10 * run))


class _Episode:
    """Rows at these times, of a state that stays between ``low`` and ``high``."""

    def __init__(self, cycle: Cycle, time: Array, low: Array, high: Array) -> None:
        self._cycle, self._time = cycle, time
        self._grid = time[0] + cycle.seconds * np.arange(
            int((time[-1] - time[0]) / cycle.seconds) + 2
        )
        self._span = np.where(high > low, high - low, 1)[:, None]
        # A replay that leaves that range by ten times its size has diverged, and is cut off.
        self._range = low[:, None] - 10 * self._span, high[:, None] + 10 * self._span

    def _rows(self, lead: int) -> Index:
        """Return each cycle's latest row, allowing for a clock that jitters."""
        times = self._grid + self._cycle.seconds * (lead + 0.5)
        return np.maximum(np.searchsorted(self._time, times, "right") - 1, 0)

    def _at_rows(self, values: Array) -> Array:
        return np.array([np.interp(self._time, self._grid, row) for row in values])

    def run(self, logged: Array, command: Array, inputs: Array) -> Array:
        """``inputs`` has the goal, the reference and u_d."""
        cycle, n, rows = self._cycle, len(logged), self._rows(0)
        ahead = inputs[:, self._rows(cycle.lead)]
        ahead[n : 2 * n] = inputs[n : 2 * n, rows]
        starts = cycle.at_rest(logged[:, rows[::CHUNK]], command[:, rows[::CHUNK]])
        states = (
            self._summed(starts[:, :1], ahead) if cycle.is_linear else self._stepped(starts, ahead)
        )
        result = np.clip(np.nan_to_num(self._at_rows(states)), *self._range)
        if np.abs(np.linalg.eigvals(cycle.closed)).max() > 1 + 1 / len(rows):
            return result
        # The start is fitted: the free responses take up what they can of the difference.
        free, power = cycle.at_rest(np.eye(n), np.zeros((len(command), n))), cycle.closed
        while free.shape[1] < n * len(rows) and np.abs(power).max() > 1e-9:
            free, power = np.hstack([free, power @ free]), power @ power
        free = np.pad(cycle.logged @ free, ((0, 0), (0, max(n * len(rows) - free.shape[1], 0))))
        modes = np.array([self._at_rows(free[:, k::n][:, : len(rows)]) for k in range(n)])
        # An integral that was not logged is known only up to a constant.
        summed = list(cycle.policy.problem.derived.integrals)
        modes = np.vstack([modes, np.eye(n)[summed, :, None] + 0 * self._time])
        modes *= self._span[[*range(n), *summed], None]
        scaled = (modes / self._span).reshape(len(modes), -1)
        missed = ((logged - result) / self._span).ravel()
        shares = np.linalg.lstsq(scaled @ scaled.T, scaled @ missed, rcond=1e-10)[0]
        return result + np.tensordot(shares, modes, 1)

    def _summed(self, start: Array, inputs: Array) -> Array:
        """Return the logged state of z[k] = Σ Φʲ·drive[k − j]."""
        cycle, n = self._cycle, len(self._span)
        at_zero = np.zeros((len(start), inputs.shape[1]))
        drive = cycle.advanced(at_zero, *np.split(inputs, [n, 2 * n]))
        states, power, rows = np.hstack([start, drive[:, :-1]]), cycle.closed, 1
        while rows < states.shape[1] and np.abs(power).max() > 1e-15:
            states[:, rows:] += power @ states[:, :-rows]
            power, rows = power @ power, 2 * rows
        return cycle.logged @ states

    def _stepped(self, starts: Array, inputs: Array) -> Array:
        """Step all chunks at once, and again from where the one before ended, until they join.

        The logged ``starts`` are only a first guess. A stable loop forgets them, so a few rounds
        give what stepping from the first cycle to the last would.
        """
        n, count, chunks = len(self._span), inputs.shape[1], starts.shape[1]
        inputs = np.pad(inputs, ((0, 0), (0, chunks * CHUNK - count))).reshape(-1, chunks, CHUNK)
        goal, reference, feedforward = np.split(inputs.transpose(2, 0, 1), [n, 2 * n], axis=1)
        logged, gaps = np.empty((n, chunks, CHUNK)), []
        for _ in range(chunks):
            now = starts
            for index in range(min(CHUNK, count)):
                logged[:, :, index] = self._cycle.logged @ now
                now = self._cycle.advanced(now, goal[index], reference[index], feedforward[index])
            has_diverged = ~np.all((now[:n] > self._range[0]) & (now[:n] < self._range[1]), axis=0)
            now[:, has_diverged] = starts[:, has_diverged]
            apart = np.abs(now[:n, :-1] - starts[:n, 1:]) / self._span
            gaps.append(apart.sum())
            # A loop whose chunks come no nearer in three rounds is unstable or chaotic.
            if apart.max(initial=0) < NEGLIGIBLE / 2 or (gaps[3:] and gaps[-1] > 0.9 * gaps[-4]):
                break
            starts = np.hstack([starts[:, :1], now[:, :-1]])
        return logged.reshape(n, -1)[:, :count]
