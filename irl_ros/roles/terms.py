"""What a controller logs of its own working: its error, and the terms of a PID.

An error that stands in for the goal or the state gives that signal back. Then the error and the
terms are taken out, since the command is their sum far more exactly than it is the state's policy.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.diagnostics.rates import WINDOWS, standardised, windowed
from irl_ros.core.numerics import TINY, least_squares
from irl_ros.model.expression.syntax import braced
from irl_ros.roles.excerpt import Table
from irl_ros.roles.features import filtered
from irl_ros.roles.hints import command_hint
from irl_ros.roles.relations import Relations

# Two signals share their changes if their sum or difference has this share of them left.
SHARED = 0.1
# So many of each signal's largest changes are left out, since a goal's steps are there.
STEPS = 0.03
# The share of its variance that the error leaves of a proportional term, and of any other term.
PROPORTIONAL, OTHER = 3e-3, 0.05
# The share of its rows in which a command is not at a limit, at least.
UNLIMITED = 0.85
# Signals that are tried as each term.
LIKE = 4


def tidied(table: Table) -> Iterator[Relations]:
    """Yield the relations of a table with no error or term.

    If some signals may be errors that stand in for a goal or a state, the first has those instead.
    """
    relations = Relations(table)
    left_out, names = relations.left_out, relations.table.names
    terms = {names[each] for each in _terms(relations) if command_hint(names[each]) <= 0}
    table = table.only(np.flatnonzero(np.isin(table.names, [*{*names} - terms])))
    relations = Relations(table) if terms else relations
    relations.left_out = left_out
    if (restored := _restored(table, relations)).formulas:
        own = Relations(restored)
        own.left_out = left_out
        yield own
    yield relations


def _restored(table: Table, relations: Relations) -> Table:
    """Return the table with the goal or the state in place of each error that is all it has."""
    values, names, used = table.values.copy(), [*table.names], set[int]()
    for own, error, sign in (*_beside_states(table, relations), *_beside_goals(table, relations)):
        total = table.values[own] + sign * table.values[error]
        is_new = (total - values).var(axis=1).min() > SHARED**2 * table.values[error].var()
        # An error is small on average, and smaller than the motion that it is a part of.
        is_small = np.mean(table.values[error] ** 2) < min(total.var(), table.values[own].var())
        if is_new and is_small and command_hint(names[error]) <= 0 and not used & {own, error}:
            used |= {own, error}
            formula = f"{braced(names[own])} {'+' if sign > 0 else '-'} {braced(names[error])}"
            values[error], names[error] = total, formula
    formulas = frozenset(names) - {*table.names}
    return replace(table, names=tuple(names), values=values, formulas=formulas)


def _beside_states(table: Table, relations: Relations) -> Iterator[tuple[int, int, int]]:
    """A state and its error have the same changes, but for the goal's steps, or the same noise."""
    for order in (1, 3):
        changes = np.diff(table.values, order) * table.joined[order - 1 :]
        most = np.quantile(np.abs(changes), 1 - STEPS, axis=1, keepdims=True)
        kept = np.where(np.abs(changes) <= most, 1.0, 0.0)
        # For each two signals, over the rows that both keep.
        products, squares = (changes * kept) @ (changes * kept).T, (changes**2 * kept) @ kept.T
        is_shared = squares + squares.T - 2 * np.abs(products) < SHARED * np.minimum(
            squares, squares.T
        )
        if order > 1:  # smooth signals that are alike share those changes too
            is_shared &= (
                np.sum(changes[:, 1:] * changes[:, :-1] * kept[:, 1:] * kept[:, :-1], axis=1) < 0
            )
        for state, error in np.argwhere(is_shared & (relations.correlation**2 < 1 - SHARED)):
            sign = -int(np.sign(products[state, error]))
            goal = table.values[state] + sign * table.values[error]
            # Of the two, the state is the one that goes with the goal.
            follows = np.abs(standardised(table.values[[state, error]]) @ (goal - goal.mean()))
            if follows[0] > follows[1]:
                yield state, error, sign


def _beside_goals(table: Table, relations: Relations) -> Iterator[tuple[int, int, int]]:
    """An error steps with its goal, and by as much."""
    changes = np.diff(table.values) * table.joined
    for goal in np.flatnonzero(relations.steps).tolist():
        at = np.flatnonzero(changes[goal])
        for sign in (1, -1) if len(at) > 2 and not relations.tracking[:, goal].any() else ():
            left = np.sum((changes[goal, at] + sign * changes[:, at]) ** 2, axis=1)
            is_shared = (left < SHARED**2 * np.sum(changes[goal] ** 2)) & ~relations.steps
            yield from ((goal, error, sign) for error in np.flatnonzero(is_shared).tolist())


def _terms(relations: Relations) -> Iterator[int]:
    """Yield each error, and the terms of a PID that add up to another signal."""
    table, tracking = relations.table, np.maximum(relations.tracking, relations.tracking.T)
    values, rows = table.values, WINDOWS[0]
    slopes = windowed(values, table.time, table.joined, rows)[0]

    def left(targets: Array, *causes: Array) -> Array:
        errors = least_squares(np.vstack(causes), targets)[1]
        return errors.var(axis=1) / (targets.var(axis=1) + TINY)

    for state, goal in np.argwhere(tracking > tracking.max(axis=1, keepdims=True) / 2).tolist():
        error, others = values[state] - values[goal], ~relations.steps
        others[relations.copies(state) + relations.copies(goal)] = False
        is_goal = relations.steps[goal] or relations.is_smoother(goal, state) > 0
        if not (slopes.size and is_goal and np.mean(error**2) < 2 * values[state].var()):
            continue
        # If the goal hardly moves, any copy of the state is much like the error.
        plain = others & (left(values, error) < PROPORTIONAL)
        plain &= np.all(relations.correlation[[state, goal]] ** 2 < 1 - SHARED, axis=0)
        errors = plain & (np.abs(relations.scale / (error.std() + TINY) - 1) < PROPORTIONAL**0.5)
        yield from np.flatnonzero(errors).tolist()
        if not plain.any():
            continue
        summed = left(slopes, windowed(error[None], table.time, table.joined, rows)[1]) < 5 * OTHER
        changes = np.diff(values[[state, goal]], prepend=values[[state, goal], :1])
        rates = left(values, *(filtered(own, (0, 1, 4, 16)) for own in changes)) < OTHER
        kinds = [
            np.flatnonzero(own & others)[:LIKE].tolist()
            for own in (plain, summed & ~plain, rates & ~plain)
        ]
        for parts in product(kinds[0], [*kinds[1], None], [*kinds[2], None]):
            terms = [*{each for each in parts if each is not None}]
            if len(terms) > 1 and _is_summed(
                values[terms].sum(axis=0), np.delete(values, terms, 0)
            ):
                yield from terms


def _is_summed(total: Array, others: Array) -> bool:
    """Whether one of the others is that total, apart from the rows at a limit."""
    gaps = others - total
    gaps = np.abs(gaps - np.median(gaps, axis=1, keepdims=True))
    least, size = (
        np.quantile(own, UNLIMITED, axis=-1).min()
        for own in (gaps, np.abs(total - np.median(total)))
    )
    return bool(least < SHARED * size)
