"""What one Gauss–Newton step says of other structures, with no fit of its own for each.

Each trial is one or more further columns y of the regression. With a the change of the present
parameters that best stands in for it, y − Xa is all that the data can tell of the trial (Rao's
score test). The sums along that direction are solved like any others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import TINY, balanced
from irl_ros.core.regression.fit import Fit
from irl_ros.core.regression.gls import FeasibleGLS
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments, Solution, effects, solve
from irl_ros.core.regression.normal_equations import Regression
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.thresholds import beyond_chance

# The memory of a regression grows with the square of its channels, so more are tested in parts.
MOST_CHANNELS = 220


@dataclass(frozen=True)
class Score:
    """The trial's k parameters: its coefficients, or the share of the way to it."""

    estimate: Array  # (k,)
    precision: Array  # (k, k): the inverse of their covariance, and zero where they are open
    effects: Array  # (P, k): how each moves the present parameters
    sizes: Array  # (k,): how much each changes its equation, as a share of what that explains
    leverage: Array  # (k,): the same, or how much it changes an unknown if that is more
    separation: float  # the share of the trial's effect for which nothing present can stand in
    parts: tuple["Score", ...] = ()  # of each term by itself, if the trial adds several

    def evidence(self, against: float = 0.0) -> float:
        """Return χ² over its threshold: above 1, the parameters are not all ``against``."""
        gap = self.estimate - against
        return float(gap @ self.precision @ gap) / beyond_chance(len(gap))

    @property
    def std(self) -> Array:
        return _std(self.precision)


def _std(precision: Array) -> Array:
    correlation, scale = balanced(precision)
    variance = np.diag(np.linalg.pinv(correlation, hermitian=True))
    return np.where(variance > 0, np.sqrt(np.abs(variance)) / scale, np.nan)


def score_tests(attempt: Attempt, trials: Sequence[Structure], nested: bool = False) -> list[Score]:
    """Test each trial. ``nested`` ones are simpler, and hold the parameters that they lack."""
    if not trials:
        return []
    base, own = attempt.fit, attempt.layout.size
    layout = Layout(attempt.policy, attempt.structure, attempt.record.step, trials)
    if layout.ones > MOST_CHANNELS and (half := len(trials) // 2):
        halves = trials[:half], trials[half:]
        return [score for part in halves for score in score_tests(attempt, part, nested)]
    moments, sizes = _with_trials(attempt, layout)
    peers = attempt.layout.peer_size(base.solution.parameters, base.moments.squares)
    peers[list(attempt.layout.keys.values())] = 0
    scores, solved = [], {}
    for trial, columns in zip(trials, layout.trials, strict=True):
        have = trial.keys(attempt.record.step) if nested else layout.keys
        held = tuple(at for key, at in layout.keys.items() if key not in have)
        if held not in solved:
            sides = (np.setdiff1d(side[side < own], held) for side in layout.parameters)
            solved[held] = solve(moments, tuple(sides))
        changed = attempt.structure.differences(trial)[0]
        terms = columns.reshape(-1, len(changed.loaded)) if len(columns) > 1 else ()
        whole, *parts = (
            _score(moments, solved[held], own, peers, sizes[own])
            for own in (columns, *(terms if len(terms) > 1 else ()))
        )
        scores.append(replace(whole, parts=tuple(parts)))
    return scores


def _with_trials(attempt: Attempt, layout: Layout) -> tuple[Moments, Array]:
    """Return the sums at the present fit with the trials' columns too, and ``effect_sizes``."""
    base, own = attempt.fit, attempt.layout.size
    # A trial that overflows at some rows must not add a break, which would need a parameter.
    windows = replace(attempt.windows_for(layout), breaks=base.regression.windows.breaks)
    gls = FeasibleGLS(Regression(windows, layout, base.regression.drifting))
    fit = Fit(gls, gls.at(np.insert(base.state.parameters, own, np.zeros(layout.size - own))))
    return fit.moments.with_prior(layout.prior), effect_sizes(fit)


def _score(
    moments: Moments, present: Solution, columns: Index, peers: Array, sizes: Array
) -> Score:
    way = effects(moments, present, columns)
    rest = moments.moved_to(present.parameters).along(way, columns)
    solution = solve(rest, (np.arange(len(columns)),))
    correlation, scale = balanced(solution.covariance)
    precision = np.linalg.pinv(correlation, 1e-12, hermitian=True) / np.outer(scale, scale)
    moved = way[: len(peers)]
    leverage = np.maximum(
        sizes, np.max(np.abs(moved).T / np.where(peers > 0, peers, np.inf), axis=1)
    )
    separation = np.max(np.diag(rest.information) / (rest.magnitude + TINY))
    return Score(
        solution.parameters, precision, moved, sizes, leverage, float(np.sqrt(abs(separation)))
    )


def effect_sizes(fit: Fit) -> Array:
    """Return (P,): what a unit of each parameter does to its equations, over what they explain."""
    layout, rows = fit.layout, fit.regression.rows
    sizes = np.zeros(layout.size)
    modelled = layout.pooled(fit.modelled) + TINY
    squares = layout.entry_factor**2 * np.sum(rows**2, axis=1)[layout.entry_channel]
    np.maximum.at(sizes, layout.entry_parameter, squares / modelled[layout.entry_equation])
    for place in layout.columns:
        change = column_change(layout, place, fit.state.matrix, rows)
        sizes[place] = np.max(np.sum(change**2, axis=1) / modelled)
    return np.sqrt(sizes)


def column_change(layout: Layout, place: int, matrix: Array, rows: Array) -> Array:
    """Return (equations, R): what a unit of a column's parameter adds to the residuals."""
    own = np.flatnonzero(layout.slope_parameter == place)
    return matrix[:, layout.sources[own]] @ rows[layout.slopes_from + own]
