"""One topic of any type, heard whatever its publishers' QoS.

Messages wait in the middleware's queue, with their arrival times, and are taken in blocks. That
costs a fraction of a callback each, and a slow solve neither loses nor mistimes any.
"""

import time
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.utilities import get_rmw_implementation_identifier

# Messages: four seconds at 1 kHz, and under Fast DDS's limit of 5000.
DEPTH = 4000
# Seconds that a second subscription gets to match and hand over what it has.
OVERLAP = 3.0
# Seconds by which a sender's clock may lag ours, for its time of sending to stand for arrival.
CLOCK_SLACK = 0.25
# A message that took this many seconds longer than the quickest was held up on the way.
HELD_UP = 0.5

_FEEDBACK = "_FeedbackMessage"

Arrival = tuple[float, Any]  # seconds on the system clock, and the message


class Polled(ReentrantCallbackGroup):
    """Keeps its subscriptions out of the executor's wait set."""

    def can_execute(self, entity: object) -> bool:
        return False


@dataclass(frozen=True)
class _Extra:
    """A subscription that is open for a short while beside the main one."""

    subscription: Any
    closes: float


class Feed:
    """Follows the publishers of ``topic`` as they come and go."""

    def __init__(self, node: Any, topic: str) -> None:
        self.topic = topic
        self.resolved: str = node.resolve_topic_name(topic)  # as a -r rule has it
        self.publishers: list[str] = []  # their nodes' names
        self.problem: str | None = None
        self.overflows = 0
        self.is_held_up = False  # whether a message of the last take was
        self._least_delay = float("inf")
        self._node = node
        self._group = Polled()
        self._main: Any = None
        self._matched: tuple[str, Any] | None = None  # the main subscription's type and reliability
        self._extras: list[_Extra] = []
        self._latched: set[tuple[int, ...]] = set()
        self._seen: set[int] = set()
        self._newest = 0
        # Only Fast DDS notes in every version when a message came. rmw_zenoh did not at first.
        self._notes_arrival = "fastrtps" in get_rmw_implementation_identifier()
        self._last_take = time.time()

    def match(self, listed_type: str) -> None:
        """Subscribe so that every publisher is heard. ``listed_type`` serves while none exists."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.publishers = sorted(
            f"{each.node_namespace.rstrip('/')}/{each.node_name}" for each in publishers
        )
        types = sorted({publisher.topic_type for publisher in publishers})
        self.problem = None
        if len(types) > 1:
            self.problem = f"{self.topic} is published as {' and '.join(types)}. Keep one type."
        elif publishers or self._main is None:
            self._subscribe(types[0] if types else listed_type, publishers)

    def take(self) -> list[Arrival]:
        """Return what has come since the last call, oldest first."""
        since, self._last_take = self._last_take, time.time()
        if self._main is None:
            return []
        taken = self._empty(self._main)
        if self._extras:
            taken = self._merge_extras(taken)
        if taken:
            self._newest = taken[-1][1]["source_timestamp"]
        arrivals, latest = [], time.time()
        self.is_held_up = False
        for message, info in reversed(taken):
            if self._notes_arrival:
                latest = min(latest, info["received_timestamp"] * 1e-9)
                delay = latest - info["source_timestamp"] * 1e-9
                self._least_delay = min(self._least_delay, delay)
                self.is_held_up |= delay > self._least_delay + HELD_UP
            elif (sent := info["source_timestamp"] * 1e-9) > since - CLOCK_SLACK:
                latest = min(latest, sent)
            arrivals.append((latest, message))
        return arrivals[::-1]

    def refetch_latched(self) -> None:
        """Have the next ``match`` fetch the latched publishers' last message again."""
        self._latched.clear()
        self._close_extras(float("inf"))
        self._newest -= 1

    def _subscribe(self, type_name: str, publishers: list[Any]) -> None:
        try:
            message_type = _message_class(type_name)
        except (ImportError, AttributeError):
            self.problem = (
                f"{self.topic} has the type {type_name}, which is not installed here. "
                "Source the workspace that defines it, then start the node again."
            )
            return
        offers = [publisher.qos_profile for publisher in publishers]
        # A reliable subscription loses nothing, but is deaf to a best-effort publisher.
        lossy = any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers)
        reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
        if self._matched != (type_name, reliability):
            self._retire_main(same_type=self._matched is not None and self._matched[0] == type_name)
            self._main = self._open(message_type, reliability, DurabilityPolicy.VOLATILE)
            self._matched = (type_name, reliability)

        # A latched subscription is deaf to the other publishers, so one only fetches the past.
        latched = {
            tuple(publisher.endpoint_gid): offer.reliability
            for publisher, offer in zip(publishers, offers, strict=True)
            if offer.durability == DurabilityPolicy.TRANSIENT_LOCAL
        }
        for offered in {latched[new] for new in latched.keys() - self._latched}:
            self._linger(self._open(message_type, offered, DurabilityPolicy.TRANSIENT_LOCAL))
        self._latched = set(latched)

    def _retire_main(self, same_type: bool) -> None:
        if self._main is not None:
            self._linger(self._main)
        if not same_type:  # a participant can hold a topic under one type only
            self._close_extras(float("inf"))

    def _open(self, message_type: type, reliability: Any, durability: Any) -> Any:
        qos = QoSProfile(depth=DEPTH, reliability=reliability, durability=durability)
        return self._node.create_subscription(
            message_type, self.topic, lambda _: None, qos, callback_group=self._group
        )

    def _linger(self, subscription: Any) -> None:
        self._extras.append(_Extra(subscription, time.monotonic() + OVERLAP))

    def _close_extras(self, now: float) -> None:
        for extra in [extra for extra in self._extras if extra.closes <= now]:
            self._extras.remove(extra)
            self._node.destroy_subscription(extra.subscription)
        if not self._extras:
            self._seen.clear()

    def _merge_extras(self, taken: list[Any]) -> list[Any]:
        """Add what only the extra subscriptions got, unless newer messages have gone out."""
        late = [item for extra in self._extras for item in self._empty(extra.subscription)]
        late = [item for item in late if item[1]["source_timestamp"] > self._newest]
        by_sending = {item[1]["source_timestamp"]: item for item in late + taken}
        merged = [by_sending[sent] for sent in sorted(by_sending.keys() - self._seen)]
        self._seen.update(by_sending)
        self._close_extras(time.monotonic())
        return merged

    def _empty(self, subscription: Any) -> list[Any]:
        """Return a subscription's queue as pairs of a message and what the middleware noted."""
        taken: list[Any] = []
        with subscription.handle:
            for _ in range(DEPTH):
                item = subscription.handle.take_message(subscription.msg_type, False)
                if item is None:
                    return taken
                taken.append(item)
        self.overflows += 1
        return taken


def _message_class(type_name: str) -> Any:
    """Return the class of a type such as ``sensor_msgs/msg/JointState``."""
    *module, name = type_name.split("/")
    if len(module) != 2 or module[1] not in ("msg", "action", "srv"):
        raise ImportError(type_name)
    if module[1] == "action" and name.endswith(_FEEDBACK):  # which its package does not export
        action = getattr(import_module(".".join(module)), name.removesuffix(_FEEDBACK))
        return action.Impl.FeedbackMessage
    return getattr(import_module(".".join(module)), name)
