"""Signals that were logged some rows away from those that the controller used them with.

Only differences show. So a shift of all the commands is applied to the state and the goal instead,
which is also what an agent's reaction time looks like.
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
    Signals,
    Site,
    stored,
    with_row,
)
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import CLEARANCE, NOTABLE, SIGNIFICANT
from irl_ros.model.problem import Problem

# The slowest reaction that is looked for, in seconds.
SLOWEST = 0.5


@dataclass(frozen=True)
class Shift(Element):
    name = "shift"

    rows: float = stored("rows")  # by which the signals are logged late
    step: float = stored("step")  # the length of those rows
    # "commands" for all of them; else "u", "xd", or "x" for the policy and "plant" for the plant.
    kind: str = stored("kind")
    entries: tuple[int, ...] = stored("entries")  # which signals of that kind
    is_fitted: bool = stored("fitted", False)  # or else it is a whole number of rows

    @property
    def site(self) -> Site:
        return {"u": Site.COMMAND, "plant": Site.SENSOR}.get(self.kind, Site.MEASUREMENT)

    @property
    def index(self) -> int | None:
        return self.entries[0] if len(self.entries) == 1 else None

    @property
    def key(self) -> Hashable:
        """The policy's sorts behind the rates' filters, and the plant's ahead of their sensors."""
        return ("late" if self.kind == "plant" else self.name), self.kind, self.entries

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        record, present = evidence.record, {own.key: own for own in evidence.present(cls)}
        # A command that comes before its state must act as much later. Else it only restates the
        # gain, since the plant ties each state to the one before.
        felt = (own for item in evidence.elements for own in item.linear(record.step))
        late = max(own.group_delay for port, _, own in felt if port is Port.MEAN)
        policy = evidence.misfit[record.states :].max() > NOTABLE
        earliest = -late - 0.5 - 3 * policy  # a smooth goal may hide a few rows of that delay
        moving = tuple(np.flatnonzero(np.ptp(record.reference, axis=1) > 0).tolist())
        # A state that is off by part of a row has passed some filter, and so may any other have.
        is_loose = any(own.kind == "x" and own.is_fitted for own in present.values())
        for kind, entries in _groups(evidence, moving):
            own = cls(0, record.step, kind, entries)
            now = present.get(own.key, own)
            sign = {"commands": 1, "x": -1 if len(entries) == record.states else 0}.get(kind, 0)
            whole = [n for n in (1, -1, 2, -2, 3, -3) if n != now.rows and sign * n > earliest]
            trials = [replace(own, rows=rows) for rows in whole]
            if kind == "commands" and 4 * record.step < SLOWEST and policy and moving:
                slow = np.geomspace(4, SLOWEST / record.step, 10).tolist()
                slow += [-rows for rows in slow if -rows > earliest]
                trials += [replace(own, rows=rows, is_fitted=True) for rows in slow]
                if not now.rows and (rows := _reaction(record)) > 3:
                    yield Candidate([[replace(own, rows=rows, is_fitted=True)]], is_evident=True)
            is_likely = not now.rows and (kind == "commands" or (kind, entries) == ("xd", moving))
            # The filter on a rate that was not logged has to be found first.
            waits = evidence.policy.problem.derived.has_rates and kind != "commands"
            flags: dict[str, Any] = {"is_last_resort": waits, "is_flexible": kind != "commands"}
            yield Candidate([[own] for own in trials], 0.1 * is_likely, **flags)
            is_rival = kind == "x" and is_loose
            if not now.is_fitted and (now.rows or kind == "xd" or is_rival):
                near = [replace(now, rows=now.rows + by, is_fitted=True) for by in (0.3, -0.3)]
                yield Candidate(
                    [[own] for own in near], 1.0 * is_rival, has_either_sign=True, **flags
                )
            twin = replace(now, kind="plant", is_fitted=False)
            if kind == "x" and now.rows and twin.key not in present and not sign:
                yield Candidate([[twin]], is_evident=True)

    def simpler(self) -> Iterator[Element | None]:
        whole = round(self.rows)
        yield replace(self, rows=whole, is_fitted=False) if self.is_fitted and whole else None

    def bounds(self, step: float) -> Iterator[Parameter]:
        if self.is_fitted:
            span = max(1, abs(self.rows) / 4)
            yield Parameter("rows", self.rows - span, self.rows + span)

    def _filter(self, step: float) -> Filter:
        rows = self.rows * self.step / step * (1 if self.kind == "commands" else -1)
        return Filter.shift(rows if self.is_fitted else round(rows))

    def linear(self, step: float) -> Iterator[tuple[Port, int, Filter]]:
        ports = {"commands": (Port.SEEN, Port.GOAL), "x": (Port.SEEN,), "xd": (Port.GOAL,)}
        own = self._filter(step)
        return ((port, row, own) for port in ports.get(self.kind, ()) for row in self.entries)

    def context(self, step: float) -> tuple[int, int]:
        return self._filter(step).context

    def apply(self, signals: Signals) -> Signals:
        if self.kind not in ("u", "plant"):
            return Element.apply(self, signals)
        rows = signals.command if self.kind == "u" else signals.state
        for row in self.entries:
            rows = with_row(rows, row, self._filter(signals.record.step)(rows[row]))
        return replace(signals, command=rows) if self.kind == "u" else replace(signals, state=rows)

    def _reported(self, errors: Errors) -> float:
        whole = round(self.rows)
        is_whole = abs(self.rows - whole) <= SIGNIFICANT * errors.get(("rows", None), 0)
        return whole if is_whole else round(self.rows, 3)

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        if self.kind == "commands":
            return {"rows_late": self._reported(errors)}
        letter = "x" if self.kind == "plant" else self.kind
        return {"shifts": {f"{letter}{row + 1}": self._reported(errors) for row in self.entries}}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        size = abs(self._reported(errors))
        rows = f"{size:g} row{'s' * (size != 1)}"
        if self.kind == "commands":
            when = "before" if self.rows > 0 else "after"
            fact = f"Each command answers the state {rows} {when} its own."
        else:
            names = ", ".join(f"{self.kind}{row + 1}" for row in self.entries)
            fact = f"The log has {names} {rows} {'late' if self.rows > 0 else 'early'}."
        if self.kind != "plant":
            yield Finding(Code.SHIFTED_SIGNAL, f"{fact} The fit allows for that.", self.kind)


def _reaction(record: Record) -> int:
    """Return the rows after which the command clearly jumps at the goal's steps, or else 0.

    Plain least squares cannot tell, where the agent adds much noise of its own.
    """
    steps, lags = (
        np.flatnonzero(record.jumps & record.valid),
        np.arange(int(SLOWEST / record.step) + 1),
    )
    steps = steps[steps + lags[-1] < len(record.valid)]
    changes = (np.diff(record.policy_command) * record.valid)[:, steps + lags[:, None]]
    sizes = np.linalg.norm(changes @ np.diff(record.reference)[:, steps].T, axis=(0, 2))
    return int(sizes.argmax()) if sizes.max() > CLEARANCE / 2 * np.median(sizes) else 0


def _groups(evidence: Evidence, moving: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the signals that may share a publisher. A derived rate goes with its position."""
    derived, record = evidence.policy.problem.derived, evidence.record
    yield "commands", (every := tuple(range(record.states)))
    for kind, own, rates in (("xd", moving, derived.reference_rates), ("x", every, derived.rates)):
        logged = [row for row in own if row not in rates and row not in derived.integrals]
        singles = [(row, *(rate for rate, of in rates.items() if of == row)) for row in logged]
        # With no goal that moves, the whole state's shift is the commands'.
        groups = dict.fromkeys([own] * bool(moving) + [each for each in singles if each != every])
        yield from ((kind, group) for group in groups)
    if len(record.control) > 1:
        yield from (("u", (row,)) for row in range(len(record.control)))
