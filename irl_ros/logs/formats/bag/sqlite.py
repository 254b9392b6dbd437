"""A ROS 2 bag's SQLite file, in any version of rosbag2's schema."""

import os
import shutil
import sqlite3
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from irl_ros.errors import InputError
from irl_ros.logs.formats.bag.files import write_ahead_log
from irl_ros.logs.formats.bag.storage import Channel, Record, by_receipt
from irl_ros.logs.recording import Log

HEADER = struct.Struct(">16xH10xI")  # of an SQLite file: the size of a page, and their number


class Database:
    def __init__(self, log: Log, path: Path) -> None:
        self.is_cut, whole_pages = _extent(path)
        # An immutable database takes no lock and leaves no file, but ignores a write-ahead log.
        self._address = f"{path.absolute().as_uri()}?immutable=1"
        pending = write_ahead_log(path)
        if pending or whole_pages < path.stat().st_size:
            folder = log.scratch()
            for file in filter(None, (path, pending)):
                shutil.copyfile(file, folder / file.name)
            os.truncate(folder / path.name, whole_pages)  # SQLite would fill a page with zeros
            self._address = (folder / path.name).as_uri()
        with self._connect() as database:
            tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
            if not {"topics", "messages"} <= tables and tables:
                raise InputError(f"{log}: this database is not a ROS 2 bag. Export it as CSV.")
            definitions = {}
            if "message_definitions" in tables:
                query = "SELECT topic_type, encoding, encoded_message_definition"
                rows = database.execute(f"{query} FROM message_definitions")
                definitions = {kind: (syntax, text) for kind, syntax, text in rows if text}
            rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
            self._channels = {
                key: Channel(topic, kind, encoding, *definitions.get(kind, ()))
                for key, topic, kind, encoding in rows
            }
            counts = (
                Counter(key for (key,) in self._up_to_cut("SELECT topic_id FROM messages"))
                if self.is_cut
                else dict(database.execute("SELECT topic_id, COUNT(*) FROM messages GROUP BY 1"))
            )
        self.counts: dict[str, int] = Counter()
        for key, channel in self._channels.items():
            self.counts[channel.topic] += counts.get(key, 0)
        self.channels = list(self._channels.values())

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        keys = ",".join(str(int(k)) for k, each in self._channels.items() if each.topic in topics)
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys})"
        rows = (
            self._up_to_cut(query) if self.is_cut else self._rows(f"{query} ORDER BY timestamp, id")
        )
        records = ((self._channels[key], received, data) for key, received, data in rows)
        return by_receipt(records) if self.is_cut else records

    def _rows(self, query: str) -> Iterator[Any]:
        with self._connect() as database:
            yield from database.execute(query)

    def _up_to_cut(self, query: str) -> Iterator[Any]:
        """The rows in the order of writing, since the index of times has lost pages too."""
        with suppress(sqlite3.DatabaseError):
            yield from self._rows(f"{query} ORDER BY id")

    def _connect(self) -> "closing[sqlite3.Connection]":
        database = sqlite3.connect(self._address, uri=True)
        if self.is_cut:  # which lets SQLite open a file that is shorter than its header says
            database.execute("PRAGMA writable_schema=ON")
        return closing(database)


def _extent(path: Path) -> tuple[bool, int]:
    """Whether the file has lost its end or ends in a page of zeros, and its whole pages' bytes."""
    with path.open("rb") as file:
        page, pages = HEADER.unpack(file.read(HEADER.size))
        page = 1 << 16 if page == 1 else page
        held = path.stat().st_size // page
        file.seek(max(held - 1, 0) * page)
        is_cut = held < pages or not any(file.read(page))
    return is_cut and not write_ahead_log(path), held * page
