"""Simulated time, for messages that the middleware timed by the system clock."""

import time
from collections import deque
from typing import Any

import numpy as np

from irl_ros.nodes.feed import DEPTH, Feed

# Seconds without a tick after which the simulation counts as paused or ended.
PAUSED = 1.0
# Ticks remembered while no message comes: two full queues.
MEMORY = 2 * DEPTH


class SimClock:
    """Interpolates between the ticks of /clock, which may be far slower than the topics."""

    def __init__(self, node: Any) -> None:
        self.feed = Feed(node, "/clock")
        self._ticks: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=MEMORY)
        self._held: list[tuple[str, float, Any]] = []

    @property
    def now(self) -> float:
        """The newest tick, in simulated seconds; 0 before the first."""
        return self._ticks[-1][1]

    @property
    def ticking(self) -> bool:
        return time.time() - self._ticks[-1][0] < PAUSED

    def convert(self, messages: list[tuple[str, float, Any]]) -> list[tuple[str, float, Any]]:
        """Retime (topic, arrival, message). One that came after the newest tick awaits the next."""
        for arrival, tick in self.feed.take():
            self._ticks.append((arrival, tick.clock.sec + tick.clock.nanosec * 1e-9))
        messages = self._held + messages
        known = self._ticks[-1][0] if self.ticking else float("inf")
        self._held = [item for item in messages if item[1] > known]
        ready = [item for item in messages if item[1] <= known]
        if not ready:
            return []
        times = retime(np.array([item[1] for item in ready]), self._recent(ready)).tolist()
        return [(item[0], at, item[2]) for item, at in zip(ready, times, strict=True)]

    def _recent(self, messages: list[tuple[str, float, Any]]) -> list[tuple[float, float]]:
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
