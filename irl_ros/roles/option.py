"""One reading of one loop in a log, how likely it is, and what is unsure about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irl_ros.config.schema import MAX_INPUTS, MAX_STATES
from irl_ros.model.expression.syntax import braced
from irl_ros.roles.commands import DRIVES, Candidate, candidates, together
from irl_ros.roles.excerpt import Table
from irl_ros.roles.hints import command_hint
from irl_ros.roles.loop import Loop, effect, find_loop
from irl_ros.roles.policies import EXACT, ROUGH, PolicyFitter
from irl_ros.roles.relations import MOST_SIGNALS, Relations
from irl_ros.roles.terms import tidied

# Commands of one table whose loops are worked out.
MOST_LOOPS = 2 * MAX_INPUTS
# A physical state does not change by this share of its range in one row.
JUMP = 0.4


class Doubt(NamedTuple):
    text: str
    is_of_fit: bool = False  # it says only that the policy fits roughly, which the core can settle


@dataclass(frozen=True, eq=False)
class Option:
    relations: Relations
    names: Sequence[str]  # of the table's signals, or of their likes on another joint
    first: Candidate
    commands: Sequence[Candidate]
    loop: Loop

    @property
    def command(self) -> str:
        return self.names[self.first.named]

    @property
    def model(self) -> str | None:
        """The command whose loop this is only a copy of, under other names."""
        own = self.relations.table.names[self.first.named]
        return None if own == self.command else own

    @property
    def hint(self) -> float:
        return command_hint(self.command)

    @property
    def has_goal(self) -> bool:
        goals = (axis.goal.signal for axis in self.loop.axes if axis.goal)
        return any(goal not in self.loop.unsure for goal in goals)

    @property
    def size(self) -> int:
        """The number of its states."""
        axes = self.loop.axes
        return sum(1 + bool(own.rate or own.is_derived) + own.is_integrated for own in axes)

    @property
    def controls(self) -> set[str]:
        return {self.names[each.named] for each in self.commands}

    @property
    def own(self) -> set[str]:
        """Its commands and states with their copies, which no other loop can have."""
        states = [s for axis in self.loop.axes for s in (axis.position, axis.rate) if s is not None]
        signals = [s if isinstance(s, int) else s.signal for s in states]
        return self._with_copies([*signals, *(each.signal for each in self.commands)])

    @property
    def has_error(self) -> bool:
        """Whether a state or its goal is made from the other one and an error."""
        pairs = [(axis.position, axis.goal.signal) for axis in self.loop.axes if axis.goal]
        return any(
            self.names[made] in self.relations.table.formulas
            and self.names[made].startswith(braced(self.names[logged]))
            for pair in pairs
            for made, logged in (pair, pair[::-1])
        )

    @property
    def goals(self) -> set[str]:
        goals = (own for axis in self.loop.axes for own in (axis.goal, axis.rate_goal))
        return self._with_copies([own.signal for own in goals if own])

    @property
    def given(self) -> set[str]:
        """Its goals and whatever else its policies have, with their copies."""
        used = [s for each in self.commands if each.policy for s in each.policy.signals]
        return (self._with_copies(used) | self.goals) - self.own

    def _with_copies(self, signals: list[int]) -> set[str]:
        return {self.names[copy] for signal in signals for copy in self.relations.copies(signal)}

    @property
    def is_possible(self) -> bool:
        """Whether it can be written as parameters, and no state jumps as only a goal can."""
        table = self.relations.table
        values = table.values[[axis.position for axis in self.loop.axes]]
        jumps = np.abs(np.diff(values))[:, table.joined] > JUMP * np.ptp(values, axis=1)[:, None]
        fits = 0 < self.size <= MAX_STATES and len(self.commands) <= MAX_INPUTS
        return fits and not np.any(jumps.sum(axis=1) > 2)

    @cached_property
    def is_plausible(self) -> bool:
        """Other signals are linear in each other too: a quaternion's parts, or geared joints."""
        axes, first = self.loop.axes, self.first
        # A commanded speed is the rate of a state, and not of a goal.
        states = {int(self.relations.original[axis.position]) for axis in axes}
        if (
            first.signal in self.relations.rates
            and self.relations.rates[first.signal].of not in states
        ):
            return False
        rates = [axis.rate.signal for axis in axes if axis.rate]
        driving = self.relations.driving[first.signal]
        driven = driving[[*rates, *(axis.position for axis in axes)]].max()
        if first.residual < EXACT and self.loop.unsure:
            driven = max(
                driven, effect(self.relations, [c.signal for c in self.commands], self.loop)
            )
        elif (self.has_goal or first.is_rough) and not self.loop.unsure:
            driven = effect(self.relations, [each.signal for each in self.commands], self.loop)
        if self.hint < 0 and (self.hint == -1 or first.is_rough or not self.has_goal):
            return False
        if first.is_rough and not (rates or self.has_goal):
            return False
        # While a loop only answers pushes, its command is no cause of the motion.
        if self.hint == 1 and not (first.is_rough or first.faults):
            return True
        if self.hint > 0:  # A rough policy is called unsure anyway, and the name is some evidence.
            return bool(driven > DRIVES / (10 if first.is_rough else 3))
        # The same goes for a policy that answers a goal. Rounding hides much of its effect.
        return bool(driven > DRIVES / (3 if self.has_goal and not first.is_rough else 1))

    @property
    def is_whole(self) -> bool:
        """Whether it has a goal for each command, and each of those looks like one."""
        goals = [axis for axis in self.loop.axes if axis.goal]
        is_clear = all(
            each.faults < 1 and each.signal not in self.relations.rates for each in self.commands
        )
        return len(goals) == len(self.commands) and is_clear and self.is_plausible

    @property
    def stands_alone(self) -> bool:
        """Whether it is shown well enough to be taken beside a better loop, which is no rival."""
        first, axes = self.first, self.loop.axes
        if self.loop.unsure or not first.policy or first.faults >= 3:
            return False
        # An exact law needs no more, since a loop may move too little to show its own effect.
        if first.residual < 10 * EXACT and first.faults < 1 and self.hint >= 0:
            return self.has_goal or any(axis.rate for axis in axes) or self.is_plausible
        is_rate = first.signal in self.relations.rates
        return first.policy.residual < ROUGH and self.has_goal and self.is_plausible and not is_rate

    @property
    def score(self) -> float:
        """Lower is better. Where the data say less, the name counts for more."""
        without_goal = 0.0 if self.has_goal else 2.0 - 1.5 * self.hint
        return (
            self.first.score
            + without_goal
            + len(self.loop.unsure)
            + 2 * may_be_measured(self, self.first)
        )


def options(table: Table) -> list[Option]:
    """Return each possible reading whose command is on the table's own clock."""
    for relations in tidied(table):
        found = [*_options(relations)]
        best = min((own for own in found if own.is_plausible), key=lambda o: o.score, default=None)
        if best and not best.first.is_rough and best.has_error:
            break
    # What passes for an error may be the command, if the gain is 1.
    if len(relations.table.names) + relations.left_out < len(table.names) and not any(
        own.first.faults < 3 for own in found
    ):
        singles = (own for own in _options(Relations(table)) if len(own.commands) == 1)
        found += (replace(own, commands=[replace(own.first, faults=3)]) for own in singles)
    return found


def _options(relations: Relations) -> Iterator[Option]:
    fitter = PolicyFitter(relations)
    found = candidates(fitter)
    own = [each for each in found if relations.table.own[relations.copies(each.signal)].any()]
    for first in own[:MOST_LOOPS]:
        commands = together(fitter, first, found)
        loop = find_loop(fitter, commands)
        if (option := Option(relations, relations.table.names, first, commands, loop)).is_possible:
            yield option


def as_error(residual: float) -> str:
    """Return a share of the variance as a share of the signal's own size."""
    percent = np.clip(100 * np.sqrt(residual), 0.01, 100)
    return f"{float(f'{percent:.2g}'):g} %"


def doubts(option: Option) -> Iterator[Doubt]:
    relations, loop = option.relations, option.loop
    if option.model:
        text = f"The loop of {option.command} is taken by its names from that of {option.model}."
        yield Doubt(text, is_of_fit=True)
        return
    for command in option.commands:
        yield from _of_a_command(option, command)
    goals = {axis.goal.signal for axis in loop.axes if axis.goal}
    is_exact = all(each.residual <= EXACT for each in option.commands)
    if goals and len(goals) != len(option.commands) and not is_exact:
        yield Doubt("The goals are not as many as the commands. Check signals.control.", True)
    for signal in loop.unsure:
        name = option.names[signal]
        yield Doubt(f"The command depends on {name}, whose part and scale are a guess.")
    if relations.left_out:
        total = MOST_SIGNALS + relations.left_out
        text = f"Only the {MOST_SIGNALS} likeliest of {total:,} moving signals were compared."
        yield Doubt(text, is_of_fit=True)


def may_be_measured(option: Option, command: Candidate) -> bool:
    """Under any policy a measured speed goes with its position's error, though not exactly."""
    rate, is_named = (
        option.relations.rates.get(command.signal),
        command_hint(option.names[command.named]) > 0,
    )
    return bool(rate and rate.is_plain and command.residual > EXACT / 10 and not is_named)


def _of_a_command(option: Option, command: Candidate) -> Iterator[Doubt]:
    relations, name = option.relations, option.names[command.named]
    is_named = command_hint(name) > 0
    # Terms that are made up can stand in for much else, so they must fit better.
    is_derived = any(axis.is_derived or axis.is_integrated for axis in option.loop.axes)
    if may_be_measured(option, command):
        yield Doubt(f"{name} is taken for a commanded speed, but may be a measured one.")
    elif command.faults >= 3 or command.signal in relations.accelerations:
        yield Doubt(f"{name} may be a measurement and not the command.", is_named)
    elif not (option.has_goal or is_named):
        yield Doubt(f"With no goal that moves, {name} is only the likeliest command.", True)
    if command.is_rough:
        extent = f" to better than {as_error(command.residual)}" if command.policy else ""
        cause = "a state is missing" if option.has_goal else "the goal is not logged"
        text = (
            f"No linear function of the logged signals gives {name}{extent}, so the roles are "
            f"a guess. Perhaps {cause}, or another controller takes over (set policy.when)."
        )
        yield Doubt(text, is_of_fit=True)
    elif command.policy and command.policy.residual > (EXACT if is_derived else 10 * EXACT):
        text = (
            f"A linear policy gives {name} only to {as_error(command.policy.residual)}. The log "
            "may be rounded, a state may be missing, or this may be a measured effort."
        )
        yield Doubt(text, is_of_fit=True)
