"""A value that a state cannot pass: an end stop, or a drive's limit on its speed.

The state stays at its extreme while the model, fitted on the other rows, would carry it further.
The plant's equations do not hold there, so those rows are left out. The policy keeps them.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Element, Errors, Evidence, Signals, Site, stored
from irl_ros.core.elements.pairs import all_pairs
from irl_ros.core.elements.plain_plant import PlainPlant
from irl_ros.core.findings import Code, Finding, label
from irl_ros.core.numerics import dilated, smoothed
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import GROSS, NEGLIGIBLE, NOTABLE, ROUGH, SIGNIFICANT
from irl_ros.model.problem import Problem

# How near to a limit a row is left out, as a share of the state's range, and how many of its
# neighbours. The wider ones are for a stop that gives, and for a speed that is logged late.
WIDTHS = ((NEGLIGIBLE, 2), (NOTABLE, 4), (3 * NOTABLE, 8))
# The residual at a limit must peak at this many times its peak elsewhere. Friction holds an axis
# at its extreme too, but no harder than at any other place.
STANDS_OUT = 2.0


@dataclass(frozen=True)
class StateLimit(Element):
    name = "state_limit"
    site = Site.FORCE
    is_linear = False

    index: int = stored("state")
    sign: int = stored("sign")  # 1 for an upper limit, and −1 for a lower one
    level: float = stored("level")
    margin: float = stored("margin")  # within which the state may be at the limit
    reach: int = stored("reach")  # the neighbours that are left out on each side
    smoothing: int = stored("smoothing")  # the half-width, in rows, that takes the noise off it
    rate: int | None = stored("rate")  # the state's rate, which a stop brings to zero

    @property
    def key(self) -> Hashable:
        return self.name, self.site, self.index, self.sign

    @property
    def equation(self) -> int:
        """The one that the limit's force enters."""
        return self.index if self.rate is None else self.rate

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        present = evidence.present(cls)
        taken = {own.key for own in present}
        return [*present, *(own for own in evidence.once(new_limits) if own.key not in taken)]

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def touched(self, state: Array) -> Mask:
        """Return (N − 1,): the intervals that start or end at the limit."""
        near = np.abs(smoothed(state[self.index], self.smoothing) - self.level) <= self.margin
        return near[1:] | near[:-1]

    def lost(self, state: Array) -> Mask:
        """Return those intervals with their neighbours."""
        reach = self.reach + self.smoothing
        return dilated(np.pad(self.touched(state), reach), reach, reach)[reach:-reach]

    def apply(self, signals: Signals) -> Signals:
        state = signals.state.copy()
        if self.index in signals.derived:
            position = state[signals.derived[self.index]]
            state[self.index] = np.gradient(position, signals.record.clock.time)
        return replace(signals, valid=signals.valid & ~self.lost(state))

    def resist(self, state: Array, by_force: Array) -> Array:
        state, beyond = state.copy(), self.sign * (state[self.index] - self.level) > 0
        state[self.index, beyond] = self.level
        if self.rate is not None:
            state[self.rate, beyond] = 0
        return state

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        return {"state_max" if self.sign > 0 else "state_min": {f"x{self.index + 1}": self.level}}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        name, side = label(problem.config, "x", self.index), "above" if self.sign > 0 else "below"
        text = (
            f"{name} does not go {side} {self.level:.3g}, though the command drives it on, as at "
            "an end stop or a speed limit. The plant is fitted without the rows at that limit."
        )
        yield Finding(Code.STATE_LIMIT, text, f"{name} {side}")


def new_limits(evidence: Evidence) -> Sequence[StateLimit]:
    """Return the limits that account for the plant's misfit, at the narrowest width that does."""
    if not evidence.misfit[: evidence.record.states].max() > NEGLIGIBLE:
        return ()
    plant = evidence.once(PlainPlant.of)
    tried = [_held(plant, [*_extremes(evidence, plant, *width)]) for width in WIDTHS]
    found = [own for own in tried if own]
    left = [_left(plant, own, found[0]) for own in found]
    return next(
        (own for own, n in zip(found, left, strict=True) if n < (1 + GROSS) * min(left)), ()
    )


def _extremes(
    evidence: Evidence, plant: PlainPlant, share: float, reach: int
) -> Iterator[StateLimit]:
    """Yield each state's highest and lowest value, if the state comes there and stays."""
    rates = {position: rate for rate, position in all_pairs(evidence).items()}
    rates |= {position: rate for rate, position in evidence.signals.derived.items()}
    derived, rows = evidence.policy.problem.derived, np.append(plant.clear_of(), False)
    for index in np.setdiff1d(range(len(plant.state)), derived.internal).tolist():
        raw = plant.state[index]
        if not rows.any() or not (span := np.ptp(raw[rows])):
            continue
        for smoothing in (0, plant.half_width // 2, plant.half_width):
            values = smoothed(raw, smoothing)
            noise = np.quantile(np.abs(values - smoothed(values, 2 + 2 * smoothing))[rows], 0.68)
            if SIGNIFICANT * noise < NOTABLE * span:
                break
        margin = float(SIGNIFICANT * noise + share * span)
        for sign in (1, -1):
            own = sign * values[rows]
            level = sign * float(np.median(own[own >= own.max() - 1.5 * margin]))
            limit = StateLimit(index, sign, level, margin, reach, smoothing, rates.get(index))
            touched = limit.touched(plant.state)
            arrives = np.any(touched[1:] & ~touched[:-1] & rows[:-2])
            # What holds a speed at zero is friction.
            is_rest = index in rates.values() and abs(level) < 2 * margin
            if arrives and not is_rest and plant.within(touched).any():
                yield limit


def _held(plant: PlainPlant, limits: list[StateLimit]) -> list[StateLimit]:
    """Drop the extremes that hold nothing back. They are fitted together, as each hides others."""
    while limits and plant.is_enough(free := _free(plant, limits)):
        residuals = plant.fit(free)[1]
        kept = [own for own in limits if _holds_back(own, plant, residuals, free)]
        if kept == limits:
            return kept
        limits = kept
    return []


def _holds_back(limit: StateLimit, plant: PlainPlant, residuals: Array, free: Mask) -> bool:
    row = limit.equation
    staying, error = plant.within(limit.touched(plant.state)), residuals[row]
    force = -limit.sign * error[staying].mean()
    near = limit.lost(plant.state) & plant.clear_of()
    own, other = (np.quantile(np.abs(error[rows]), 0.99) for rows in (near, free))
    # A fit to a small part of the motion says little of the rest.
    if np.sum(plant.slopes[row, free] ** 2) < ROUGH * np.sum(plant.slopes[row, near] ** 2):
        return False
    # A slow disturbance has its peaks too, and drives the state to an extreme just then.
    is_most = np.sum(error[near] ** 2) > STANDS_OUT * np.sum(error[free] ** 2)
    # At the widest width the rows at a limit are a whole stay at one goal, and that shows less.
    if not ((is_most and limit.reach < WIDTHS[-1][1]) or own > STANDS_OUT**2 * other):
        return False
    is_still = abs(plant.slopes[row, staying].mean()) < GROSS * force
    # A stop shows by its impact too. But any speed is still at its peak, so there the force must.
    return bool(is_still and own > STANDS_OUT * other and (limit.rate is not None or force > other))


def _free(plant: PlainPlant, limits: Sequence[StateLimit]) -> Mask:
    return plant.clear_of(np.any([own.lost(plant.state) for own in limits], axis=0))


def _left(plant: PlainPlant, limits: Sequence[StateLimit], judged: Sequence[StateLimit]) -> float:
    """Return the peak residual without the rows at the ``limits``, in the ``judged`` equations."""
    free, rows = _free(plant, limits), [own.equation for own in judged]
    peaks = np.quantile(np.abs(plant.fit(free)[1][rows][:, free]), 0.99, axis=1)
    return float(np.sum(peaks / plant.slopes[rows].std(axis=1)) + NEGLIGIBLE)
