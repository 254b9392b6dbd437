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
# A command that sits at its extreme on this many rows is at a limit.
_CLIPPED = 4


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
    def of(record: Record) -> "Motion":
        position, velocity = (part.T.copy() for part in np.split(record.state, 2))
        goal, goal_velocity = (part.T.copy() for part in np.split(record.reference, 2))
        acceleration, smooth = _acceleration(goal_velocity, record.step)
        joined, effort = np.append(record.valid, False), record.control.T.copy()
        around = MOST_SHIFT + LAG + 2
        lost = dilated(~joined, around, around)
        lost |= dilated(record.fresh & ~record.on_policy, MOST_SHIFT, MOST_SHIFT)
        clipped = np.zeros(effort.shape, bool)
        for extreme in (effort == effort.min(axis=0), effort == effort.max(axis=0)):
            extreme &= record.fresh[:, None]
            clipped |= extreme & (extreme.sum(axis=0) >= _CLIPPED)
        return Motion(
            np.arange(len(record)),
            record.time,
            record.step,
            np.where(joined, np.append(record.steps, 1), record.step),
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


def averaged(windows: csr_matrix, values: Array) -> Array:
    """Apply the ``windows`` to the first axis."""
    return np.reshape(windows @ values.reshape(len(values), -1), (-1, *values.shape[1:]))


def _acceleration(velocity: Array, step: float) -> tuple[Array, Mask]:
    """Return a goal's acceleration by differences of fourth order, and where those hold."""
    early, before, after, late = (np.roll(velocity, lag, axis=0) for lag in (2, 1, -1, -2))
    acceleration = (8 * (after - before) - (late - early)) / (12 * step)
    bends = np.abs(early + late - 4 * (before + after) + 6 * velocity) / step
    usual = CLEARANCE * np.median(bends, axis=0)
    kinks = bends > usual + NEGLIGIBLE * np.quantile(np.abs(acceleration), 0.9, axis=0)
    smooth = ~dilated(kinks.any(axis=1), MOST_SHIFT + 1, MOST_SHIFT + 1)
    if smooth.mean() < 0.5:  # a goal that is held between messages has no acceleration to give
        return 0 * velocity, np.ones(len(velocity), bool)
    return acceleration * smooth[:, None], smooth
