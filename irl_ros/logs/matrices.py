"""The arrays of a MATLAB ``.mat`` or a numpy ``.npz`` file as a recording."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.logs.recording import Batch, Timing, find_name
from irl_ros.logs.times import find_time, likeliest_time, time_scale
from irl_ros.signals.streams import UNUSABLE, Messages, Remark

# Rows in a batch, so that the learner's work on one stays small.
BATCH = 20_000
# Version 7.3 is HDF5 under a text heading.
HDF5_HEADING = b"MATLAB 7.3"


@dataclass(frozen=True)
class Series:
    """A signal, and the name of the time that its own structure gives it, if any."""

    values: np.ndarray
    time: str | None


@dataclass(frozen=True, eq=False)
class Clock:
    """An array of times, in seconds."""

    name: str
    start: float
    seconds: Array  # after the start


class MatrixFile:
    def __init__(self, path: Path, timing: Timing, remark: Remark) -> None:
        self._path, self._timing, self._remark = path, timing, remark
        self._unreadable: list[str] = []

    def read(self, wanted: Mapping[str, str] | None) -> Iterator[Batch]:
        series = dict(self._flatten(self._load(), "", None))
        if self._unreadable:
            advice = (
                f"Objects such as timeseries and tables cannot be read: "
                f"{', '.join(self._unreadable)}. Save plain arrays, or a Structure With Time."
            )
            if not series:
                raise InputError(f"{self._path}: {advice}")
            self._remark("objects", advice)
        if not series:
            raise InputError(f"{self._path}: there is no array of numbers in the file.")
        names = list(series)
        chosen = {name: name for name in names}
        if wanted is not None:
            chosen = {name: self._find(name, names, by) for name, by in wanted.items()}
        groups: dict[str, dict[str, np.ndarray]] = {}
        for name, own in chosen.items():
            time, values = self._time_of(own, series), series[own].values
            if len(values) + 1 == len(series[time].values):  # a command for each step between
                values = np.append(values, np.nan)
            if len(values) == len(series[time].values):
                if wanted or own != time:
                    groups.setdefault(time, {})[name] = values
            elif wanted:
                raise InputError(
                    f"{wanted[name]}: in {self._path}, '{name}' has {len(values)} values and the "
                    f"time '{time}' has {len(series[time].values)}. Save a value for each time."
                )
        yield from self._batches({self._seconds(t, series[t].values): g for t, g in groups.items()})

    def _find(self, name: str, names: list[str], parameter: str) -> str:
        """A matrix of one column loses its shape on loading, but may still be called ``u[0]``."""
        if name not in names and name.removesuffix("[0]") in names:
            return name.removesuffix("[0]")
        return names[find_name(name, names, self._path, parameter)]

    def _load(self) -> dict[str, Any]:
        try:
            if self._path.suffix.lower() == ".npz":
                with self._path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                    return {name: _from_archive(archive, name) for name in archive.files}
            with self._path.open("rb") as file:
                if file.read(len(HDF5_HEADING)) != HDF5_HEADING:
                    from scipy.io import loadmat

                    with warnings.catch_warnings():
                        warnings.simplefilter("ignore")  # of objects, which get their own remark
                        return loadmat(file, simplify_cells=True)
        except Exception as error:  # zipfile, zlib, numpy and scipy share no error class
            raise InputError(
                f"{self._path}: the file is damaged, cut off or not a {self._path.suffix} file "
                f"({type(error).__name__}). Copy or save it again."
            ) from None
        raise InputError(f"{self._path}: version 7.3 is not read. Save it with save(..., '-v7').")

    def _flatten(self, node: Any, path: str, time: str | None) -> Iterator[tuple[str, Series]]:
        """Every column of every array, by a name such as ``x[0]`` or ``out/angle``."""
        if node is None or type(node).__name__ == "MatlabOpaque":
            self._unreadable.append(path)
        elif isinstance(node, np.ndarray) and node.dtype.names:
            yield from self._flatten({name: node[name] for name in node.dtype.names}, path, time)
        elif isinstance(node, dict):
            members = _members(node)
            prefix = f"{path}/" if path else ""
            vectors = [n for n, each in members.items() if getattr(each, "ndim", 0) == 1]
            own = likeliest_time(vectors)
            time = prefix + own if path and own else time
            count = len(members[own]) if own else None
            for name, member in members.items():
                if isinstance(member, np.ndarray) and member.ndim == 2:
                    # Time runs along the side that is as long as the time, or else the longer.
                    rows, columns = member.shape
                    across = count != rows and (count == columns or columns > rows)
                    member = member.T if across else member
                yield from self._flatten(member, (prefix + name).rstrip("/"), time)
        elif isinstance(node, list):
            for index, member in enumerate(node):
                yield from self._flatten({f"{path}[{index}]": member}, "", time)
        elif isinstance(node, np.ndarray) and node.dtype.kind in "fiub" and node.size > 1:
            if node.ndim == 1:
                yield path, Series(node, time)
            elif node.ndim == 2:
                yield from ((f"{path}[{i}]", Series(c, time)) for i, c in enumerate(node.T))

    def _time_of(self, name: str, series: Mapping[str, Series]) -> str:
        own, names = series[name].time, list(series)
        if own in series and self._timing.column is None:
            return str(own)
        return names[find_time(names, self._timing, self._path)]

    def _seconds(self, name: str, times: np.ndarray) -> Clock:
        known = times[np.isfinite(times)]
        scale = time_scale(name, known.astype(float), self._timing.unit, self._path, self._remark)
        first = int(known[0])
        whole = times.astype(np.int64) if times.dtype.kind in "iu" else times.astype(float)
        return Clock(name, first / scale, (whole - first) / scale)

    def _batches(self, groups: Mapping[Clock, Mapping[str, np.ndarray]]) -> Iterator[Batch]:
        zero = min((clock.start for clock in groups), default=0.0)
        tables = []
        for clock, signals in groups.items():
            time = clock.seconds + (clock.start - zero)
            values = np.column_stack(list(signals.values())).astype(float)
            values[np.isnan(values)] = UNUSABLE
            tables.append(
                Messages(clock.name, tuple(signals), time, time, values)[np.isfinite(time)]
            )
        if not tables or not all(np.array_equal(t.stamps, tables[0].stamps) for t in tables):
            yield Batch(tables, 1.0)
            return
        names = tuple(name for table in tables for name in table.names)
        time = tables[0].stamps
        for start in range(0, len(time), BATCH):
            rows = slice(start, start + BATCH)
            values = np.hstack([table.values[rows] for table in tables])
            batch = Messages("", names, time[rows], time[rows], values)
            yield Batch([batch], min(1.0, rows.stop / len(time)), aligned=True)


def _from_archive(archive: Any, name: str) -> Any:
    try:
        array = np.squeeze(archive[name])
    except ValueError as error:
        if "pickle" in str(error):  # unpickling would run whatever the file says
            return None
        raise
    if array.dtype.kind in "mM" and array.size:  # dates or durations
        return (array - array.flat[0]) / np.timedelta64(1, "s")
    return array


def _members(structure: dict[str, Any]) -> dict[str, Any]:
    """The fields of a structure, with Simulink's ``signals`` under their labels."""
    members = {name: each for name, each in structure.items() if not name.startswith("__")}
    signals = members.get("signals")
    signals = [signals] if isinstance(signals, dict) else signals
    if isinstance(signals, list) and all(isinstance(s, dict) and "values" in s for s in signals):
        del members["signals"]
        for index, signal in enumerate(signals):
            label = signal.get("label")
            if not isinstance(label, str) or label in members:
                label = f"signals[{index}]" if len(signals) > 1 else ""
            members[label] = signal["values"]
    return members
