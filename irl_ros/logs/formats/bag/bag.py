"""A ROS 1 or ROS 2 bag as a recording. Its messages take the same path as live ones."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.formats.bag.decode import ZSTANDARD, UnknownType, decoder
from irl_ros.logs.formats.bag.files import METADATA, Contents, find_contents, holds_messages
from irl_ros.logs.formats.bag.listing import TopicLister
from irl_ros.logs.formats.bag.sim_time import OnSimTime
from irl_ros.logs.formats.bag.sqlite import Database
from irl_ros.logs.formats.bag.storage import Channel, Storage
from irl_ros.logs.formats.compressed import unpack
from irl_ros.logs.recording import Batch, Log, Use, Wanted
from irl_ros.signals.streams import loss
from irl_ros.signals.topics import TopicReader, find_topic, nearest_topic, with_transforms

# Messages in a batch.
BATCH = 10_000
# A field that the first so many messages lack is refused without reading the rest.
PATIENCE = 50_000
# Nanoseconds by which a file may start before the last one ended, and still continue it.
OVERLAP = 500_000_000
# Bytes. A file of up to this size has only the header that the recorder wrote on opening it.
MERE_HEADER = 8192
# Files that are named in one remark.
MOST_NAMED = 20


def open_log(log: Log) -> OnSimTime:
    if log.path.is_file() and log.path.name != METADATA:
        return OnSimTime(Bag(log, Contents([log.path])), log)
    contents = find_contents(log.path if log.path.is_dir() else log.path.parent)
    if not contents.files or (len(contents.runs) > 1 and not contents.counts):
        held = "several bags" if contents.files else "no .db3, .mcap or .bag file"
        raise InputError(f"{log}: this folder holds {held}. Give the logs in it by name.")
    if contents.missing:
        text = f"Some of the bag's files are missing: {_listed(contents.missing)}."
        log.remark("missing", text, Code.FILE_MISSING)
    bags = [entry.name for entry in contents.left_out if holds_messages(entry)]
    if bags:
        text = (
            f"Not read, though it may hold more of the run: {_listed(bags)}. Move it out of the "
            "folder, and give it as a further log if it belongs to this run."
        )
        log.remark("other bags", text, Code.FILE_LEFT_OUT)
    if others := [entry.name for entry in contents.left_out if entry.name not in bags]:
        log.remark("other files", f"Not read, since it is no part of a bag: {_listed(others)}.")
    return OnSimTime(Bag(log, contents), log)


def _listed(names: Sequence[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + f" and {more} more" * (more > 0)


def _open_storage(log: Log, path: Path, may_be_packed: bool = True) -> Storage:
    with path.open("rb") as file:
        head = file.read(8)
    if head.startswith(ZSTANDARD) and may_be_packed:
        return _open_storage(log, unpack(log, path), False)
    if head.startswith(b"#ROSBAG"):
        from irl_ros.logs.formats.bag.ros1 import Ros1Bag

        return Ros1Bag(log, path)
    if head.startswith(b"\x89MCAP"):
        from irl_ros.logs.formats.bag.mcap_file import Mcap

        return Mcap(log, path)
    return Database(log, path)


class Bag:
    def __init__(self, log: Log, contents: Contents) -> None:
        self._log, self._contents = log, contents
        self._decoders: dict[Channel, Callable[[bytes], Any]] = {}
        self._storages: list[Storage] = []
        for path in contents.files:
            try:
                self._add(path)
            except (InputError, ImportError, OSError):
                raise
            except Exception:  # as the last file is, if the recorder was killed just after a split
                if not self._storages and path == contents.files[-1]:
                    raise
                if path.stat().st_size <= MERE_HEADER:
                    log.remark(path.name, f"{path.name} holds no message.", Code.FILE_MISSING)
                else:
                    text = (
                        f"{path.name} is damaged, and is left out. Copy it again, or move it out "
                        "of the folder to accept the cost of the other files."
                    )
                    log.remark(path.name, text, Code.FILE_LEFT_OUT)
        self._counts = sum((Counter(each.counts) for each in self._storages), Counter())

    def _add(self, path: Path) -> None:
        storage = _open_storage(self._log, path)
        if storage.is_cut:
            if not (count := sum(storage.counts.values())):
                raise EOFError("it holds no whole message")
            text = (
                f"{path.name} is cut off, as when its recorder is killed. "
                f"The {count:,} messages before the cut are read."
            )
            self._log.remark(f"cut {path.name}", text, Code.CUT_OFF)
        self._storages.append(storage)

    def names(self) -> Sequence[str]:
        return sorted({channel.topic for each in self._storages for channel in each.channels})

    def text(self, topic: str) -> str | None:
        """Return what the last std_msgs/String on a topic says."""
        text = None
        for storage in self._storages:
            for channel, _, data in storage.records({topic}):
                text = getattr(self._decode(channel, data), "data", None)
        return text if isinstance(text, str) else None

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        log = self._log
        if wanted is None:
            for topic in self.names():
                if not self._counts[topic]:
                    log.remark(topic, f"{topic} has no messages.")
            yield from self._batches({t: TopicLister(t, log.remark) for t in self.names()}, True)
            return
        texts = {name for name, use in wanted.items() if use.as_text}
        plan = next((name for name, use in wanted.items() if use.parameter == "signals.path"), None)
        located = with_transforms(self._locate(wanted), plan, self.names())
        readers = {t: TopicReader(t, own, log.remark, texts, plan) for t, own in located.items()}
        for batch in self._batches(readers, False):
            # A joint or a frame may turn up at any time.
            hopeless = [r for r in readers.values() if r.count > PATIENCE and not r.layouts]
            self._check_fields(hopeless, wanted)
            yield batch
        self._check_fields(readers.values(), wanted)

    def _batches(self, readers: Mapping[str, Any], listing: bool) -> Iterator[Batch]:
        total = max(1, sum(self._counts[topic] for topic in readers))
        done: Counter[str] = Counter()
        failed: set[str] = set()
        second = latest = None
        for storage in self._storages:
            records = storage.records(readers.keys())
            while True:
                count, restarts = 0, False
                for count, (channel, received, data) in enumerate(islice(records, BATCH), 1):
                    second = received // 10**9 if second is None else second
                    restarts |= count == 1 and latest is not None and received < latest - OVERLAP
                    latest = received
                    done[channel.topic] += 1
                    if channel.topic in failed:
                        continue
                    try:
                        message = self._decode(channel, data)
                    except UnknownType as error:
                        cause = f"{channel.topic} cannot be decoded: {error}."
                        if not listing:
                            raise InputError(f"{self._log}: {cause}") from None
                        self._log.remark(channel.topic, cause)
                        failed.add(channel.topic)
                    else:
                        readers[channel.topic].add(message, (received - second * 10**9) / 1e9)
                if not count:
                    break
                messages = [each for reader in readers.values() for each in reader.take(second)]
                share = min(1.0, done.total() / total)
                yield Batch(messages, share, restarts=restarts, zero=second or 0)
        for topic in readers:
            listed = max(self._contents.counts.get(topic, 0), self._counts[topic])
            if done[topic] < listed:
                text = f"The bag lists {listed:,} messages on {topic}, but holds {done[topic]:,}."
                # A cut takes the end of the run, and leaves the rest as good as it was.
                is_cut = any(storage.is_cut for storage in self._storages)
                code = Code.SAMPLES_LEFT_OUT if is_cut else loss(listed - done[topic], listed)
                self._log.remark(f"count {topic}", text, code)

    def _decode(self, channel: Channel, data: bytes) -> Any:
        try:
            if channel not in self._decoders:
                self._decoders[channel] = decoder(channel, self._contents.distro)
            return self._decoders[channel](data)
        except (UnknownType, ImportError):
            raise
        except Exception as error:  # struct, numpy and rosbags share no error class
            raise UnknownType(f"a message does not fit the type {channel.type} ({error})") from None

    def _locate(self, wanted: Wanted) -> dict[str, dict[str, str]]:
        """For each topic, the field of each signal on it."""
        topics = set(self.names())
        paths: dict[str, dict[str, str]] = {}
        for name, parameter in wanted.items():
            place = find_topic(name, topics) or self._in_namespace(name, parameter, topics)
            if not self._counts[place[0]]:
                raise InputError(f"{parameter}: {self._log} has no message on {place[0]}.")
            paths.setdefault(place[0], {})[name] = place[1]
        return paths

    def _in_namespace(self, name: str, parameter: Use, topics: set[str]) -> tuple[str, str]:
        """Find a relative name, as a node in the robot's namespace would."""
        spaces = {t[:end] for t in topics for end, mark in enumerate(t) if mark == "/" and end}
        found = {find_topic(f"{space}/{name}", topics - spaces) for space in spaces}
        places = [] if name.startswith("/") else sorted(filter(None, found))
        if len(places) == 1:
            return places[0]
        if places:
            raise InputError(
                f"{parameter}: in {self._log}, '{name}' could be on "
                f"{' or '.join(topic for topic, _ in places)}. Write the name in full."
            )
        nearest = nearest_topic(name, topics)
        raise InputError(
            f"{parameter}: no topic of {self._log} holds '{name}'. "
            + (f"The nearest topic is {nearest}." if nearest else "The bag has no topics.")
        )

    def _check_fields(self, readers: Collection[TopicReader], wanted: Wanted) -> None:
        for reader in readers:
            for name, fault in reader.faults.items():
                raise InputError(f"{wanted[name]}: in {self._log}, {name} has no value: {fault}.")
