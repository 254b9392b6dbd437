"""Messages that were measured at an even rate, but sent, received or stamped in bursts."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Index

# Messages closer than this share of the mean step came together.
TOGETHER = 0.25
# Bursts are the rule if this share of the steps is so short. Random steps give 0.22.
USUAL_SHARE = 0.3
# Fewer waits than this may as well be gaps.
MIN_WAITS = 3
# Seconds. A longer wait is a pause, and not a buffer that fills.
LONGEST_WAIT = 1.0
# Values that move this many times further over a wait than in the next step show true times,
MOVED = 3.0
# if they do so at this share of the waits. Noise does at a fifth of them.
MOVED_SHARE = 0.75
# A burst fills its wait if their spacing is within this ratio of the mean step,
FILLS = 2.0
# and this share of the messages is in such bursts. A variable-step solver's short steps are not.
FILLING_SHARE = 0.8

STAMP_EACH = "Stamp each with the time at which it was measured."


@dataclass(frozen=True)
class Bursts:
    times: Array  # (N,), each burst spread evenly over the wait before it
    ends: Index  # the last message of each burst, which waited least and keeps its time

    @property
    def sizes(self) -> Index:
        return np.diff(self.ends, prepend=-1)


def find_bursts(times: Array, values: Array) -> Bursts | None:
    """None unless most of N ordered `times` say when a buffer of `values` (N, k) was emptied."""
    steps = np.diff(times)
    if len(steps) <= MIN_WAITS or steps.min() >= TOGETHER * steps.mean():
        return None
    mean = np.minimum(steps, np.partition(steps, -MIN_WAITS)[-MIN_WAITS]).mean()  # less its gaps
    short = steps < TOGETHER * mean
    if short.mean() < USUAL_SHARE or np.median(steps[~short]) > LONGEST_WAIT:
        return None
    ends = np.append(np.flatnonzero(~short), len(steps))
    sizes = np.diff(ends, prepend=-1)
    spacings = np.diff(times[ends]) / sizes[1:]
    filled = (spacings < FILLS * mean) & (spacings > mean / FILLS)
    if np.average(filled, weights=sizes[1:]) < FILLING_SHARE:
        return None
    if _moves_with_time(values, ends[:-1][sizes[1:] > 1]):
        return None
    usual = np.median(spacings[filled])
    spacings = np.append(usual, np.where(spacings < FILLS * mean, spacings, usual))
    own_end = np.repeat(ends, sizes)
    spread = times[own_end] - (own_end - np.arange(len(times))) * np.repeat(spacings, sizes)
    return Bursts(spread, ends)


def _moves_with_time(values: Array, waits: Index) -> bool:
    """Whether the values bear the times out, by moving over the `waits` and hardly just after."""
    with np.errstate(invalid="ignore"):  # an unusable value counts as no move
        over, after = (np.abs(values[at + 1] - values[at]) for at in (waits, waits + 1))
        moving = np.isfinite(over + after) & (over + after > 0)
        return bool(np.sum(moving & (over > MOVED * after)) > MOVED_SHARE * moving.sum())


def spread_remark(name: str, bursts: Bursts, remedy: str = STAMP_EACH) -> str:
    size = bursts.sizes.mean()
    return (
        f"The times of {name} come in bursts of about {size:.0f}, and are spread evenly. "
        f"If its samples are not evenly spaced, the dynamics are biased. {remedy}"
    )
