"""A command that was logged some rows away from the state that it answers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irl_ros.core.elements.element import Candidate, Element, Errors, Evidence, Port, Site, stored
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import NOTABLE
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Shift(Element):
    name = "shift"
    site = Site.MEASUREMENT
    index = None

    rows: int = stored("rows")  # by which the command is late
    step: float = stored("step")  # the length of those rows
    states: int = stored("states")

    @property
    def key(self) -> tuple[str]:
        """It sorts behind the filters, which start from the logged signals."""
        return (self.name,)

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        record, now = evidence.record, [own.rows for own in evidence.present(cls)]
        # A command that comes before its state must act as much later. Else it only restates the
        # gain, since the plant ties each state to the one before.
        felt = (own for item in evidence.elements for own in item.linear(record.step))
        late = max(own.group_delay for port, _, own in felt if port is Port.MEAN)
        earliest = -np.inf if evidence.misfit[record.states :].max() > NOTABLE else -late - 0.5
        others = (rows for rows in (1, -1, 2, -2, 3) if rows not in now and rows > earliest)
        yield Candidate([[cls(rows, record.step, record.states)] for rows in others], odds=0)

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        late = Filter(delay=round(self.rows * self.step / step))
        return ((port, row, late) for port in (Port.SEEN, Port.GOAL) for row in range(self.states))

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"rows_late": self.rows}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        rows = f"{abs(self.rows)} row{'s' * (abs(self.rows) > 1)}"
        when = "before" if self.rows > 0 else "after"
        text = f"Each command answers the state {rows} {when} its own. The fit allows for that."
        yield Finding(Code.SHIFTED_SIGNAL, text)
