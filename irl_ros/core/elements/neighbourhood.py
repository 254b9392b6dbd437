"""The states at which a linear model can hold: near where the policy was in charge.

A log of a pendulum has its swing-up and its falls, which say nothing of the upright linear model.
It may also be caught on different turns, which are the same place to its policy.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Element, Evidence, Signals, Site, stored
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NOTABLE


@dataclass(frozen=True)
class Turns(Element):
    """Takes whole turns off an angle and its goal, so that they add nothing to the feedforward."""

    name = "turns"
    site = Site.MEASUREMENT
    index = None
    is_linear = False

    goals: tuple[tuple[int, float], ...] = stored("goals")  # each angle, with its first reference

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        record = evidence.record
        if present := evidence.present(cls):
            yield from present
        elif record.on_policy.any() and not evidence.policy.frame:
            first = _first_goals(evidence)
            turns = _turns(first, record)[:, record.on_policy]
            spans = np.ptp(record.reference[:, record.on_policy] - turns, axis=1)
            # A goal that itself goes round has no turn to come back to.
            if goals := tuple(
                (row, at) for row, at in first if turns[row].any() and spans[row] < np.pi
            ):
                yield cls(goals)

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        turns = _turns(self.goals, signals.record)
        return replace(signals, seen=signals.seen - turns, goal=signals.goal - turns)


@dataclass(frozen=True)
class Neighbourhood(Element):
    name = "neighbourhood"
    site = Site.SENSOR
    index = None
    is_linear = False

    goals: tuple[tuple[int, float], ...] = stored("goals")  # each angle, with its first reference
    low: tuple[float, ...] = stored("low", ())
    high: tuple[float, ...] = stored("high", ())

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        policy, record = evidence.policy, evidence.record
        is_linear = policy.problem.dynamics.terms.has_degree(0, 1) and not policy.frame
        if present := evidence.present(cls):
            yield from present
        elif is_linear and record.on_policy.any():
            own = cls(_first_goals(evidence))
            turns = _turns(own.goals, record)
            # Within half of the policy's own range, beyond that range.
            low, high = np.quantile((record.state - turns)[:, record.on_policy], [0, 1], axis=1)
            low, high = (tuple((a + (a - b) / 2).tolist()) for a, b in ((low, high), (high, low)))
            own = replace(own, low=low, high=high)
            strays = np.any(evidence.signals.valid > own.apply(evidence.signals).valid)
            if (turns.any() or strays) and evidence.misfit[: record.states].max() > NOTABLE:
                yield own

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        turns = _turns(self.goals, signals.record)
        state = signals.state - turns
        far = np.any((self.low > state.T) | (self.high < state.T), axis=1)
        lost = far[1:] | far[:-1] | np.diff(turns).any(axis=0)
        lost = dilated(np.pad(lost, 2), 2, 2)[2:-2]  # a sensor's context
        return replace(signals, state=state, valid=signals.valid & ~lost)


def _first_goals(evidence: Evidence) -> tuple[tuple[int, float], ...]:
    first = evidence.record.reference[:, np.argmax(evidence.record.on_policy)]
    return tuple((row, float(first[row])) for row in evidence.policy.angles)


def _turns(goals: Iterable[tuple[int, float]], record: Record) -> Array:
    """Return (n, N): the whole turns by which each reference is away from its first."""
    turns = np.zeros_like(record.state)
    for row, goal in goals:
        turns[row] = 2 * np.pi * np.round((record.reference[row] - goal) / (2 * np.pi))
    return turns
