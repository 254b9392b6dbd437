"""A given feedforward that is a function of the measured state, and so is feedback.

Gravity compensation from the measured angle is one, and from the reference it is not. With no
given equations it becomes a part of the plant.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Element, Errors, Evidence, Signals, Site, stored, with_row
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY, least_squares
from irl_ros.core.thresholds import NOTABLE
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Compensation(Element):
    name = "compensation"
    site = Site.SENSOR

    index: int = stored("input")
    is_inert: bool = stored("left_out")

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        return evidence.once(_compensations, lasting=True)

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        command = with_row(signals.input, self.index, signals.command[self.index])
        feedforward = with_row(signals.feedforward, self.index, 0 * command[0])
        return replace(signals, input=command, feedforward=feedforward)

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        name = problem.config.signals.feedforward[self.index]
        fact = f"The feedforward {name} is a function of the measured state, as a compensation is."
        if self.is_inert:
            yield Finding(
                Code.UNMODELLED_COMPENSATION,
                f"{fact} The cost leaves that feedback out. Subtract it in signals.control "
                "instead, and give the compensated plant in dynamics.equations.",
            )
        else:
            text = f"{fact} The model and the cost are for the plant with that compensation."
            yield Finding(Code.COMPENSATION, text)


def _compensations(evidence: Evidence) -> list[Element]:
    problem, record = evidence.policy.problem, evidence.record
    rows = np.flatnonzero(record.on_policy)[:: len(record) // 2000 + 1]
    if not (record.feedforwards and len(rows)):
        return []
    given = record.feedforward[:, rows]
    own = np.setdiff1d(problem.derived.measured, problem.derived.internal)
    by_state, by_reference = (
        _unexplained(signals[own][:, rows], given) for signals in (record.state, record.reference)
    )
    is_function = (by_state < NOTABLE / 2 * given.std(axis=1)) & (by_state < by_reference / 3)
    inputs = np.flatnonzero(is_function & (np.ptp(given, axis=1) > 0)).tolist()
    return [Compensation(index, bool(problem.config.dynamics.equations)) for index in inputs]


def _unexplained(signals: Array, target: Array) -> Array:
    """Return the RMS of what a smooth function of the ``signals`` leaves of each target."""
    signals = signals - signals.mean(axis=1, keepdims=True)
    signals = signals / (np.abs(signals).max(axis=1, keepdims=True) + TINY)
    # Cubics in all of them, or only in each alone if they are many, and fifth powers of each.
    degrees = (1, 2, 3) if len(signals) <= 6 else (1,)
    products = (rows for k in degrees for rows in combinations_with_replacement(signals, k))
    powers = (signals**k for k in range(max(degrees) + 1, 6))
    terms = np.vstack([*(np.prod(rows, axis=0) for rows in products), *powers])
    return least_squares(terms, target)[1].std(axis=1)
