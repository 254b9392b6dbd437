"""Stretches of time in which a command has no effect: a drive is off, or a brake is on.

There the plant coasts as if that command were zero, or stands still, while at other times it
answers commands that are no larger. Those rows are left out of the plant's equations.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Element, Errors, Evidence, Signals, Site, stored
from irl_ros.core.elements.pairs import forced_rows
from irl_ros.core.elements.plain_plant import PlainPlant
from irl_ros.core.elements.state_limit import new_limits
from irl_ros.core.findings import Code, Finding, label
from irl_ros.core.numerics import TINY, smoothed
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.track import LISTED
from irl_ros.core.thresholds import EXPLAINS, GROSS, NOTABLE, ROUGH
from irl_ros.model.problem import Problem

# The record is cut into so many parts, in the hope that the drive is on all through one of them.
PARTS = 5
# A stretch is at least so many half-widths of the smoothing long. A delay passes for a short one.
SHORTEST = 6

# The times from which and up to which rows are left out, and between those, when it is seen off.
Stretch = tuple[float, float, float, float]


@dataclass(frozen=True)
class DriveOff(Element):
    name = "drive_off"
    site = Site.FORCE
    index = None
    is_linear = False

    inputs: tuple[int, ...] = stored("inputs")
    stretches: tuple[tuple[float, float, float, float], ...] = stored("stretches")

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        present, record = evidence.present(cls), evidence.record
        misses = evidence.misfit[: record.states].max() > NOTABLE
        is_open = bool(present) and np.isinf(present[0].stretches[-1][1])
        if not (misses or is_open) or evidence.once(new_limits):
            return [*present]
        plant = evidence.once(PlainPlant.of)
        if is_open:  # the drive may have come on again
            since = record.time[:-1] >= present[0].stretches[-1][0]
            plant = replace(plant, valid=plant.valid | (record.valid & since))
        found = _found(plant, forced_rows(evidence), record.time)
        if not found or _follows_goals(record, found.lost(record.time)):
            return [*present]
        if not present:
            return [found]
        (own,) = present
        closed = own.stretches[: len(own.stretches) - is_open]
        if is_open and len(found.stretches) == 1 and np.isinf(found.stretches[0][1]):
            return [own]
        return [cls(tuple(sorted({*own.inputs, *found.inputs})), (*closed, *found.stretches))]

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def lost(self, time: Array) -> Mask:
        """Return (N − 1,): the intervals that are left out."""
        within = ((time[1:] > start) & (time[:-1] < stop) for start, stop, *_ in self.stretches)
        return np.any([*within], axis=0)

    def apply(self, signals: Signals) -> Signals:
        return replace(signals, valid=signals.valid & ~self.lost(signals.record.time))

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        names = " and ".join(label(problem.config, "u", index) for index in self.inputs)
        times = [
            f"from t = {first:.2f} s " + ("on" if np.isinf(stop) else f"to {last:.2f} s")
            for _, stop, first, last in self.stretches
        ]
        more = f", and {len(times) - LISTED} more times" if len(times) > LISTED else ""
        yield Finding(
            Code.NO_EFFECT,
            f"{names} {'has' if len(self.inputs) == 1 else 'have'} no effect "
            f"{', '.join(times[:LISTED])}{more}, as when a drive is off or a brake is on. The "
            "plant is fitted without those rows.",
        )


def _follows_goals(record: Record, lost: Mask) -> bool:
    """Whether goals move over these intervals and the state keeps up, as only a live drive can."""
    goals, errors = (own[:, :-1][:, lost].var(axis=1) for own in (record.reference, record.error))
    moves = goals > ROUGH * record.reference.var(axis=1) + TINY
    return bool(moves.any() and np.all(errors[moves] < GROSS * goals[moves]))


def _found(plant: PlainPlant, forced: tuple[int, ...], time: Array) -> DriveOff | None:
    """Start from each part of the record in turn, and keep the reading that fits best."""
    clear, best, least = plant.clear_of(), None, np.inf
    part = np.cumsum(clear) * PARTS // (clear.sum() + 1)
    for rows in (clear & (part == k) for k in range(PARTS)):
        own = None
        for _ in range(3):  # the later fits are on all the rows at which the drive is on
            if not (plant.is_enough(rows) and (own := _reading(plant, forced, time, rows))):
                break
            rows = plant.clear_of(own.lost(time))
        else:
            errors = plant.fit(rows)[1][list(forced)][:, rows]
            left = np.sum(errors.var(axis=1) / plant.slopes[list(forced)][:, rows].var(axis=1))
            if plant.is_enough(rows) and left < least:
                best, least = own, left
    return best


def _reading(plant: PlainPlant, forced: tuple[int, ...], time: Array, on: Mask) -> DriveOff | None:
    """Return where the drive is off, given some intervals at which it is ``on``."""
    gains, errors = (own[list(forced)] for own in plant.fit(on))
    slopes, clear = plant.slopes[list(forced)], plant.clear_of()
    scale = slopes[:, on].std(axis=1, keepdims=True) + TINY**0.25

    def power(values: Array) -> Array:
        return smoothed(np.sum((values / scale) ** 2, axis=0) * clear, plant.half_width)

    driven, still, count = power(errors), power(slopes), len(plant.inputs)
    usual = np.quantile(driven[on], 1 - ROUGH)  # of the motion, and not of the rests between
    for inputs in dict.fromkeys([tuple(range(count)), *((k,) for k in range(count))]):
        effect = np.tensordot(gains[:, inputs], plant.inputs[list(inputs)])
        undriven = np.minimum(power(errors + effect), still)
        is_on = clear & (GROSS * undriven > np.maximum(np.minimum(driven, EXPLAINS * usual), usual))
        is_off = clear & (driven > EXPLAINS * np.maximum(undriven, usual))
        # Friction and a deadband swallow only commands that are smaller than most that act.
        is_off &= is_on.any() and power(effect) > np.median(power(effect)[is_on])
        if stretches := tuple(_stretches(is_on, is_off, time, plant.half_width)):
            own = DriveOff(inputs, stretches)
            # Where time starts again, a stretch also takes the same times of the other episodes.
            if is_on[own.lost(time)].sum() < is_on.sum() / 2:
                return own
    return None


def _stretches(is_on: Mask, is_off: Mask, time: Array, width: int) -> Iterator[Stretch]:
    """Yield each run that shows the drive off and never on. At rest it may be either."""
    restarts = np.diff(time) < 0
    run = np.cumsum(is_on | restarts)
    for number in np.flatnonzero(np.bincount(run, is_off) >= SHORTEST * width):
        rows = np.flatnonzero(run == number)[1:]
        seen = rows[is_off[rows]]
        is_open = rows[-1] == len(run) - 1 and not restarts.any()
        # Two smoothings have spread the motion beside the run into its ends.
        reach = 2 * width * float(np.median(np.diff(time)))
        stop = np.inf if is_open else float(time[rows[-1] + 1]) + reach
        yield float(time[rows[0]]) - reach, stop, float(time[seen[0]]), float(time[seen[-1] + 1])
