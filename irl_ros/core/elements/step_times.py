"""When the reference stepped, in a log that is slower than its controller.

A step between two rows acts before the row that shows it, by a lead that differs from step to step.
The lead is the area of the input that the plant's residual asks for there, over the command's step.
What the leads share cannot be told from a delay, so the smallest is taken as zero.
"""

from functools import reduce

import numpy as np

from irl_ros.core.elements.element import Evidence
from irl_ros.core.thresholds import SIGNIFICANT

# Steps at random moments scatter by 0.29 rows, and by 0.25 with two cycles for each row.
LEAST_SCATTER = 0.12


def step_leads(evidence: Evidence, context: tuple[int, int]) -> tuple[float, float, float] | None:
    """Return the smallest and the largest lead and the first one's standard error, in seconds.

    Return None if the steps come with their rows. ``context`` is the actuator's.
    """
    record, (past, future) = evidence.record, context
    window = np.ones(past + future + 5)
    asked = reduce(np.multiply, evidence.signals.weights.values(), evidence.input_error)
    areas = np.array([np.convolve(row, window)[past + 2 :] for row in asked])
    broken = np.convolve(~record.valid | (record.cycles > 1), window)[past + 2 :] > 0
    at = np.flatnonzero(record.jumps & ~broken[: len(record.jumps)])
    changes = np.diff(evidence.signals.input)[:, at]
    sizes = np.sum(changes**2, axis=0)
    leads = np.sum(areas[:, at] * changes, axis=0) / sizes
    errors = np.quantile(np.linalg.norm(areas, axis=0), 0.68) / np.sqrt(sizes)
    is_precise = SIGNIFICANT * errors < LEAST_SCATTER * 2
    leads, errors = leads[is_precise], errors[is_precise]
    if len(leads) < 4 or leads.std() < LEAST_SCATTER or np.ptp(leads) > 1.5:
        return None
    # Each lead is as far from the rest as it surely is.
    first, last = np.argmin(leads + 2 * errors), np.argmax(leads - 2 * errors)
    spread = np.hypot(1 / len(leads), errors[first])
    return leads[first] * record.step, leads[last] * record.step, spread * record.step
