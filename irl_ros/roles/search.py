"""Chooses the likeliest loop in a log, and says what is unsure about it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from irl_ros.config.schema import MAX_INPUTS, MAX_STATES
from irl_ros.roles.bases import guess_base
from irl_ros.roles.commands import DRIVES, EXACT, Candidate, candidates, together
from irl_ros.roles.excerpt import Excerpt
from irl_ros.roles.guess import Guess, as_error, as_guess, evidence
from irl_ros.roles.hints import command_hint
from irl_ros.roles.loop import Loop, effect, find_loop
from irl_ros.roles.policies import PolicyFitter
from irl_ros.roles.relations import MOST_SIGNALS, Relations

# Clocks, such as topics, on which a command is sought, and commands whose loops are worked out.
MOST_TABLES = 8
MOST_LOOPS = 16
# A runner-up whose score is within this of the best is as likely.
CLOSE = 0.3
LISTED = 3
# A physical state does not change by this share of its range in one row.
JUMP = 0.4


@dataclass(frozen=True)
class _Option:
    """One reading of the log."""

    relations: Relations
    first: Candidate
    commands: Sequence[Candidate]
    apart: Sequence[Candidate]  # the commands of other loops
    loop: Loop

    def name(self, signal: int) -> str:
        return self.relations.table.names[signal]

    @property
    def hint(self) -> float:
        return command_hint(self.name(self.first.named))

    @property
    def has_goal(self) -> bool:
        goals = (axis.goal.signal for axis in self.loop.axes if axis.goal)
        return any(goal not in self.loop.unsure for goal in goals)

    @property
    def is_plausible(self) -> bool:
        """Other signals are linear in each other too: a quaternion's parts, or geared joints."""
        axes, first = self.loop.axes, self.first
        if not 0 < 2 * len(axes) <= MAX_STATES or len(self.commands) > MAX_INPUTS or self.jumpy:
            return False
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
        if self.hint > 0:  # A rough policy is called unsure anyway, and the name is some evidence.
            return bool(driven > DRIVES / (10 if first.is_rough else 3))
        return bool(driven > DRIVES)

    @property
    def jumpy(self) -> bool:
        """Whether a state jumps, as only a command, an error or a goal can."""
        table = self.relations.table
        values = table.values[[axis.position for axis in self.loop.axes]]
        jumps = np.abs(np.diff(values))[:, table.joined] > JUMP * np.ptp(values, axis=1)[:, None]
        return bool(np.any(jumps.sum(axis=1) > 2))

    @property
    def score(self) -> float:
        """Lower is better. Where the data say less, the name counts for more."""
        without_goal = 0.0 if self.has_goal else 2.0 - 1.5 * self.hint
        return self.first.score + without_goal + len(self.loop.unsure)


def guess_roles(excerpt: Excerpt) -> Guess:
    base = guess_base(excerpt.series()) if excerpt.is_timed else None
    if base and not base.doubts:
        return base
    # A base with no plan may still have a loop of its own, as on its heading.
    guess = _by_values(excerpt)
    return base if base and guess.doubts else guess


def _by_values(excerpt: Excerpt) -> Guess:
    tables = list(islice(excerpt.tables(), MOST_TABLES))
    if not tables:
        return Guess(doubts=["Too little moves. Record some seconds in which the goal changes."])
    options = [option for table in tables for option in _options(PolicyFitter(Relations(table)))]
    if not options:
        doubt = (
            "No signal both follows from the others and moves them, as a feedback command does. "
            "Check that the command and the goal are recorded."
        )
        return Guess(doubts=[doubt])
    best, *others = sorted(options, key=lambda option: option.score)
    guess = as_guess(best.relations, best.commands, best.loop, excerpt.is_timed)
    guess.doubts += _doubts(best)
    for each in best.apart:
        signals = ", ".join(map(best.name, each.policy.signals if each.policy else ()))
        guess.other_loops.append(f"{best.name(each.named)} depends on {signals}.")
    for command in best.commands:
        for copy in [s for s in best.relations.copies(command.named) if s != command.named][
            :LISTED
        ]:
            factor = best.relations.slope(copy, command.named)
            text = f"{best.name(copy)} is {factor:.4g} times {best.name(command.named)}."
            guess.runners_up.append(text)
    for rival in islice(_rivals(best, others), LISTED):
        name = rival.name(rival.first.named)
        guess.runners_up.append(f"{name} could be the command: {evidence(rival.first)}.")
        if rival.score < best.score + CLOSE and not _is_twin(best, name):
            guess.doubts.append(f"{name} is about as likely to be the command.")
    return guess


def _options(fitter: PolicyFitter) -> Iterator[_Option]:
    relations, found = fitter.relations, candidates(fitter)
    own = [each for each in found if relations.table.own[relations.copies(each.signal)].any()]
    for first in own[:MOST_LOOPS]:
        commands, apart = together(fitter, first, found)
        option = _Option(relations, first, commands, apart, find_loop(fitter, commands))
        if option.is_plausible:
            yield option


def _rivals(best: _Option, others: Sequence[_Option]) -> Iterator[_Option]:
    """The other readings whose command has no part in the best."""
    chosen = [*best.commands, *best.apart]
    used = {
        s for each in chosen for s in (each.signal, *(each.policy.signals if each.policy else ()))
    }
    used |= {axis.rate.signal for axis in best.loop.axes if axis.rate}
    said = {best.name(copy) for signal in used for copy in best.relations.copies(signal)}
    for option in others:
        if (name := option.name(option.first.named)) not in said and option.first.faults < 3:
            said.add(name)
            yield option


def _is_twin(best: _Option, name: str) -> bool:
    """Whether a signal is so like an exact command that either gives the same cost."""
    names, correlation = best.relations.table.names, best.relations.correlation
    return name in names and any(
        each.residual < EXACT and correlation[names.index(name), each.signal] > 0.99
        for each in best.commands
    )


def _doubts(best: _Option) -> Iterator[str]:
    relations = best.relations
    # Terms that are made up can stand in for much else, so they must fit better.
    is_derived = any(axis.is_derived or axis.is_integrated for axis in best.loop.axes)
    for command in best.commands:
        name, rate = best.name(command.named), relations.rates.get(command.signal)
        is_named = command_hint(name) > 0
        if command.is_rough:
            extent = f" to better than {as_error(command.residual)}" if command.policy else ""
            cause = "a state is missing" if best.has_goal else "the goal is not logged"
            yield (
                f"No linear function of the logged signals gives {name}{extent}, so the roles are "
                f"a guess. Perhaps {cause}, or another controller takes over (set policy.when)."
            )
        elif rate and rate.is_plain and command.residual > EXACT / 10 and not is_named:
            yield f"{name} is taken for a commanded speed, but may be a measured one."
        elif command.faults >= 3 or command.signal in relations.accelerations:
            yield f"{name} fits a linear policy, but may be a measurement and not the command."
        elif command.policy and command.policy.residual > (EXACT if is_derived else 10 * EXACT):
            yield (
                f"A linear policy gives {name} only to {as_error(command.policy.residual)}. A "
                "state may be missing, or this may be a measured effort."
            )
        elif not (best.has_goal or is_named):
            yield f"With no goal that moves, {name} is only the likeliest command."
    goals = {axis.goal.signal for axis in best.loop.axes if axis.goal}
    if (
        len(goals) != len(best.commands)
        and any(each.residual > EXACT for each in best.commands)
        and goals
    ):
        yield "The goals are not as many as the commands. Check signals.control."
    for signal in best.loop.unsure:
        yield f"The command depends on {best.name(signal)}, whose part and scale are a guess."
    if relations.left_out:
        total = MOST_SIGNALS + relations.left_out
        yield f"Only the {MOST_SIGNALS} likeliest of {total:,} moving signals were compared."
