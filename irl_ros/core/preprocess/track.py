"""The samples that were accepted, and what has been seen of their quality."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.model.stack import SignalStack

Rows = TypeVar("Rows", bound="Track")
# A text names at most this many things, so no more bad runs are kept.
LISTED = 5


@dataclass(frozen=True)
class Track(SignalStack):
    """N accepted samples, one to a column: angles unwrapped and commands clipped, but else raw.

    Derived states are zero, and outliers are still there.
    """

    time: Array  # (N,), as logged
    on_policy: Mask  # (N,): the policy gave this command for this state, within the limits
    fresh: Mask  # (N,): the command is new
    starts: Mask  # (N,): the first sample of an episode

    @staticmethod
    def empty(rows: SignalStack) -> "Track":
        values, flags = np.zeros((len(rows.values), 0)), 3 * [np.zeros(0, dtype=bool)]
        return Track(values, rows.states, np.zeros(0), *flags, feedforwards=rows.feedforwards)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self: Rows, part: slice | Mask) -> Rows:
        return replace(self, **{name: getattr(self, name)[..., part] for name in self._arrays()})

    def followed_by(self: Rows, *later: Rows) -> Rows:
        parts = {name: [getattr(each, name) for each in (self, *later)] for name in self._arrays()}
        joined: dict[str, Any] = {name: np.concatenate(part, -1) for name, part in parts.items()}
        return replace(self, **joined)

    def _arrays(self) -> list[str]:
        return [name for name in self.__match_args__ if name != "states"]


@dataclass(frozen=True)
class BadRun:
    """When a short run of bad rows began, and the rows of the stack that were at fault."""

    time: float
    signals: tuple[int, ...]


@dataclass(frozen=True)
class Quality:
    """What all the blocks so far have shown of the data."""

    quantum: Array  # (signals,): each signal's smallest change; infinite if it has had none
    repeats: Array  # (n, 3): see ``count_repeats``
    step_responses: Array = field(default_factory=lambda: np.zeros(0))  # see ``off_policy``
    bad_runs: tuple[BadRun, ...] = ()  # the first few
    counts: Counter[str] = field(default_factory=Counter)  # of spikes, outliers and episodes
