"""Limits on one input."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Candidate, Element, Errors, Evidence, Parameter, stored
from irl_ros.core.elements.nonlinearity import Answer, InputNonlinearity
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import PRINTED
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Saturation(InputNonlinearity):
    name = "saturation"

    low: float = stored("min", -np.inf)
    high: float = stored("max", np.inf)
    # On both sides alike. Fitted alone, each side would be lost in the misfit of the other.
    limit: float = stored("limit", np.inf)
    margin: float = stored("margin", 0.0)  # within which a noisy command may be at a limit
    is_declared: bool = stored("declared", False)  # and so dealt with in preprocessing

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.site, self.index, self.is_declared

    @property
    def is_inert(self) -> bool:
        return self.is_declared

    @classmethod
    def declared(cls, problem: Problem) -> Iterator[Element]:
        limits = zip(problem.config.control.min, problem.config.control.max, strict=True)
        for index, (low, high) in enumerate(limits):
            if np.isfinite([low, high]).any():
                yield cls(index, True, low, high, is_declared=True)

    @classmethod
    def shown(cls, index: int, answer: Answer, evidence: Evidence) -> Iterator[Element]:
        yield from (own for own in cls.declared(evidence.policy.problem) if own.index == index)
        found = cls(index, True, *_levels(answer), margin=answer.margin)
        # One that is present stays, unless the policy's fit has since shown another side.
        for own in evidence.present(cls):
            if own.key == found.key and np.allclose(own._range, found._range, atol=own.margin):
                found = own
        if np.isfinite(found._range).any():
            yield found

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        control, shares = evidence.policy.problem.config.control, np.geomspace(0.8, 0.12, 4)
        present = {own.index: own for own in evidence.present(cls) if not own.is_logged}
        for index, command in enumerate(evidence.record.control):
            own, middle = present.get(index, cls(index, False)), np.median(command)
            trials = {}
            if np.isinf([control.min[index], control.max[index]]).all():
                trials["limit"] = shares * np.abs(command).max()
            if np.isinf(control.min[index]):
                trials["low"] = middle + shares * (command.min() - middle)
            if np.isinf(control.max[index]):
                trials["high"] = middle + shares * (command.max() - middle)
            for name in (name for name in trials if name not in own._fitted):
                yield Candidate([[own.with_value(name, None, value)] for value in trials[name]], 0)

    @property
    def _fitted(self) -> list[str]:
        names = () if self.is_logged else ("low", "high", "limit")
        return [name for name in names if np.isfinite(getattr(self, name))]

    def simpler(self) -> Iterator[Element | None]:
        for name in self._fitted:
            none: dict[str, Any] = {name: getattr(Saturation, name)}
            yield replace(self, **none) if len(self._fitted) > 1 else None

    def bounds(self, step: float) -> Iterator[Parameter]:
        return map(self.within_a_quarter, self._fitted)

    @property
    def _range(self) -> tuple[float, float]:
        return max(self.low, -self.limit), min(self.high, self.limit)

    def touched(self, command: Array, record: Record) -> Mask:
        return (command <= self.low + self.margin) | (command >= self.high - self.margin)

    def shape(self, command: Array, last: Array, seconds: float) -> Array:
        return np.minimum(np.maximum(command, self._range[0]), self._range[1])

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        command, (low, high) = record.control[self.index], self._range
        # One side of a symmetric limit may never have been reached.
        margin = np.ptp(command) / 10
        shows = {"min": low > command.min() - margin, "max": high < command.max() + margin}
        found = {"min": low, "max": high} if not self.is_declared else {}
        return {key: {f"u{self.index + 1}": found[key]} for key in found if shows[key]}


def _levels(answer: Answer) -> tuple[float, float]:
    """Return both limits. One row is enough to show a limit that mirrors the other."""
    low, high, logged = _level(answer, -1), _level(answer, 1), answer.logged
    if abs(logged.max() + logged.min()) <= PRINTED * np.ptp(logged):
        return max(low, -high), min(high, -low)
    return low, high


def _level(answer: Answer, sign: int) -> float:
    """Return the limit on one side, or infinity."""
    logged, asked, clear = sign * answer.logged, sign * answer.asked, answer.clear
    top, span = logged.max(), np.ptp(logged)
    repeats = logged >= top - PRINTED * span
    beyond = answer.judged & (logged >= top - min(2 * clear, span / 10)) & (asked > top + clear)
    # Under a policy that fits badly, only a value that keeps coming back shows a limit, and one
    # or two commands may seem cut short by chance.
    keeps_coming = np.sum(answer.judged & repeats) >= 5
    keeps_coming &= np.mean((asked - logged)[repeats]) > PRINTED * span
    if not (keeps_coming or beyond.sum() > 2 or np.any(asked[beyond] > top + 10 * clear)):
        return sign * np.inf
    return sign * float(np.median(logged[repeats if repeats.sum() > 2 else beyond]))
