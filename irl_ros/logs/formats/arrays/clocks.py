"""Which array of a file is the time of another."""

import re
from collections.abc import Mapping

import numpy as np

from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.formats.arrays.tree import Series
from irl_ros.logs.recording import Log, find_name
from irl_ros.logs.tables.times import is_time_of, likeliest_time

# Rows from which an array is judged.
JUDGED = 2000
# Fewer rows than this are a gain or a model, whatever their first column does.
MIN_ROWS = 20
# A first column is surely a time if its steps mostly agree to this share.
EVEN = 0.05


class Clocks:
    def __init__(self, log: Log, series: Mapping[str, Series]) -> None:
        self._log, self._series = log, series
        names, column = list(series), log.timing.column
        self._given = (
            None if column is None else names[find_name(column, names, log, "signals.time")]
        )
        self.times = [n for n in names if _may_be_time(self._own_name(n)) and self._is_time(n)]

    def of(self, name: str) -> str | None:
        """The first that is as long: the time given, one beside it, its first column, any other."""
        signal, log = self._series[name], self._log

        def fits(time: str) -> bool:  # there may be a command for each step between two times
            return len(self._series[time].values) - len(signal.values) in (0, 1)

        if self._given and fits(self._given):
            return self._given
        if log.timing.period is not None and not self._given:
            return None
        times = [time for time in self.times if fits(time)]
        if name in times:
            return name
        around = [
            time for time in times if signal.structure.startswith(self._series[time].structure)
        ]
        if around:
            depth = max(len(self._series[time].structure) for time in around)
            return self._best(name, [t for t in around if len(self._series[t].structure) == depth])
        first = signal.first
        steps = self._steps(first) if first and len(signal.values) >= MIN_ROWS else np.zeros(1)
        rises = bool((steps > 0).all())
        if rises and np.median(np.abs(steps / np.median(steps) - 1)) < EVEN:
            return first
        if times:
            return self._best(name, times)
        if rises:
            text = f"'{first}' is taken as its matrix's time, since it rises, though unevenly."
            log.remark(f"first {first}", f"{text} To be sure, set signals.time.", Code.GUESSED_TIME)
            return first
        return None

    def missing(self, name: str, parameter: object) -> InputError:
        """The error for a signal that has no time."""
        count, time = len(self._series[name].values), self._given or next(iter(self.times), None)
        if time is None:
            return InputError(
                f"{self._log}: no array looks like the time. Name it in signals.time, or give "
                "the seconds between values in signals.period."
            )
        return InputError(
            f"{parameter}: in {self._log}, '{name}' has {count} values and the time '{time}' has "
            f"{len(self._series[time].values)}. Save a time for each value."
        )

    def _best(self, name: str, times: list[str]) -> str:
        """Of several times, the one named after the signal, or else the plainest."""
        own = self._own_name(name).partition("[")[0]
        for time in times:
            if is_time_of(self._own_name(time), own) or self._own_name(time) == f"t{own}":
                return time
        by_name = {self._own_name(time): time for time in reversed(times)}
        best = by_name.get(likeliest_time(list(by_name)[::-1]) or "", times[0])
        plain = self._own_name(best) in ("t", "time", "tout") and len(by_name) == len(times)
        values = self._series[best].values[:JUDGED]
        others = [t for t in times if not np.array_equal(self._series[t].values[:JUDGED], values)]
        if others and not plain:
            text = f"'{name}' could go by '{best}' or by '{others[0]}'. The first is taken."
            self._log.remark(
                f"clock {best}", f"{text} To be sure, set signals.time.", Code.GUESSED_TIME
            )
        return best

    def _own_name(self, name: str) -> str:
        return name.removeprefix(self._series[name].structure)

    def _is_time(self, name: str) -> bool:
        """A plain name is enough, and its faults are then named. t_u or T must also rise."""
        if self._series[name].values.dtype.kind in "Ub" or self._series[name].first:
            return False
        plain = self._own_name(name).lower() in ("time", "tout") or self._own_name(name) == "t"
        return plain or bool(np.mean(self._steps(name) > 0) > 0.9)

    def _steps(self, name: str) -> np.ndarray:
        return np.diff(self._series[name].values[:JUDGED].astype(float))


def _may_be_time(name: str) -> bool:
    return bool(
        likeliest_time([name]) or re.fullmatch(r"t(ime)?(_\w+|\d+|[uxyr])|\w+_t", name, re.I)
    )
