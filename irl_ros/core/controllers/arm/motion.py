"""An arm's samples, with a row for each sample and a column for each joint."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import CLEARANCE, NEGLIGIBLE

# The most rows by which the logged state or goal may be from those that a command answered.
MOST_SHIFT = 3
# An instrument is made of the states this many rows before, and one more. Noise that a driver's
# difference of positions leaves in a velocity is then no part of it.
LAG = 2
# A command is at a limit if it takes its extreme this many times as often as the next value.
_CLIPPED = 4
# Seconds to either side over which a goal's velocity may be smoothed.
_WIDEST = 0.07


@dataclass(frozen=True)
class Seen:
    """What a law reads."""

    position: Array
    velocity: Array
    goal: Array
    goal_velocity: Array
    goal_acceleration: Array

    def __getitem__(self, rows: slice | Index) -> "Seen":
        return Seen(*(getattr(self, item.name)[rows] for item in fields(self)))

    @property
    def errors(self) -> tuple[Array, Array]:
        """How far the positions and the velocities are short of their goals."""
        return self.goal - self.position, self.goal_velocity - self.velocity

    def shifted(self, state: int, goal: int) -> "Seen":
        """Return the state and the goal of so many rows before each. The ends wrap round."""
        lags = (state, state, goal, goal, goal)
        parts = (getattr(self, item.name) for item in fields(self))
        return Seen(*(np.roll(part, lag, axis=0) for part, lag in zip(parts, lags, strict=True)))

    def foreseen(self, step: float) -> "Seen":
        """Return it with the state that earlier rows predict, which lacks this row's noise."""
        velocity = (np.roll(self.velocity, LAG, 0) + np.roll(self.velocity, LAG + 1, 0)) / 2
        position = np.roll(self.position, LAG, 0) + LAG * step * velocity
        return replace(self, position=position, velocity=velocity)


@dataclass(frozen=True)
class Motion:
    rows: Index  # among the kept ones
    time: Array
    step: float
    steps: Array  # seconds to the next row
    seen: Seen
    effort: Array  # as logged
    command: Array  # that, less a given feedforward
    joined: Mask  # (N,): the next row follows with no gap
    answers: Mask  # the law gave this command, and the rows around it are whole
    clipped: Mask  # the command sits at a limit that was not declared
    smooth: Mask  # (N,): the goal's acceleration is known around this row
    jumps: Mask  # (N,): the goal steps near this row

    @staticmethod
    def of(record: Record, has_derived_goal: bool) -> "Motion":
        position, velocity = (part.T.copy() for part in np.split(record.state, 2))
        goal, goal_velocity = (part.T.copy() for part in np.split(record.reference, 2))
        # Stamps that jitter move the median step, and the goal's acceleration with it.
        steps = record.steps[record.valid]
        step = float(steps.sum() / np.maximum(np.round(steps / record.step), 1).sum())
        acceleration, smooth = _acceleration(goal_velocity, step)
        joined, effort = np.append(record.valid, False), record.control.T.copy()
        around = MOST_SHIFT + LAG + 2
        lost = dilated(~joined, around, around)
        lost |= dilated(record.fresh & ~record.on_policy, MOST_SHIFT, MOST_SHIFT)
        lost |= ~smooth & has_derived_goal  # its rate is no better known there
        clipped = np.column_stack([_at_limits(own, record.fresh) for own in effort.T])
        return Motion(
            np.arange(len(record)),
            record.time,
            step,
            np.where(joined, np.append(record.steps, 1), step),
            Seen(position, velocity, goal, goal_velocity, acceleration),
            effort,
            record.policy_command.T.copy(),
            joined,
            (record.on_policy & ~lost)[:, None] & ~clipped,
            clipped,
            smooth,
            dilated(np.append(record.jumps, False) & joined, MOST_SHIFT + 1, MOST_SHIFT + 1),
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Motion":
        parts: dict[str, Any] = {k: own[rows] for k, own in vars(self).items() if k != "step"}
        inside = ~dilated(np.zeros(len(parts["time"]), bool), *[MOST_SHIFT + LAG + 2] * 2)
        return replace(self, **parts | {"answers": parts["answers"] & inside[:, None]})


def hann_windows(rows: int, half_width: int) -> csr_matrix:
    """Return the matrix that averages rows under Hann windows, each half over the one before."""
    shape = np.hanning(2 * half_width + 1)[:-1] / half_width
    starts = np.arange(0, rows - len(shape) + 1, half_width)
    columns = (starts[:, None] + np.arange(len(shape))).ravel()
    ends = len(shape) * np.arange(len(starts) + 1)
    return csr_matrix((np.tile(shape, len(starts)), columns, ends), (len(starts), rows))


def _at_limits(effort: Array, fresh: Mask) -> Mask:
    """Return where an effort is at an extreme that it takes far more often than the next value."""
    levels, counts = np.unique(effort[fresh], return_counts=True)
    counts = np.pad(counts, (0, 1) if len(counts) < 2 else 0)
    ends = [
        end for end, inner in ((0, 1), (-1, -2)) if counts[end] >= _CLIPPED * max(counts[inner], 1)
    ]
    return np.isin(effort, levels[ends]) & fresh


def _acceleration(velocity: Array, step: float) -> tuple[Array, Mask]:
    """Return a goal's acceleration, and where it holds.

    It is the slope of a local quartic (Savitzky and Golay), as wide as the log's rounding needs.
    """
    bends = np.abs(np.diff(np.pad(velocity, ((2, 2), (0, 0)), "edge"), 4, axis=0))
    moving = velocity.any(axis=1) | ~velocity.any()  # rest shows neither rounding nor size
    usual, changes = np.median(bends[moving], axis=0), np.abs(np.gradient(velocity, axis=0))
    size = NEGLIGIBLE * np.quantile(changes[moving], 0.9, axis=0)
    kinks = (bends > CLEARANCE * usual + size).any(axis=1)
    for reach in (2, 4, 8, 16, 32):
        taps = np.linalg.pinv(np.vander(np.arange(-reach, reach + 1) / reach, 5))[-2] / reach
        # The median of a fourth difference is 5.6 times the noise.
        if reach * step > _WIDEST / 2 or np.all(np.linalg.norm(taps) * usual / 5.6 <= size / 4):
            break
    smooth = ~dilated(kinks, reach + MOST_SHIFT, reach + MOST_SHIFT)
    if smooth.mean() < 0.2:  # a goal that is held between messages has no acceleration to give
        return 0 * velocity, np.ones(len(velocity), bool)
    slope = sum(tap * np.roll(velocity, reach - k, axis=0) for k, tap in enumerate(taps))
    moves = np.ptp(velocity, axis=0) > 0
    return slope / step * np.outer(~dilated(kinks, reach - 1, reach - 1), moves), smooth
