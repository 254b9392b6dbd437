"""The states at which a linear model can hold: near where the policy was in charge.

A log of a pendulum has its swing-up and its falls, which say nothing of the upright linear model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Element, Evidence, Signals, Site, stored
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NOTABLE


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
            first = record.reference[:, np.argmax(record.on_policy)]
            own = cls(tuple((row, float(first[row])) for row in policy.angles))
            turns = own._turns(record)
            # Within half of the policy's own range, beyond that range.
            low, high = np.quantile((record.state - turns)[:, record.on_policy], [0, 1], axis=1)
            low, high = (tuple(((3 * a - b) / 2).tolist()) for a, b in ((low, high), (high, low)))
            own = replace(own, low=low, high=high)
            strays = np.any(evidence.signals.valid > own.apply(evidence.signals).valid)
            if (turns.any() or strays) and evidence.misfit[: record.states].max() > NOTABLE:
                yield own

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def _turns(self, record: Record) -> Array:
        turns = np.zeros_like(record.state)
        for row, goal in self.goals:
            turns[row] = 2 * np.pi * np.round((record.reference[row] - goal) / (2 * np.pi))
        return turns

    def apply(self, signals: Signals) -> Signals:
        turns = self._turns(signals.record)
        state = signals.state - turns
        far = np.any((self.low > state.T) | (self.high < state.T), axis=1)
        lost = far[1:] | far[:-1] | np.diff(turns).any(axis=0)
        lost = dilated(np.pad(lost, 2), 2, 2)[2:-2]  # a sensor's context
        return replace(signals, state=state, valid=signals.valid & ~lost)
