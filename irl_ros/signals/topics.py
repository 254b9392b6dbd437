"""Which topic a signal is on, and the numbers that each of its messages holds."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from irl_ros.signals.fields import ABSENT, Field, NoSuchField, find_field
from irl_ros.signals.streams import UNUSABLE, Messages, Remark

# A field that is not found is looked for in each of the first messages, since another publisher
# may have it, and then in ever fewer, since a search costs a hundred times as much as a read.
EAGER_SEARCHES = 64
# The weight of the newest step in the running mean of a topic's interval.
SMOOTHING = 0.25


def find_topic(path: str, topics: Iterable[str]) -> tuple[str, str] | None:
    """The longest topic that `path` starts with, and the path of the field within it."""
    path = path.lstrip("/")
    for topic in sorted(topics, key=len, reverse=True):
        stem = topic.lstrip("/")
        if path.startswith(stem) and path[len(stem) : len(stem) + 1] in ("", "/", "[", "."):
            return topic, path[len(stem) :].lstrip("/")
    return None


def nearest_topic(path: str, topics: Iterable[str]) -> str | None:
    """The topic that is most like some start of `path`."""
    words = path.strip("/").split("/")
    starts = ["/" + "/".join(words[: count + 1]) for count in range(len(words))]

    def likeness(topic: str) -> float:
        return max(difflib.SequenceMatcher(None, start, topic).ratio() for start in starts)

    return max(sorted(topics), key=likeness, default=None)


class TopicReader:
    """Takes the wanted numbers out of one topic's messages as they come."""

    def __init__(self, topic: str, paths: Mapping[str, str], remark: Remark) -> None:
        """`paths` gives the field of each signal, by the signal's name."""
        self.topic, self.paths = topic, dict(paths)
        self.count = 0
        self.last_received = -math.inf
        self.interval = 0.0  # seconds between messages, of late
        self.faults: dict[str, str] = {}  # why a signal has not been found yet
        self._remark = remark
        self._fields: dict[str, Field | None] = dict.fromkeys(paths)
        self._layouts: set[object] = set()
        self._rows: list[list[float]] = []
        self._second: int | None = None  # stamps count from here, to keep their nanoseconds

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, message: Any, received: float) -> None:
        if self.count:
            self.interval += SMOOTHING * (received - self.last_received - self.interval)
        self.count += 1
        self.last_received = received
        row = [received, self._stamp(message)]
        search = None
        for name, field in self._fields.items():
            if field is None:
                search = self._worth_searching(message) if search is None else search
                field = self._search(name, message) if search else None
            row.append(math.nan if field is None else self._read(name, field, message))
        self._rows.append(row)

    def take(self, zero: float) -> Messages:
        """The messages since the last call. Receipt times were given in seconds after `zero`."""
        table = np.array(self._rows, dtype=float).reshape(-1, 2 + len(self.paths))
        self._rows = []
        origin = (self._second or 0) - zero
        return Messages(
            self.topic, tuple(self.paths), table[:, 0], table[:, 1], table[:, 2:], origin
        )

    def _stamp(self, message: Any) -> float:
        stamp: Any = getattr(getattr(message, "header", message), "stamp", None)
        nanoseconds = getattr(stamp, "nanosec", None)
        if nanoseconds is None:
            return 0.0
        if self._second is None:
            self._second = stamp.sec
        return (stamp.sec - self._second) + nanoseconds / 1e9

    def _worth_searching(self, message: Any) -> bool:
        """Search early on, then ever more rarely, and whenever other joints turn up."""
        names = getattr(message, "name", None)
        if isinstance(names, list) and len(self._layouts) < EAGER_SEARCHES:
            layout = (frozenset(names), len(getattr(message, "effort", ())))
            if layout not in self._layouts:
                self._layouts.add(layout)
                return True
        # Consecutive messages, lest the search keep step with one of two publishers.
        return self.count < EAGER_SEARCHES or self.count % (4 * EAGER_SEARCHES) < 2

    def _search(self, name: str, message: Any) -> Field | None:
        try:
            self._fields[name] = find_field(message, self.paths[name])
        except NoSuchField as fault:
            # An empty array is the likelier cause where another publisher lacks the joint.
            if "empty" not in self.faults.get(name, ""):
                self.faults[name] = str(fault)
        else:
            self.faults.pop(name, None)
        return self._fields[name]

    def _read(self, name: str, field: Field, message: Any) -> float:
        try:
            if field.holder and field.holder(message) != field.joint:
                self._remark(
                    f"order {name}",
                    f"The joints of {self.topic} change places. {name} keeps to '{field.joint}', "
                    "which it stood for at first; name the joint in place of its index.",
                )
        except ABSENT:
            pass
        try:
            value = float(field.get(message))
        except ABSENT:
            return math.nan
        return value if value == value else UNUSABLE
