"""The clock that the state sets, and where the messages of other streams fall on it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.signals.streams import Remark, Stream, median, typical_step

# Seconds. No network delays one topic this much more than another, so the clocks differ.
CLOCKS_APART = 1.0
# Seconds by which a stamp may lead its receipt, or two topics their stamps, on one good clock.
CLOCK_TOLERANCE = 0.005
# Seconds of extra delay that are worth a remark even where stamps are copies of the state's.
SUSPECT_DELAY = 0.1
# A stamp at most this many periods back is a message out of order, not a new episode.
OUT_OF_ORDER = 2.5
# Streams whose periods differ by less than this share run at one rate.
SAME_RATE = 0.15
# Times closer than this share of a period are the same instant.
COINCIDENT = 0.01
# A steady stream sends no two messages closer than this share of its period.
MIN_SPACING = 0.9


@dataclass(frozen=True)
class Episode:
    """A run of the state's messages in which time goes forward."""

    stream: Stream
    stamped: bool
    restarted: bool  # time jumped back just before it

    @property
    def time(self) -> Array:
        messages = self.stream.messages
        return messages.stamps if self.stamped else messages.received


@dataclass(frozen=True)
class Placement:
    """The N states of an episode and the M messages of another stream, on one axis."""

    ticks: Array  # (N,), the states
    times: Array  # (M,), the messages, in order
    period: float  # of the states
    slowness: float  # the stream's period over the state's
    by_arrival: bool

    @property
    def same_rate(self) -> bool:
        return abs(self.slowness - 1) < SAME_RATE


def episodes(clock: Stream, remark: Remark) -> list[Episode]:
    """Split the stream where its stamps jump back, and leave out repeated and stray stamps."""
    stamps = clock.messages.stamps
    steps = np.diff(stamps)
    if steps.min() > 0:
        return [Episode(clock, stamped=True, restarted=False)]
    period = median(steps[steps > 0]) if steps.max() > 0 else 0.0
    edges = [0, *(np.flatnonzero(steps < -OUT_OF_ORDER * period) + 1), len(stamps)]
    found = []
    for start, stop in pairwise(edges):
        run = stamps[start:stop]
        rows = np.arange(start, stop)
        stamped = len(run) == 1 or bool(run.max() > run.min())
        if stamped:
            rows = rows[np.append(True, run[1:] > np.maximum.accumulate(run)[:-1])]
        if len(rows) < MIN_SPACING * len(run):
            remark(
                "repeated stamps",
                f"Many stamps of {clock.label} repeat or go back, and those messages are left "
                "out. Check for two publishers, or for a clock that ticks slower than the topic.",
            )
        stream = Stream(clock.messages[rows], clock.serials[rows])
        found.append(Episode(stream, stamped, restarted=start > 0))
    return found


def place(stream: Stream, episode: Episode, remark: Remark) -> Placement:
    """Compare stamps where both have them from one clock, and times of receipt otherwise."""
    clock = episode.stream
    times = _by_stamp(stream, episode, remark) if episode.stamped else None
    if times is not None:
        period = _finite(typical_step(episode.time))
        return Placement(episode.time, times, period, typical_step(times) / period, False)
    period = _finite(clock.period)
    ticks, times = clock.messages.received, stream.messages.received
    placement = Placement(ticks, times, period, stream.period / period, True)
    if not placement.same_rate or _coincide(ticks, times, period):
        return placement
    ticks, times = _without_delays(ticks, period), _without_delays(times, period)
    return Placement(ticks, times, period, placement.slowness, True)


def nearest(ticks: Array, times: Array) -> Index:
    """For each time, the index of the closest tick."""
    return np.searchsorted((ticks[1:] + ticks[:-1]) / 2, times)


def _finite(period: float) -> float:
    """An episode of one sample has no period, and then only what coincides with it counts."""
    return period if np.isfinite(period) else CLOCK_TOLERANCE


def _coincide(ticks: Array, times: Array, period: float) -> bool:
    return median(np.abs(times - ticks[nearest(ticks, times)])) < COINCIDENT * period


def _without_delays(received: Array, period: float) -> Array:
    """Undo stalls: a message was sent no later than a period before the next was received."""
    grid = np.arange(len(received)) * (MIN_SPACING * period)
    return np.minimum.accumulate((received - grid)[::-1])[::-1] + grid


def _extend(at: Array, known: Array, values: Array) -> Array:
    """Map times from one clock to another: interpolated, and second for second past the ends."""
    return np.interp(at, known, values) + (at - np.clip(at, known[0], known[-1]))


def _by_stamp(stream: Stream, episode: Episode, remark: Remark) -> Array | None:
    """The stream's stamps on the episode's clock, or None if they are not of that clock."""
    own, state = stream.messages, episode.stream.messages
    if own.stamps.max() == own.stamps.min() and (len(own) > 1 or own.stamps[0] == 0):
        return None
    stamps = own.stamps + (own.origin - state.origin)
    # How much later each message came than a state with the same stamp would have.
    skew = own.received - _extend(stamps, state.stamps, state.received)
    near = np.abs(skew) < CLOCKS_APART
    during = (own.received >= state.received[0]) & (own.received <= state.received[-1])
    if during.any():
        if near[during].mean() < 0.5:
            return None
        typical, period = median(skew[during & near]), typical_step(state.stamps)
        copies = _coincide(state.stamps, stamps[during & near], period)
        allowed = SUSPECT_DELAY if copies else max(period, CLOCK_TOLERANCE)
        if abs(typical) > allowed:
            ages = [median(each.received - each.stamps) - each.origin for each in (own, state)]
            if min(ages) < -CLOCK_TOLERANCE < max(ages):
                return None  # only one of the two is stamped in the receiver's future
        if abs(typical) > allowed and during.sum() > 1:
            remark(
                f"skew {stream.label}",
                f"{stream.label} arrives {abs(typical):.3f} s "
                f"{'later' if typical > 0 else 'earlier'} than its stamps and those of "
                f"{episode.stream.label} suggest. They are paired by stamp, which is wrong "
                "if their clocks differ or the controller gets the state that late. "
                "Give each command the stamp of the state that it answers.",
            )
    if not near.any():
        return None
    # The rest were latched, or belong to another pass of a looping bag.
    times = np.where(near, stamps, _extend(own.received, state.received, state.stamps))
    first = int(near.argmax())
    times[:first] = np.minimum(times[:first], stamps[first] - CLOCKS_APART)
    return np.maximum.accumulate(times)
