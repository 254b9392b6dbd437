"""Channels averaged under overlapping triangular windows, as wide as the signals allow."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.structure import Passage
from irl_ros.core.preprocess.noise import signal_noise
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.channels import breaks, ungated, weighted
from irl_ros.core.regression.layout import Layout

# Windows are widened while that smooths away less than these shares of the variation of x, and of
# u and e. Those jump with the reference, and would otherwise never allow it.
STATE_LOSS = 0.003
JUMP_LOSS = 0.03
# The widest window, in intervals. A block is a whole number of them.
WIDEST = 1024


@dataclass(frozen=True)
class Windows:
    """R windows. Window j peaks at interval j·width and falls to zero at its neighbours' peaks.

    Those at the ends are cut short, so the windows of two runs of samples simply add.
    """

    rows: Array  # (channels, R)
    time: Array  # (R,), at each peak
    width: int  # in intervals, a power of two
    intervals: int
    step: float  # seconds an interval
    breaks: Array  # where the dynamics' equations stop or start again, in windows
    noise: Array  # the covariance of the samples' white noise
    seen_noise: Array  # the same for x and x_d as the policy saw them

    def __len__(self) -> int:
        return self.rows.shape[1]

    @staticmethod
    def of(record: Record, layout: Layout, step: float, own: slice = slice(-1)) -> "Windows":
        """Return windows of one interval each. Rows beside the ``own`` ones give context."""
        own = slice(*own.indices(len(record)))
        rows, plant, policy = ungated(layout, Passage(record), step)
        for index, weight in enumerate(weighted(layout, rows, plant, policy)):
            at = np.flatnonzero(weight != 1)
            rows[np.ix_(np.flatnonzero(layout.channel_gate == index), at)] *= weight[at]
        rows = rows[:, own]
        rows = np.vstack([rows, np.ones(rows.shape[1]), record.values[:, own]])
        signals = record.with_values(record.values.copy())
        layout.problem.derived.clear(signals)
        noise = seen_noise = signal_noise(record.clock.time, signals, record.valid)
        if layout.structure.side(policy=True):
            signals.state[:], signals.reference[:] = policy.signals.seen, policy.signals.goal
            signals.state[list(layout.problem.derived.integrals)] = 0
            seen_noise = signal_noise(record.clock.time, signals, record.valid)
        noise, seen_noise = noise * layout.together, seen_noise * layout.together
        ends = breaks(plant.holds[own])
        return Windows(rows, record.time[own], 1, rows.shape[1], step, ends, noise, seen_noise)

    def widened(self) -> "Windows":
        """Return windows twice as wide. A wide triangle is exactly a sum of three narrow ones."""
        count = len(self) // 2 + 1
        padded = np.zeros((len(self.rows), 2 * count + 1))
        padded[:, 1 : 1 + len(self)] = self.rows
        rows = padded[:, :-1:2] + padded[:, 2::2]
        rows *= 0.5
        rows += padded[:, 1::2]
        rows *= 0.5
        time = np.append(self.time[::2], self.time[-1])[:count]
        return replace(self, rows=rows, time=time, width=2 * self.width, breaks=self.breaks / 2)

    def widened_to(self, count: int, layout: Layout) -> "Windows":
        """Widen the windows until there are only so many, if the signals allow it."""
        windows = self
        while len(windows) > count and windows.width < WIDEST and windows.can_widen(layout):
            windows = windows.widened()
        return windows

    def for_fitting(self, layout: Layout) -> "Windows":
        """A fit is quicker on fewer windows, and loses nothing down to about 400."""
        return self.widened_to(800, layout)

    def followed_by(self, later: "Windows") -> "Windows":
        """Join windows of equal width. The first must cover a whole number of widths."""
        start, intervals = self.intervals // self.width, self.intervals + later.intervals
        rows = np.zeros((len(self.rows), start + len(later)))
        rows[:, : len(self)] = self.rows
        rows[:, start:] += later.rows
        share = later.intervals / intervals
        return replace(
            self,
            rows=rows,
            time=np.concatenate([self.time[:start], later.time]),
            intervals=intervals,
            breaks=np.concatenate([self.breaks, start + later.breaks]),
            noise=self.noise + share * (later.noise - self.noise),
            seen_noise=self.seen_noise + share * (later.seen_noise - self.seen_noise),
        )

    def part(self, start: int, stop: int) -> "Windows":
        """Return some of the windows. More can be joined only to the last ones."""
        inside = (self.breaks > start) & (self.breaks < stop - 1)
        return replace(
            self,
            rows=self.rows[:, start:stop],
            time=self.time[start:stop],
            intervals=min(stop * self.width, self.intervals) - start * self.width,
            breaks=self.breaks[inside] - start,
        )

    def trends(self, layout: Layout) -> Array:
        """Return (gates, R): each gate's constant channel, as a ramp over the windows."""
        return self.rows[[gate.constant for gate in layout.gates]] * np.linspace(-1, 1, len(self))

    def can_widen(self, layout: Layout, beside: Array | float = 0.0) -> bool:
        """Whether widening loses little of each signal's ``variation``, plus ``beside``."""
        if layout.structure.excites:  # a wide window would mix the noise with the state's answer
            return False
        signals, noise = self._watched(layout)
        count, width = signals.shape[1] - 2, self.width
        if count < 1:
            return True
        bends = np.diff(signals, 2)
        detail = np.einsum("ij,ij->i", bends, bends) / 4
        # What white noise leaves there, and the most that chance and a misjudged level can add.
        expected = noise * count * (2 * width**2 + 2.5) / (3 * width**3)
        lost = width * (detail - expected * (1.2 + 12 / np.sqrt(count)))
        allowed = np.full(len(lost), JUMP_LOSS)
        allowed[: len(layout.problem.derived.measured)] = STATE_LOSS
        if np.all(lost <= allowed * beside):
            return True
        return bool(np.all(lost <= allowed * (self._variation(signals, noise) + beside)))

    def variation(self, layout: Layout) -> Array:
        """Return, for x, u and e, the sum over samples of the variance that is not noise."""
        return self._variation(*self._watched(layout))

    def _variation(self, signals: Array, noise: Array) -> Array:
        count, width = signals.shape[1], self.width
        if count == 0:
            return np.zeros(len(signals))
        expected = noise * (2 * width**2 + 1) / (3 * width**3)
        return width * count * np.maximum(signals.var(axis=1) - expected, 0)

    def _watched(self, layout: Layout) -> tuple[Array, Array]:
        """Return the measured x, u and e under the whole windows, and their noise variances."""
        measured, stack = layout.problem.derived.measured, layout.problem.stack
        signals, noise = stack(self.rows[layout.ones + 1 :, 1:-2]), stack(np.diag(self.noise))
        error_noise = noise.state + noise.reference
        return (
            np.vstack([signals.state[measured], signals.control, signals.error[measured]]),
            np.concatenate([noise.state[measured], noise.control, error_noise[measured]]),
        )
