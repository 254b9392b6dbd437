"""From the commands' policies to the part that each signal has in the loop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.diagnostics.rates import WINDOWS, rate_fits, windowed
from irl_ros.core.numerics import least_squares
from irl_ros.core.thresholds import ROWS_EACH
from irl_ros.model.units import SAME, Unit, unit_factor
from irl_ros.roles.commands import Candidate
from irl_ros.roles.features import Kind, Term
from irl_ros.roles.members import OPPOSITE, Members, Offer, Scaled
from irl_ros.roles.policies import PolicyFitter
from irl_ros.roles.relations import Relations

# A signal is an error's integral if the error explains this share of its changes.
# Under a stiff policy, the rate of a physical state can reach 0.9.
SUMS = 0.995


@dataclass
class Axis:
    """A state, with its rate if it has one."""

    position: int
    rate: Scaled | None = None  # if it is logged
    is_derived: bool = False  # the rate is not logged, but the controller uses it
    goal: Scaled | None = None
    why: str = ""  # it has that goal
    rate_goal: Scaled | None = None
    is_integrated: bool = False  # the controller uses the error's integral
    derives_goal: bool = False  # the controller uses the goal's rate, which is not logged
    level: float | None = None  # its goal, if that is constant and its integral shows it


@dataclass
class Loop:
    """Each signal is a row of the table."""

    axes: list[Axis] = field(default_factory=list)
    added: dict[int, Array] = field(default_factory=dict)  # feedforward: its gain on each command
    unsure: list[int] = field(default_factory=list)  # whose part is only a guess


def find_loop(fitter: PolicyFitter, commands: Sequence[Candidate]) -> Loop:
    roles, loop = Members(fitter, commands), Loop()
    relations, members = roles.relations, roles.members
    original = relations.original
    paired = roles.differences()
    follower = {int(original[offer.goal.signal]): state for state, offer in paired.items()}
    loop.unsure += [offer.goal.signal for offer in paired.values() if not offer.is_sure]
    # A state's rate may be more like the rate of its goal, and the goal's more like the state's.
    rates = {s: follower.get(r.of, r.of) for s, r in relations.rates.items() if s not in follower}
    # A rate stands alone where its position is not fed back, as in a speed loop.
    led = {s for s, of in rates.items() if of in members}
    alone = sorted(members - led - set(follower))
    axes = [_axis(roles, s, rates, paired) for s in alone if not relations.steps[s]]
    offers = [(o, axis) for axis in axes if not axis.goal for o in roles.goals(axis.position)]
    goals, states = set(follower), set(paired)
    for offer, axis in sorted(offers, key=lambda pair: -pair[0].worth):
        state, goal = int(original[axis.position]), int(original[offer.goal.signal])
        # Several motors may follow one goal. Then its gain cancels the sum of theirs.
        sharers = {each.position for other, each in offers if other.goal == offer.goal}
        gains = roles.gains(offer.goal.signal)
        left = np.linalg.norm(gains + sum(map(roles.gains, sharers)))
        is_taken = goal in goals and left > OPPOSITE * np.linalg.norm(gains)
        if not (is_taken or state in states | goals or goal in states):
            axis.goal, axis.why = offer.goal, offer.why
            states.add(state)
            goals.add(goal)
            loop.unsure += [offer.goal.signal] * (not offer.is_sure)
    for axis in axes:
        _add_rate_goal(roles, axis)
        integral = Term(int(original[axis.position]), Kind.INTEGRAL)
        for policy in (own for own in roles.fitted if integral in own.gains):
            axis.level = policy.levels.get(integral.signal)
            axis.is_integrated = bool(axis.goal) or axis.level is not None
    taken = goals | {s for s in led if rates[s] in goals}
    for signal in sorted(members - taken - led):
        gains = roles.gains(signal)
        is_plain = np.count_nonzero(gains) == 1 and abs(np.abs(gains).max() - 1) < OPPOSITE
        of = relations.accelerations[signal].of if signal in relations.accelerations else None
        is_planned = of is not None and relations.rates[of].of in goals
        has_goal = signal in states
        if not (has_goal or signal in fitter.paired) and (
            summed := _summed_by(roles, signal, axes)
        ):
            summed.is_integrated = True  # which the learner must know for the controller's own
            taken.add(signal)
        elif has_goal:
            continue
        elif relations.steps[signal] or is_planned or (is_plain and signal not in fitter.paired):
            taken.add(signal)
            if gains.any():
                loop.added[signal] = np.sign(gains) if is_plain else gains
                loop.unsure += [signal] * (not is_plain and not is_planned)
    loop.axes = [axis for axis in axes if original[axis.position] not in taken]
    loop.axes.sort(key=lambda axis: (axis.goal is None, not (axis.rate or axis.is_derived)))
    return loop


def effect(relations: Relations, commands: Sequence[int], loop: Loop) -> float:
    """Return the largest share of a state's motion, beyond the states' own, that commands explain.

    It is zero where the commands are a function of the state alone, as with no goal.
    """
    positions = [axis.position for axis in loop.axes]
    rates = [axis.rate.signal for axis in loop.axes if axis.rate]
    table, count, shares = (
        relations.table.only(np.array([*positions, *rates, *commands])),
        len(commands),
        [0.0],
    )
    for rows in WINDOWS[:2]:
        slopes, means = windowed(table.values, table.time, table.joined, rows)
        if slopes.shape[1] < ROWS_EACH * (rows + len(means)):
            break
        middle = slice(rows, -rows)
        derived = [index for index, axis in enumerate(loop.axes) if axis.is_derived]
        plain = [i for i, axis in enumerate(loop.axes) if not (axis.rate or axis.is_derived)]
        bends = slopes[derived, 2 * rows :] - slopes[derived, : -2 * rows]
        targets = np.vstack([slopes[plain, middle], slopes[len(positions) : -count, middle], bends])
        causes = np.vstack([slopes[derived], means])[:, middle]
        without, given = (
            np.sum(least_squares(part, targets)[1] ** 2, axis=1)
            for part in (causes[:-count], causes)
        )
        shares.append(float(np.max(1 - given / (without + 1e-100))))
    return max(shares)


def _axis(
    roles: Members, position: int, of: Mapping[int, int], paired: Mapping[int, Offer]
) -> Axis:
    """Return a state with its rate, given what each rate is ``of``, and the goals that it has."""
    axis, relations = _with_rate(roles, position, of), roles.relations

    def goal(signal: int, unit: Unit) -> Scaled | None:
        """The offer is for the first of the signal's copies, as logged."""
        if (original := int(relations.original[signal])) not in paired:
            return None
        own = paired[original].goal
        factor = own.unit.value * unit.value / relations.slope(signal, original)
        return Scaled(own.signal, unit_factor(factor) or Unit(factor, f" / ({factor:.4g})", ""))

    if position in paired:
        axis.goal, axis.why = goal(axis.position, SAME), paired[position].why
    axis.rate_goal = goal(axis.rate.signal, axis.rate.unit) if axis.rate else None
    return axis


def _with_rate(roles: Members, position: int, of: Mapping[int, int]) -> Axis:
    """Choose the rate, and the copies of the two that are in the same unit."""
    relations = roles.relations
    rates = [signal for signal in of if of[signal] == position]
    is_kinematic = any(each in rates for each in roles.signals)
    used = [s for s in rates if s in roles.members]
    rates = used or ([] if is_kinematic else [s for s in rates if relations.rates[s].is_usual])
    if not rates:
        return Axis(position, is_derived=bool(roles.gains(position, Kind.RATE).any()))
    rate = max(rates, key=lambda s: np.abs(roles.gains(s)).max() * relations.scale[s])
    pairs = [(p, v) for p in relations.copies(position) for v in relations.copies(rate)]
    units = {pair: unit_factor(relations.rate_factor[pair]) for pair in pairs}
    position, rate = min(
        pairs,
        key=lambda pair: (units[pair] != SAME, units[pair] is None, -roles.likeness(*pair)),
    )
    factor = relations.rate_factor[position, rate]
    odd = SAME if abs(factor - 1) < 0.25 else Unit(factor, f" / ({factor:.4g})", "")
    return Axis(position, Scaled(rate, units[position, rate] or odd))


def _add_rate_goal(roles: Members, axis: Axis) -> None:
    relations = roles.relations
    if axis.goal is None or axis.rate_goal:
        return
    goal = axis.goal.signal
    for signal, rate in relations.rates.items():
        if rate.of == relations.original[goal] and signal in roles.members:
            factor = relations.rate_factor[goal, signal] * axis.goal.unit.value
            axis.rate_goal = Scaled(signal, unit_factor(factor) or SAME)
    own = (
        roles.gains(axis.rate.signal) * axis.rate.unit.value
        if axis.rate
        else roles.gains(axis.position, Kind.RATE)
    )
    gains = roles.gains(goal, Kind.RATE) * axis.goal.unit.value
    is_computed = all(policy.is_causal for policy in roles.fitted)  # as a measured rate is not
    axis.derives_goal = is_computed and bool(
        np.linalg.norm(gains + own) < 2 * OPPOSITE * np.linalg.norm(own)
    )


def _summed_by(roles: Members, signal: int, axes: Sequence[Axis]) -> Axis | None:
    """The axis of whose error a signal is the integral, if any."""
    table = roles.relations.table
    values = table.values
    for axis in axes if not roles.relations.steps[signal] else ():
        if axis.goal and roles.relations.original[axis.position] != signal:
            error = values[axis.position] - values[axis.goal.signal] / axis.goal.unit.value
            if (
                rate_fits(np.array([values[signal], error]), table.time, table.joined)[0][0, 1]
                > SUMS
            ):
                return axis
    return None
