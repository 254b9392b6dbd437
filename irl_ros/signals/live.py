"""Samples from a running robot's messages, with the causes when there are none."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from irl_ros.config import Config
from irl_ros.core.findings import Code, Finding
from irl_ros.core.samples import Samples
from irl_ros.signals.align import Aligner
from irl_ros.signals.assemble import STATES, Assembler, count_unusable
from irl_ros.signals.streams import Messages
from irl_ros.signals.topics import TopicReader, find_topic, nearest_topic, with_transforms

# Seconds of messages aligned at once: short enough for a live plot.
FRAME = 0.25
# Messages of one topic kept between two drains: most of a minute at 1 kHz.
MAX_QUEUE = 50_000
# Seconds without a message after which a signal is called silent. Discovery takes less.
SILENCE = 3.0
# A slow topic gets this many of its own intervals instead.
SILENT_INTERVALS = 3
# Seconds for which a remark stays among the problems, and over which rates are taken.
REMARK_LIFE = 10.0
RATE_WINDOW = 1.0
# Receipt times that go back by more seconds than this mean that the clock started again.
JUMP_BACK = 0.5
# A clock that reads the same at this many drains in a row has stopped, as when a bag ends.
STOPPED_DRAINS = 10


class LiveSignals:
    """Collects messages cheaply, and aligns them when asked. All times are on one clock."""

    def __init__(self, config: Config, namespace: str = "") -> None:
        """A name with no leading slash is looked for under `namespace`."""
        self._assembler = Assembler(config, self._remark)
        self._aligner = Aligner(self._assembler, self._remark, FRAME)
        self.names, self._plan = self._assembler.names, config.signals.path
        prefix = namespace.rstrip("/")
        self._paths = {n: n if n.startswith("/") else f"{prefix}/{n}" for n in self.names}
        self._known: set[str] = set()
        self._readers: dict[str, TopicReader] = {}
        self._ready: list[Samples] = []
        self._remarks: dict[str, tuple[str, float]] = {}
        self._findings: dict[str, Finding] = {}
        self._zero: float | None = None  # times count from here, to keep their digits
        self._now = self._since = self._rate_start = math.nan
        self._stopped = self._stuck = 0
        self._usable: dict[str, float] = {}  # when each signal last had a finite value
        self._present: dict[str, float] = {}
        self._counts: dict[str, int] = {}
        self._rates: dict[str, float] = {}
        self._samples = self._rejected = self._unpaired = self._overflow = 0

    def topics(self, available: Iterable[str]) -> dict[str, str | None]:
        """The topic of each name, states first, among those that are or ever were available."""
        self._known.update(available)
        places = {name: find_topic(path, self._known) for name, path in self._paths.items()}
        wanted: dict[str, dict[str, str]] = {}
        for name, place in places.items():
            if place:
                wanted.setdefault(place[0], {})[name] = place[1]
        wanted = with_transforms(wanted, self._plan, self._known)
        if any(wanted.get(topic) != reader.paths for topic, reader in self._readers.items()):
            # A longer topic has claimed a name that a shorter one seemed to hold.
            self._readers = {}
            self._aligner = Aligner(self._assembler, self._remark, FRAME)
        for topic in wanted.keys() - self._readers.keys():
            self._readers[topic] = TopicReader(
                topic, wanted[topic], self._remark, self._assembler.texts, self._plan
            )
        return {name: place[0] if place else None for name, place in places.items()}

    @property
    def heard(self) -> list[str]:
        """The topics to listen to."""
        return sorted(self._readers)

    def add(self, topic: str, message: Any, received: float) -> None:
        """Keep the wanted numbers of a message that was received at that time, in seconds."""
        if topic not in self._known:
            self.topics([topic])
        reader = self._readers.get(topic)
        if reader is None:
            return
        if self._relative(received) < reader.last_received - JUMP_BACK:
            self.restart(received)
        if len(reader) + len(self._ready) < MAX_QUEUE:
            reader.add(message, self._relative(received))
        else:
            self._overflow += 1

    def restart(self, now: float) -> None:
        """Settle the messages so far: the clock has gone back, to `now` or later."""
        self._hand_over()
        self._ready += self._aligner.finish()
        self._remarks.clear()
        for reader in self._readers.values():
            reader.last_received = min(reader.last_received, self._relative(now))

    def skip(self) -> None:
        """Leave out the messages that are in no sample yet. A goal among them still holds."""
        self._hand_over()
        self._aligner.forget()

    def drain(self, now: float) -> list[Samples]:
        """The samples that have waited long enough for their partners; all, if `now` is inf."""
        news = self._hand_over()
        final = math.isinf(now)
        if not final:
            self._tick(self._relative(now), news)
        blocks, self._ready = self._ready, []
        final |= self._stopped == STOPPED_DRAINS
        blocks += self._aligner.advance(math.inf if final else self._now)
        for block in blocks:
            unpaired, rejected = count_unusable(block)
            self._samples += len(block.time)
            self._rejected += rejected
            self._unpaired += unpaired
        return blocks

    def problems(self, now: float) -> list[str]:
        """What keeps samples from coming or from being trusted, each with its cause."""
        now = self._relative(now)
        self._since = min(now, self._since)  # which also replaces NaN
        found = [text for text, at in self._remarks.values() if not now - at > REMARK_LIFE]
        if self._stuck >= STOPPED_DRAINS:
            found.append(
                "Messages come but the node's clock stands still. "
                "Publish /clock, or set use_sim_time to false."
            )
        if now - self._since >= SILENCE:
            if (route := self._assembler.route) and route.problem:
                found.append(route.problem)
            found += filter(None, (self._fault(name, now) for name in self.names))
        return list(dict.fromkeys(found))

    def findings(self) -> list[Finding]:
        """The newest finding on each subject so far."""
        return [*self._findings.values(), *self._aligner.verdicts()]

    def statistics(self) -> dict[str, float]:
        """Rates in Hz, and counts of samples: made, dropped unpaired and rejected as not finite."""
        return {
            **{f"rate {topic}": self._rates.get(topic, 0.0) for topic in sorted(self._readers)},
            "samples": self._samples,
            "dropped": self._aligner.dropped + self._unpaired + self._overflow,
            "rejected": self._rejected,
        }

    def rates(self) -> dict[str, object]:
        """Each topic's rate in Hz, and that of the samples, which the slowest state sets."""
        rates = {topic: self._rates.get(topic, 0.0) for topic in sorted(self._readers)}
        states = {name for entry in self._assembler.state for name in entry.names}
        paces = (rates[topic] for topic, each in self._readers.items() if states & {*each.paths})
        return {"rates": rates, "sample_rate": min(paces, default=0.0)}

    def _relative(self, time: float) -> float:
        if self._zero is None:
            self._zero = float(math.floor(time))
        return time - self._zero

    def _remark(self, subject: str, text: str, code: Code | None = None) -> None:
        self._remarks[subject] = (text, self._now)
        if code:
            self._findings[subject] = Finding(code, text, subject)

    def _hand_over(self) -> bool:
        """Pass what has come to the aligner, and say whether anything had."""
        readers = [reader for reader in self._readers.values() if len(reader)]
        taken = [messages for reader in readers for messages in reader.take(self._zero or 0.0)]
        for messages in filter(len, taken):
            self._watch(messages)
            self._aligner.add(messages)
        return bool(readers)

    def _watch(self, messages: Messages) -> None:
        latest = float(messages.received[-1])
        self._present.update(dict.fromkeys(messages.having(~np.isnan(messages.values)), latest))
        self._usable.update(dict.fromkeys(messages.having(np.isfinite(messages.values)), latest))

    def _tick(self, now: float, news: bool) -> None:
        """Follow the clock: whether it runs, and the topics' rates by it."""
        still = now == self._now
        self._stopped = self._stopped + 1 if still and not news else 0
        self._stuck = self._stuck + news if still else 0
        self._now, self._since = now, min(now, self._since)
        elapsed = now - self._rate_start
        if not 0 <= elapsed < RATE_WINDOW:
            counts = {topic: reader.count for topic, reader in self._readers.items()}
            if elapsed > 0:
                self._rates = {t: (n - self._counts.get(t, 0)) / elapsed for t, n in counts.items()}
            self._counts, self._rate_start = counts, now

    def _fault(self, name: str, now: float) -> str | None:
        parameter = self._assembler.parameters[name]
        reader = next((each for each in self._readers.values() if name in each.paths), None)
        if reader is None:
            nearest = nearest_topic(self._paths[name], self._known)
            hint = f"The nearest topic is {nearest}." if nearest else "There are no topics at all."
            return f"{parameter}: no topic holds {self._paths[name]}. {hint}"
        if not reader.count:
            return (
                f"{reader.topic} is silent: it has sent no message. Check that its publisher runs."
            )
        if name in reader.faults:
            return f"{parameter}: {name} has no value: {reader.faults[name]}."
        present, usable = self._present.get(name, now), self._usable.get(name, -math.inf)
        if name in self._present and present - usable > SILENCE:
            return f"{parameter}: {name} is NaN or infinite. Name a signal that the robot fills in."
        patience = max(SILENCE, SILENT_INTERVALS * reader.interval)
        if parameter in (*STATES, "signals.control") and now - present > patience:
            if now - reader.last_received > patience:
                return f"{reader.topic} has fallen silent. Check that its publisher still runs."
            return f"{parameter}: {name} is no longer in the messages of {reader.topic}."
        return None
