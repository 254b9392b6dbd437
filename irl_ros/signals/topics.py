"""Which topic a signal is on, and the numbers that each of its messages holds."""

import difflib
import math
from collections.abc import Container, Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from irl_ros.core.findings import Code
from irl_ros.signals.fields import ABSENT, Field, Getter, NoSuchField, find_field, find_plan
from irl_ros.signals.plan import Plan, frame_of
from irl_ros.signals.route import LinkReader, tf_topics
from irl_ros.signals.shape import layout, stamp_of
from irl_ros.signals.streams import UNUSABLE, Messages, Remark

# A field that is not found is looked for in each of the first messages, since another publisher
# may have it, and then in ever fewer, since a search costs a hundred times as much as a read.
EAGER_SEARCHES = 64
# The weight of the newest step in the running mean of a topic's interval.
SMOOTHING = 0.25
# Different sets of joints or frames on one topic that are each worth a search.
MAX_LAYOUTS = 2000
JOINT_ARRAYS = ("position", "velocity", "effort")
# Seconds of silence after which another publisher of a joint has taken over.
TAKEOVER = 1.0


def find_topic(path: str, topics: Iterable[str]) -> tuple[str, str] | None:
    """The longest topic that `path` starts with, and the path of the field within it."""
    path = path.lstrip("/")
    for topic in sorted(topics, key=len, reverse=True):
        stem = topic.lstrip("/")
        if path.startswith(stem) and path[len(stem) : len(stem) + 1] in ("", "/", "[", "."):
            return topic, path[len(stem) :].lstrip("/")
    return None


def with_transforms(
    wanted: Mapping[str, dict[str, str]], plan: str | None, topics: Container[str]
) -> dict[str, dict[str, str]]:
    """Add the topics of /tf to the `wanted` fields of each topic, if one of those is the `plan`."""
    holders = (topic for topic, paths in wanted.items() if plan in paths)
    return {**{own: {} for topic in holders for own in tf_topics(topic, topics)}, **wanted}


def nearest_topic(path: str, topics: Iterable[str]) -> str | None:
    """The topic that is most like some start of `path`."""
    words = path.strip("/").split("/")
    starts = ["/" + "/".join(words[: count + 1]) for count in range(len(words))]

    def likeness(topic: str) -> float:
        return max(difflib.SequenceMatcher(None, start, topic).ratio() for start in starts)

    return max(sorted(topics), key=likeness, default=None)


@dataclass(frozen=True)
class _Part:
    """The signals that share a stamp: those of a whole message, or of one transform in it."""

    stamped: Getter | None
    fields: list[tuple[int, Field]]  # each with its column
    indexed: list[tuple[str, Field]]  # those that name a joint or a frame by its index
    rows: list[list[float]]  # receipt, stamp and all the topic's signals
    frame: str = ""


def _read(field: Field, message: Any) -> float:
    try:
        value = float(field.get(message))
    except ABSENT:
        return math.nan
    return value if value == value else UNUSABLE


class TopicReader:
    """Takes the wanted numbers out of one topic's messages as they come."""

    def __init__(
        self,
        topic: str,
        paths: Mapping[str, str],
        remark: Remark,
        texts: Container[str] = (),
        plan: str | None = None,
    ) -> None:
        """`paths` gives the field of each signal, by the signal's name.

        `texts` may be strings, and `plan` is the name of a path, for which transforms are kept too.
        """
        self.topic, self.paths = topic, dict(paths)
        self.count = 0
        self.last_received = -math.inf
        self.interval = 0.0  # seconds between messages, of late
        self.faults: dict[str, str] = {}  # why a signal has not been found yet
        self.layouts: set[Hashable] = set()  # the sets of joints or frames that were searched
        self._remark, self._texts = remark, texts
        self._plan, self._links = plan, LinkReader(topic) if plan else None
        self._plans: dict[float, Plan] = {}
        self._missing = list(paths)
        self._parts: dict[str, _Part] = {}
        self._waiting = 0
        self._second: int | None = None  # stamps count from here, to keep their nanoseconds
        self._fullest: dict[int, tuple[int, float]] = {}  # by column: arrays filled, and when

    def __len__(self) -> int:
        return self._waiting

    def add(self, message: Any, received: float) -> None:
        if self.count:
            self.interval += SMOOTHING * (received - self.last_received - self.interval)
        self.count += 1
        self._waiting += 1
        self.last_received = received
        if self._links:
            self._links.add(message, received)
        if self._missing and self._worth_searching(message):
            self._missing = [name for name in self._missing if not self._search(name, message)]
        for part in self._parts.values():
            for name, field in part.indexed:
                self._check_place(name, field, message)
            row = [received, 0.0] + [math.nan] * len(self.paths)
            try:
                if part.stamped:
                    row[1] = self._seconds(stamp_of(part.stamped(message)))
            except ABSENT:  # the frame is in another message
                continue
            for column, field in part.fields:
                row[column] = _read(field, message)
            if hasattr(message, "effort") and hasattr(message, "name"):
                self._keep_to_one_publisher(message, row)
            part.rows.append(row)

    def take(self, zero: float) -> list[Messages]:
        """The messages since the last call. Receipt times were given in seconds after `zero`."""
        taken, names, origin = [], tuple(self.paths), (self._second or 0) - zero
        plans, self._plans = self._plans, {}
        for path, part in self._parts.items():
            table = np.array(part.rows, dtype=float).reshape(-1, 2 + len(names))
            part.rows.clear()
            source = f"{self.topic} {path}".rstrip()
            columns = table[:, 0], table[:, 1], table[:, 2:]
            has_header = part.stamped is not None
            taken.append(Messages(source, names, *columns, origin, has_header, part.frame, plans))
        self._waiting = 0
        return taken + (self._links.take() if self._links else [])

    def _key(self, path: Any) -> float:
        plan = Plan.of(path)
        self._plans[key := plan.key] = plan
        return key

    def _field(self, name: str, message: Any) -> Field:
        if name != self._plan:
            return find_field(message, self.paths[name], name in self._texts)
        # A plan holds from its receipt. Its stamp may be from when the planner began.
        get = find_plan(message, self.paths[name])
        return Field(lambda message: self._key(get(message)), part="poses")

    def _seconds(self, stamp: Any) -> float:
        if self._second is None:
            self._second = stamp.sec
        return float((stamp.sec - self._second) + stamp.nanosec / 1e9)

    def _worth_searching(self, message: Any) -> bool:
        """Search early on, then ever more rarely, and whenever other joints or frames turn up."""
        names = layout(message)
        if names and names not in self.layouts and len(self.layouts) < MAX_LAYOUTS:
            self.layouts.add(names)
            return True
        # Consecutive messages, lest the search keep step with one of two publishers.
        return self.count < EAGER_SEARCHES or self.count % (4 * EAGER_SEARCHES) < 2

    def _search(self, name: str, message: Any) -> bool:
        try:
            field = self._field(name, message)
        except NoSuchField as fault:
            # An empty array is the likelier cause where another publisher lacks the joint.
            if "empty" not in self.faults.get(name, ""):
                self.faults[name] = str(fault)
            return False
        self.faults.pop(name, None)
        frame = frame_of(field.stamped(message)) if field.stamped else ""
        part = self._parts.setdefault(field.part, _Part(field.stamped, [], [], [], frame))
        part.fields.append((2 + list(self.paths).index(name), field))
        if field.holder:
            part.indexed.append((name, field))
        return True

    def _check_place(self, name: str, field: Field, message: Any) -> None:
        with suppress(*ABSENT):
            if field.holder and field.holder(message) != field.joint:
                self._remark(
                    f"order {self.topic} {field.joint}",
                    f"The entries of {self.topic} change places. {name} keeps to "
                    f"'{field.joint}', which it stood for at first. Write the name of the "
                    "joint or frame in place of its index.",
                    Code.JOINT_ORDER,
                )

    def _keep_to_one_publisher(self, message: Any, row: list[float]) -> None:
        """joint_state_publisher sends positions alone, where a driver adds velocity or effort."""
        filled = sum(bool(len(getattr(message, array, ()))) for array in JOINT_ARRAYS)
        for column in range(2, len(row)):
            if row[column] != row[column]:
                continue
            most, when = self._fullest.get(column, (0, -math.inf))
            if filled >= most or abs(row[0] - when) > TAKEOVER:
                self._fullest[column] = filled, row[0]
                continue
            row[column] = math.nan
            self._remark(
                f"sources {self.topic}",
                f"{self.topic} has two publishers for {list(self.paths)[column - 2]}. The one "
                "that fills in fewer of position, velocity and effort is left out. Stop it: "
                f"it is often joint_state_publisher, and ros2 topic info -v {self.topic} "
                "names both.",
                Code.TWO_PUBLISHERS,
            )
