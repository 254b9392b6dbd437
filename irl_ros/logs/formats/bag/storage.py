"""What one file of a bag offers, whatever its storage."""

import heapq
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

# Messages held back to sort a file with no index. A recorder's threads swap only neighbours.
REORDERED = 2000


@dataclass(frozen=True)
class Channel:
    """A topic with one type, as one file has it."""

    topic: str
    type: str
    encoding: str  # of the messages: "cdr" or "ros1"
    syntax: str = ""  # of the definition, by MCAP's names: "ros2msg", "ros2idl" or "ros1msg"
    definition: str = ""


Record = tuple[Channel, int, bytes]  # with the time of receipt in nanoseconds, and the message


class Storage(Protocol):
    channels: list[Channel]
    counts: dict[str, int]  # messages by topic, as far as the file says
    is_cut: bool  # the file ends early, and offers what came before the cut

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of those topics, in the order of their receipt."""


def by_receipt(records: Iterable[Record]) -> Iterator[Record]:
    """Sort records that are read in the order of writing, in bounded memory."""
    waiting: list[tuple[int, int, Record]] = []
    for serial, record in enumerate(records):
        heapq.heappush(waiting, (record[1], serial, record))
        if len(waiting) > REORDERED:
            yield heapq.heappop(waiting)[-1]
    yield from (record for *_, record in sorted(waiting))
