"""The first step: what can be decided about a sample from it and the one before."""

from collections import Counter
from dataclasses import dataclass, field
from math import tau

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.reruns import Reruns
from irl_ros.core.preprocess.selection import Condition, Selector
from irl_ros.core.preprocess.track import Track
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.model.basis import numbered
from irl_ros.model.stack import SignalStack

# Drivers mark a failed reading with the largest float. Squares of such values overflow.
LARGEST = 1e30


@dataclass(frozen=True)
class Previous:
    """What the validator remembers of the newest sample."""

    time: float
    origin: float  # the time that ``policy.when`` counts from
    signals: Array  # as logged
    turns: Array  # whole turns added to each angle
    memory: Array = field(default_factory=lambda: np.zeros(0))  # see ``Policy.rebase``


class Validator:
    """Turns samples into tracks. The result does not depend on the cuts."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._angles = policy, policy.angles
        self._problem = problem = policy.problem
        config = problem.config
        when = config.policy.when
        self._when = Condition(when, "policy.when", config) if when else None
        self.selector = Selector(config)
        self.reruns = Reruns()
        self.previous: Previous | None = None
        self.restart = True  # whether the next sample starts an episode
        self.gap = False  # whether it follows one
        self.counts: Counter[str] = Counter()

    def accept(self, samples: Samples) -> Track:
        """Return the usable samples, and count the rest by cause."""
        problem = self._problem
        if (samples.feedforward is None) == bool(problem.rows.feedforwards):
            names = list(numbered("f", problem.config.inputs))
            raise InputError(
                "A feedforward needs both its values with every sample and its names among the "
                f"parameters, such as {{'signals.feedforward': {names}}}. Give both or neither."
            )
        values = np.vstack([part.T for part in samples.signals])
        signals = problem.stack(np.ascontiguousarray(values))
        problem.derived.clear(signals)
        self.restart |= samples.starts_episode
        self.gap |= samples.follows_gap
        fresh = np.ones(len(samples.time), bool) if samples.fresh is None else samples.fresh
        selected = self.selector.select(samples)
        kept = self._usable(samples.time, signals, fresh, selected)
        if not kept.any():
            self.gap |= not selected.all()
            return Track.empty(problem.rows)
        part = slice(None) if kept.all() else kept
        time, fresh = samples.time[part], fresh[part]
        signals = problem.stack(signals.values[:, part])
        previous = self.previous
        if previous is None or self.restart:
            previous = Previous(np.inf, time[0], signals.values[:, 0], np.zeros(len(self._angles)))
        starts = np.diff(time, prepend=previous.time) < 0
        origins = np.append(previous.origin, time[starts])
        elapsed = time - (origins[np.cumsum(starts)] if starts.any() else previous.origin)
        starts[0] |= self.gap
        # Rows that fail signals.when leave a gap. They go last, so that t runs on through them.
        excluded_before: Index = (np.cumsum(~selected) - ~selected)[part]
        starts |= np.diff(excluded_before, prepend=0) > 0
        is_new = self._new(signals.state, starts, selected[part])
        newest = signals.values[:, -1].copy()
        if problem.config.control.hold:
            # A table repeats a slow command on every row, and no flag says that it is old.
            moved = np.diff(signals.control, prepend=previous.signals[problem.rows.control, None])
            fresh = fresh & (moved.any(axis=0) | starts)
        turns = self._unwrap(signals, starts, previous)
        extra = {name: values[part] for name, values in samples.extra.items()}
        in_charge = self._in_charge(elapsed, signals, extra)
        before = previous.signals[problem.rows.state]
        memory = self._policy.rebase(signals, starts, before, previous.memory)
        free = problem.limits.clip(signals.control)
        self._count(
            is_new,
            outside_when=~in_charge,
            saturated=in_charge & ~free,
            held=in_charge & free & ~fresh,
        )
        self.previous = Previous(float(time[-1]), float(origins[-1]), newest, turns, memory)
        self.restart, self.gap = False, bool(np.sum(~selected) > excluded_before[-1])
        flags = in_charge & free & fresh, fresh, starts
        track = Track(
            signals.values, signals.states, time, *flags, feedforwards=signals.feedforwards
        )
        return track if is_new.all() else track[is_new]

    def _new(self, state: Array, starts: Mask, selected: Mask) -> Mask:
        """Return the ``selected`` rows that are no rerun. Mark the end of one in ``starts``."""
        is_new, was_on = selected.copy(), self.reruns.is_on
        if selected.any():
            rows = slice(None) if selected.all() else selected
            again = self.reruns.find(state[:, rows], starts[rows])
            resumes = np.append(was_on, again[:-1]) & ~again & ~starts[rows]
            # The episodes are counted as they came, though the cutter sees other starts.
            self.counts["episodes"] += int(np.sum(starts[rows] & again)) - int(resumes.sum())
            starts[rows] |= resumes
            is_new[rows] = ~again
            self.counts["repeated_run"] += int(again.sum())
        return is_new

    def _count(self, among: Mask, **causes: Mask) -> None:
        self.counts.update({name: int(np.sum(rows & among)) for name, rows in causes.items()})

    def _usable(self, time: Array, signals: SignalStack, fresh: Mask, selected: Mask) -> Mask:
        finite = np.isfinite(time) & np.all(np.abs(signals.values) < LARGEST, axis=0)
        bounded = finite & ~self._overflows(signals)
        before = np.nan if self.previous is None or self.restart else self.previous.time
        kept = bounded.copy()
        kept[bounded] = np.diff(time[bounded], prepend=before) != 0
        self.counts["received"] += len(time)
        self.counts["excluded"] += int(np.sum(~selected))
        self._count(
            selected,
            not_finite=~finite & fresh,
            unpaired=~finite & ~fresh,
            overflow=finite & ~bounded,
            repeated_time=bounded & ~kept,
        )
        return kept

    def _overflows(self, signals: SignalStack) -> Mask:
        """Return where a term or feature of the measured signals is too large, or has no value."""
        problem, found = self._problem, np.zeros(signals.values.shape[1], bool)
        for basis in (problem.dynamics.terms, problem.policy):
            if not basis.has_degree(0, 1):
                measured = [problem.derived.names.isdisjoint(t.derivatives) for t in basis.terms]
                with np.errstate(all="ignore"):
                    points = signals.error if basis is problem.policy else signals.point
                    found |= ~np.all(np.abs(basis.values(points)[measured]) < LARGEST, axis=0)
        return found

    def _unwrap(self, signals: SignalStack, starts: Mask, previous: Previous) -> Array:
        """Add whole turns to each angle and its reference, in place. Return the newest turns."""
        angles, state, reference = self._angles, signals.state, signals.reference
        if not angles:
            return previous.turns
        steps = np.diff(state[angles], prepend=previous.signals[angles, None])
        turns = previous.turns[:, None] - np.cumsum(np.round(steps / tau), axis=1)
        start = np.maximum.accumulate(np.where(starts, np.arange(len(starts)), -1))
        turns -= np.where(start >= 0, turns[:, start], 0)
        state[angles] += tau * turns
        reference[angles] += tau * np.round((state[angles] - reference[angles]) / tau)
        return turns[:, -1]

    def _in_charge(self, elapsed: Array, signals: SignalStack, extra: dict[str, Array]) -> Mask:
        if self._when is None:
            return np.ones(len(elapsed), bool)
        return self._when.holds(elapsed, signals.point, self._policy.error(signals), extra)
