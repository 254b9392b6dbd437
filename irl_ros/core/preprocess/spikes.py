"""Finding and mending isolated bad readings."""

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.preprocess.timing import JUMP, Clock
from irl_ros.core.thresholds import CLEARANCE, MOST_ROUNDS, NOTABLE, RARE

# Neighbours looked at on each side. Their median survives a second spike among them.
NEIGHBOURS = 5
# A change of up to this many of a signal's smallest may be an encoder's flicker.
QUANTA = 3


def usual_range(signals: Array) -> tuple[Array, Array]:
    """Return the first and the last decile of each of ``signals`` (S, N)."""
    ordered = _sorted_sketch(signals, signals.shape[1])
    tenth = ordered.shape[1] // 10
    return ordered[:, tenth], ordered[:, -1 - tenth]


def _sorted_sketch(signals: Array, count: int) -> Array:
    """A few hundred samples give the quantiles well enough. An odd stride sees both parities."""
    return np.sort(signals[:, :: max(1, count // 256) | 1])


def mend_spikes(clock: Clock, signals: Array, quantum: Array, spared: Mask | None = None) -> Mask:
    """Replace the spikes in ``signals`` (S, N) by interpolation, in place. Return where they were.

    ``quantum`` (S,) is each signal's smallest change. Values that are ``spared`` (S, N) stay.
    """
    count, episode = len(clock.time), clock.episode
    found = np.zeros(count, bool)
    if count <= 2 * NEIGHBOURS:
        return found
    changes = np.abs(np.diff(signals))
    change_sketch, (low, high) = _sorted_sketch(changes, count), usual_range(signals)
    least = np.maximum.reduce(
        [
            CLEARANCE * change_sketch[:, change_sketch.shape[1] // 2],
            NOTABLE * (high - low),  # a smaller spike does no more harm than noise
            QUANTA * quantum,
        ]
    )
    for row in np.flatnonzero(changes.max(axis=1) > least):
        values = signals[row]
        # Spikes close together hide each other, until the outer ones are mended.
        for _ in range(MOST_ROUNDS):
            spikes = _isolated(values, episode, least[row])
            spikes = spikes if spared is None else spikes[~spared[row, spikes]]
            if not 0 < len(spikes) <= NEIGHBOURS + RARE * count:
                break
            found[spikes] = True
            interpolate(clock, values, spikes)
    return found


def interpolate(clock: Clock, values: Array, spikes: Index) -> None:
    """Replace some ``values`` by a line between their neighbours in the same episode, in place."""
    time, episode = clock.time, clock.episode
    good = np.delete(np.arange(len(time)), spikes)
    place = np.searchsorted(good, spikes)
    left, right = good[np.maximum(place - 1, 0)], good[np.minimum(place, len(good) - 1)]
    left = np.where(episode[left] == episode[spikes], left, right)
    right = np.where(episode[right] == episode[spikes], right, left)
    span = time[right] - time[left]
    share = (time[spikes] - time[left]) / np.where(span != 0, span, np.inf)
    values[spikes] = values[left] + share * (values[right] - values[left])


def _suspects(values: Array, episode: Index, least: float) -> Index:
    """Return the samples beside a sudden change that is soon undone, or too near an end to tell."""
    changes = np.diff(values)
    edges = np.flatnonzero(np.abs(changes) > least)
    undone = (np.diff(edges) <= NEIGHBOURS) & np.diff(changes[edges] > 0)
    before, after = edges - NEIGHBOURS, edges + 1 + NEIGHBOURS
    kept = (before < 0) | (after >= len(values))
    kept |= episode.take(before, mode="clip") != episode.take(after, mode="clip")
    kept[1:] |= undone
    kept[:-1] |= undone
    return np.union1d(edges[kept], edges[kept] + 1)


def _isolated(values: Array, episode: Index, least: float) -> Index:
    """Return the samples that stand clear of both their sides, and by more than ``least``."""
    if not len(suspects := _suspects(values, episode, least)):
        return suspects

    def side(direction: int) -> tuple[Array, Mask]:
        index = suspects[:, None] + direction * np.arange(1, NEIGHBOURS + 1)
        clipped = np.clip(index, 0, len(values) - 1)
        whole = (clipped == index) & (episode[clipped] == episode[suspects, None])
        return values[clipped], whole.all(axis=1)

    (left, has_left), (right, has_right) = side(-1), side(1)
    # At the edge of an episode, one side has to speak for both.
    left = np.where(has_left[:, None], left, right)
    right = np.where(has_right[:, None], right, left)
    levels = np.sort([left, right])[:, :, NEIGHBOURS // 2]
    # The side that moves more counts: a command that jumps and comes back fast is no spike.
    # A median distance bears two more spikes on a side. With one side only, a transient that
    # bends sharply would pass for a spike too, so there the largest counts.
    spread = np.sort(np.abs([left, right] - levels[:, :, None])).max(axis=0)
    local = np.where(has_left & has_right, spread[:, NEIGHBOURS // 2], spread[:, -1])
    height = np.abs(values[suspects] - levels).min(axis=0)
    # The sides differ at a step, which is no spike.
    needed = np.maximum(CLEARANCE * local, least) + JUMP * np.abs(levels[0] - levels[1])
    # Three samples at one level are a pulse that really happened.
    nearest = np.hstack([left[:, :2], right[:, :2]])
    alone = np.sum(np.abs(nearest - values[suspects, None]) < height[:, None] / 2, axis=1) < 2
    return suspects[(height > needed) & alone & (has_left | has_right)]
