"""From a record to the channels of a layout."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.elements.element import Element, Signals
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.validation import LARGEST
from irl_ros.core.regression.layout import Layout
from irl_ros.core.thresholds import ROUNDING

Loading = Mapping[Hashable, tuple[Element, Structure]]


class Side(NamedTuple):
    """The channels of the plant's gates, or of the policy's, over N − 1 intervals."""

    rows: Array  # with no regard to where their equations hold
    holds: Mask  # (N − 1,)
    signals: Signals


def side_of(
    layout: Layout,
    passage: Passage,
    structure: Structure,
    policy: bool,
    step: float,
    loading: Loading | None = None,
) -> Side:
    """Return one side's channels under any ``structure`` with the layout's plant.

    The terms that elements add are the layout's, unless another ``loading`` is given.
    """
    signals, record = passage.through(structure, policy), passage.record
    added = [np.zeros((0, len(record) - (not policy)))]
    for key, (element, own) in (layout.loading if loading is None else loading).items():
        if element.site.faces_policy == policy:
            absent = np.zeros((len(element.coefficients) // len(element.loaded), added[0].shape[1]))
            added.append(passage.through(own, policy).terms.get(key, absent))
    if policy:
        error = signals.seen - signals.goal
        # Any gain would fit an error that is only the rounding of its reference.
        error[np.abs(error).max(axis=1) < ROUNDING * np.abs(signals.goal).max(axis=1)] = 0
        seen = error, signals.goal, signals.command, record.time, ~record.starts[1:]
        parts = [np.ones(len(record)), layout.policy.regressors(*seen), signals.command, *added]
        rows, holds = np.vstack(parts)[:, :-1], signals.on_policy[:-1]
    else:
        leaders = (layout.fitted[gate.equations[0]] in layout.derived for gate in layout.gates[:-1])
        terms = np.vstack(added)
        rows = np.vstack([layout.dynamics.channels(signals, step, own, terms) for own in leaders])
        holds = signals.valid & layout.dynamics.holds(record)
    if not np.abs(rows).max(initial=0) < LARGEST:
        has_value = np.all(np.abs(rows) < LARGEST, axis=0)
        rows[:, ~has_value], holds = 0, holds & has_value
    return Side(rows, holds, signals)


def ungated(layout: Layout, passage: Passage, step: float) -> tuple[Array, Side, Side]:
    """Return all the channels, with no regard to where their equations hold, and both sides."""
    sides = [side_of(layout, passage, layout.structure, policy, step) for policy in (False, True)]
    rows = [side.rows for side in sides]
    for column in layout.columns.values():
        own = sides[column.faces_policy]
        other = side_of(layout, passage, column.structure, column.faces_policy, step)
        places = column.sources - column.faces_policy * len(sides[0].rows)
        rows.append((other.rows[places] - own.rows[places]) * (other.holds / column.scale))
    return np.vstack(rows), sides[0], sides[1]


def weighted(layout: Layout, rows: Array, plant: Side, policy: Side) -> Array:
    """Return (gates, N − 1): how far each gate's equations hold. Centre any runs, in place."""
    if (runs := policy.signals.runs) is not None:
        own = layout.channels[1][1:]
        rows[own] = centred(rows[own], policy.holds, runs)
    weights = [
        plant.holds * plant.signals.weights.get(layout.fitted[gate.equations[0]], 1.0)
        for gate in layout.gates[:-1]
    ]
    return np.array([*weights, policy.holds])


def centred(rows: Array, kept: Mask, runs: Index) -> Array:
    """Give each run the mean of them all, which takes out any constant that is its own."""
    runs = runs[runs < len(kept)]
    means = np.add.reduceat(rows * kept, runs, axis=1)
    means /= np.maximum(np.add.reduceat(1.0 * kept, runs), 1)
    level = rows @ kept / max(kept.sum(), 1)
    return rows + level[:, None] - np.repeat(means, np.diff(runs, append=len(kept)), axis=1)


def breaks(holds: Mask) -> Array:
    """Return the intervals at which the plant's equations stop or start again."""
    return np.flatnonzero(~holds & dilated(np.pad(holds, 1), 1, 1)[1:-1]).astype(float)
