"""Messages as arrays, and the bounded history that alignment looks at."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.findings import Code
from irl_ros.signals.bursts import Bursts, find_bursts
from irl_ros.signals.plan import Plan


class Remark(Protocol):
    def __call__(self, subject: str, text: str, code: Code | None = None, /) -> None:
        """Take a sentence for the user, once for each subject. With a code it is a finding."""


# Samples that are left out bias nothing by their absence. Past this share, though, whatever
# spoilt them has probably touched the rest too, or has picked them by their value.
MANY_LOST = 0.1


def loss(lost: int, total: int) -> Code:
    """The code for `lost` of `total` samples that are left out."""
    return Code.MANY_LEFT_OUT if lost > MANY_LOST * total else Code.SAMPLES_LEFT_OUT


# NaN means that a message lacks a signal, so a value that is there but unusable needs its own mark.
UNUSABLE = np.inf
# Messages kept of each signal however old they are: enough to tell its rate.
KEPT_MESSAGES = 32
# The receipt time of a message from before the receiver's clock started again.
LONG_AGO = -1e12
# Steps that are typically shorter than this share of their mean come in bursts.
BURST_SHARE = 0.75


class Link(NamedTuple):
    """A transform of /tf: the pose of one frame in another."""

    parent: str
    child: str


@dataclass(frozen=True)
class Messages:
    """N messages of one source, such as a topic, in the order they came."""

    source: str
    names: tuple[str, ...]
    received: Array  # (N,), seconds on the receiver's clock
    stamps: Array  # (N,), seconds after `origin`; all alike where messages have no stamp
    values: Array  # (N, len(names)); NaN where a message lacks the signal, or UNUSABLE
    # The zero of the stamps on the receiver's clock. Kept apart, since the sum would lose digits.
    origin: float = 0.0
    has_header: bool = False  # known to have one, so that its sender could stamp it
    frame: str = ""  # that of the header
    plans: Mapping[float, Plan] = field(default_factory=dict)  # those whose keys are the values
    link: Link | None = None  # the transform that the values are

    def __len__(self) -> int:
        return len(self.received)

    def __getitem__(self, rows: slice | Index | Mask) -> "Messages":
        return replace(
            self, received=self.received[rows], stamps=self.stamps[rows], values=self.values[rows]
        )

    def having(self, cells: Mask) -> list[str]:
        """The signals for which any of the `cells`, shaped like the values, is set."""
        return [self.names[column] for column in np.flatnonzero(cells.any(axis=0))]

    def followed_by(self, later: "Messages") -> "Messages":
        if not len(self):
            return later
        return replace(
            later,
            received=np.concatenate([self.received, later.received]),
            stamps=np.concatenate([self.stamps + (self.origin - later.origin), later.stamps]),
            values=np.concatenate([self.values, later.values]),
        )


def median(values: Array) -> float:
    """The lower median, at a fraction of the cost of numpy's on a short array."""
    middle = (len(values) - 1) // 2
    return float(np.partition(values, middle)[middle])


def typical_step(times: Array) -> float:
    """The period of a sequence that may have jitter, bursts and holes; inf if it has none."""
    if len(times) < 2 or times[-1] <= times[0]:
        return np.inf
    stride = min(KEPT_MESSAGES, max(1, len(times) // 3))
    mean = median(times[stride:] - times[:-stride]) / stride
    step = median(np.diff(times))
    period = min(step, mean) if step > BURST_SHARE * mean else mean
    return period if period > 0 else float(times[-1] - times[0]) / (len(times) - 1)


@dataclass(frozen=True, eq=False)
class Stream:
    """The recent messages of signals that always come together."""

    messages: Messages
    serials: Index  # (N,), each message's place among all that its source has sent

    @property
    def label(self) -> str:
        return self.messages.names[0]

    @cached_property
    def bursts(self) -> Bursts | None:
        """The bursts in which the messages were received, if they were."""
        return find_bursts(self.messages.received, self.messages.values)

    @cached_property
    def period(self) -> float:
        """Seconds between receipts."""
        return typical_step(self.bursts.times if self.bursts else self.messages.received)


class History:
    """The messages of one source: those already looked at, and those still to come."""

    def __init__(self, messages: Messages) -> None:
        self._past = self._future = messages[:0]
        self._serials: Index = np.empty(0, dtype=np.intp)
        self._count = 0
        self._latest = -np.inf

    def __len__(self) -> int:
        return len(self._past) + len(self._future)

    @property
    def next_receipt(self) -> float:
        return float(self._future.received[0]) if len(self._future) else np.inf

    def values_of(self, name: str) -> Array:
        """All that is still held of a signal."""
        parts = (self._past, self._future)
        own = [each.values[:, each.names.index(name)] for each in parts if name in each.names]
        return np.concatenate([[], *own])

    def add(self, messages: Messages) -> None:
        received = np.maximum.accumulate(np.maximum(messages.received, self._latest))
        self._latest = float(received[-1])
        self._future = self._future.followed_by(replace(messages, received=received))

    def streams(self, horizon: float) -> list[Stream]:
        """Take in what was received by `horizon`, and split it by which signals came together."""
        count = int(np.searchsorted(self._future.received, horizon, side="right"))
        if count:
            self._past = self._past.followed_by(self._future[:count])
            self._future = self._future[count:]
            self._serials = np.concatenate([self._serials, self._count + np.arange(count)])
            self._count += count
        past = self._past
        present = ~np.isnan(past.values)
        if present.all():
            return [Stream(past, self._serials)] if len(past) else []
        together: dict[bytes, list[int]] = {}
        for column in np.flatnonzero(present.any(axis=0)):
            together.setdefault(present[:, column].tobytes(), []).append(int(column))
        streams = []
        for columns in together.values():
            rows = present[:, columns[0]]
            names = tuple(past.names[column] for column in columns)
            messages = replace(past, names=names, values=past.values[:, columns])
            streams.append(Stream(messages[rows], self._serials[rows]))
        return streams

    def forget(self, before: float) -> None:
        """Drop what was received before that time, but for the last few of each signal."""
        keep = self._past.received >= before
        for present in ~np.isnan(self._past.values.T):
            keep[np.flatnonzero(present)[-KEPT_MESSAGES:]] = True
        self._past, self._serials = self._past[keep], self._serials[keep]

    def restart(self, held: Iterable[str]) -> None:
        """Forget all but the last value of the `held` signals, which may never be sent again."""
        past, self._future = self._past.followed_by(self._future), self._future[:0]
        self._latest = -np.inf
        if not len(past):  # no value has come since the last restart
            return
        values = np.full((1, len(past.names)), np.nan)
        held = past.names if past.link else held
        for column in (past.names.index(name) for name in held if name in past.names):
            known = past.values[~np.isnan(past.values[:, column]), column]
            values[0, column] = known[-1] if len(known) else np.nan
        # It keeps its stamp: another would make the messages of an unstamped source look stamped.
        self._past = replace(past[-1:], received=np.array([LONG_AGO]), values=values)
        self._serials = np.array([-1])
