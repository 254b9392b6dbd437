"""The named arrays of a file as a recording."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.combine import combine
from irl_ros.logs.formats.arrays.clocks import MIN_ROWS, Clocks
from irl_ros.logs.formats.arrays.tree import flatten
from irl_ros.logs.limits import MAX_COLUMNS, check_columns
from irl_ros.logs.recording import Batch, Log, Use, Wanted, find_name
from irl_ros.logs.tables.times import time_scale
from irl_ros.model.expression import text_code
from irl_ros.signals.streams import UNUSABLE, Messages

# Rows in a batch, so that the learner's work on one stays small.
BATCH = 20_000


class Arrays:
    def __init__(self, log: Log, variables: Mapping[str, Any]) -> None:
        found = dict(islice(flatten(variables), MAX_COLUMNS + 1))
        check_columns(log, len(found))
        self._log = log
        self._series = {name: series for name, series in found.items() if series}
        if unreadable := [name for name, series in found.items() if not series]:
            advice = (
                f"Objects such as timeseries and tables cannot be read: "
                f"{', '.join(unreadable)}. Save plain arrays, or a Structure With Time."
            )
            if not self._series:
                raise InputError(f"{log}: {advice}")
            log.remark("objects", advice)
        if not self._series:
            raise InputError(f"{log}: there is no array of numbers in the file.")

    def names(self) -> Sequence[str]:
        return list(self._series)

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        log, clocks = self._log, Clocks(self._log, self._series)
        if wanted is None:
            yield from self._list(clocks)
            return
        groups: dict[str | None, dict[str, str]] = {}
        for name, use in wanted.items():
            own = self._find(name, use)
            time = clocks.of(own)
            if time is None and log.timing.period is None:
                raise clocks.missing(own, use)
            groups.setdefault(time, {})[name] = own
        lengths = {len(self._series[own].values): n for n, own in groups.get(None, {}).items()}
        if lengths and max(lengths) - min(lengths) > 1:
            raise InputError(
                f"{log}: '{lengths[min(lengths)]}' has {min(lengths)} values and "
                f"'{lengths[max(lengths)]}' has {max(lengths)}, so signals.period cannot serve "
                "both. Save a time for each."
            )
        texts = {name for name, use in wanted.items() if use.as_text}
        sources = [partial(self._batches, time, group, texts) for time, group in groups.items()]
        yield from combine(sources, log, log.remark)

    def _list(self, clocks: Clocks) -> Iterator[Batch]:
        """What has no time is a gain or a model, unless nothing has one."""
        times = {name: clocks.of(name) for name in self._series}
        timed = any(times.values())
        if not timed and self._log.timing.period is None:
            self._log.remark("untimed", "No array looks like the time. Set signals.period.")
        groups: dict[tuple[str | None, int], dict[str, str]] = {}
        for name, time in times.items():
            values = self._series[name].values
            if values.dtype.kind == "U":
                self._log.remark(name, f"'{name}' holds text, such as '{values[0][:40]}'.")
            elif time != name and (time or not timed or len(values) >= MIN_ROWS):
                groups.setdefault((time, len(values)), {})[name] = name
        for index, ((time, _), group) in enumerate(groups.items()):
            for batch in self._batches(time, group, set()):
                yield Batch(batch.messages, (index + batch.progress) / len(groups), zero=batch.zero)

    def _find(self, name: str, use: Use) -> str:
        """A matrix of one column loses its shape on loading, but may still be called ``u[0]``."""
        names = list(self._series)
        if name not in names and name.removesuffix("[0]") in names:
            return name.removesuffix("[0]")
        return names[find_name(name, names, self._log, use)]

    def _batches(self, time: str | None, group: dict[str, str], texts: set[str]) -> Iterator[Batch]:
        """The signals of one time. `group` gives the array of each."""
        columns = {name: self._series[own].values for name, own in group.items()}
        if time is None:
            count = max(map(len, columns.values()))
            zero, seconds = 0.0, np.arange(count, dtype=float) * (self._log.timing.period or 0.0)
        else:
            zero, seconds = self._seconds(time)
        first = next(iter(group.values()))
        if steps := self._series[first].steps:  # time that goes back to zero starts an episode
            seconds = seconds - np.repeat(seconds[::steps], steps)[: len(seconds)]
            text = f"The arrays hold {len(seconds) // steps:,} episodes of {steps:,} steps."
            self._log.remark("stacked", text)
        for start in range(0, len(seconds), BATCH):
            rows = slice(start, start + BATCH)
            values = np.full((len(seconds[rows]), len(columns)), UNUSABLE)
            for index, (name, column) in enumerate(columns.items()):
                part = column[rows]
                if part.dtype.kind == "U":
                    part = [text_code(each) for each in part] if name in texts else []
                values[: len(part), index] = part
            values[np.isnan(values)] = UNUSABLE
            table = Messages("", tuple(columns), seconds[rows], seconds[rows], values)
            timed = np.isfinite(table.received)
            if np.isfinite(values[~timed]).any():
                self._log.remark(
                    "no time", "Values whose time is NaN are left out.", Code.SAMPLES_LEFT_OUT
                )
            if timed.any():
                yield Batch([table[timed]], min(1.0, rows.stop / len(seconds)), True, zero=zero)

    def _seconds(self, name: str) -> tuple[float, Array]:
        """The first time, and each time after it, in seconds."""
        times = self._series[name].values[:]
        if times.dtype.kind in "mM":  # durations or dates
            first = times[:1].astype(f"{times.dtype.char}8[s]")
            return float(first.astype(np.int64)[0]), (times - first) / np.timedelta64(1, "s")
        known = times[np.isfinite(times)]
        scale = time_scale(name, known.astype(float), self._log)
        start = int(known[0])
        whole = times.astype(np.int64) if times.dtype.kind in "iu" else times.astype(float)
        return start / scale, (whole - start) / scale
