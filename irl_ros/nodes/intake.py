"""From the ROS graph to aligned samples."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from irl_ros.config import Config
from irl_ros.core.findings import Code, Finding, Severity
from irl_ros.core.samples import Samples
from irl_ros.nodes.feed import Feed
from irl_ros.nodes.sim_clock import PAUSED, Message, SimClock
from irl_ros.signals.live import SILENCE, LiveSignals

# Seconds after an overflow in which publishers may still resend: Fast DDS offers to every three.
CATCH_UP = 3.5
_OVERFLOW = Finding(
    Code.QUEUE_OVERFLOW,
    "The learner's node fell behind, and its own queue of messages overflowed. The samples of that "
    "time are left out. The robot is not at fault: if this recurs, give the node more of a core.",
)
_TOPIC_START = re.compile(r"(/[A-Za-z_]\w*)+", re.ASCII)


class Intake:
    """Finds the topics that hold a learner's signals, and listens to them."""

    def __init__(self, node: Any, config: Config, use_sim_time: bool) -> None:
        self._node, self._config = node, config
        self._feeds: dict[str, Feed] = {}
        self._sim = SimClock(node) if use_sim_time else None
        self._signals = LiveSignals(config, node.get_namespace())
        self._remaps = dict(self._find_remaps())
        self._graph: dict[str, str] = {}
        self._started = time.monotonic()
        self._drained, self._overflowed = time.time(), 0.0  # when each last happened
        self._resumed = self._backlog_ends = 0.0  # of the last stall of this node

    def reset(self) -> None:
        """Forget every message that has come."""
        self.drain()
        self._overflowed = 0.0
        self._signals = LiveSignals(self._config, self._node.get_namespace())
        self._signals.topics(self._graph)
        for feed in self._feeds.values():
            feed.refetch_latched()

    def discover(self) -> None:
        """Look for new topics and publishers."""
        listed = {topic: types[0] for topic, types in self._node.get_topic_names_and_types()}
        remapped = {name: listed[topic] for name, topic in self._remaps.items() if topic in listed}
        # The node's own topics would be offered as the nearest to a misspelt name.
        own = [publisher.topic_name for publisher in self._node.publishers]
        hidden = {*self._remaps, *own, "/rosout"}
        graph = {topic: kind for topic, kind in listed.items() if topic not in hidden}
        graph.update(remapped)
        if graph != self._graph:
            self._graph = graph
            named = filter(None, self._signals.topics(graph).values())
            for topic in (*named, *self._signals.heard):
                if topic not in self._feeds:
                    self._feeds[topic] = Feed(self._node, topic)
        for feed in self._all_feeds():
            if feed.resolved in listed:
                feed.match(listed[feed.resolved])

    def drain(self, final: bool = False) -> list[Samples]:
        """Return the samples that are complete; if ``final``, also those that still wait."""
        now = time.time()  # before the queues are emptied, so that nothing older can follow
        if (stall := now - self._drained) > PAUSED:
            self._resumed, self._backlog_ends = now, now + stall + CATCH_UP
        self._drained = now
        overflows = self._overflows()
        parts = self._sim.convert(self._take) if self._sim else [self._take()]
        for number, part in enumerate(parts):
            if number:
                self._signals.restart(0.0)
            for topic, received, message in part:
                self._signals.add(topic, message, received)
        # While the whole process stands still, what overflows waits at the publishers.
        is_backlog = now < self._backlog_ends and any(f.is_held_up for f in self._all_feeds())
        if is_backlog or self._overflows() > overflows:
            self._overflowed = time.time()
        if now < self._overflowed + CATCH_UP:
            self._signals.skip()  # each topic has lost another stretch, so nothing can be paired
        return self._signals.drain(float("inf") if final else self._sim.now if self._sim else now)

    def problems(self) -> list[str]:
        """Return a sentence for each thing that keeps samples from coming or being trusted."""
        if not self._resumed + PAUSED < time.time() < self._drained + PAUSED:
            # Every topic would seem silent.
            return ["The node is behind with reading its topics. Give it more of a core."]
        found = [feed.problem for feed in self._feeds.values() if feed.problem]
        if self._sim and not self._sim.ticking and time.monotonic() - self._started > SILENCE:
            found.append(
                f"use_sim_time is true, but {self._sim.feed.resolved} is silent. Run the "
                "simulator, play the bag with --clock, or set use_sim_time to false."
            )
        found += (finding.text for finding in self._rivals())
        return found + self._signals.problems(self._sim.now if self._sim else time.time())

    def findings(self) -> list[Finding]:
        """Return what has been found out about the samples so far."""
        return self._signals.findings() + self._rivals() + [_OVERFLOW] * (self._overflowed > 0)

    def statistics(self) -> dict[str, float]:
        return {**self._signals.statistics(), "queue overflows": self._overflows()}

    def summary(self) -> dict[str, object]:
        """Return the key ``topics`` of a result."""
        return {**self._signals.rates(), "problems": self.problems()}

    def _all_feeds(self) -> list[Feed]:
        return [*self._feeds.values(), *([self._sim.feed] if self._sim else [])]

    def _overflows(self) -> int:
        return sum(feed.overflows for feed in self._all_feeds())

    def _take(self) -> list[Message]:
        return [(topic, *item) for topic, feed in self._feeds.items() for item in feed.take()]

    def _rivals(self) -> list[Finding]:
        """Name the nodes behind each topic that is in doubt and has several publishers."""
        doubts = (each for each in self._signals.findings() if each.severity is Severity.DOUBT)
        said = " ".join(f"{each.subject} {each.text}" for each in doubts)
        return [
            Finding(
                Code.TWO_PUBLISHERS,
                f"{feed.resolved} is published by {' and '.join(feed.publishers)}. If two of them "
                "send the same signal, stop or remap the one that is not the robot.",
                f"nodes {topic}",
            )
            for topic, feed in self._feeds.items()
            if len(feed.publishers) > 1 and topic in said
        ]

    def _find_remaps(self) -> Iterator[tuple[str, str]]:
        """Yield each start of a signal's name that a -r rule sends to another topic."""
        namespace = self._node.get_namespace().rstrip("/")
        for name in self._signals.names:
            valid = _TOPIC_START.match(name if name.startswith("/") else f"{namespace}/{name}")
            start = valid[0] if valid else ""
            while start:
                with suppress(RuntimeError, ValueError):  # too long for a topic, say
                    if (topic := self._node.resolve_topic_name(start)) != start:
                        yield start, topic
                start = start.rpartition("/")[0]
