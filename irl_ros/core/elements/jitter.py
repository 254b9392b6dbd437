"""A controller on a timer of its own: each command reaches the plant after another delay.

That hardly shows but where the command jumps. A jump Δu that acts τ later than modelled leaves the
plant's equation an impulse of −τ·Δu in the input, so each step of the reference measures one delay.
"""

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.elements.element import Evidence
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import ROUGH, SIGNIFICANT

# The rows after a step of the reference within which the command answers it.
ANSWERED = 32
# The least margin, in rows.
MARGIN = 4
# Fewer jumps than this show no scatter.
FEWEST = 3


def command_jumps(record: Record) -> Index:
    """Return the intervals in which the commands answer the steps of the reference."""
    changes = np.abs(np.diff(record.control)) * record.valid
    sizes = np.sum(changes / np.maximum(changes.max(axis=1, keepdims=True), 1e-300), axis=0)
    near = np.flatnonzero(record.jumps & record.valid)[:, None] + np.arange(-2, ANSWERED)
    near = np.clip(near, 0, len(sizes) - 1)
    return np.unique(near[np.arange(len(near)), sizes[near].argmax(axis=1)])


def _keeps_step(record: Record, jumps: Index) -> bool:
    """Whether the commands that follow the jumps come with each row, or at one spacing."""
    moving = dilated(np.isin(np.arange(len(record)), jumps), 0, ANSWERED)
    rows = np.flatnonzero(record.fresh)
    waits = np.diff(rows)[moving[rows[:-1]]]
    return not (len(waits) and np.median(waits) > 1 and np.ptp(waits))


def margin(jitter: float, step: float) -> int:
    """Return the rows to each side of a jump's usual delay that belong to it."""
    return max(MARGIN, int(np.ceil(SIGNIFICANT * jitter / step)))


def step_delays(evidence: Evidence, past: int) -> tuple[float, float, float] | None:
    """Return the mean of τ, its standard error and the scatter, in seconds, if it does scatter.

    ``past`` is the modelled delay in rows. The margin is the least one: over a longer time the
    command falls back, which takes back its impulse.
    """
    record = evidence.record
    jumps, width = command_jumps(record), past + 2 * MARGIN + 1
    if _keeps_step(record, jumps):
        return None
    jumps = jumps[(jumps >= MARGIN) & (jumps + 2 * width < len(record))]
    rows = jumps[:, None] + np.arange(2 * width) - MARGIN
    is_whole = record.valid[rows].all(axis=1)
    if is_whole.sum() < FEWEST:
        return None
    sizes, rows = np.diff(record.control)[:, jumps[is_whole]], rows[is_whole]
    impulses = np.sum((evidence.input_error * record.steps)[:, rows] * sizes[..., None], axis=0)
    weights: Array = np.sum(sizes**2, axis=0)
    if not weights.all():
        return None
    # What a wrong model leaves does not end with the jump, and noise is as large after it.
    delays, later = (-each.sum(axis=1) / weights for each in np.hsplit(impulses, 2))
    # Noise blurs the delay of a small jump. That of a large one is as scattered as any other.
    weights = np.minimum(weights, ROUGH * weights.max())
    weights = weights / weights.sum()
    mean = float(weights @ delays)
    variance = float(weights @ (delays - mean) ** 2)
    if variance < max(2 * (weights @ later**2), (ROUGH * record.step) ** 2):
        return None
    share = float(weights @ weights)
    scatter = (variance / (1 - share)) ** 0.5
    return mean, scatter * share**0.5, scatter
