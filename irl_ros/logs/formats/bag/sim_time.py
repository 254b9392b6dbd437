"""Puts a bag's times on its /clock, since a simulator seldom keeps pace with the wall."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.recording import Batch, Log, Recording, Use, Wanted, text_of
from irl_ros.logs.tables.times import EPOCH
from irl_ros.signals.assemble import STATES
from irl_ros.signals.streams import Messages, median, typical_step
from irl_ros.signals.ticks import CLOCK, is_reset
from irl_ros.signals.timeline import CLOCKS_APART

# A simulation whose pace is within this share of the wall's runs in real time.
REAL_TIME = 0.005


@dataclass(frozen=True)
class Ticks:
    """When each tick of /clock was received, in seconds after the `zero`, and what it read."""

    zero: float
    received: Array
    simulated: Array

    @property
    def pace(self) -> float:
        """Simulated seconds for each of the wall's."""
        return float(sum(np.ptp(run.simulated) for run in self.runs()) / np.ptp(self.received))

    def runs(self) -> list["Ticks"]:
        """The ticks between resets."""
        resets = np.flatnonzero(is_reset(self.simulated[:-1], self.simulated[1:])) + 1
        parts = zip(np.split(self.received, resets), np.split(self.simulated, resets), strict=True)
        return [Ticks(self.zero, at, np.maximum.accumulate(read)) for at, read in parts]

    def at(self, times: Array, pace: float) -> Array:
        """Interpolate, and go on at that `pace` past the first and the last tick."""
        beyond = times - np.clip(times, self.received[0], self.received[-1])
        return np.interp(times, self.received, self.simulated) + pace * beyond


@dataclass(frozen=True)
class OnSimTime:
    """A bag whose times of receipt, and any stamps from the wall clock, follow its /clock."""

    bag: Recording
    log: Log

    def names(self) -> Sequence[str]:
        return self.bag.names()

    def text(self, topic: str) -> str | None:
        return text_of(self.bag, topic)

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        ticks, batches = self._ticks(), self.bag.read(wanted)
        asked = self.log.timing.use_sim_time
        if ticks is None:
            cause = f"use_sim_time is true, but the bag has no {CLOCK}"
            fix = f"Record {CLOCK} too, or set use_sim_time to false if the run kept real time."
            return self._doubted(batches, wanted, cause, fix) if asked else batches
        lead = np.abs(ticks.received + ticks.zero - ticks.simulated)
        if median(lead) <= 2 * typical_step(ticks.simulated) < np.inf:
            return batches  # the recorder went by /clock already
        pace = f"{CLOCK} runs at {ticks.pace:.3g} times real time"
        if asked is not False:
            self.log.remark("pace", f"{pace}, and the messages are timed by it.")
            return _retimed(batches, ticks)
        if abs(ticks.pace - 1) < REAL_TIME:
            return batches
        fix = f"Set it to true if the robot was simulated, or else record without {CLOCK}."
        return self._doubted(batches, wanted, f"{pace}, but use_sim_time is false", fix)

    def _ticks(self) -> Ticks | None:
        if CLOCK not in self.names():
            return None
        parts, zero = [np.empty((0, 2))], 0.0
        wanted = {f"{CLOCK}/clock/{field}": Use("use_sim_time") for field in ("sec", "nanosec")}
        try:
            for batch in self.bag.read(wanted):
                zero = batch.zero
                parts += (np.c_[each.received, each.values @ [1, 1e-9]] for each in batch.messages)
        except InputError:  # the topic is empty, or of another type
            return None
        received, simulated = np.vstack(parts).T
        return Ticks(zero, received, simulated) if np.ptp(received) * np.ptp(simulated) else None

    def _doubted(
        self, batches: Iterator[Batch], wanted: Wanted | None, cause: str, fix: str
    ) -> Iterator[Batch]:
        """Pass the batches on, with a finding if the state goes by the wall clock."""
        states = {name for name, use in (wanted or {}).items() if use.parameter in STATES}
        for batch in batches:
            for each in batch.messages if batch.zero > EPOCH[0] else ():
                own = [name for name in each.names if name in states]
                if own and len(each) > 1 and (not np.ptp(each.stamps) or _age(each) < CLOCKS_APART):
                    text = f"{cause}, so {own[0]} is timed by the wall clock. {fix}"
                    self.log.remark("wall", text, Code.WRONG_CLOCK)
            yield batch


def _age(messages: Messages) -> float:
    """Seconds by which the stamps typically differ from the times of receipt."""
    return median(np.abs(messages.received - messages.origin - messages.stamps))


def _retimed(batches: Iterator[Batch], ticks: Ticks) -> Iterator[Batch]:
    """What came between the two ticks around a reset is a run by itself, with no time in it."""
    runs, pace = ticks.runs(), ticks.pace
    edges = np.ravel([(old.received[-1], new.received[0]) for old, new in pairwise(runs)])
    latest = 0
    for batch in batches:
        places = [np.searchsorted(edges, each.received, side="right") for each in batch.messages]
        for place in sorted({int(place) for each in places for place in np.unique(each)}):
            run, beyond = runs[place // 2], 0.0 if place % 2 else pace
            pieces = (each[own == place] for each, own in zip(batch.messages, places, strict=True))
            messages = [_on_clock(each, run, beyond) for each in pieces if len(each)]
            yield Batch(messages, batch.progress, restarts=batch.restarts or place != latest)
            latest = place


def _on_clock(messages: Messages, run: Ticks, pace: float) -> Messages:
    received = run.at(messages.received, pace)
    moved = replace(messages, received=received, origin=messages.origin + run.zero)
    if _age(messages) < min(_age(moved), CLOCKS_APART):  # stamped by a node with no use_sim_time
        return replace(moved, stamps=run.at(messages.stamps + messages.origin, pace), origin=0.0)
    return moved
