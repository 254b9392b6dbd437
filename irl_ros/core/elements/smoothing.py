"""A filter that the controller has put on its command, or on its goal.

With D = 1 − z⁻¹ it is (1 + b₁D + b₂D²) / (1 + a₁D + a₂D²), whose steady gain is 1. A low-pass needs
only a₁, a lead b₁ too, and a notch all four. Filtering a linear policy's command is the same as
filtering all that the policy sees.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.core.elements.element import (
    Candidate,
    Element,
    Errors,
    Evidence,
    Parameter,
    Port,
    Site,
    stored,
)
from irl_ros.core.elements.shift import SLOWEST
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY, dilated, lagged, least_squares
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NOTABLE, ROUGH
from irl_ros.model.problem import Problem

# This ending of a target marks its rival, which filters the state instead.
ON_STATE = ", as the state"


@dataclass(frozen=True)
class Smoothing(Element):
    name = "smoothing"
    site = Site.MEASUREMENT
    index = None

    target: str = stored("target")  # "command" or "goal"
    factors: tuple[float, ...] = stored("factors")  # the first one, two or four of a₁, b₁, a₂, b₂
    step: float = stored("step")  # the length of the rows that they are for
    states: int = stored("states")

    @property
    def key(self) -> Hashable:
        return self.name, self.target.removesuffix(ON_STATE)

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        record, present = evidence.record, {own.target: own for own in evidence.present(cls)}
        # Under reward.increments the policy has its last command as a feature already.
        targets = ["command"] * (not evidence.policy.problem.previous)
        for target in targets + ["goal"] * bool(np.ptp(record.reference, axis=1).any()):
            own = present.get(target, cls(target, (), record.step, record.states))
            longest = max(min(2 / evidence.bandwidth, len(record) / 50), 4)
            starts: list[tuple[float, ...]] = []
            if not own.factors:
                starts = [(lag,) for lag in (1.0, *np.geomspace(0.3, longest, 8).tolist())]
                starts += [(1.0, 2.0), (3.0, 6.0)] * (target == "command")
            elif len(own.factors) < 4:
                lag, lead = (*own.factors, 0.0)[:2]
                starts = [(lag, lead, share * lag**2, 0.0) for share in (0.2, 0.5)]
                starts += [(1.5 * lag, lag / 2)] * (len(own.factors) == 1)
            if len(own.factors) < 4:
                starts += (each for order in (1, 2) for each in _fitted(evidence, order, target))
            trials = [[t] for t in (replace(own, factors=s) for s in starts) if t.is_possible]
            waits = evidence.policy.problem.derived.has_rates  # for the filters on those
            yield Candidate(trials, 0, is_last_resort=waits, is_flexible=not own.factors)

    @property
    def is_possible(self) -> bool:
        """No designer amplifies noise tenfold: a fit that does has inverted the plant.

        And a goal's filter smooths it. One that passes a step at once mimics an observer.
        """
        own = self._filter(self.step)
        if own.context[0] * self.step > 7 * SLOWEST:  # it takes seven time constants to fade
            return False
        if max(map(abs, (own.numerator[0], *own.denominator[1:]))) < NOTABLE:  # it is a mere shift
            return False
        if self.target == "goal":
            return own.numerator[0] < (1 - ROUGH) * own.denominator[0] and own.group_delay > 0
        return bool(abs(own.response(np.array(-1.0))) < 10)

    def simpler(self) -> Iterator[Element | None]:
        yield None
        if len(self.factors) > 1:
            lag, lead = self.factors[:2]
            yield replace(self, factors=(lag, lead) if self.factors[2:] else (max(lag - lead, 0),))

    def rivals(self) -> Iterator[Element]:
        """The plant ties the last command to the state's change. So a filter on the state, in the
        controller or in the logger, can pass for this one with another gain."""
        late = self._filter(self.step).group_delay
        start = (max(late, 0.0), max(-late, 0.0), 0.0, 0.0)[: len(self.factors)]
        yield replace(self, target=f"{self.target}{ON_STATE}", factors=start)

    def bounds(self, step: float) -> Iterator[Parameter]:
        for entry, value in enumerate(self.factors):
            span = 0.25 + abs(value) / 2
            least = 0 if len(self.factors) == 1 else -np.inf
            yield Parameter("factors", max(value - span, least), value + span, entry)

    def _filter(self, step: float) -> Filter:
        a1, b1, a2, b2 = (*self.factors, 0, 0, 0)[:4] * (self.step / step) ** np.array([1, 1, 2, 2])
        # These keep both poles inside the unit circle.
        a1 = max(a1, -0.99 if self.factors[2:] else -0.49)
        a2 = max(a2, -(0.99 + 2 * a1) / 4, -(0.99 + a1) / 2) if self.factors[2:] else 0
        top, bottom = (
            tuple(np.trim_zeros([1 + one + two, -one - 2 * two, two], "b"))
            for one, two in ((b1, b2), (a1, a2))
        )
        return Filter(top, bottom)

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        own = self._filter(step)
        ports = {"goal": [Port.GOAL], "command": [Port.GOAL, Port.SEEN]}.get(
            self.target, [Port.SEEN]
        )
        return ((port, row, own) for port in ports for row in range(self.states))

    def context(self, step: float) -> tuple[int, int]:
        """Twice the usual, since this filter's start is far from its first input."""
        return 2 * self._filter(step).context[0], 0

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        own = self._filter(record.step)
        parts = {"numerator": own.numerator, "denominator": own.denominator}
        found = {name: np.divide(part, own.denominator[0]).tolist() for name, part in parts.items()}
        return {f"{self.target}_filter": {"delay": own.group_delay * record.step, **found}}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        text = f"The controller filters its {self.target}. The gain and the cost are without that."
        yield Finding(Code.POLICY_FILTER, text, self.target)


def _fitted(evidence: Evidence, order: int, target: str) -> Iterator[tuple[float, ...]]:
    """Yield the filter that a regression on the past implies: exact, if the noise was seen."""
    record, signals = evidence.record, evidence.signals
    command, inputs = signals.command[0], np.vstack([record.state, record.reference])
    inputs = (
        inputs / (inputs.std(axis=1, keepdims=True) + TINY) * (np.ptp(inputs, axis=1) > 0)[:, None]
    )
    kept = ~dilated(~(signals.on_policy & record.usable), 0, order)
    past = np.vstack([lagged(command, range(1, order + 1)), lagged(inputs, range(order + 1))])
    poles, taps = np.split(least_squares(past, command, kept)[0], [order])
    if not np.isfinite(taps).all():
        return
    # Every signal that is filtered has the same taps, but for its gain.
    taps = taps.reshape(order + 1, -1)[:, record.states * (target == "goal") :]
    parts = np.append(1, -poles), np.linalg.svd(taps)[0][:, 0]
    (a1, a2), (b1, b2) = (
        np.array([-first - 2 * second, second]) / (part.sum() + TINY)
        for part in parts
        for first, second in [np.append(part, 0)[1:3]]
    )
    if order == 1 and abs(b1) < NOTABLE * a1:
        yield (float(a1),)
    elif max(abs(a1), abs(b1), abs(a2) ** 0.5, abs(b2) ** 0.5) < len(record) / 50:
        yield tuple(map(float, (a1, b1, a2, b2)[: 2 * order]))
