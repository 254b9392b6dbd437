"""When the reference stepped, in a log that is slower than its controller.

A step between two rows acts before the row that shows it, by a lead that differs from step to step.
The lead is the area of the input that the plant's residual asks for there, over the command's step.
What the leads share cannot be told from a delay, so the smallest is taken as zero.
"""

from functools import reduce

import numpy as np

from irl_ros.core.elements.element import Evidence
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import beyond_chance

# Steps at random moments scatter by 0.29 rows, and by 0.25 with two cycles for each row.
LEAST_SCATTER = 0.12


def step_leads(evidence: Evidence, context: tuple[int, int]) -> tuple[float, float, float] | None:
    """Return the smallest and the largest lead and their standard error, in seconds.

    Return None if the steps come with their rows. ``context`` is the actuator's.
    """
    record, (past, future) = evidence.record, context
    window = np.ones(past + future + 5)
    areas = np.array([np.convolve(row, window)[past + 2 :] for row in evidence.input_error])
    broken = np.convolve(~record.valid | (record.cycles > 1), window)[past + 2 :] > 0
    at = np.flatnonzero(record.jumps & ~broken[: len(record.jumps)])
    changes = np.diff(evidence.signals.input)[:, at]
    sizes = np.sum(changes**2, axis=0)
    # Where the plant's equations do not hold, as under friction at rest, its errors say nothing.
    holds = reduce(np.multiply, evidence.signals.weights.values(), 1.0 * record.valid)
    # What friction held before a step goes on up to it, and is no lead.
    before = np.maximum(at - len(window), 0)
    held = areas[:, before] * (holds[before] < 0.5) * (future + 3) / len(window)
    leads = np.sum((areas[:, at] - held) * changes, axis=0) / sizes
    usual = np.linalg.norm(areas, axis=0)[np.convolve(holds < 0.5, window)[past + 2 :] == 0]
    errors = np.quantile(np.append(usual, TINY), 0.68) / np.sqrt(sizes)
    is_precise = errors < LEAST_SCATTER
    leads, errors = leads[is_precise], errors[is_precise]
    if len(leads) < 4 or leads.std() < LEAST_SCATTER or np.ptp(leads) > 1.5:
        return None
    if np.sum(((leads - np.median(leads)) / errors) ** 2) < beyond_chance(len(leads)):
        return None
    # Each lead is as far from the rest as it surely is.
    first, last = np.min(leads + errors), np.max(leads - errors)
    spread = np.hypot(1 / len(leads), np.median(errors))
    return first * record.step, last * record.step, spread * record.step
