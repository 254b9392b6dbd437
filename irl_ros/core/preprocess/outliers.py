"""Short runs of readings that are far outside a signal's range, such as a driver's −32768."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.preprocess.spikes import NEIGHBOURS, interpolate, usual_range
from irl_ros.core.preprocess.timing import Clock, reference_jumps
from irl_ros.core.thresholds import RARE
from irl_ros.model.stack import SignalStack

# The most rows in a short run. A longer one is behaviour, and the search for changes judges it.
LONGEST_RUN = 25
# A reading this many times further out than the rest of its signal ever goes is no measurement.
WILD = 60


class Run(NamedTuple):
    """Rows ``start`` to ``stop``, which is excluded, and the signals at fault if they are known."""

    start: int
    stop: int
    signals: tuple[int, ...]


def short_runs(mask: Mask) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each run of true values that is short."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return ((start, stop) for start, stop in edges.tolist() if stop - start <= LONGEST_RUN)


def if_rare(runs: list[Run], count: int) -> list[Run]:
    """Return the runs, unless they fill so much of ``count`` rows that the loop is like that."""
    rows = sum(run.stop - run.start for run in runs)
    return runs if rows <= most_bad(count) else []


def most_bad(count: int) -> float:
    """Return how many of ``count`` rows can be bad and still be rare."""
    return LONGEST_RUN + RARE * count / 2


def out_of_range(signals: SignalStack, quantum: Array) -> tuple[list[Run], Mask]:
    """Return the wild runs, and the rows of all short excursions from the usual range.

    ``quantum`` is each signal's smallest change before these samples.
    """
    low, high = usual_range(signals.values)
    # A reference may stand still, and is measured by its state.
    for bounds, widest in ((low, np.minimum), (high, np.maximum)):
        named = signals.with_values(bounds)
        named.reference[:] = widest(named.reference, named.state)
    distance = np.abs(signals.values - (low + high)[:, None] / 2)
    # A robot that mostly rests has a range too: the distance that it keeps up for a long run.
    blocks = np.arange(0, max(distance.shape[1] - LONGEST_RUN, 1), LONGEST_RUN + 1)
    sustained = np.minimum.reduceat(distance, blocks, axis=1).max(axis=1)
    outside = distance > 3 * np.maximum((high - low) / 2, sustained)[:, None]
    runs, excursions = [], np.zeros(distance.shape[1], bool)
    for row in np.flatnonzero(outside.any(axis=1)).tolist():
        spans, brief = list(short_runs(outside[row])), np.zeros_like(excursions)
        for start, stop in spans:
            brief[start:stop] = True
        excursions |= brief
        extent = max(distance[row, ~brief].max(initial=0), np.nan_to_num(quantum[row], posinf=0))
        # In a signal that has never moved, it may be an encoder's flicker, so nothing is blamed.
        wild = [
            Run(start, stop, (row,) if extent else ())
            for start, stop in spans
            if distance[row, [start, stop - 1]].min() > WILD * extent
        ]
        # A command or a reference may really come in pulses. A state cannot.
        runs += wild if row < signals.states else if_rare(wild, len(brief))
    return runs, excursions


def derivative_kicks(signals: SignalStack) -> Mask:
    """Return (signals, N): the commands that a policy on the error's rate kicks at each step.

    They look like spikes, but are meant. Most steps of the reference have one.
    """
    kicks = np.zeros(signals.values.shape, bool)
    steps = 1 + np.flatnonzero(reference_jumps(signals.reference)[:-1])
    for command, own in zip(signals.control, signals.with_values(kicks).control, strict=True):
        before, at, after = (command[steps + shift] for shift in (-1, 0, 1))
        own[steps] = 2 * np.sum(np.abs(after - before) < np.abs(at - before) / 2) >= len(steps)
    return kicks


def bridge(clock: Clock, signals: Array, runs: list[Run], spikes: Mask) -> Mask:
    """Interpolate over the runs in place, so that their values reach nothing. Return their rows."""
    bad = np.zeros(signals.shape[1], bool)
    for run in runs:
        bad[run.start : run.stop] = True
    for _ in range(NEIGHBOURS if runs else 0):  # a spike beside a run was mended from bad values
        bad |= spikes & (np.convolve(bad, np.ones(3))[1:-1] > 0)
    if runs and not bad.all():
        for values in signals:
            interpolate(clock, values, np.flatnonzero(bad))
    return bad
