"""A loop in the user's own names: entries for ``signals.*``, each with its evidence."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from irl_ros.config.schema import RATE
from irl_ros.errors import InputError
from irl_ros.model.expression import parse
from irl_ros.model.expression.syntax import braced
from irl_ros.model.units import Unit
from irl_ros.roles.commands import Candidate
from irl_ros.roles.loop import Axis, Loop
from irl_ros.roles.members import Scaled
from irl_ros.roles.relations import Relations


@dataclass(frozen=True)
class Choice:
    entry: str
    why: str = ""


@dataclass
class Guess:
    """With no `control`, nothing was found, and the `doubts` say why."""

    state: list[Choice] = field(default_factory=list)
    control: list[Choice] = field(default_factory=list)
    reference: list[Choice] = field(default_factory=list)
    feedforward: list[Choice] = field(default_factory=list)
    angles: list[Choice] = field(default_factory=list)
    pose: list[Choice] = field(default_factory=list)
    path: Choice | None = None
    when: Choice | None = None
    period: float | None = None  # for a log with no time, if its rates are per second
    other_loops: list[str] = field(default_factory=list)
    runners_up: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def lists(self) -> dict[str, list[Choice]]:
        """The lists under ``signals`` that say something."""
        names = ("state", "control", "reference", "feedforward", "angles", "pose")
        lists: dict[str, list[Choice]] = {name: getattr(self, name) for name in names}
        return {name: each for name, each in lists.items() if any(c.entry != "0" for c in each)}


def as_guess(
    relations: Relations, commands: Sequence[Candidate], loop: Loop, is_timed: bool
) -> Guess:
    """Return the positions, then their rates in the same order."""
    guess, names = Guess(), relations.table.names
    used = {signal for each in commands if each.policy for signal in each.policy.signals}
    for number, axis in enumerate(loop.axes, 1):
        is_used = relations.original[axis.position] in used
        why = "the command depends on it" if is_used else "the command moves it"
        guess.state.append(Choice(_entry(names, Scaled(axis.position)), why))
        guess.reference.append(Choice(_entry(names, axis.goal) if axis.goal else "0", axis.why))
        if axis.position in relations.angles:
            guess.angles.append(Choice(f"x{number}", "it wraps by 2 pi"))
    for number, axis in enumerate(loop.axes, 1):
        if axis.rate or axis.is_derived:
            guess.state.append(_rate(relations, number, axis, is_timed))
            guess.reference.append(_rate_goal(names, number, axis))
    for number, axis in enumerate(loop.axes, 1):
        if axis.is_integrated:
            why = "the command depends on it"
            guess.state.append(Choice(f"integral(e{number})", why))
            guess.reference.append(Choice("0"))
    for index, command in enumerate(commands):
        guess.control.append(Choice(_entry(names, Scaled(command.named)), evidence(command)))
        guess.feedforward.append(_feedforward(names, loop, index))
    if condition := commands[0].condition:
        flag, level = condition
        guess.when = Choice(f"{braced(names[flag])} == {level:.0f}", "the policy holds only then")
    factors = [relations.rate_factor[a.position, a.rate.signal] for a in loop.axes if a.rate]
    if factors and factors[0] > 0 and not is_timed:
        guess.period = float(f"{1 / factors[0]:.3g}")
    return guess


def evidence(command: Candidate) -> str:
    if command.policy is None:
        return "the state moves with it, but it fits no linear policy"
    residual = command.residual if command.is_rough else command.policy.residual
    where = ", between its limits" if command.policy.is_limited else ""
    return f"a linear function of the state gives it to {as_error(residual)}{where}"


def as_error(residual: float) -> str:
    """Return a share of the variance as a share of the signal's own size."""
    percent = np.clip(100 * np.sqrt(residual), 0.01, 100)
    return f"{float(f'{percent:.2g}'):g} %"


def _entry(names: Sequence[str], scaled: Scaled) -> str:
    name, cure = names[scaled.signal], scaled.unit.cure
    needs_braces = bool(cure or "{" in name or RATE.match(name))
    with suppress(InputError):  # a column may be called 1, or pi
        needs_braces |= not parse(name, "a name").names
    return braced(name) + cure if needs_braces else name


def _rate(relations: Relations, number: int, axis: Axis, is_timed: bool) -> Choice:
    if axis.rate is None:
        return Choice(f"rate(x{number})", "the command depends on it, and it is not logged")
    rate, why = axis.rate if is_timed else Scaled(axis.rate.signal), f"the rate of x{number}"
    factor = relations.rate_factor[axis.position, rate.signal]
    if is_timed and abs(factor - 1) > 0.05:
        why += f", logged {factor:.3g} times as large"
        why += f" ({rate.unit.meaning})" if rate.unit.meaning else ""
    return Choice(_entry(relations.table.names, rate), why)


def _rate_goal(names: Sequence[str], number: int, axis: Axis) -> Choice:
    if axis.rate_goal:
        return Choice(_entry(names, axis.rate_goal), f"the rate of x{number}'s goal")
    if axis.derives_goal:
        return Choice(f"rate(x{number})", f"the command depends on the rate of x{number}'s goal")
    return Choice("0")


def _feedforward(names: Sequence[str], loop: Loop, command: int) -> Choice:
    gains = {signal: each[command] for signal, each in loop.added.items() if each[command]}
    if not gains:
        return Choice("0")
    cures = {signal: f" * ({gain:.4g})" for signal, gain in gains.items()}
    if list(gains.values()) == [1]:
        cures = dict.fromkeys(gains, "")
    terms = (_entry(names, Scaled(s, Unit(1 / gains[s], cure, ""))) for s, cure in cures.items())
    return Choice(" + ".join(terms), "it is added to the command")
