"""Simulated time, for messages that the middleware timed by the system clock."""

import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from irl_ros.nodes.feed import DEPTH, Feed
from irl_ros.signals.ticks import CLOCK, is_reset

# Seconds without a tick after which the simulation counts as paused or ended.
PAUSED = 1.0
# Ticks remembered while no message comes: two full queues.
MEMORY = 2 * DEPTH

Message = tuple[str, float, Any]  # its topic, its time of arrival, and itself


class SimClock:
    """Interpolates between the ticks of /clock, which may be far slower than the topics."""

    def __init__(self, node: Any) -> None:
        self.feed = Feed(node, CLOCK)
        self._ticks: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=MEMORY)
        self._held: list[Message] = []

    @property
    def now(self) -> float:
        """The newest tick, in simulated seconds; 0 before the first."""
        return self._ticks[-1][1]

    @property
    def ticking(self) -> bool:
        return time.time() - self._ticks[-1][0] < PAUSED

    def convert(self, take: Callable[[], list[Message]]) -> list[list[Message]]:
        """Retime the messages from ``take``, and split them wherever the simulation was reset.

        What came between the ticks around a reset may belong to either run, and makes a part of its
        own. A message that came after the newest tick awaits the next.
        """
        # The ticks come first, so that no message from before a reset is still to be taken.
        taken_at, edges = time.time(), []
        for arrival, tick in self.feed.take():
            seconds = tick.clock.sec + tick.clock.nanosec * 1e-9
            if is_reset(self.now, seconds):
                edges += [self._ticks[-1][0], arrival]
            self._ticks.append((arrival, seconds))
        messages = self._held + take()
        known = self._ticks[-1][0] if self.ticking else taken_at
        self._held = [item for item in messages if item[1] > known]
        parts: list[list[Message]] = [[] for _ in range(len(edges) + 1)]
        if ready := [item for item in messages if item[1] <= known]:
            times = retime(np.array([item[1] for item in ready]), self._recent(ready)).tolist()
            for (topic, arrival, message), at in zip(ready, times, strict=True):
                parts[bisect_left(edges, arrival)].append((topic, at, message))
        return parts

    def _recent(self, messages: list[Message]) -> list[tuple[float, float]]:
        """Forget the ticks that are older than the one before these messages."""
        first = min(item[1] for item in messages)
        while len(self._ticks) > 1 and self._ticks[1][0] <= first:
            self._ticks.popleft()
        return list(self._ticks)


def retime(arrivals: Any, ticks: list[tuple[float, float]]) -> Any:
    """Map system times to simulated ones by ticks of (system, simulated) time."""
    system, simulated = np.array(ticks).T
    later = np.minimum(np.searchsorted(system, arrivals), len(system) - 1)
    # Across a jump back, as when a bag loops, there is nothing to interpolate.
    return np.minimum(np.interp(arrivals, system, simulated), simulated[later])
