"""Play between one logged command and the plant: the input stays until the command drags it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Candidate, Element, Errors, Evidence, Parameter, stored
from irl_ros.core.elements.nonlinearity import InputNonlinearity
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import SIGNIFICANT


@dataclass(frozen=True)
class Backlash(InputNonlinearity):
    name = "backlash"

    width: float = stored("width")  # from one side of the play to the other

    @classmethod
    def shown(cls, *_: Any) -> Iterator[Element]:
        return iter(())

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        record, present = evidence.record, {own.index for own in evidence.present(cls)}
        noises = record.with_values(evidence.noise).control
        for index, (command, noise) in enumerate(zip(record.control, noises, strict=True)):
            widths = np.array([0.03, 0.01, 0.1, 0.3]) * np.quantile(np.abs(command), 0.98)
            # A narrower one would only take the log's noise off the command.
            trials = [[cls(index, False, width)] for width in widths if width > noise / SIGNIFICANT]
            if index not in present:
                yield Candidate(trials)

    def bounds(self, step: float) -> list[Parameter]:
        return [self.within_a_quarter("width")]

    def context(self, step: float) -> tuple[int, int]:
        """The command has usually crossed the play within this time."""
        return round(0.2 / step), 0

    def shape(self, command: Array, last: Array, seconds: float) -> Array:
        return np.minimum(np.maximum(last, command - self.width / 2), command + self.width / 2)

    def shaped(self, command: Array, steps: Array) -> Array:
        half = self.width / 2

        def dragged(last: float, now: float) -> float:
            return now - half if last < now - half else now + half if last > now + half else last

        return np.array([*accumulate(command.tolist(), dragged)])

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"backlash": {f"u{self.index + 1}": self.width}}
