"""From logs to the samples that a learner takes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from irl_ros.config import Config
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.selection import Selector
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.logs.formats.registry import check_exists, open_recording
from irl_ros.logs.join import Joined, stems
from irl_ros.logs.recording import Batch, InMemory, Place, Recording, Timing, Use
from irl_ros.logs.sequence import in_sequence
from irl_ros.model.expression import text_code
from irl_ros.signals.align import FULL_RATE, Aligner
from irl_ros.signals.assemble import CONDITIONS, Assembler, count_unusable
from irl_ros.signals.streams import Remark, loss

# Seconds of a log that are aligned at once. Nobody waits on each, so they may be long.
FRAME = 4.0
# Topics never start at one instant, so losing up to this share of the states is no fault.
LATE_START = 0.02

Note = Callable[[str], None]
Keep = Callable[[Finding], None]


def read_samples(
    paths: Iterable[str | Place],
    config: Config,
    progress: Callable[[float], None] | None = None,
    note: Note | None = None,
    join: bool = False,
    keep: Keep | None = None,
    suspect: Keep | None = None,
    use_sim_time: bool | None = None,
) -> Iterator[Samples]:
    """Read logs of one agent, each as an episode, in blocks of bounded size.

    `progress` gets the share read so far, `note` every remark, such as the time unit taken, and
    `keep` those that are findings. `suspect` gets findings that hold only if the fit then fails.
    With `join`, the logs are the columns of one run. A bag goes by its /clock unless
    `use_sim_time` is false.
    """
    given = [paths] if isinstance(paths, str | Path) else paths
    logs = [path if isinstance(path, InMemory) else Path(path) for path in given]
    signals = config.signals
    timing = Timing(signals.time, signals.time_unit, signals.period, use_sim_time)
    for path in logs:  # so that a misspelt last path does not cost a long read
        check_exists(path)
    runs = [logs] if join else [[path] for path in logs]
    for index, run in enumerate(runs):
        reading = _Reading(config, said_once(_name(run), note, keep))
        with open_run(run, timing, note, keep) as recording:
            for batch in in_sequence(recording.read(reading.wanted), reading.remark):
                yield from reading.take(batch)
                if progress:
                    progress((index + batch.progress) / len(runs))
        yield from reading.finish(_name(run))
        if suspect and (rates := reading.aligner.slow_signals()):
            text = f"{rates}. If the logger left values out, that is why the fit fails. {FULL_RATE}"
            said_once(_name(run), None, suspect)("rates", text, Code.THINNED_SIGNAL)


@contextmanager
def open_run(
    paths: Sequence[Place], timing: Timing, note: Note | None, keep: Keep | None = None
) -> Iterator[Recording]:
    """Open one log, or several as the columns of one run."""
    with ExitStack() as stack:
        parts = [
            stack.enter_context(open_recording(p, timing, said_once(p, note, keep))) for p in paths
        ]
        if len(parts) == 1:
            yield parts[0]
        else:
            by_stem = dict(zip(stems([Path(str(path)) for path in paths]), parts, strict=True))
            yield Joined(_name(paths), by_stem, said_once(_name(paths), note, keep))


def _name(paths: Sequence[Place]) -> str:
    return " + ".join(map(str, paths))


def said_once(path: object, note: Note | None, keep: Keep | None = None) -> Remark:
    """Pass on the first remark about each subject, with the log's name before it."""
    subjects = set()

    def remark(subject: str, text: str, code: Code | None = None) -> None:
        if subject in subjects:
            return
        subjects.add(subject)
        if note:
            note(f"{path}: {text}")
        if keep and code:
            keep(Finding(code, f"{path}: {text}", f"{path}: {subject}"))

    return remark


class _Reading:
    """One log on its way to samples, with a tally of what was lost."""

    def __init__(self, config: Config, remark: Remark) -> None:
        self._assembler = Assembler(config, remark)
        self.aligner = Aligner(self._assembler, remark, FRAME)
        self.remark = remark
        self._unseen = set(self._assembler.names)
        texts = self._assembler.texts
        self.wanted = {n: Use(by, n in texts) for n, by in self._assembler.parameters.items()}
        self._unmatched = [(name, text) for name in texts for text in texts[name]]
        self._selector = Selector(config)
        self._total = self._selected = self._spoilt = self._unpaired = 0

    def take(self, batch: Batch) -> Iterator[Samples]:
        for messages in batch.messages if self._unseen else ():
            self._unseen.difference_update(messages.having(np.isfinite(messages.values)))
        if batch.aligned:
            (table,) = batch.messages
            values = table.values
            values[np.isinf(values)] = np.nan
            signals = dict(zip(table.names, values.T, strict=True))
            blocks = self._assembler.episodes(table.stamps, signals, None, not self._total)
            yield from (self._count(block) for _, block in blocks)
            return
        if batch.restarts:
            yield from map(self._count, self.aligner.finish())
        for messages in batch.messages:
            self.aligner.add(messages)
        ends = [messages.received[-1] for messages in batch.messages if len(messages)]
        yield from map(self._count, self.aligner.advance(max(ends, default=-np.inf)))

    def finish(self, path: str) -> Iterator[Samples]:
        yield from map(self._count, self.aligner.finish())
        for name, parameter in self._assembler.parameters.items():
            if name in self._unseen:
                compare = f', or write {{{name}}} == "..."' if parameter in CONDITIONS else ""
                raise InputError(
                    f"{parameter}: '{name}' is empty, NaN or text all through {path}. "
                    f"Name a signal that holds numbers{compare}."
                )
        if self._spoilt + self._unpaired == self._total:
            if route := self._assembler.route:
                no_path = f"{route.name} is no nav_msgs/Path that comes while the robot drives."
                raise InputError(f"signals.path: in {path}, {route.problem or no_path}")
            raise InputError(
                f"{path}: at no time do the state, control and reference all have a value. "
                "Check that the signals overlap in time, and that their expressions are finite."
            )
        for count, cause in (
            (self._spoilt, "a value is missing or is not a finite number"),
            (self._unpaired, "no command, or no other part of the state, belongs to them"),
        ):
            if count:
                text = f"Left out {count:,} of {self._selected:,} samples, since {cause}."
                self.remark(cause, text, loss(count, self._selected))
        for finding in self.aligner.verdicts():
            self.remark(finding.subject, finding.text, finding.code)
        if dropped := self.aligner.dropped:
            total = dropped + self._total
            text = (
                f"Left out {dropped:,} of {total:,} states, since they came before some other "
                "signal had a value, or out of order."
            )
            # A publisher may start at any time, and what follows is as good as ever.
            code = Code.SAMPLES_LEFT_OUT if dropped > LATE_START * total else None
            self.remark("dropped", text, code)
        for name, word in self._unmatched:
            where = self._assembler.parameters[name]
            text = f"{where} compares '{name}' with '{word}', which it never is."
            self.remark(
                f"never {name} {word}", f"{text} irl inspect shows its words.", Code.UNMATCHED_WORD
            )

    def _count(self, block: Samples) -> Samples:
        self._total += len(block.time)
        self._unmatched = [(n, t) for n, t in self._unmatched if text_code(t) not in block.extra[n]]
        selected = self._selector.select(block)
        self._selected += int(selected.sum())
        unpaired, spoilt = count_unusable(block, selected)
        self._unpaired += unpaired
        self._spoilt += spoilt
        return block
