"""A limit on how fast one input changes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Candidate, Element, Errors, Evidence, Parameter, stored
from irl_ros.core.elements.nonlinearity import FAST, Answer, InputNonlinearity, speeds
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import PRINTED
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class RateLimit(InputNonlinearity):
    name = "rate_limit"

    rate: float = stored("rate")  # units of the command a second

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        rates = enumerate(problem.config.control.rate_limit)
        return (cls(index, True, rate) for index, rate in rates if np.isfinite(rate))

    @classmethod
    def shown(cls, index: int, answer: Answer, evidence: Evidence) -> Iterator[Element]:
        """A declared limit that the logged command passes is the drive's, and is searched for."""
        logged, speed = answer.logged, speeds(answer.logged, evidence.record)
        for own in cls.declared(evidence.policy.problem):
            if isinstance(own, cls) and own.index == index:
                noise = 2 * answer.margin / evidence.record.step
                yield from [own] * bool(FAST * np.abs(speed).max() < own.rate + noise)
                return
        at_limit = np.minimum(logged.max() - logged, logged - logged.min()) <= PRINTED * np.ptp(
            logged
        )
        behind = (
            answer.judged & ~at_limit & (np.sign(speed) * (answer.asked - logged) > answer.clear)
        )
        slewing = behind & (np.abs(speed) > FAST * np.abs(speed).max())
        if slewing.sum() >= 3 and slewing.sum() > behind.sum() / 2:
            yield cls(index, True, float(np.median(np.abs(speed[slewing]))))

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        present = {own.index for own in evidence.present(cls) if not own.is_logged}
        for index, command in enumerate(evidence.record.control):
            rates = np.geomspace(0.8, 0.06, 5) * np.abs(speeds(command, evidence.record)).max()
            if index not in present:
                yield Candidate([[cls(index, False, rate)] for rate in rates.tolist()], 0)

    def bounds(self, step: float) -> list[Parameter]:
        return [] if self.is_logged else [self.within_a_quarter("rate")]

    def touched(self, command: Array, record: Record) -> Mask:
        # The first command of an episode may have been limited from one that was not logged.
        return (np.abs(speeds(command, record)) > FAST * self.rate) | np.append(True, ~record.valid)

    def shape(self, command: Array, last: Array, seconds: float) -> Array:
        allowed = self.rate * seconds
        return np.minimum(np.maximum(command, last - allowed), last + allowed)

    def shaped(self, command: Array, steps: Array) -> Array:
        """Only the rows from a fast change until the input has caught up need stepping."""
        result, allowed, reached = command.copy(), self.rate * steps, 0
        for row in np.flatnonzero(np.abs(np.diff(command)) > allowed).tolist():
            reached = max(reached, row)
            while reached < len(allowed):
                gap = command[reached + 1] - result[reached]
                if abs(gap) <= allowed[reached]:
                    break
                result[reached + 1] = result[reached] + np.copysign(allowed[reached], gap)
                reached += 1
        return result

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"rate_limit": {f"u{self.index + 1}": self.rate}}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        limit = f"u{self.index + 1} has a rate limit of {self.rate:.3g} a second."
        yield Finding(Code.RATE_LIMIT, f"{limit} The cost is for the plant without it.")
