"""Telling when the agent's dynamics or policy changed."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.numerics import UNSOLVABLE, balanced
from irl_ros.core.regression.change_scan import RESOLUTION, SHORTEST, TRIES, likeliest_change
from irl_ros.core.regression.disturbances import without_disturbances
from irl_ros.core.regression.fit import Fit, fit_windows
from irl_ros.core.regression.instruments import without_constant
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments, Solution, solve
from irl_ros.core.regression.partition import CELLS, likeliest_changes
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.thresholds import (
    EXPLAINS,
    GROSS,
    NOTABLE,
    PRINTED,
    SAME,
    SIGNIFICANT,
    beyond_chance,
)

# Fewer windows than this can disagree with the rest by the whim of their noise.
BRIEF = 3 * SHORTEST
# How often a run of windows may be halved in the search.
DEPTH = 3
# Parameters are compared no more finely than their equations hold, up to this share. Over a short
# run an encoder's errors are far from white, and the standard errors are too small.
COARSEST = 5e-3
# A disturbance's size is known only roughly, so it takes this much more to prove a change.
DISTURBED_FACTOR = 4

# Some of the windows, with the count of those before them and with their fit.
_Part = tuple[int, Windows, Fit]


class Piece(NamedTuple):
    first: int  # the windows before it
    windows: Windows
    moments: Moments


class Change(NamedTuple):
    place: int  # the window at which it came
    before: Moments  # the sums since the change before


def since_last_change(
    past: Moments | None, windows: Windows, layout: Layout
) -> tuple[Moments | None, list[Change]]:
    """Add the windows to the sums, less what came before a change. Return also the changes."""
    fit = without_disturbances(fit_windows(windows, layout, past), past)[0]
    windows = fit.regression.windows
    changes: list[Change] = []
    brief = False
    for first, piece, moments in _pieces(windows, fit, past, DEPTH):
        if brief and not differ(changes[-1].before, moments, layout):
            past = changes.pop().before  # all is as it was, so the brief piece was a mishap
        if past and not differ(past, moments, layout):
            past = past + moments
            past, brief = past.moved_to(layout.solved(past).parameters), False
            continue
        # A brief piece between two cuts is the change itself, and no state of the agent.
        if past and not brief:
            changes.append(Change(first or _departure(piece, layout, past.point), past))
        past, brief = moments, past is not None and len(piece) < BRIEF
    return None if brief else past, changes


def _pieces(
    windows: Windows, fit: Fit, past: Moments | None, depth: int, first: int = 0
) -> list[Piece]:
    """Cut the windows where the agent may have changed."""
    for cut in (_in_turns, _in_two) if depth else ():
        with suppress(*UNSOLVABLE):  # a part that cannot be fitted proves no change
            pieces = [
                piece
                for start, part, own in cut(windows, fit, past)
                for piece in _pieces(part, own, past, depth - 1, first + start)
            ]
            totals = accumulate(piece.moments for piece in pieces)
            pairs = zip(totals, pieces[1:], strict=False)
            if any(differ(total, piece.moments, fit.layout) for total, piece in pairs):
                return pieces
    return [Piece(first, windows, fit.moments)]


def _in_two(windows: Windows, fit: Fit, past: Moments | None) -> list[_Part]:
    """Return both sides of the likeliest change, or nothing if they agree."""
    layout = fit.layout
    if (place := likeliest_change(windows, fit, layout)) is None:
        return []
    parts = _cut(windows, [place], layout, past)
    before, after = (own.moments for *_, own in parts)
    relieved = np.any(before.misfit + after.misfit < (1 - GROSS) * fit.moments.misfit)
    if not relieved and not differ(before, after, layout):
        return []
    if (better := _crossover(windows, place, layout, before.point, after.point)) != place:
        parts = _cut(windows, [better], layout, past)
    return parts if relieved or min(len(part) for _, part, _ in parts) >= BRIEF else []


def _in_turns(windows: Windows, fit: Fit, past: Moments | None) -> list[_Part]:
    """Return the parts between several changes of the policy, if they explain its misfit.

    Enough pieces would follow any curved policy in part, so nothing less counts.
    """
    layout, places = fit.layout, likeliest_changes(windows, fit, BRIEF)
    if len(places) < 2:
        return []
    means = layout.problem.stack(windows.rows[layout.plain.values] / windows.rows[layout.ones])
    if layout.policy.is_past_mending(means, windows.time, np.diff(windows.time) > 0):
        return []
    slack = len(windows) // CELLS // 2 + 1
    points = [own.moments.point for *_, own in _cut(windows, places, layout, past, slack)]
    ends = [0, *places, len(windows)]
    for index in range(len(places)):
        start, stop = ends[index], ends[index + 2]
        around, place = windows.part(start, stop), ends[index + 1] - start
        ends[index + 1] = start + _crossover(around, place, layout, *points[index : index + 2])
    if np.diff(ends).min() < BRIEF:  # as where a limit takes over for a moment
        return []
    parts, rows = _cut(windows, ends[1:-1], layout, past), layout.equations[1]
    fits = [own for *_, own in parts]
    if not all(map(_gains_differ, fits, fits[1:])):
        return []
    misfits = np.array([fit.moments.misfit, sum(own.moments.misfit for own in fits)])
    before, after = np.sum(misfits[:, rows] / fit.moments.modelled[rows], axis=1)
    return parts if before > EXPLAINS * after else []


def _gains_differ(first: Fit, second: Fit) -> bool:
    """An offset does not count: a feedforward that is curved in the goal has one for each goal."""
    gains, (one, other) = first.layout.w_u, (first.solution, second.solution)
    size = first.layout.peer_size(one.parameters, first.moments.squares + second.moments.squares)
    least = SIGNIFICANT * np.hypot(one.std, other.std) + SAME * size
    return bool((np.abs(other.parameters - one.parameters) > least)[gains].any())


def _cut(
    windows: Windows, places: Sequence[int], layout: Layout, past: Moments | None, slack: int = 0
) -> list[_Part]:
    """Fit each part, without the windows that straddle a cut, or lie within ``slack`` of it."""
    starts = [0, *(place + 2 + slack for place in places)]
    stops = [*(place - 1 - slack for place in places), len(windows)]
    parts = map(windows.part, starts, stops)
    return [
        (a, part, fit_windows(part, layout, past)) for a, part in zip(starts, parts, strict=True)
    ]


def _errors(windows: Windows, layout: Layout, parameters: Array, own: slice) -> Array:
    """Return (equations, R): the errors, with the offsets that ``own`` windows show."""
    point = windows.rows[layout.plain.point].mean(axis=1)
    errors = layout.residual_map(parameters, point, windows.step) @ windows.rows[: layout.ones]
    for rows, _, constant, _ in layout.gates:
        offsets = without_constant(errors[rows, own], windows.rows[constant, own])[1]
        errors[rows] -= np.outer(offsets, windows.rows[constant])
    return errors


def _crossover(windows: Windows, place: int, layout: Layout, before: Array, after: Array) -> int:
    """Return the window from which the later parameters fit better than the earlier."""
    old = _errors(windows, layout, before, slice(place))
    new = _errors(windows, layout, after, slice(place, None))
    usual = np.mean(np.hstack([old[:, :place], new[:, place:]]) ** 2, axis=1, keepdims=True)
    # A higher gain leaves more of a noise that only the log has, on both sides of the change.
    sides = [_white(old[:, own]) - _white(new[:, own]) for own in np.s_[:place, place:]]
    excess = old**2 - new**2 - np.median([*sides, 0 * usual], axis=0)
    # An exact law leaves only rounding, which would otherwise outvote the equation that changed.
    whole = _errors(windows, layout, 0 * before, slice(None))
    usual += min(RESOLUTION) ** 2 * np.mean(whole**2, axis=1, keepdims=True)
    losses = np.cumsum(np.sum(excess / np.where(usual > 0, usual, np.inf), axis=0))
    # A change at rest could be anywhere in that rest, and is likeliest where a new log begins.
    losses[:-1] -= beyond_chance(len(usual), TRIES) * (np.diff(windows.time) < 0)
    return SHORTEST + int(np.argmin(losses[SHORTEST - 1 : -SHORTEST]))


def _white(errors: Array) -> Array:
    """Return (equations, 1): the variance of the white part. The median of a χ²₁ is 0.455."""
    return np.median(np.diff(errors) ** 2, axis=1, keepdims=True) / 2 / 0.455


def _departure(windows: Windows, layout: Layout, parameters: Array) -> int:
    """Return where the old parameters began to fail: until the agent moves, they cannot."""
    errors = _errors(windows, layout, parameters, slice(None))[:, 1:-2] ** 2
    # An equation that still holds has only noise, which seldom stands out like this.
    largest = errors.max(axis=1, keepdims=True)
    failing = largest > 100 * np.quantile(errors, 0.5, axis=1, keepdims=True)
    return int(np.argmax(np.any(failing & (errors > largest / 20), axis=0)))


def differ(earlier: Moments, later: Moments, layout: Layout) -> bool:
    """Whether the two disagree, in what both of them fix, by more than chance."""
    first, second = (
        solve(item.with_prior(layout.prior), layout.parameters) for item in (earlier, later)
    )
    difference = second.parameters - first.parameters
    size = layout.peer_size(first.parameters, earlier.squares + later.squares)
    for index, block in enumerate(layout.parameters):
        covariance = _allowance((earlier, later), (first, second), size, layout, index)
        if not layout.problem.dynamics.terms.has_degree(0, 1):
            # Such a plant takes a feedforward whose slope differs from one goal to the next.
            block = np.setdiff1d(block, layout.feedforward)
        matrix, scale = balanced(covariance[np.ix_(block, block)])
        unfixed = np.hstack([(item.open / item.scale[:, None])[block] for item in (first, second)])
        unfixed = unfixed / scale[:, None]
        lengths = np.linalg.norm(unfixed, axis=0)
        unfixed = unfixed[:, lengths > 0] / lengths[lengths > 0]
        scaled = difference[block] / scale
        # An open direction explains any difference along it.
        along = np.sum((scaled @ unfixed) ** 2)
        matrix += max(1e10, along) * unfixed @ unfixed.T + 1e-5 * np.eye(len(block))
        distance = scaled @ np.linalg.solve(matrix, scaled)
        if len(block) and distance > beyond_chance(len(block), TRIES):
            return True
    return False


def _allowance(
    sums: Sequence[Moments], solutions: Sequence[Solution], size: Array, layout: Layout, index: int
) -> Array:
    """Return the covariance by which two solutions may differ in one block, with no change."""
    block, rows = layout.parameters[index], layout.equations[index]
    factors = np.ones(2)
    if any(np.any(item.misfit[rows] > PRINTED**2 * item.modelled[rows]) for item in sums):
        # A short run does not see a slow disturbance, so each is given the worse of the two.
        constants = [layout.gates[own].constant for own in layout.gate_of[rows]]
        levels = [item.mean_variance[rows] / np.maximum(item.sums[constants], 1) for item in sums]
        factors = DISTURBED_FACTOR * np.max(np.maximum(*levels) / levels, axis=1)
    covariance = np.zeros((layout.size, layout.size))
    for factor, solution in zip(factors, solutions, strict=True):
        # From signals barely above their noise, estimates stray further than their errors say.
        roughness = np.max((solution.std / np.where(size > 0, size, np.inf))[block], initial=0)
        covariance += factor * (1 + (roughness / NOTABLE) ** 2) * solution.covariance
    looseness = max(
        np.sqrt(item.residual[rows] / (item.modelled[rows] + 1e-300)).max() for item in sums
    )
    return covariance + np.diag((np.clip(looseness, RESOLUTION[index], COARSEST) * size) ** 2)
