"""The rows of a log as the situations in which an MPC planned, with the moves that it made."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.controllers.mpc.plan import Form
from irl_ros.core.numerics import TINY, dilated, evenly_by_weight
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import ROUGH
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Situations:
    record: Record
    rows: Index
    stride: float  # rows in a period of the controller

    @staticmethod
    def among(record: Record, kept: Mask, period: float, ahead: int) -> "Situations":
        """Keep to the rows whose previous command was logged, and the periods ``ahead`` too."""
        stride = period / record.step
        broken = np.append(~record.valid | (record.cycles > 1), True)
        is_whole = ~dilated(broken, max(round(ahead * stride) - 1, 0), 1)
        return Situations(record, np.flatnonzero(kept & is_whole), stride)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def commands(self) -> Array:
        """(R, m)."""
        return self.record.control.T[self.rows]

    def values(self, form: Form) -> Array:
        """Return (R, S). Past the end of the record, the reference stays as it was."""
        record, rows = self.record, self.rows
        ahead = np.round(np.arange(1 + form.ahead) * self.stride).astype(int)
        goals = record.reference.T[np.minimum(rows[:, None] + ahead, len(record) - 1)]
        now = record.state.T[rows], record.control.T[np.maximum(rows - 1, 0)]
        return np.column_stack([*now, np.ones(len(rows)), goals.reshape(len(rows), -1)])

    def sample(self, count: int) -> "Situations":
        """Return about so many of them, chosen for how much the loop moved."""
        if len(self) <= count:
            return self
        moved = np.vstack([self.record.error, self.record.control])[:, self.rows]
        moved = np.abs(moved - np.median(moved, axis=1, keepdims=True))
        worth = np.minimum(moved / (moved.mean(axis=1, keepdims=True) + TINY), 1).mean(axis=0)
        return replace(self, rows=self.rows[np.unique(evenly_by_weight(worth + ROUGH, count))])


def in_charge(problem: Problem, record: Record) -> Mask:
    """Return the rows that the MPC gave, with those that stay at a limit and so show no policy."""
    limits = problem.limits
    at_limit = np.any((record.control <= limits.low) | (record.control >= limits.high), axis=0)
    shown = (record.on_policy | at_limit)[
        np.maximum.accumulate(np.arange(len(record)) * record.fresh)
    ]
    return dilated(shown, 0, 2)
