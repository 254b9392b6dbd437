"""An MCAP file: by its index, or from the start if its recorder never wrote one."""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

from mcap import records as stored
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.stream_reader import breakup_chunk

from irl_ros.logs.formats.bag.storage import Channel, Record, by_receipt
from irl_ros.logs.limits import MAX_LOADED, check_unpacked
from irl_ros.logs.recording import Log

MAGIC = b"\x89MCAP0\r\n"
PREFIX = struct.Struct("<BQ")  # of each record: its kind and its length


class Mcap:
    def __init__(self, log: Log, path: Path) -> None:
        self._log, self._path = log, path
        self._size = path.stat().st_size
        with path.open("rb") as file:
            file.seek(-len(MAGIC), 2)
            self.is_cut = file.read() != MAGIC
            file.seek(0)
            summary = None if self.is_cut else SeekingReader(file).get_summary()
        # Each part of the summary is optional, and the library's index needs all but the counts.
        schemas, channels = (summary.schemas, summary.channels) if summary else ({}, {})
        chunks = summary.chunk_indexes if summary else []
        for chunk in chunks:
            check_unpacked(log, chunk.compressed_size, chunk.uncompressed_size, MAX_LOADED)
        self._indexed = (
            bool(chunks)
            and all(chunk.message_index_offsets for chunk in chunks)
            and all(chunk.message_index_offsets.keys() <= channels.keys() for chunk in chunks)
            and {channel.schema_id for channel in channels.values()} <= {0, *schemas}
        )
        counts = summary.statistics.channel_message_counts if summary and summary.statistics else {}
        if not (counts and self._indexed):
            schemas, channels, counts = self._take_stock()
        self._channels = {k: _channel(c, schemas.get(c.schema_id)) for k, c in channels.items()}
        self.channels = list(self._channels.values())
        self.counts: dict[str, int] = Counter()
        for key, channel in self._channels.items():
            self.counts[channel.topic] += counts.get(key, 0)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        channels = {key: each for key, each in self._channels.items() if each.topic in topics}
        records = (
            (channels[each.channel_id], each.log_time, each.data)
            for each in (self._by_index(topics) if self._indexed else self._scan())
            if isinstance(each, stored.Message) and each.channel_id in channels
        )
        return records if self._indexed else by_receipt(records)

    def _by_index(self, topics: Collection[str]) -> Iterator[stored.Message]:
        with self._path.open("rb") as file:
            for *_, message in SeekingReader(file, validate_crcs=True).iter_messages(set(topics)):
                yield message

    def _take_stock(self) -> tuple[dict[int, Any], dict[int, Any], dict[int, int]]:
        schemas, channels = {}, {}
        counts: Counter[int] = Counter()
        for record in self._scan():
            if isinstance(record, stored.Message):
                counts[record.channel_id] += 1
            elif isinstance(record, stored.Channel):
                channels[record.id] = record
            elif isinstance(record, stored.Schema):
                schemas[record.id] = record
        return schemas, channels, counts

    def _scan(self) -> Iterator[stored.McapRecord]:
        """Every whole record. The library's own scan crawls through the zeros of a power cut."""
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            while len(prefix := file.read(PREFIX.size)) == PREFIX.size:
                kind, length = PREFIX.unpack(prefix)
                if kind in (0, Opcode.DATA_END) or file.tell() + length > self._size:
                    return
                if kind not in (Opcode.CHUNK, Opcode.MESSAGE, Opcode.CHANNEL, Opcode.SCHEMA):
                    file.seek(length, 1)
                    continue
                check_unpacked(self._log, length, length, MAX_LOADED)
                body = file.read(length)
                if body.endswith(b"\0") and file.peek(1)[:1] == b"\0":
                    return  # the zeros began within this record
                yield from self._parse(kind, ReadDataStream(BytesIO(body)), length)

    def _parse(self, kind: int, stream: ReadDataStream, length: int) -> list[stored.McapRecord]:
        if kind == Opcode.MESSAGE:
            return [stored.Message.read(stream, length)]
        if kind != Opcode.CHUNK:
            return [(stored.Channel if kind == Opcode.CHANNEL else stored.Schema).read(stream)]
        chunk = stored.Chunk.read(stream)
        check_unpacked(self._log, length, chunk.uncompressed_size, MAX_LOADED)
        return breakup_chunk(chunk, validate_crc=True)


def _channel(channel: stored.Channel, schema: stored.Schema | None) -> Channel:
    if schema is None:
        return Channel(channel.topic, "its type", channel.message_encoding)
    definition = schema.data.decode(errors="replace")
    return Channel(
        channel.topic, schema.name, channel.message_encoding, schema.encoding, definition
    )
