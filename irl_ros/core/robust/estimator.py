"""The dynamics and policy estimators of the default method, in bounded memory."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.behaviour import Behaviour
from irl_ros.core.robust.changes import SHORTEST, differ, likeliest_change
from irl_ros.core.robust.fit import fit_windows
from irl_ros.core.robust.layout import Layout
from irl_ros.core.robust.moments import Moments, solve
from irl_ros.core.robust.pushes import without_pushes
from irl_ros.core.robust.sensor_noise import evenly_by_weight
from irl_ros.core.robust.summary import summarise
from irl_ros.core.robust.windows import RATE_CHANGE, Windows
from irl_ros.core.stretch import Stretch
from irl_ros.model.problem import Problem

# Samples in a stretch, and so in the widest window.
STRETCH = 4096
# Past this many, windows are widened, or else folded into the sums.
MOST_WINDOWS = 2048
# A fit is quicker on fewer windows, and loses nothing down to about this many.
ENOUGH_WINDOWS = 400
# Fewer windows than this say too little about their own errors to be fitted.
FEWEST_WINDOWS = 12
# Changes looked for in one run of windows, and remembered in all.
SEARCH_DEPTH = 3
MOST_CHANGES = 100
VISITED = 256


@dataclass(frozen=True)
class Memory:
    """All that is kept of the samples: sums for the older, windows for the newer."""

    past: Moments | None = None
    recent: Windows | None = None
    changes: tuple[float, ...] = ()
    # (2n, N): pairs of e and x_d that taught the policy, and how many samples each stands for.
    visited: Array | None = None
    visited_weight: Array | None = None
    period: float = np.nan
    step: float = np.nan


class RobustEstimator:
    """Advances a ``Memory``, which it never alters, and reads the behaviour off one."""

    def __init__(self, problem: Problem) -> None:
        self._layout = Layout(problem)

    def remember(self, memory: Memory, stretch: Stretch) -> Memory:
        """Return the memory with one more stretch in it."""
        layout, recent = self._layout, memory.recent
        if recent and abs(np.log(stretch.step / recent.step)) > np.log(RATE_CHANGE):
            memory, recent = self._fold(memory), None
        new = Windows.of(stretch, layout, recent.step if recent else stretch.step)
        if recent:
            known = recent.variation(layout)
            while new.width < recent.width and new.can_widen(layout, known):
                new = new.widened()
            if new.width == recent.width:
                new = recent.followed_by(new)
            else:
                memory = self._fold(memory)
        new = self._widen(new, MOST_WINDOWS)
        memory = replace(_visit(memory, stretch, len(layout.rates)), recent=new)
        if memory.recent and (np.isnan(memory.step) or len(stretch.valid) > STRETCH // 16):
            memory = replace(memory, period=stretch.period, step=stretch.step)
        return self._fold(memory) if len(new) > MOST_WINDOWS else memory

    def behaviour(self, memory: Memory) -> Behaviour | None:
        """Return what the memory shows, or None if that is nothing yet."""
        memory = self._fold(memory)
        if memory.past is None or memory.visited is None:
            return None
        return summarise(
            self._layout, memory.past, memory.visited, memory.step, memory.period, memory.changes
        )

    def _widen(self, windows: Windows, count: int) -> Windows:
        while len(windows) > count and windows.width < STRETCH and windows.can_widen(self._layout):
            windows = windows.widened()
        return windows

    def _fold(self, memory: Memory) -> Memory:
        """Fit the recent windows, and add them to the sums unless the agent has changed."""
        layout, past = self._layout, memory.past
        if memory.recent is None or len(memory.recent) < (2 * SHORTEST if past else FEWEST_WINDOWS):
            return replace(memory, recent=None)
        windows = self._widen(memory.recent, 2 * ENOUGH_WINDOWS)
        start = past.point if past else None
        moments, changes = self._since_last_change(windows, start, SEARCH_DEPTH)
        if past and not changes:
            if differ(past, moments, layout):
                changes = (self._first_departure(windows, past.point),)
            else:
                moments = past + moments
                moments = moments.moved_to(solve(moments, layout.parameters).parameters)
        changes = (*memory.changes, *changes)[-MOST_CHANGES:]
        return replace(memory, past=moments, recent=None, changes=changes)

    def _since_last_change(
        self, windows: Windows, start: Array | None, depth: int
    ) -> tuple[Moments, tuple[float, ...]]:
        layout = self._layout
        if depth == SEARCH_DEPTH:
            windows, fit = without_pushes(windows, layout, start)
        else:
            fit = fit_windows(windows, layout, start)
        place = likeliest_change(fit, layout) if depth else None
        if place is None:
            return fit.moments, ()
        after, changes = self._since_last_change(
            windows.part(place + 2, len(windows)), start, depth - 1
        )
        before, earlier = self._since_last_change(windows.part(0, place - 1), start, depth - 1)
        if changes or differ(before, after, layout):
            own = (
                ()
                if changes and not differ(before, after, layout)
                else (float(windows.time[place]),)
            )
            return after, (*earlier, *own, *changes)
        return (before + after, earlier) if earlier else (fit.moments, ())

    def _first_departure(self, windows: Windows, parameters: Array) -> float:
        """Return when the old parameters began to fail: until the agent moves, they cannot."""
        layout = self._layout
        point = windows.rows[layout.plain[: -len(layout.rates)]].mean(axis=1)
        errors = (
            layout.residual_map(parameters, point, windows.step) @ windows.rows[: layout.ones, 1:-2]
        )
        errors = (errors - np.median(errors, axis=1, keepdims=True)) ** 2
        usual = np.median(errors, axis=1, keepdims=True) + 1e-4 * errors.max(axis=1, keepdims=True)
        return float(windows.time[np.argmax(np.any(errors > 50 * usual, axis=0))])


def _visit(memory: Memory, stretch: Stretch, states: int) -> Memory:
    """Keep a few of the errors that taught the policy, spread over where they were large."""
    signals = stretch.signals[:, :-1]
    if not stretch.teaches.all():
        signals = signals[:, stretch.teaches]
    if not signals.size:
        return memory
    stride = max(1, signals.shape[1] // VISITED)
    signals = signals[:, ::stride]
    points = np.vstack([signals[:states] - signals[-states:], signals[-states:]])
    weight = np.full(points.shape[1], float(stride))
    if memory.visited is not None and memory.visited_weight is not None:
        points = np.hstack([memory.visited, points])
        weight = np.concatenate([memory.visited_weight, weight])
    squares = points[:states] ** 2
    totals = squares @ weight
    share = weight * ((1 / np.where(totals > 0, totals, np.inf)) @ squares + 1e-9 / weight.sum())
    kept, repeats = np.unique(evenly_by_weight(share, VISITED), return_counts=True)
    weight = weight[kept] * repeats * share.sum() / (VISITED * share[kept])
    return replace(memory, visited=points[:, kept], visited_weight=weight)
