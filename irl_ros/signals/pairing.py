"""The value that a command, a reference or a further state has at each sample of the clock."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.signals.interleaving import by_order
from irl_ros.signals.streams import median
from irl_ros.signals.timeline import COINCIDENT, ROUNDING, SAME_RATE, Placement, nearest
from irl_ros.signals.wraps import SUDDEN

# A message that overtook its state leads it by under this share of a period, and these seconds.
EARLY_SHARE = 0.09
EARLY_SECONDS = 0.002
# Once a lag is known, it may wander this far, in periods, before it means the neighbouring state.
LAG_RANGE = (-0.25, 0.97)
# A lag this close to the limit for overtaking, as a ratio, could be read either way.
DOUBTFUL_RATIO = 1.6
# The mean resultant length of the phases above which a stream keeps step with the state.
LOCKED = 0.7
# A steady command that is silent for this many of its periods has stopped.
STOPPED_PERIODS = 3.0
# A step of this many periods between two commands hides a lost one.
LOST_STEP = 1.8
# A stream is steady if this share of its steps is within half a period of the period.
STEADY_SHARE = 0.8
# A state is interpolated across at most this many periods of the clock.
MAX_BRIDGE = 1.5
# A reference is rare if leaving out a sample for each costs under one in this many.
RARE = 4
# A step between receipts that is this share off the period shows a stall.
UNEVEN = 0.25
# A stream keeps step with the state, whatever its times, if it has one message in this share of
# the state's steps.
ONE_EACH = 0.95


@dataclass(frozen=True)
class Paired:
    """One stream at the N samples of the clock."""

    values: Array  # (N, signals)
    started: Mask  # (N,), whether the stream had sent anything by then
    fresh: Mask  # (N,), whether the sample may teach the policy
    rows: Index | None = None  # (N,), for a held signal: the message that each sample has


@dataclass(frozen=True)
class Slots:
    """Where M commands belong among the states."""

    states: Index  # (M,), rising: the state from which each acts, or −1
    answers: Mask  # (M,): whether it answered that very state
    are_sure: bool  # more than the times says so
    are_one_each: bool  # every state is answered, so one with no command has lost it


def early_limit(placed: Placement) -> float:
    """Seconds by which a message may precede the state that it belongs to."""
    return min(EARLY_SHARE * placed.period * min(placed.slowness, 1.0), EARLY_SECONDS)


def steady_lag(placed: Placement, known: float | None) -> float | None:
    """Seconds from a state to its command, or None if the commands do not keep step.

    Times give the lag only up to whole periods. The one taken is the least that is not earlier
    than overtaking explains, or the one closest to the lag `known` from before.
    """
    ticks, period = placed.ticks, placed.period
    times = placed.times[(placed.times > ticks[0] - period / 2) & (placed.times < ticks[-1])]
    if not len(times) or placed.slowness < 1 - SAME_RATE:
        return None
    phase = np.exp(2j * np.pi / period * (times - ticks[nearest(ticks, times)])).mean()
    if abs(phase) < LOCKED:
        return None
    lag = float(np.angle(phase)) / (2 * np.pi) * period
    if known is not None:
        closest = lag + period * round((known - lag) / period)
        if LAG_RANGE[0] < closest / period < LAG_RANGE[1]:
            return closest
    return lag + period if lag < -early_limit(placed) else lag


def is_doubtful(placed: Placement, lag: float) -> bool:
    """Whether the commands could as well have answered the neighbouring state."""
    lead = -lag if lag < 0 else placed.period - lag
    ratio = lead / early_limit(placed)
    return ratio > 1 / DOUBTFUL_RATIO if lag < 0 else ratio < DOUBTFUL_RATIO


def _slots(placed: Placement, lag: float | None) -> tuple[Index, Mask]:
    """The state that each message followed, or -1, and whether it came soon enough to answer it."""
    ticks, times, period = placed.ticks, placed.times, placed.period
    if lag is None:
        slots = np.searchsorted(ticks, times + early_limit(placed), side="right") - 1
        offset = times - ticks[slots]
        # On a timer of its own, what comes just before a state may or may not have seen it.
        earliest = -np.inf if placed.slowness < 1 - SAME_RATE else -ROUNDING
        return slots, (earliest < offset) & (offset < period)
    slots = nearest(ticks, times - lag)
    offset = times - lag - ticks[slots]
    # What is long before its closest state followed the one before, or one that was lost.
    return slots - (offset < -period / 2), np.abs(offset) <= period / 2


def _by_order(
    placed: Placement, slots: Index, prompt: Mask, leads: bool
) -> tuple[Index, Mask] | None:
    """Let the order of arrival correct the times, for a stream with one message to each state."""
    arrivals = placed.arrivals
    if arrivals is None:
        return None
    # Under load the usual steps may differ, though the counts agree.
    if not placed.same_rate and np.sum(arrivals.counts == 1) <= ONE_EACH * len(arrivals.counts):
        return None
    return by_order(arrivals, slots, prompt & (slots >= 0), leads)


def _is_steady(placed: Placement) -> bool:
    steps = np.diff(placed.times) / (placed.slowness * placed.period)
    return len(steps) >= RARE and bool(np.mean(np.abs(steps - 1) < 0.5) >= STEADY_SHARE)


def by_times(placed: Placement, lag: float | None) -> Slots:
    """The state that each command answered, as far as times and the order of arrival show."""
    slots, prompt = _slots(placed, lag)
    ordered = _by_order(placed, slots, prompt, leads=lag is not None and lag < 0)
    return Slots(*(ordered or (slots, prompt)), bool(ordered), placed.same_rate or bool(ordered))


def pair_command(placed: Placement, values: Array, own: Slots, restarted: bool) -> Paired:
    """Give each state the first command that answered it, and else the last one before."""
    slots, prompt = own.states, own.answers
    states = np.arange(len(placed.ticks))
    following = np.searchsorted(slots, states)
    answer = np.minimum(following, len(slots) - 1)
    if own.are_sure:  # one that may belong to a neighbour must not stand in the way of the answer
        answer[slots[prompt][::-1]] = np.flatnonzero(prompt)[::-1]
    fresh = (slots[answer] == states) & prompt[answer]
    rows = np.where(fresh, answer, following - 1)
    started = (rows >= 0) & ((slots[rows] >= 0) | (not restarted))
    paired = values[rows]
    if own.are_one_each:
        paired[~fresh] = np.nan  # lost on the way: the plant got a command that is not known
    elif placed.same_rate:  # a timer may skip a state, but then it leaves no hole in its own times
        holes = np.diff(placed.times, append=np.inf) > LOST_STEP * placed.period
        paired[(slots[rows] != states) & holes[rows]] = np.nan
    elif np.isfinite(placed.slowness) and _is_steady(placed):
        patience = STOPPED_PERIODS * placed.period * max(placed.slowness, 1.0)
        paired[placed.ticks - placed.times[rows] > patience] = np.nan
    return Paired(paired, started, fresh)


def pair_held(placed: Placement, values: Array, lag: float, commands: Mask) -> Paired:
    """Hold a signal from the first sample whose command, `lag` later, can have seen it.

    `commands` says which samples have a fresh command.
    """
    ticks, times, period = placed.ticks, placed.times, placed.period
    early = early_limit(placed)
    steps = np.append(np.diff(ticks), period)
    # A long step may hide a lost state, and what was sent with that one came too late for this.
    deadline = ticks + np.minimum(
        np.maximum(np.minimum(steps, period) / 2, lag + early), steps - early
    )
    rows = np.searchsorted(times, deadline, side="right") - 1
    sure = np.ones(len(ticks), dtype=bool)
    changes = np.append(False, (values[1:] != values[:-1]).any(axis=1))
    if placed.same_rate:
        slots = np.searchsorted(deadline[:-1], times)
        offsets = times - ticks[slots]
        if ordered := _by_order(placed, slots, np.abs(offsets) < period, median(offsets) < 0):
            slots, prompt = ordered
            rows = np.searchsorted(slots, np.arange(len(ticks)), side="right") - 1
            doubtful = slots[changes & ~prompt]
            sure[np.isin(np.arange(len(ticks)), [doubtful, doubtful + 1])] = False
        lost = np.append(False, rows[1:] == rows[:-1]) & (rows + 1 < len(times))
        sure[lost] &= ~changes[rows[lost] + 1]
    else:
        moments = times[changes & (times >= ticks[0] - early) & (times < deadline[-1])]
        slots = np.searchsorted(ticks, moments + early, side="right") - 1
        if RARE * len(moments) <= commands.sum():
            # Nothing says whether a change between two states reached the controller in time.
            exact = np.abs(moments - ticks[slots]) < COINCIDENT * period
            sure[slots[~exact]] = False
            if placed.arrivals:
                sure &= ~_in_a_race(placed.arrivals.states, moments, period)
    return Paired(values[rows], rows >= 0, sure, rows)


def _in_a_race(states: Array, changes: Array, period: float) -> Mask:
    """The states that a busy controller may have taken before or after one of the `changes`."""
    uneven = np.abs(np.diff(states) - period) > UNEVEN * period
    if not len(changes) or not uneven.any():
        return np.zeros(len(states), dtype=bool)
    return np.abs(changes[nearest(changes, states)] - states) < period


def pair_state(placed: Placement, values: Array, wraps: Mask) -> Paired:
    """Interpolate a part of the state that comes by itself. `wraps` marks its angles."""
    ticks, times, period = placed.ticks, placed.times, placed.period
    closest = nearest(times, ticks)
    after = np.minimum(np.searchsorted(times, ticks), len(times) - 1)
    before = np.maximum(after - 1, 0)
    span = times[after] - times[before]
    share = (ticks - times[before]) / np.where(span > 0, span, 1.0)
    with np.errstate(invalid="ignore"):  # an unusable value spoils its neighbours, as it should
        change = values[after] - values[before]
        paired = values[before] + share[:, None] * change
        # Nothing lies halfway across a wrap, whether the user has declared it or not.
        usual = np.sort(np.abs(change), axis=0)[len(change) * 9 // 10]
        jumps = np.abs(change) > np.where(wraps, np.pi, np.maximum(SUDDEN * usual, np.pi))
    paired = np.where(jumps, values[closest], paired)
    lost = (span > MAX_BRIDGE * period) | (share < 0) | (ticks > times[after])
    paired[lost] = np.nan
    # Unstamped parts of one measurement arrive one after the other, though taken together.
    reach = period / 2 if placed.arrivals and placed.same_rate else early_limit(placed)
    together = np.abs(times[closest] - ticks) <= reach
    paired[together] = values[closest[together]]
    return Paired(paired, together | (ticks >= times[0]), together | ~lost)
