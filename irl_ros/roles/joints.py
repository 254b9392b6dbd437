"""Joints whose columns are named alike, such as q1, dq1 and tau1 beside q2, dq2 and tau2.

Among all of an arm's signals, gravity and one common motion make each effort a function of most
others. So each joint is searched by itself, and the reading that most of them give goes for all.
"""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from irl_ros.config.schema import MAX_INPUTS
from irl_ros.roles.excerpt import Table
from irl_ros.roles.guess import as_guess
from irl_ros.roles.hints import command_hint
from irl_ros.roles.option import Option, options

# A joint has at least a state, a goal or a rate, and a command. With more, it is a whole robot.
FEWEST, MOST = 3, 24
_WORD = re.compile(r"\d+|[^\W\d_]+")
# Stands for the joint's number or word in a name.
_ANY = "\0"


def alike_loops(table: Table, known: set[str]) -> list[Option]:
    """Return a loop for each joint, or none if that would add no command to the ``known`` ones."""
    groups = _groups(table)
    if known and not any(
        set(_likes(word, name, groups)) - known
        for word, group in groups.items()
        for name in known.intersection(group.values())
    ):
        return []
    found = {word: _best(table, group) for word, group in groups.items()}
    own = {word: option for word, option in found.items() if option}
    forms = {word: _form(word, option) for word, option in own.items()}
    if not own:
        return []
    votes = Counter(forms.values())
    model = min(own, key=lambda word: (-votes[forms[word]], own[word].score))
    needed, loops = _needed(own[model]), []
    for word in groups:
        names = [_renamed(name, model, word) for name in own[model].names]
        is_there = all(
            name in (table.names if must_move else (*table.names, *table.constants))
            for index, must_move in needed.items()
            for name in [names[index]]
        )
        if forms.get(word) == forms[model]:
            loops.append(own[word])
        elif is_there and word.isdigit() == model.isdigit():
            loops.append(replace(own[model], names=names))
    states = [own.names[axis.position] for own in loops for axis in own.loop.axes]
    return loops if len(loops) > 1 and len(set(states)) == len(states) else []


def _groups(table: Table) -> dict[str, dict[str, str]]:
    """Return for each joint's number or word the names that another has too, by their pattern."""
    patterns: dict[str, dict[str, str]] = defaultdict(dict)
    for name in (*table.names, *table.constants):
        for word in _WORD.findall(name):
            patterns[word][_renamed(name, word, _ANY)] = name
    counts = Counter(pattern for own in patterns.values() for pattern in own)
    groups = {}
    for word, own in patterns.items():
        shared = {pattern: name for pattern, name in own.items() if counts[pattern] > 1}
        # A word may as well stand for a quantity, as "position" does. Then no name is a command's.
        kinds = {command_hint(pattern.replace(_ANY, "")) > 0 for pattern in shared}
        if FEWEST <= len(shared) <= MOST and (word.isdigit() or len(kinds) > 1):
            groups[word] = shared
    return dict(list(groups.items())[: 2 * MAX_INPUTS])


def _renamed(name: str, old: str, new: str) -> str:
    return _WORD.sub(lambda word: new if word[0] == old else word[0], name)


def _likes(word: str, name: str, groups: dict[str, dict[str, str]]) -> list[str]:
    pattern = _renamed(name, word, _ANY)
    return [group[pattern] for group in groups.values() if pattern in group]


def _best(table: Table, group: dict[str, str]) -> Option | None:
    own = table.only(np.flatnonzero(np.isin(table.names, list(group.values()))))
    found = options(own) if len(own.names) > 1 else ()
    # Where gravity hides the policy, a measured speed fits one far better than the effort does.
    is_named = max(map(command_hint, own.names), default=0) > 0
    likely = (option for option in found if option.is_plausible and (option.hint > 0) == is_named)
    return min(likely, key=lambda option: option.score, default=None)


def _form(word: str, option: Option) -> str:
    """The roles, as they would read for any joint."""
    names = [_renamed(name, word, _ANY) for name in option.names]
    return str(as_guess([replace(option, names=names)], is_timed=True).parameters())


def _needed(option: Option) -> dict[int, bool]:
    """Return the signals that a loop has, and whether each must move. A goal may stand still."""
    table, axes = option.relations.table, option.loop.axes
    given = [own.signal for axis in axes for own in (axis.goal, axis.rate_goal) if own]
    moving = [own.named for own in option.commands] + [axis.position for axis in axes]
    moving += [axis.rate.signal for axis in axes if axis.rate]
    needed = dict.fromkeys([*given, *option.loop.added], False) | dict.fromkeys(moving, True)
    # A formula is made of a joint's own columns, of which the error is no longer in the table.
    return {index: own for index, own in needed.items() if table.names[index] not in table.formulas}
