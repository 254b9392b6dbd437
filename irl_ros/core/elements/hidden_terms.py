"""Terms that a loop may have and that a short or noisy log can hide.

After one move, or on a few sines, such a term can leave no residual and still move Q by half. So
the equations are tried with each. They are never selected: what they would change goes into the
standard errors. Rich data exclude them, and so does a controller that saw the logged noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from irl_ros.core.elements.curvature import Curvature
from irl_ros.core.elements.element import Candidate, Element, Evidence, Signals, Site, stored
from irl_ros.core.filters import Filter
from irl_ros.core.thresholds import NOTABLE, ROUGH, USUAL

# With more pairs of a state and an input, their test would take longer than all the others.
MOST_LEVERS = 8


@dataclass(frozen=True)
class HiddenForces(Curvature):
    """A slope that differs on one side, as with a cable, and a drive that weakens with time."""

    name = "hidden_forces"

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        return (replace(item, odds=0) for item in super().candidates(evidence))

    def apply(self, signals: Signals) -> Signals:
        states, inputs = np.split(self._offsets(signals), [len(signals.state)])
        terms = np.vstack([np.maximum(states, 0), inputs * np.linspace(0, 1, inputs.shape[1])])
        return replace(signals, terms={**signals.terms, self.key: terms})

    findings = Element.findings


@dataclass(frozen=True)
class HiddenLevers(HiddenForces):
    """An input whose effect changes with a state or with its size, as a motor's does with speed."""

    name = "hidden_levers"

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        """They are many, so only a plant that misfits is tried with them."""
        n, m = evidence.record.states, len(evidence.record.control)
        if evidence.misfit[:n].max() > NOTABLE / 2 and n * m <= MOST_LEVERS:
            for item in super().candidates(evidence):
                own = cast(HiddenLevers, item.trials[0][0])
                own = replace(own, coefficients=(0.0,) * (2 * n * m * len(own.loaded)))
                yield replace(item, trials=[[own]], usual=(USUAL,) * (2 * n * m))

    def apply(self, signals: Signals) -> Signals:
        states, inputs = np.split(self._offsets(signals), [len(signals.state)])
        terms = np.vstack([own * inputs for own in (*states, *np.abs(states))])
        return replace(signals, terms={**signals.terms, self.key: terms})


@dataclass(frozen=True)
class HiddenMemory(Element):
    """A part of the last command, as an observer or a smoothed log would add it to the law."""

    name = "hidden_memory"
    site = Site.MEMORY

    index: int = stored("input")
    coefficients: tuple[float, ...] = stored("factors", (0.0,))

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        problem = evidence.policy.problem
        if not (problem.previous or any(own.excites for own in evidence.elements)):
            for index in range(problem.config.inputs):
                yield Candidate([[cls(index)]], 0, usual=(ROUGH,))

    @property
    def loaded(self) -> tuple[int, ...]:
        return (self.index,)

    def apply(self, signals: Signals) -> Signals:
        last = Filter.shift(1)(signals.command[self.index])
        return replace(signals, terms={**signals.terms, self.key: last[None]})
