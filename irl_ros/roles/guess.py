"""A loop in the user's own names: entries for ``signals.*``, each with its evidence."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from irl_ros.config.schema import RATE
from irl_ros.core.thresholds import NEGLIGIBLE
from irl_ros.errors import InputError
from irl_ros.model.expression import parse
from irl_ros.model.expression.syntax import braced
from irl_ros.model.units import Unit
from irl_ros.roles.commands import Candidate
from irl_ros.roles.hints import goal_hint
from irl_ros.roles.loop import Axis
from irl_ros.roles.members import Scaled
from irl_ros.roles.option import Option, as_error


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
    of_fit: set[str] = field(default_factory=set)  # the doubts that the policy's test can settle
    loops: int = 1  # that share nothing. The first commands are one of each

    def lists(self) -> dict[str, list[Choice]]:
        """The lists under ``signals`` that say something."""
        names = ("state", "control", "reference", "feedforward", "angles", "pose")
        lists: dict[str, list[Choice]] = {name: getattr(self, name) for name in names}
        return {name: each for name, each in lists.items() if any(c.entry != "0" for c in each)}

    def parameters(self) -> dict[str, object]:
        """Return it as ``parse_config`` takes it."""
        lists = self.lists().items()
        found: dict[str, object] = {f"signals.{k}": [c.entry for c in own] for k, own in lists}
        found |= {"signals.path": self.path.entry} if self.path else {}
        found |= {"reward.r": [1.0] * self.loops} if self.loops > 1 else {}
        return found | ({"policy.when": self.when.entry} if self.when else {})


def as_guess(options: Sequence[Option], is_timed: bool) -> Guess:
    """Return the positions of all the loops, then their rates in the same order."""
    guess = Guess(loops=len(options))
    axes = list(enumerate(((own, axis) for own in options for axis in own.loop.axes), 1))
    for number, (option, axis) in axes:
        used = {s for each in option.commands if each.policy for s in each.policy.signals}
        is_used = option.relations.original[axis.position] in used
        why = "the command depends on it" if is_used else "the command moves it"
        guess.state.append(_choice(option, Scaled(axis.position), why))
        guess.reference.append(_goal(option, axis))
        if axis.position in option.relations.angles:
            guess.angles.append(Choice(f"x{number}", "it wraps by 2 pi"))
    for number, (option, axis) in axes:
        if axis.rate or axis.is_derived:
            guess.state.append(_rate(option, number, axis, is_timed))
            guess.reference.append(_rate_goal(option, number, axis))
    for number, (_, axis) in axes:
        if axis.is_integrated:
            guess.state.append(Choice(f"integral(e{number})", "the command depends on it"))
            guess.reference.append(Choice("0"))
    places = [(index, own) for own in options for index in range(len(own.commands))]
    for index, option in sorted(places, key=lambda place: place[0] > 0):
        command = option.commands[index]
        guess.control.append(_choice(option, Scaled(command.named), evidence(command)))
        guess.feedforward.append(_feedforward(option, index))
    first = options[0]
    if condition := first.commands[0].condition:
        flag, level = braced(first.names[condition[0]]), condition[1]
        guess.when = Choice(f"{flag} == {level:.0f}", "the policy holds only then")
    pairs = [(axis.position, axis.rate.signal) for axis in first.loop.axes if axis.rate]
    if pairs and (factor := first.relations.rate_factor[pairs[0]]) > 0 and not is_timed:
        guess.period = float(f"{1 / factor:.3g}")
    return guess


def evidence(command: Candidate) -> str:
    if command.policy is None:
        return "the state moves with it, but it fits no linear policy"
    residual = command.residual if command.is_rough else command.policy.residual
    where = ", between its limits" if command.policy.is_limited else ""
    return f"a linear function of the state gives it to {as_error(residual)}{where}"


def _choice(option: Option, scaled: Scaled, why: str) -> Choice:
    name, cure = option.names[scaled.signal], scaled.unit.cure
    why = f"by its name, as for {option.model}" if option.model else why
    if option.relations.table.names[scaled.signal] in option.relations.table.formulas:
        return Choice(f"({name}){cure}" if cure else name, f"{why}; the log has only the error")
    needs_braces = bool(cure or "{" in name or RATE.match(name))
    with suppress(InputError):  # a column may be called 1, or pi
        needs_braces |= not parse(name, "a name").names
    return Choice(braced(name) + cure if needs_braces else name, why)


def _goal(option: Option, axis: Axis) -> Choice:
    """A goal that never moves is in no table. It matters to an integral."""
    if axis.goal:
        return _choice(option, axis.goal, axis.why)
    table = option.relations.table
    values = table.values[axis.position]
    level = values.mean() if axis.level is None else axis.level
    gaps = {
        name: abs(value - level)
        for name, value in table.constants.items()
        if (axis.is_integrated or goal_hint(name) > 0) and value and not option.model
    }
    if gaps and gaps[name := min(gaps, key=gaps.__getitem__)] < values.std() / 2:
        return Choice(braced(name), "it is constant, and the state stays about it")
    if axis.level is None or abs(axis.level) < NEGLIGIBLE * values.std():
        return Choice("0")
    return Choice(f"{axis.level:.7g}", "the integral of the error stands still there")


def _rate(option: Option, number: int, axis: Axis, is_timed: bool) -> Choice:
    if axis.rate is None:
        return Choice(f"rate(x{number})", "the command depends on it, and it is not logged")
    rate, why = axis.rate if is_timed else Scaled(axis.rate.signal), f"the rate of x{number}"
    factor = option.relations.rate_factor[axis.position, rate.signal]
    if is_timed and abs(factor - 1) > 0.05:
        why += f", logged {factor:.3g} times as large"
        why += f" ({rate.unit.meaning})" if rate.unit.meaning else ""
    return _choice(option, rate, why)


def _rate_goal(option: Option, number: int, axis: Axis) -> Choice:
    if axis.rate_goal:
        return _choice(option, axis.rate_goal, f"the rate of x{number}'s goal")
    if axis.derives_goal:
        return Choice(f"rate(x{number})", f"the command depends on the rate of x{number}'s goal")
    return Choice("0")


def _feedforward(option: Option, command: int) -> Choice:
    gains = {signal: each[command] for signal, each in option.loop.added.items() if each[command]}
    if not gains:
        return Choice("0")
    cures = {signal: f" * ({gain:.4g})" for signal, gain in gains.items()}
    if list(gains.values()) == [1]:
        cures = dict.fromkeys(gains, "")
    terms = (
        _choice(option, Scaled(s, Unit(1 / gains[s], cure, "")), "") for s, cure in cures.items()
    )
    return Choice(" + ".join(own.entry for own in terms), "it is added to the command")
