"""The hold, the ramp, the delay and the lag of the inputs. They trade with each other."""

from collections.abc import Iterable, Iterator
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
)
from irl_ros.core.elements.hold import held_filters, moments, pieces
from irl_ros.core.elements.jitter import command_jumps, margin, step_delays
from irl_ros.core.elements.shift import Shift
from irl_ros.core.elements.step_times import step_leads
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NEGLIGIBLE, PRINTED
from irl_ros.model.problem import Problem

# The longest delay or lag that is looked for, in rows.
LONGEST = 200
# The most cycles of the controller that are told apart in a row.
MOST_CYCLES = 20


@dataclass(frozen=True)
class Actuator(Element):
    """Every loop has one. The delay is negative for a command that was logged late."""

    name = "actuator"
    site = Site.ACTUATOR
    index = None

    skews: tuple[float, ...] = stored("skews")  # by which each input is later than ``delay``
    delay: float = stored("delay", 0.0)
    lag: float = stored("lag", 0.0)
    ramp: float = stored("ramp", 0.0)  # see ``pieces``
    given: tuple[str, ...] = stored("given", ())  # the fields that the user declared
    found: tuple[str, ...] = stored("found", ())  # those that the search added
    # If the reference steps between rows, the standard error of the delay. See ``step_times``.
    spread: float = stored("spread", 0.0)
    # The scatter of the delay, and the standard error of its mean, if the steps show it. The delay
    # is then theirs, and they are left out of the plant's equations. See ``jitter``.
    jitter: float = stored("jitter", 0.0)
    jitter_std: float = stored("jitter_std", 0.0)

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        control = problem.config.control
        values = {"delay": control.delay, "lag": control.lag, "ramp": None if control.hold else 1.0}
        given: dict[str, Any] = {name: value for name, value in values.items() if value is not None}
        yield cls((0.0,) * problem.config.inputs, given=tuple(given), **given)

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        (own,), step = evidence.present(cls), evidence.record.step
        misses = (
            evidence.is_stalled and evidence.misfit[: evidence.record.states].max() > NEGLIGIBLE
        )
        # As soon as the delay is known, or other elements would be fitted to the scatter.
        is_timed = evidence.is_stalled or "delay" in (*own.given, *own.found)
        may_scatter = is_timed and not own.spread and "ramp" not in own.given
        if may_scatter and (found := step_delays(evidence, own.context(step)[0])):
            own = own._with_jitter(*found)
        may_lead = own.spread or (misses and not own.given and not own.jitter)
        if may_lead and (leads := step_leads(evidence, own.context(step))):
            first, last, spread = leads
            # Some step comes right at its row. The longest lead is 1 − 1/N rows, which is the ramp.
            if not own.spread or abs(first) > max(spread, NEGLIGIBLE * step) / 10:
                ramp = min((last - first) / step, 1.0)
                if "lag" in own.found and own.lag < step / 2:  # which the scatter has feigned
                    own = own._without("lag")
                own = own._adding("delay")._adding(
                    "ramp", delay=own.delay - first, ramp=ramp, spread=spread
                )
        yield own

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        (own,), step = evidence.present(cls), evidence.record.step
        taken = {*own.given, *own.found}
        if own.spread:
            return
        if evidence.policy.problem.dynamics.discrete or own.jitter:
            taken |= {"ramp", "skews"}
        longest = np.clip(min(3 / evidence.bandwidth, len(evidence.record) / 20), 4, LONGEST)
        shifted = sum(abs(shift.rows) for shift in evidence.present(Shift))
        early = (-1, -2, *[-shifted] * (shifted > 2))
        times = step * np.array([0.25, -0.25, *early, *np.geomspace(0.5, longest, 12)])
        # No input acts before the state that it answers. Such a trial would explain any residual
        # by the command that reacts to it.
        earliest = -step * (0.5 + shifted)

        def causal(trials: Iterable[Actuator]) -> Candidate:
            kept = [[trial] for trial in trials if trial.delays.min() > earliest]
            return Candidate(kept, has_either_sign=True)

        if "delay" not in taken:
            yield causal(own._adding("delay", delay=time) for time in times.tolist())
        # The sum of the delay, the lag and half the ramp is known already.
        trades = "delay" in own.found
        odds = 1.0 if trades else Candidate.odds
        if "ramp" not in taken:
            # A log that is slower than the controller would hardly be in time with every step.
            # If it is, the steps fix the delay, and only a lag can hide the ramp: the actuator's,
            # or a sensor's.
            steps = evidence.record.jumps.any()
            hides = steps and "lag" in own.found
            trial = own._adding("ramp", ramp=0.5, delay=own.delay + (trades > hides) * step / 4)
            is_sensed = any(e.site is Site.SENSOR and e.bounds(step) for e in evidence.elements)
            yield Candidate([[trial]], 0 if steps and not (hides or is_sensed) else odds)
        if "lag" not in taken and "delay" in taken:
            lags = (
                max(own.delay, step / 2) * np.array([0.3, 0.6, 1]) if trades else times[times > 0]
            )
            trials = [own._adding("lag", lag=lag, delay=own.delay - trades * lag) for lag in lags]
            yield Candidate([[trial] for trial in trials], odds)
        for index in range(1, len(own.skews)) if not {"skews", *own.given} & taken else ():
            wider = own._adding("skews")
            yield causal(wider.with_value("skews", index, time) for time in times[:8])

    def _with_jitter(self, late: float, std: float, scatter: float) -> "Actuator":
        is_given = "delay" in self.given
        is_news = abs(late) > std or 2 * std < self.jitter_std
        if self.jitter and (is_given or not is_news):
            return self
        if is_given:
            return replace(self, jitter=scatter)
        own = self._without("ramp") if "ramp" in self.found else self  # which the scatter feigned
        return own._adding("delay", delay=self.delay + late, jitter=scatter, jitter_std=std)

    def _adding(self, name: str, **values: Any) -> "Actuator":
        return replace(self, found=tuple(sorted({*self.found, name})), **values)

    def simpler(self) -> Iterator[Element]:
        return map(self._without, self._fitted)

    @property
    def _fitted(self) -> list[str]:
        from_steps = self.found if self.spread else ("delay",) if self.jitter else ()
        return [name for name in self.found if name not in from_steps]

    def _without(self, name: str) -> "Actuator":
        none: dict[str, Any] = {name: (0.0,) * len(self.skews) if name == "skews" else 0.0}
        if name == "lag" and "delay" in self.found:
            none["delay"] = self.delay + self.lag
        return replace(self, found=tuple(item for item in self.found if item != name), **none)

    def rivals(self) -> Iterator[Element]:
        if self.jitter_std:
            yield replace(self, delay=self.delay + self.jitter_std)
        if self.spread:
            yield replace(self, delay=self.delay + self.spread)
            yield replace(self, ramp=0.9 * self.ramp)

    def bounds(self, step: float) -> Iterator[Parameter]:
        def near(name: str, entry: int | None = None) -> Parameter:
            value, longest = self.value(name, entry), LONGEST * step
            span = max(step, abs(value) / 2)
            return Parameter(name, max(value - span, -longest), min(value + span, longest), entry)

        for name in self._fitted:
            if name == "skews":
                yield from (near(name, index) for index in range(1, len(self.skews)))
            elif name == "lag":
                yield near(name)._replace(low=max(self.lag / 3, step / 100))
            else:
                # With less of a ramp, the log would be hardly slower than the controller.
                yield Parameter(name, 0.25, 1) if name == "ramp" else near(name)

    def apply(self, signals: Signals) -> Signals:
        record, valid = signals.record, signals.valid
        has_losses = record.cycles.max(initial=1) > 1
        if has_losses or self.spread:  # the reference may have stepped in any cycle not logged
            past, future = self.context(record.step)
            untimed = record.jumps & ((record.cycles > 1) | bool(self.spread))
            valid = valid & ~dilated(untimed, future, past + bool(signals.derived))
        if self.jitter:
            rows = margin(self.jitter, record.step)
            untimed = np.isin(np.arange(len(valid)), command_jumps(record))
            valid = valid & ~dilated(untimed, rows, rows + self.context(record.step)[0])
        if self.ramp or has_losses or np.ptp(record.steps) > PRINTED * record.step:
            ramp = 1 - (1 - self.ramp) / record.cycles
            starts, slopes = pieces(signals.input, record.steps, record.jumps, ramp)
            felt = [
                np.vstack(moments(record.clock.time, start[None], slope[None], delay, self.lag))
                for start, slope, delay in zip(starts, slopes, self.delays, strict=True)
            ]
        else:  # the same, but quicker
            felt = [
                np.array([own(row)[:-1] for own in self._filters(delay, record.step)])
                for row, delay in zip(signals.input, self.delays, strict=True)
            ]
        mean, moment = np.stack(felt, axis=1)
        return replace(signals, mean=mean, moment=moment, valid=valid)

    @property
    def delays(self) -> Array:
        return self.delay + np.array(self.skews)

    def _filters(self, delay: float, step: float) -> tuple[Filter, Filter]:
        return held_filters(round(delay / step, 9), round(self.lag / step, 9))

    def context(self, step: float) -> tuple[int, int]:
        past, future = Element.context(self, step)
        more = "ramp" in self.found
        return past + more, future + more

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        for index, delay in enumerate(self.delays):
            mean, moment = self._filters(delay, step)
            yield from ((Port.MEAN, index, mean), (Port.MOMENT, index, moment))

    @property
    def cycles(self) -> float:
        return 1 / max(1 - self.ramp, 1 / MOST_CYCLES) if "ramp" in self.found else 1.0

    @property
    def precision(self) -> float:
        """A ramp only approximates the stairs of a slow log."""
        return NEGLIGIBLE / 2 if "ramp" in self.found else 0.0

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        delay_std = self.spread or self.jitter_std or errors.get(("delay", None), np.nan)
        # Until a delay is fitted, a small lag looks just like one.
        lag_std = errors.get(("lag", None), delay_std)
        inputs = {f"u{index + 1}": delay for index, delay in enumerate(self.delays.tolist())}
        return {
            "delay": self.delay,
            "delay_std": 0.0 if "delay" in self.given else delay_std,
            "lag": self.lag,
            "lag_std": 0.0 if "lag" in self.given else lag_std,
            **({"delays": inputs} if "skews" in self.found else {}),
            **({"jitter": self.jitter} if self.jitter else {}),
            **({"ramp": self.ramp} if "ramp" in self.found else {}),
        }

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        config = problem.config
        if config.reward.discrete and not config.design.period and "ramp" in self.found:
            yield Finding(
                Code.SLOW_LOG,
                "The log is slower than the controller, so the period of the discrete design is "
                "only a guess. Log every cycle, or give design.period.",
            )
