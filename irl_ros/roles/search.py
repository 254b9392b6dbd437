"""Chooses the likeliest loops in a log, and says what is unsure about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

from irl_ros.config.schema import MAX_INPUTS, MAX_STATES
from irl_ros.roles.bases import guess_base
from irl_ros.roles.excerpt import Excerpt, Table
from irl_ros.roles.guess import Guess, as_guess, evidence
from irl_ros.roles.joints import alike_loops
from irl_ros.roles.option import Doubt, Option, doubts, may_be_measured, options
from irl_ros.roles.policies import EXACT
from irl_ros.roles.trial import passes, variants

# Clocks, such as topics, on which a command is sought.
MOST_TABLES = 8
# A runner-up whose score is within the first of these of the best is as likely. One within the
# second is put to the policy's test, if the best is in doubt.
CLOSE, NEAR = 0.3, 2.0
LISTED = 3
# Each of the policy's tests takes a whole fit.
MOST_TESTS = 3
_NO_COMMAND = "No signal both follows from the others and moves them, as a feedback command does."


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
    found = sorted((own for table in tables for own in options(table)), key=lambda o: o.score)
    plausible = [option for option in found if option.is_plausible]
    if outer := [own for own in found if plausible and _drives(own, plausible[0])]:
        found, plausible = outer, [own for own in outer if own.is_plausible]
    # The best guess is written even so, unless it or its name says that it is a measurement.
    best = plausible or outer or [own for own in found if own.hint >= 0 and own.first.faults < 1]
    loops = _by_names(tables, _apart(best[0], found) if plausible else best[:1])
    if not loops:
        return Guess(doubts=[f"{_NO_COMMAND} Check that the command and the goal are recorded."])
    rivals = list(islice(_rivals(loops, plausible), LISTED))
    tied = [own for own in rivals if _is_tied(loops[0], own)]
    is_testable = len(loops) == 1 and excerpt.is_timed and loops[0].is_plausible
    if is_testable and (tied or any(doubts(loops[0]))):
        tested, tied = _tested(tables, loops[0], rivals, tied)
        loops = [tested]
        rivals = list(islice(_rivals(loops, plausible), LISTED))
    return _described(loops, rivals, tied, excerpt.is_timed)


def _drives(option: Option, other: Option) -> bool:
    """Whether the other's command is a measured speed that this one's command drives.

    An inner loop ties that speed to its setpoint. The setpoint has the noise of an outer loop's
    feedback, which a goal has not.
    """
    axes = [a for a in option.loop.axes if a.rate and option.names[a.rate.signal] == other.command]
    first, is_measured = option.first, may_be_measured(other, other.first)
    is_noisy = any(option.relations.is_smoother(a.position, first.signal) > 0 for a in axes)
    return is_measured and is_noisy and option.hint > -1 and first.faults < 1


def _apart(best: Option, others: Sequence[Option]) -> list[Option]:
    """Return the best loop, and each good one that shares no state or command with a better."""
    # A rough command brings in the exact ones of its loop, though they do not bring in that one.
    wider = (own for own in others if own.controls > best.controls and own.is_whole)
    loops = [max(wider, key=lambda own: len(own.commands), default=best)]
    for option in others:
        taken, goals = (set().union(*(getattr(own, k) for own in loops)) for k in ("own", "given"))
        if option.stands_alone and not (option.own & (taken | goals) or option.given & taken):
            loops.append(option)
    return loops


def _by_names(tables: Sequence[Table], loops: list[Option]) -> list[Option]:
    """Take the loops of joints that are named alike, unless the values alone show them better."""
    is_sure = bool(loops) and not any(doubt for own in loops for doubt in doubts(own))
    controls = set().union(*(own.controls for own in loops))
    for table in tables:
        if not (joints := alike_loops(table, controls if is_sure else set())):
            continue
        named, axis = set().union(*(own.controls for own in joints)), joints[0].loop.axes[0]
        # A loop that is sure stays, and may only be joined by good ones.
        covered = set().union(*(own.own for own in joints))
        is_good = any(not (own.model or own.first.is_rough) for own in joints)
        if is_sure and not (is_good and all(own.own <= covered for own in loops)):
            continue
        if named & controls and (not named <= controls or (axis.rate and axis.goal)):
            return joints
        if not loops or (not is_sure and joints[0].score < loops[0].score):
            return joints
    return loops


def _tested(
    tables: Sequence[Table], best: Option, rivals: list[Option], tied: list[Option]
) -> tuple[Option, list[Option]]:
    """Return the likeliest reading that passes the policy's test, and its ties that pass too."""

    def is_passed(option: Option) -> bool:
        time = option.relations.table.time
        return passes(option, next(own for own in tables if own.time is time))

    # A measured speed would pass, as the filtered command of a loop on its position.
    near = [own for own in rivals if own.has_goal and not may_be_measured(own, own.first)]
    near = [own for own in near if own not in tied and own.score < best.score + NEAR]
    trials = [best, *tied, *variants(best), *near][:MOST_TESTS]
    winner = next(filter(is_passed, trials), None) if len(trials) > 1 else None
    if winner is None:
        return best, tied
    later = trials[trials.index(winner) + 1 :]
    return winner, [own for own in tied if own not in trials or (own in later and is_passed(own))]


def _described(
    loops: Sequence[Option], rivals: Sequence[Option], tied: Sequence[Option], is_timed: bool
) -> Guess:
    kept: list[Option] = []
    for option in loops:
        sizes = [(own.size, len(own.commands)) for own in (*kept, option)]
        states, inputs = map(sum, zip(*sizes, strict=True))
        if states <= MAX_STATES and inputs <= MAX_INPUTS and _when(option) == _when(loops[0]):
            kept.append(option)
    order = list(kept[0].relations.table.names)
    if all(own.command in order for own in kept):
        kept.sort(key=lambda own: order.index(own.command))
    guess = as_guess(kept, is_timed)
    found = [doubt for option in kept for doubt in doubts(option)]
    if not (loops[0].is_plausible or loops[0].model):
        found = [Doubt(f"{_NO_COMMAND} {loops[0].command} comes nearest.")]
    found += (Doubt(f"{own.command} is about as likely to be the command.") for own in tied)
    found = _shortened(list(dict.fromkeys(found)))
    for option in (own for own in loops if own not in kept):
        signals = ", ".join(sorted((option.own | option.given) - option.controls))
        guess.other_loops.append(f"{option.command} depends on {signals}.")
    guess.runners_up += islice((text for own in kept for text in _copies(own)), LISTED)
    guess.runners_up += (f"{o.command} could be the command: {evidence(o.first)}." for o in rivals)
    return replace(
        guess,
        doubts=[doubt.text for doubt in found],
        of_fit={doubt.text for doubt in found if doubt.is_of_fit},
    )


def _when(option: Option) -> tuple[str, float] | None:
    condition = option.first.condition
    return (option.names[condition[0]], condition[1]) if condition else None


def _shortened(found: list[Doubt]) -> list[Doubt]:
    """An arm has the same to say of each joint."""
    of_fit = [doubt for doubt in found if doubt.is_of_fit]
    if len(of_fit) <= LISTED + 1:
        return found
    more = Doubt(f"There are {len(of_fit) - LISTED} more doubts of this kind.", is_of_fit=True)
    return [*(doubt for doubt in found if not doubt.is_of_fit), *of_fit[:LISTED], more]


def _copies(option: Option) -> Iterator[str]:
    for command in () if option.model else option.commands:
        for copy in option.relations.copies(command.named):
            factor, names = option.relations.slope(copy, command.named), option.names
            if copy != command.named:
                yield f"{names[copy]} is {factor:.4g} times {names[command.named]}."


def _rivals(loops: Sequence[Option], others: Sequence[Option]) -> Iterator[Option]:
    """The other readings whose command has no part in the chosen ones."""
    said = set().union(*(own.own | own.given for own in loops))
    for option in others:
        if option.command not in said and option.first.faults < 3:
            said.add(option.command)
            yield option


def _is_tied(best: Option, rival: Option) -> bool:
    """Whether a rival is as likely, and not so like an exact command as to give the same cost."""
    names, correlation = list(best.names), best.relations.correlation
    is_twin = rival.command in names and any(
        each.residual < EXACT and correlation[names.index(rival.command), each.signal] > 0.99
        for each in best.commands
    )
    return rival.score < best.score + CLOSE and not is_twin
