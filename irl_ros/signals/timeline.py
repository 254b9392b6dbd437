"""The clock that the state sets, and where the messages of other streams fall on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.findings import Code
from irl_ros.signals.bursts import Bursts, find_bursts
from irl_ros.signals.interleaving import Arrivals
from irl_ros.signals.order import runs
from irl_ros.signals.streams import Remark, Stream, median, typical_step

# Seconds. No network delays one topic this much more than another, so the clocks differ.
CLOCKS_APART = 1.0
# Seconds by which a stamp may lead its receipt, or two topics their stamps, on one good clock.
CLOCK_TOLERANCE = 0.005
# Seconds of extra delay that are worth a remark even where stamps are copies of the state's.
SUSPECT_DELAY = 0.1
# Streams whose periods differ by less than this share run at one rate.
SAME_RATE = 0.15
# Times closer than this share of a period are the same instant.
COINCIDENT = 0.01
# A steady stream sends no two messages closer than this share of its period.
MIN_SPACING = 0.9
# Seconds by which equal times since 1970 may differ once they are floats.
ROUNDING = 1e-6
# One stream's bursts answer another's if this share of them are of the same size.
MATCHED_SHARE = 0.7


@dataclass(frozen=True)
class Episode:
    """A run of the state's messages in which time goes forward."""

    stream: Stream
    stamped: bool
    restarted: bool  # time jumped back just before it

    @cached_property
    def bursts(self) -> Bursts | None:
        """Those of its own clock: a driver may stamp each message as it reads it from a buffer."""
        messages = self.stream.messages
        return find_bursts(messages.stamps, messages.values) if self.stamped else self.stream.bursts

    @property
    def time(self) -> Array:
        if self.bursts:
            return self.bursts.times
        messages = self.stream.messages
        return messages.stamps if self.stamped else messages.received


@dataclass(frozen=True)
class Placement:
    """The N states of an episode and the M messages of another stream, on one axis."""

    ticks: Array  # (N,), the states
    times: Array  # (M,), the messages, in order
    period: float  # of the states
    slowness: float  # the stream's period over the state's
    arrivals: Arrivals | None  # if they are placed by their times of receipt
    is_sure: bool = True  # false if bursts hide which messages belong together

    @property
    def same_rate(self) -> bool:
        return abs(self.slowness - 1) < SAME_RATE


def episodes(clock: Stream, remark: Remark) -> list[Episode]:
    """Split the stream where its stamps jump back, and leave out repeated and stray stamps."""
    stamps = clock.messages.stamps
    if np.diff(stamps).min() > 0:
        return [Episode(clock, stamped=True, restarted=False)]
    found: list[Episode] = []
    for rows in runs(stamps):
        run = stamps[rows]
        stamped = len(run) == 1 or bool(run.max() > run.min())
        if stamped:
            rows = _without_rivals(clock, rows, remark)
            rows = rows[np.diff(np.maximum.accumulate(stamps[rows]), prepend=-np.inf) > 0]
        if len(rows) < MIN_SPACING * len(run):
            remark(
                "repeated stamps",
                f"Many stamps of {clock.label} repeat or go back, and those messages are "
                "left out. Check for two publishers, or for a clock that ticks slower than "
                "the topic.",
                Code.REPEATED_TIMES,
            )
        stream = Stream(clock.messages[rows], clock.serials[rows])
        found.append(Episode(stream, stamped, restarted=bool(found)))
    return found


def _without_rivals(clock: Stream, rows: Index, remark: Remark) -> Index:
    """Of two readings with one stamp, leave out the one that is all zeros, or else both."""
    stamps, values = clock.messages.stamps[rows], clock.messages.values[rows]
    first = np.flatnonzero((np.diff(stamps) == 0) & (values[1:] != values[:-1]).any(axis=1))
    rivals = np.union1d(first, first + 1)
    blank = np.count_nonzero(values, axis=1) == 0
    explained = blank[first] | blank[first + 1]
    doubtful = np.union1d(first[~explained], first[~explained] + 1)
    if len(doubtful) > len(rows) / 2:  # a coarse clock, under which the first is the one on time
        return rows
    if len(first):
        remark(
            f"sources {clock.messages.source}",
            f"{clock.label} has different values with one stamp, so its topic may have two "
            "publishers. Of each pair, one that is all zeros is left out, or else both. "
            "ros2 topic info -v names the publishers: keep one.",
            Code.TWO_PUBLISHERS,
        )
    return np.delete(rows, np.union1d(doubtful, rivals[blank[rivals]]))


def place(stream: Stream, episode: Episode, remark: Remark) -> Placement:
    """Compare stamps where both have them from one clock, and times of receipt otherwise."""
    clock = episode.stream
    stamps = _by_stamp(stream, episode, remark) if episode.stamped else None
    by_arrival = stamps is None
    if stamps is None:
        ticks, times = clock.messages.received, stream.messages.received
        ours, theirs = clock.bursts, stream.bursts
    else:
        ticks, times = clock.messages.stamps, stamps
        # Messages of another pass of a looping bag have been given one time, and are no burst.
        distinct = np.diff(stamps).all()
        ours, theirs = (
            episode.bursts,
            find_bursts(stamps, stream.messages.values) if distinct else None,
        )
    period = _finite(typical_step(ours.times if ours else ticks))
    slowness = typical_step(theirs.times if theirs else times) / period
    steps = np.diff(episode.time)
    arrivals = Arrivals(ticks, times, steps / _finite(typical_step(episode.time)))
    placed = Placement(ticks, times, period, slowness, arrivals if by_arrival else None)
    if ours or (theirs and placed.same_rate):
        placed = _without_bursts(placed, ours, theirs)
    elif by_arrival and placed.same_rate and not _coincide(ticks, times, period):
        ticks, times = _without_delays(ticks, period), _without_delays(times, period)
        placed = replace(placed, ticks=ticks, times=times)
    return placed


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


def _without_bursts(placed: Placement, ours: Bursts | None, theirs: Bursts | None) -> Placement:
    """Spread the bursts of the states and of the stream, and say if their pairs are then sure."""
    ticks, times = placed.ticks, placed.times
    even = replace(placed, ticks=ours.times if ours else ticks)
    distinct = np.diff(ticks).min(initial=np.inf) > ROUNDING
    if ours and distinct and median(np.abs(times - ticks[nearest(ticks, times)])) < ROUNDING:
        return replace(even, times=_extend(times, ticks, ours.times))  # copied stamps
    if ours and theirs and placed.same_rate:
        partners = nearest(ticks[ours.ends], times[theirs.ends])
        matched = ours.sizes[partners] == theirs.sizes
        if matched.mean() >= MATCHED_SHARE:
            # A burst answers a burst message for message, even if it trails it by many periods.
            lag = median(times[theirs.ends] - ticks[ours.ends[partners]])
            rows = np.arange(len(times)) + np.repeat(
                ours.ends[partners] - theirs.ends, theirs.sizes
            )
            own = ours.times[np.clip(rows, 0, len(ticks) - 1)]
            times = np.where(np.repeat(matched, theirs.sizes), own, theirs.times - lag)
            return replace(even, times=np.maximum.accumulate(times))
    if not placed.same_rate:  # held or interpolated, and so in no pair
        return even
    # A busy machine bunches the messages, but if they take strict turns their order pairs them.
    in_turn = placed.arrivals is not None and bool(np.all(placed.arrivals.counts == 1))
    return replace(even, times=theirs.times if theirs else times, is_sure=in_turn)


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
                Code.UNSURE_PAIRING,
            )
    if not near.any():
        return None
    # The rest were latched, or belong to another pass of a looping bag.
    times = np.where(near, stamps, _extend(own.received, state.received, state.stamps))
    first = int(near.argmax())
    times[:first] = np.minimum(times[:first], stamps[first] - CLOCKS_APART)
    return np.maximum.accumulate(times)
