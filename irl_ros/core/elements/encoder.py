"""A position that comes in whole counts. It is reported, and its rounding counts as noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import Element, Errors, Evidence, Site, stored
from irl_ros.core.elements.pairs import all_pairs
from irl_ros.core.preprocess.record import Record


@dataclass(frozen=True)
class Encoder(Element):
    name = "encoder"
    site = Site.SENSOR
    is_inert = True

    index: int = stored("position")
    count: float = stored("count")

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        return evidence.once(_encoders, lasting=True)

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"encoder_step": {f"x{self.index + 1}": self.count}}


def _encoders(evidence: Evidence) -> list[Element]:
    others = {*all_pairs(evidence), *evidence.policy.problem.derived.internal}
    rows = (row for row in range(evidence.record.states) if row not in others)
    counts = {row: encoder_step(evidence.record.state[row]) for row in rows}
    return [Encoder(row, count) for row, count in counts.items() if count]


def encoder_step(values: Array) -> float:
    """Return the step of which every change is a whole number, or 0 if there is none."""
    changes = np.abs(np.diff(values))
    changes = changes[changes > 1e-6 * np.ptp(values)]
    if len(changes) < 50:
        return 0.0
    step = float(np.median(changes[changes < 1.5 * changes.min()]))
    counts = changes[changes < 20 * step] / step
    if len(counts) < 50 or np.mean(np.abs(counts - np.round(counts)) < 0.05) < 0.98:
        return 0.0
    # A power of ten is the last digit that was written, and no sensor's step.
    is_digit = abs(np.log10(step) - round(np.log10(step))) < 1e-3 and step < 1e-4 * np.ptp(values)
    return 0.0 if is_digit else step
