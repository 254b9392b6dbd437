"""What a limit, a rate limit and a deadband on one input have in common.

One that acted before the command was logged keeps the rows that it touched from the policy. The
policy is fitted without the rows that are suspect, and those then show whether it asked for more
than was logged. One that acted afterwards changes the plant's input, and is fitted with the plant.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import (
    Element,
    Evidence,
    Parameter,
    Signals,
    Site,
    stored,
    with_row,
)
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import PRINTED, SIGNIFICANT

# A command that changes by this share of its fastest change may be at a rate limit.
FAST = 0.8


@dataclass(frozen=True)
class InputNonlinearity(Element):
    is_linear = False

    index: int = stored("input")
    is_logged: bool = stored("logged")  # whether it acted before the command was logged

    @property
    def site(self) -> Site:
        return Site.COMMAND if self.is_logged else Site.DRIVE

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        yield from (own for own in evidence.present(cls) if not own.is_logged)
        for index, answer in enumerate(evidence.once(answers)):
            yield from cls.shown(index, answer, evidence)

    @classmethod
    def shown(cls, index: int, answer: "Answer", evidence: Evidence) -> Iterator[Element]:
        """Yield the element, if one input's logged command shows it."""
        raise NotImplementedError

    def touched(self, command: Array, record: Record) -> Mask:
        """Return the rows at which it may have changed the logged ``command``."""
        raise NotImplementedError

    def shaped(self, command: Array, steps: Array) -> Array:
        """Return what it makes of a row of commands."""
        return self.shape(command, command, np.inf)

    def simpler(self) -> Iterator[Element | None]:
        return iter([] if self.is_logged else [None])

    def within_a_quarter(self, name: str) -> Parameter:
        """The finite difference is wide, since the rows that it touches are few."""
        value = self.value(name, None)
        return Parameter(name, value - abs(value) / 4, value + abs(value) / 4, nudge=0.02)

    def apply(self, signals: Signals) -> Signals:
        record = signals.record
        if self.is_logged:
            touched = self.touched(record.control[self.index], record)
            return replace(signals, on_policy=signals.on_policy & ~touched)
        shaped = self.shaped(signals.input[self.index], record.steps)
        return replace(signals, input=with_row(signals.input, self.index, shaped))


class Answer(NamedTuple):
    """One input's logged command, beside what the policy asked for."""

    logged: Array
    asked: Array
    judged: Mask  # the rows at which the two can be compared
    clear: float  # a gap between them that is beyond chance
    margin: float  # within which two noisy commands may be the same


def speeds(command: Array, record: Record) -> Array:
    """Return (N,): how fast the command came to each row, with its sign."""
    return np.append(0, np.diff(command) / record.steps * record.valid)


def answers(evidence: Evidence) -> list[Answer]:
    record = evidence.record
    spans, noises = np.ptp(record.control, axis=1), record.with_values(evidence.noise).control
    margins = np.minimum(SIGNIFICANT * noises, spans / 10) + PRINTED * spans
    suspect = [_suspect(*own, record) for own in zip(record.control, margins, strict=True)]
    kept = record.on_policy & ~np.any(suspect, axis=0)
    asked, known = evidence.asked(kept)
    spreads = np.sqrt((record.control - asked) ** 2 @ (kept & known) / max(np.sum(kept & known), 1))
    clears = SIGNIFICANT * spreads + PRINTED * spans
    judged = record.on_policy & known & (np.sum(kept & known) > 3 * len(record.values))
    return [
        Answer(logged, wanted, judged, float(clear), float(margin))
        for logged, wanted, clear, margin in zip(
            record.control, asked, clears, margins, strict=True
        )
    ]


def _suspect(command: Array, margin: float, record: Record) -> Mask:
    """Return the rows at the command's extremes, at its fastest change, or at zero."""
    speed = np.abs(speeds(command, record))
    extreme = (command > command.max() - 2 * margin) | (command < command.min() + 2 * margin)
    fastest = speed > FAST * speed.max()
    # A command that is always that fast is a sine or noise, and none of it can be spared.
    return extreme | (command == 0) | (fastest & (np.mean(fastest) < 0.3))
