"""A log that is in memory: a DataFrame, read as a table, or a mapping, read as named arrays."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from irl_ros.errors import InputError
from irl_ros.logs.formats.arrays.matrices import BATCH, Arrays
from irl_ros.logs.limits import check_columns
from irl_ros.logs.recording import InMemory, Log
from irl_ros.logs.tables.rows import Chunk, Heading
from irl_ros.logs.tables.table import Table

# Rows from which the layout is judged.
HEAD_ROWS = 300


def in_memory(name: str, data: Any) -> InMemory:
    if isinstance(data, Mapping):
        return InMemory(name, lambda log: Arrays(log, _arrays(log, data)))
    return InMemory(name, lambda log: Table(log, _FrameRows(log, data)))


def _arrays(log: Log, data: Mapping[Any, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, values in data.items():
        if isinstance(values, Mapping):
            found[str(name)] = _arrays(log, values)
            continue
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("error", ".* ragged")  # numpy before 1.24 only warns
                found[str(name)] = np.squeeze(np.array(values))
        except (ValueError, Warning):
            raise InputError(f"{log}: the rows of '{name}' must all be of one length.") from None
    return found


class _FrameRows:
    def __init__(self, log: Log, frame: Any) -> None:
        if not len(frame):
            raise InputError(f"{log}: there are no rows in it.")
        columns = [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
        index = frame.index
        # An index of whole numbers with no name only counts the rows.
        if index.name not in frame.columns and (index.name or index.dtype.kind in "fmM"):
            columns.insert(0, (index.name or "time", index.to_series()))
        check_columns(log, len(columns))
        names = ("/".join(map(str, n)) if isinstance(n, tuple) else str(n) for n, _ in columns)
        units = ("[ns]" * (series.dtype.kind in "mM") for _, series in columns)
        self._log, self._values = log, [_values(series) for _, series in columns]
        cells = [
            ["" if cell is None or cell != cell else str(cell) for cell in own[:HEAD_ROWS].tolist()]
            for own in self._values
        ]
        self.heading = Heading(tuple(names), tuple(units), list(zip(*cells, strict=True)))

    def expect(self, names: Collection[str]) -> None:
        """The names are text already."""

    def chunks(self, columns: Collection[int], as_text: Collection[int]) -> Iterator[Chunk]:
        total = len(self._values[0])
        for start in range(0, total, BATCH):
            part = {place: self._values[place][start : start + BATCH].copy() for place in columns}
            yield Chunk(self._log, self.heading, part, min((start + BATCH) / total, 1))


def _values(series: Any) -> np.ndarray:
    """Return a column as numbers, or as objects with None for what is missing."""
    kind, missing = series.dtype.kind, series.isna().to_numpy()
    if kind in "mM":
        nanoseconds = series.to_numpy(f"{kind}8[ns]").view(np.int64)
        return np.where(missing, np.nan, nanoseconds) if missing.any() else nanoseconds
    if kind in "iu" and not missing.any():
        return series.to_numpy(np.int64)
    if kind in "fiub":
        return series.astype(float).to_numpy()
    return series.astype(object).where(~missing, None).to_numpy()
