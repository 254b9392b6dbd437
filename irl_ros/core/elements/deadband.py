"""Small commands to one input that are ignored."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Candidate, Element, Errors, Evidence, Parameter, stored
from irl_ros.core.elements.nonlinearity import Answer, InputNonlinearity
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import SIGNIFICANT
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Deadband(InputNonlinearity):
    name = "deadband"

    width: float = stored("width")
    shrinks: bool = stored("shrinks", False)  # it is taken off larger commands too, as in a valve

    @classmethod
    def shown(cls, index: int, answer: Answer, evidence: Evidence) -> Iterator[Element]:
        zero = answer.logged == 0
        smallest = float(np.abs(answer.logged[~zero]).min(initial=np.inf))
        ignored = answer.judged & zero & (np.abs(answer.asked) > answer.clear)
        if ignored.sum() >= 3 and answer.clear < smallest < np.inf:
            yield cls(index, True, smallest)

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        """One that is present is tried again, since it may be of the other kind than it seemed."""
        present = {own.index: own for own in evidence.present(cls) if not own.is_logged}
        for index, command in enumerate(evidence.record.control):
            widths = np.geomspace(0.008, 0.4, 6) * np.abs(command).max()
            own, edge = present.get(index), cls(index, False, _edge(evidence, index))
            valves = [] if own and own.shrinks else [cls(index, False, w, True) for w in widths]
            # A narrower one would only take the log's noise off the command at rest.
            least = SIGNIFICANT * evidence.record.with_values(evidence.noise).control[index]
            if trials := [[t] for t in (*valves, edge) if t != own and t.width > least]:
                yield Candidate(trials, 0)

    def bounds(self, step: float) -> list[Parameter]:
        return [self.within_a_quarter("width")] if self.shrinks else []

    def touched(self, command: Array, record: Record) -> Mask:
        return command == 0

    def shape(self, command: Array, last: Array, seconds: float) -> Array:
        size = np.abs(command)
        return np.sign(command) * (size - self.shrinks * self.width) * (size >= self.width)

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"deadband": {f"u{self.index + 1}": self.width}}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        band = f"u{self.index + 1} has a deadband of {self.width:.3g}."
        yield Finding(Code.DEADBAND, f"{band} The cost is for the plant without it.")


def _edge(evidence: Evidence, index: int) -> float:
    """Return the size under which the commands are best taken as ignored.

    A loop chatters across such an edge, so only a close value fits and no grid would find it. Each
    command's own effect on the squared residual is summed instead, from the smallest up.
    """
    signals, record = evidence.signals, evidence.record
    needed = evidence.input_error[index] + signals.mean[index]
    # Each command goes with the interval in which it acts most.
    own, felt = signals.input[index, :-1], signals.mean[index]
    late = max(range(-2, 16), key=lambda rows: np.roll(np.diff(own), rows) @ np.diff(felt))
    command = np.roll(record.control[index, :-1], late)
    order = np.argsort(np.abs(command))
    best = int(np.argmin(np.cumsum((command * (2 * needed - command) * signals.valid)[order])))
    return float(np.abs(command[order[best : best + 2]]).mean()) + TINY
