"""A ROS 1 bag: by its index, or from the start if its recorder never wrote one."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.rosbag1 import Reader, ReaderError
from rosbags.rosbag1 import reader as parts

from irl_ros.logs.formats.bag.storage import Channel, Record, by_receipt
from irl_ros.logs.limits import MAX_LOADED, check_unpacked
from irl_ros.logs.recording import Log

MAGIC = b"#ROSBAG V2.0\n"


class Ros1Bag:
    def __init__(self, log: Log, path: Path) -> None:
        self._log, self._path = log, path
        self.counts: dict[str, int] = Counter()
        self._channels: dict[int, Channel] = {}
        self.is_cut = False
        try:
            with Reader(path) as bag:
                for each in bag.connections:
                    self._channels[each.id] = _channel(each.topic, each.msgtype, each.msgdef.data)
                    self.counts[each.topic] += each.msgcount
        except ReaderError:
            self.is_cut = True
            self.counts = Counter(channel.topic for channel, *_ in self._scan())
        self.channels = list(self._channels.values())

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if self.is_cut:
            yield from by_receipt(each for each in self._scan() if each[0].topic in topics)
            return
        with Reader(self._path) as bag:
            connections = [each for each in bag.connections if each.topic in topics]
            for connection, received, data in bag.messages(connections) if connections else ():
                yield self._channels[connection.id], received, data

    def _scan(self) -> Iterator[Record]:
        with self._path.open("rb") as file, suppress(ReaderError):  # which marks the cut
            if file.read(len(MAGIC)) == MAGIC:
                yield from self._walk(file, self._path.stat().st_size)

    def _walk(self, stream: BinaryIO, end: int) -> Iterator[Record]:
        """Every whole message up to `end`. Each record is a header, a length and a body."""
        while stream.tell() < end:
            header, length = parts.Header.read(stream), parts.read_uint32(stream)
            kind = header.get_uint8("op")
            if kind == parts.RecordType.CHUNK and header["compression"] == b"none":
                continue  # into its records, since the last chunk has no length yet
            body = parts.read_bytes(stream, min(length, end))
            following = stream.read(4)
            stream.seek(-len(following), 1)
            if following == bytes(4) and not any(body[-1:]):
                return  # the zeros of a power cut began within this record
            if kind == parts.RecordType.MSGDATA:
                yield self._channels[header.get_uint32("conn")], header.get_time("time"), body
            elif kind == parts.RecordType.CONNECTION:
                fields = parts.Header.read(BytesIO(length.to_bytes(4, "little") + body))
                self._channels[header.get_uint32("conn")] = _channel(
                    parts.normalize(header.get_string("topic")),
                    fields.get_string("type"),
                    fields.get_string("message_definition"),
                )
            elif kind == parts.RecordType.CHUNK:
                if not body:  # it was still being compressed
                    return
                check_unpacked(self._log, length, header.get_uint32("size"), MAX_LOADED)
                chunk = parts.decompressors[header.get_string("compression")](body)
                yield from self._walk(BytesIO(chunk), len(chunk))


def _channel(topic: str, kind: str, definition: str) -> Channel:
    return Channel(topic, kind, "ros1", "ros1msg", definition)
