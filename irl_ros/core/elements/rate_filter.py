"""The filter that a controller has put on a rate.

With D = 1 − z⁻¹, a rate s is filtered by y = s·(1 + aℓD + bcℓ²D²) / (1 + (1 + a)ℓD + cℓ²D²). The
lag ℓ is the group delay in rows. With a = c = 0 the filter is of first order, and other shapes give
the low-pass biquads. A moving average of 2ℓ + 1 rows is a kind of its own.

A rate that was not logged starts as the backward difference, which is half a row late already. A
lag of −½ makes that the central difference, as for a controller that saw the true rate.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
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
from irl_ros.core.elements.pairs import all_pairs
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NOTABLE
from irl_ros.model.problem import Problem

# The lags, in rows, from which a fit may start.
LAGS: tuple[float, ...] = (0.0, 0.5, 1, 2, 4, 8, 16, 32, 64)
# For a, b and c: the bounds within which the filter is stable, and a value to start from.
SHAPE = ((-0.95, 0.5, -0.3), (0.0, 1.0, 0.1), (0.0, 2.0, 0.3))


@dataclass(frozen=True)
class RateFilter(Element):
    name = "rate_filter"
    site = Site.MEASUREMENT

    index: int = stored("rate")
    source: int | None = stored("source")  # the row that it is the difference of, if not logged
    on_state: bool = stored("on_state", True)
    on_goal: bool = stored("on_goal", False)  # with both, the error was filtered as one
    kind: str = stored("kind", "none")  # or "first", "mean" or "biquad"
    lag: float = stored("lag", 0.0)  # ℓ, in seconds
    biquad: tuple[float, ...] = stored("biquad", ())  # a, b and c
    is_undeclared: bool = stored("undeclared", False)  # the user wrote no rate for this goal

    @property
    def key(self) -> Hashable:
        return self.name, self.index, self.on_state

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        states, goals = problem.derived.rates, problem.derived.reference_rates
        yield from (cls(row, source, True, row in goals) for row, source in states.items())
        yield from (cls(row, of, False, True) for row, of in goals.items() if row not in states)

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        """Advice to declare a goal's rate stands only if the policy then fits."""
        misses = evidence.is_stalled and evidence.misfit[evidence.record.states :].max() > NOTABLE
        return (own for own in evidence.present(cls) if not (own.is_undeclared and misses))

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        record, present = evidence.record, evidence.present(cls)

        def at_each_lag(
            rates: list[RateFilter], odds: float = 0, late: bool = False
        ) -> Iterator[Candidate]:
            lags = LAGS[any(own.source is None for own in rates) :]
            lags = lags if any(own.on_state for own in rates) else lags[:1]
            trials = [[own._first(lag * record.step) for own in rates] for lag in lags]
            if all(own.source is None for own in rates):  # the policy differenced their positions
                trials.append([replace(own, kind="mean", lag=record.step / 2) for own in rates])
            return iter([Candidate(trials, odds, is_last_resort=late)] if rates else [])

        yield from at_each_lag([own for own in present if own.kind == "none"], 1.0)
        if first := [own for own in present if own.kind == "first" and own.on_state]:
            start = tuple(value for *_, value in SHAPE)
            lags = [max(own.lag, record.step / 2) for own in first]
            for kind, shape in (("mean", ()), ("biquad", start)):
                both = zip(first, lags, strict=True)
                yield Candidate(
                    [[replace(own, lag=lag, kind=kind, biquad=shape) for own, lag in both]], 0
                )
        # A planner's rate needs no filter.
        if tied := [own for own in present if own.on_state and own.on_goal]:
            goals = [cls(own.index, own.source, False, True) for own in tied]
            yield Candidate([[*goals, *(replace(own, on_goal=False) for own in tied)]], 0)
        # A log often has the raw rate, where the policy had a filtered one.
        pairs, filtered = all_pairs(evidence), {own.index for own in present if own.on_state}
        yield from at_each_lag([cls(rate, None) for rate in pairs if rate not in filtered])
        # The policy may follow a rate of the goal that the user left at zero.
        moves = np.ptp(record.reference, axis=1) > 0
        have = {own.index for own in present if own.on_goal}
        rates = {
            rate: of for rate, of in pairs.items() if moves[of] > (moves[rate] or rate in have)
        }
        on_error = {own.index: own for own in present if own.on_state and own.source is not None}
        wider = [on_error.get(rate, cls(rate, of, False)) for rate, of in rates.items()]
        # A filter on the whole error can mimic a measured rate that was not logged, and so would
        # always beat the central difference by that one's own small error.
        if not on_error or evidence.misfit[record.states :].max() > NOTABLE / 2:
            yield from at_each_lag(
                [replace(own, on_goal=True, is_undeclared=True) for own in wider], late=True
            )

    def _first(self, lag: float) -> "RateFilter":
        """A goal alone is at most differenced: behind a free filter, any gain would fit."""
        return replace(self, kind="first", lag=lag * self.on_state, biquad=())

    def simpler(self) -> Iterator[Element | None]:
        if self.is_undeclared:
            yield replace(self, on_goal=False, is_undeclared=False) if self.on_state else None
        elif self.kind == "first":
            yield None if self.source is None else replace(self, kind="none", lag=0.0)
        elif self.kind != "none":
            yield self._first(self.lag)

    def bounds(self, step: float) -> Iterator[Parameter]:
        if self.kind != "none":
            least = -step / 2 if self.kind == "first" and self.source is not None else 0.0
            span = max(step, self.lag / 2)
            most = min(self.lag + span, 4 * LAGS[-1] * step) * self.on_state
            yield Parameter("lag", max(self.lag - span, least), most)
        for entry, (value, (low, high, _)) in enumerate(zip(self.biquad, SHAPE, strict=False)):
            yield Parameter("biquad", max(value - 0.2, low), min(value + 0.2, high), entry)

    def _filter(self, step: float) -> Filter:
        lag = self.lag / step
        if lag <= 0:
            return Filter.shift(lag)
        if self.kind == "mean":  # a blend of the two nearest whole lengths
            count, part = divmod(2 * lag + 1, 1)
            taps = np.append(np.full(int(count), (1 - part) / count), 0) + part / (count + 1)
            return Filter(tuple(taps))
        if not self.biquad:
            return Filter.low_pass(lag)
        a, b, c = self.biquad
        parts = (a * lag, b * c * lag**2), ((1 + a) * lag, c * lag**2)
        top, bottom = ((1 + one + two, -one - 2 * two, two) for one, two in parts)
        return Filter(top, bottom)

    def apply(self, signals: Signals) -> Signals:
        record = signals.record
        if self.kind == "none":  # where the command steps, a central difference misses the rate
            return replace(signals, on_policy=signals.on_policy & ~np.append(False, record.jumps))
        # A controller divides by its nominal period, whatever jitter the stamps have. It also ran
        # in the cycles whose rows were lost.
        period = (
            float(record.steps @ record.valid) / max(float(record.cycles @ record.valid), 1)
            or record.step
        )
        cycles, own = np.append(1, record.cycles).astype(int), self._filter(period)

        def filtered(rows: Array) -> Array:
            values = rows[self.index]
            if self.source is not None:
                values = np.append(0, np.diff(rows[self.source]) * record.valid) / cycles / period
            return with_row(rows, self.index, own(np.repeat(values, cycles))[np.cumsum(cycles) - 1])

        seen = filtered(signals.seen) if self.on_state else signals.seen
        return replace(
            signals, seen=seen, goal=filtered(signals.goal) if self.on_goal else signals.goal
        )

    def context(self, step: float) -> tuple[int, int]:
        past, future = self._filter(step).context
        return (0, 0) if self.kind == "none" else (past + 1, future)

    @property
    def is_of_second_order(self) -> bool:
        return self.kind == "none"

    def _group_delay(self, step: float) -> float:
        return 0.0 if self.kind == "none" else self.lag + (self.source is not None) * step / 2

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        if self.on_state and self.kind != "none":
            difference = Filter.shift(0.5 * (self.source is not None))
            own = difference * self._filter(step) if self.lag > 0 else None
            yield Port.SEEN, self.index, own or Filter.shift(max(self._group_delay(step) / step, 0))

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        found = self._group_delay(record.step), errors.get(("lag", None), np.nan)
        return {"filters": {f"x{self.index + 1}": found}} if self.on_state else {}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        if self.is_undeclared and self.source is not None:
            entry = f"rate(x{self.source + 1}) for x{self.index + 1}"
            text = f"The command follows the reference's rate. In signals.reference, give {entry}."
            yield Finding(Code.REFERENCE_RATE, text)
