"""Stamps from a clock that ticks far slower than its topic, as a simulator's /clock often does."""

from dataclasses import replace

import numpy as np

from irl_ros.core.findings import Code
from irl_ros.signals.streams import BURST_SHARE, Remark, Stream, median

# A clock is coarse if it has this many messages to a tick. Two may be those of two publishers.
PER_TICK = 2.5
# Ticks from which a clock is judged.
MIN_TICKS = 4
# Periods by which the stamps may drift from the times of receipt: a tick is seen up to one late.
MAX_DRIFT = 1.5


class CoarseStamps:
    """Takes the stamps off the streams whose times of receipt say more."""

    def __init__(self, remark: Remark) -> None:
        self._remark = remark
        self._found: set[str] = set()  # since a robot at rest gives no evidence

    def without(self, stream: Stream) -> Stream:
        messages = stream.messages
        ticks = np.flatnonzero(np.diff(messages.stamps)) + 1  # the first message of each
        if not MIN_TICKS <= len(ticks) < len(messages) / PER_TICK:
            return stream
        # A reading that is sent again keeps its stamp too, but then its value as well.
        changes = np.flatnonzero((messages.values[1:] != messages.values[:-1]).any(axis=1)) + 1
        if stream.label not in self._found and len(changes) <= PER_TICK * len(ticks) / 2:
            return stream
        steps = np.diff(messages.received)
        early, late = np.array_split(messages.received[ticks] - messages.stamps[ticks], 2)
        drift = abs(median(late) - median(early))
        if median(steps) < BURST_SHARE * steps.mean() or drift > MAX_DRIFT * median(steps):
            return stream
        if stream.label not in self._found:
            self._found.add(stream.label)
            text = (
                f"The stamps of {stream.label} tick only once in {len(messages) / len(ticks):.0f} "
                "messages, so its times of receipt are used."
            )
            self._remark(f"coarse {stream.label}", text, Code.COARSE_STAMPS)
        return Stream(replace(messages, stamps=np.zeros(len(messages))), stream.serials)
