"""A state that is the rate of another, and that its sensor may have filtered.

A filter is undone, v = y + τ·y' + β·y'', if the rate's noise is low beside its position's.
Otherwise, or if that leaves a misfit, the plant's equations take the rate from its position.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from irl_ros.core.elements.element import (
    Candidate,
    Element,
    Errors,
    Evidence,
    Parameter,
    Port,
    Signals,
    Site,
    stored,
    with_row,
)
from irl_ros.core.elements.pairs import Pair, logged_pairs
from irl_ros.core.filters import Filter
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NEGLIGIBLE, SIGNIFICANT
from irl_ros.model.body import ATTITUDE
from irl_ros.model.dynamics import Equations
from irl_ros.model.problem import Problem

# Integration between rows can pass for a filter of up to this many rows.
SMALLEST_LAG = 0.05


@dataclass(frozen=True)
class RateSensor(Element):
    name = "rate_sensor"
    site = Site.SENSOR

    index: int = stored("rate")
    position: int = stored("position")
    lag: float = stored("lag", 0.0)  # τ
    bend: float = stored("bend", 0.0)  # β
    order: int = stored("order", 0)  # how many of those two are fitted
    is_derived: bool = stored("derived", False)  # the logged values are left unused
    is_imposed: bool = stored("imposed", False)  # the position's equation is exactly p' = v

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        rates = {} if problem.dynamics.discrete else problem.derived.rates
        return (cls(rate, position, is_derived=True) for rate, position in rates.items())

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        present = {own.index: own for own in evidence.present(cls)}
        for pair in evidence.once(logged_pairs, lasting=True):
            own = present.get(pair.rate, cls(pair.rate, pair.position))
            if evidence.policy.problem.config.signals.body and pair.position in ATTITUDE:
                present[pair.rate] = own  # only its filter is open: the kinematics are known
                continue
            # A difference of the position would be far noisier, so less than that noise is borne.
            noise = evidence.noise[pair.rate] / evidence.record.state[pair.rate].std()
            misses = evidence.is_stalled and evidence.misfit[pair.position] > NEGLIGIBLE + noise
            is_poor = misses or not _is_worth_keeping(evidence, pair)
            if is_poor and _is_late(evidence, pair) and not own.is_derived:
                own = cls(pair.rate, pair.position, pair.lag, is_derived=True)
            # What is needless is not imposed, so that a plain estimate does not depend on units.
            imposed = replace(own, is_imposed=True)
            is_needed = own.is_derived or (pair.is_exact and not evidence.implies(imposed))
            present[pair.rate] = imposed if is_needed else own
        return iter(present.values())

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        present, step = {own.index: own for own in evidence.present(cls)}, evidence.record.step
        late = [
            replace(present[pair.rate], lag=pair.lag, order=1)
            for pair in evidence.once(logged_pairs, lasting=True)
            if _is_late(evidence, pair) and not present[pair.rate].lag
        ]
        if late:
            yield Candidate([late], is_evident=True)
        # The plant's equations can show a lag that the two signals alone leave in doubt.
        elif plain := [own for own in present.values() if not (own.order or own.is_derived)]:
            yield Candidate([[replace(own, lag=step / 2, order=1) for own in plain]])
        for own in (own for own in present.values() if own.order == 1):
            size = own.lag * max(own.lag, step) / 2
            yield Candidate([[replace(own, bend=size, order=2)]], has_either_sign=True)

    def simpler(self) -> Iterator[Element]:
        if self.order:
            yield replace(self, lag=self.lag * (self.order - 1), bend=0.0, order=self.order - 1)

    def bounds(self, step: float) -> list[Parameter]:
        span = max(step, abs(self.lag))
        lag = Parameter("lag", self.lag - span, self.lag + span)
        return [lag, Parameter("bend", self.bend - span**2, self.bend + span**2)][: self.order]

    def apply(self, signals: Signals) -> Signals:
        if not self.order:
            return replace(signals, derived={**signals.derived, **self.derived})
        lag, bend = self.lag / signals.record.step, self.bend / signals.record.step**2
        inverse = Filter((bend, 1 + lag - 2 * bend, bend - lag), delay=-1)
        rate = inverse(signals.state[self.index])
        return replace(signals, state=with_row(signals.state, self.index, rate))

    def context(self, step: float) -> tuple[int, int]:
        return (2, 1) if self.is_derived else (min(self.order, 1), self.order // 2)

    def constrained(self, equations: Equations) -> Equations:
        if not self.is_imposed:
            return equations
        known, loading = equations.known.copy(), equations.loading.copy()
        known[self.position], loading[:, self.position] = 0, 0
        known[self.position, equations.terms.texts.index(f"x{self.index + 1}")] = 1
        return replace(equations, known=known, loading=loading)

    @property
    def is_inert(self) -> bool:
        return not (self.is_derived or self.is_imposed or self.order)

    @property
    def only_sharpens(self) -> bool:
        return not (self.is_derived or self.order)

    @property
    def derived(self) -> Mapping[int, int]:
        return {self.index: self.position} if self.is_derived else {}

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        if self.lag > 0:
            yield Port.LOGGED, self.index, Filter.low_pass(self.lag / step)

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        std = errors.get(("lag", None))
        return {} if std is None else {"filters": {f"x{self.index + 1}": (self.lag, std)}}

    def own_errors(self, evidence: Evidence) -> Errors:
        pairs = evidence.once(logged_pairs, lasting=True)
        own = next((pair for pair in pairs if pair.rate == self.index), None)
        return {("lag", None): own.lag_std} if own else {}


def _is_late(evidence: Evidence, pair: Pair) -> bool:
    return abs(pair.lag) > SMALLEST_LAG * evidence.record.step + SIGNIFICANT * pair.lag_std


def _is_worth_keeping(evidence: Evidence, pair: Pair) -> bool:
    """Whether a late rate says more than its position does, once its filter is undone."""
    step, noise = evidence.record.step, evidence.noise
    undone = noise[pair.rate] * (1 + 2 * abs(pair.lag) / step)
    return pair.is_exact and bool(undone < noise[pair.position] / step)
