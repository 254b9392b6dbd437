"""Reads chosen columns of a text table in chunks, and keeps account of what it could not read."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.logs.cells import NOT_A_NUMBER, decimal_mark, is_comment, to_number
from irl_ros.logs.layout import Layout, split_rows, whole_lines
from irl_ros.signals.streams import Remark

# Characters parsed at once: enough to hide the parser's start-up, yet its buffers stay in cache.
CHUNK = 1 << 20
# The last line is compared with this many before it, to tell whether it was cut short.
COMPARED_LINES = 50
# Cells from which a column's own decimal mark is judged.
JUDGED_CELLS = 2000


@dataclass(frozen=True)
class Chunk:
    """Some rows: each column by its place, as pandas made it out."""

    frame: pd.DataFrame
    progress: float


class RowReader:
    def __init__(self, path: Path, layout: Layout, remark: Remark) -> None:
        self._path, self._layout, self._remark = path, layout, remark
        self._separator = layout.separator
        # What is left of a regular line without the bytes that say nothing of its shape.
        self._row = (layout.separator * (len(layout.names) - 1) + "\n").encode()
        telling = self._row + b'"#\0' + (b"\t" if layout.separator == " " else b"")
        self._plain = bytes(set(range(256)) - set(telling))
        self._misshapen = 0
        self._example = ""

    def chunks(self, columns: Collection[int], as_text: Collection[int]) -> Iterator[Chunk]:
        layout, size = self._layout, self._path.stat().st_size
        width = len(layout.names)
        with (
            self._path.open("rb") as raw,
            io.TextIOWrapper(raw, layout.encoding, "replace") as file,
        ):
            for _ in range(layout.skipped):
                file.readline()
            while text := file.read(CHUNK) + file.readline():
                if '"' in text and text.count('"') % 2:  # a quoted cell goes on in the next line
                    text += file.readline()
                if not text.endswith("\n"):
                    text = self._end(text, width - 1 in columns)
                data = text.encode()
                if not self._is_regular(data):
                    data = self._mend(text).encode()
                if not data or data.isspace():
                    continue
                frame = pd.read_csv(
                    io.BytesIO(data),
                    sep=self._separator,
                    # One mark cannot serve as both; such cells are quoted, and read as text.
                    decimal="." if layout.decimal == self._separator else layout.decimal,
                    header=None,
                    names=range(width),
                    usecols=sorted(columns),
                    dtype=dict.fromkeys(as_text, object) or None,
                    keep_default_na=False,
                    na_values=[""],
                    low_memory=False,
                )
                yield Chunk(frame, min(1.0, raw.tell() / size))
        if self._misshapen:
            self._remark(
                "misshapen",
                f"{self._misshapen} rows are left out for not having {width} cells. "
                f"The first is '{self._example}'.",
            )

    def numbers(self, chunk: Chunk, column: int) -> Array:
        """A column's values: NaN for an empty cell, and UNUSABLE for any other but a number."""
        series = chunk.frame[column]
        if series.dtype.kind in "fiub":
            return series.to_numpy(dtype=float)
        cells = self.text(chunk, column)
        decimal = decimal_mark(cells[:JUDGED_CELLS]) or self._layout.decimal
        values = np.array([to_number(cell, decimal) for cell in cells])
        name = self._layout.names[column]
        texts = dict.fromkeys(cells[row] for row in np.flatnonzero(np.isinf(values)))
        unread = [cell for cell in texts if cell != name and cell.lower() not in NOT_A_NUMBER]
        if other := next((cell for cell in unread if cell in self._layout.names), None):
            raise InputError(
                f"{self._path}: a later header has '{other}' in the place of '{name}'. "
                "Give each table as a file of its own."
            )
        if unread:
            self._remark(
                f"text {column}",
                f"'{name}' has cells that are not numbers, such as '{unread[0][:40]}'. "
                "They count as unknown.",
            )
        return values

    @staticmethod
    def text(chunk: Chunk, column: int) -> list[str]:
        return ["" if cell != cell else str(cell).strip() for cell in chunk.frame[column].tolist()]

    def _is_regular(self, data: bytes) -> bool:
        """Whether every line has all its cells, which pandas does not check for chosen columns."""
        skeleton = data.translate(None, self._plain)
        if skeleton != self._row * (len(skeleton) // len(self._row)):
            return False
        if self._layout.separator == " ":  # a run of blanks is one separator, not an empty cell
            blank = np.frombuffer(b" " + data, dtype=np.uint8) <= ord(" ")
            return not (blank[1:] & blank[:-1]).any()
        return True

    def _mend(self, text: str) -> str:
        """Keep the rows that are whole. In any other, a cell may have slipped into a neighbour."""
        layout, separator = self._layout, self._separator
        width = len(layout.names)
        text = text.replace("\0", "?")  # at which pandas would end the number
        lines = [line for line in whole_lines(text) if line.strip() and not is_comment(line)]
        kept = []
        for line, row in zip(lines, split_rows(lines, layout.separator), strict=True):
            if any(row[width:]) or (len(row) < width and not self._may_stop(row)):
                self._misshapen += any(cell.strip("?\x1a ") for cell in row)
                self._example = self._example or line[:60]
                continue
            if '"' in line:
                row = ['"' + cell.replace('"', "") + '"' for cell in row]
            kept.append(separator.join(row[:width]) + separator * (width - len(row)))
        return "\n".join(kept)

    def _may_stop(self, row: Sequence[str]) -> bool:
        return self._layout.ragged or not any(self._layout.names[len(row) :])

    def _end(self, text: str, last_cell_matters: bool) -> str:
        """Finish a last line that has no line end, or drop it if its last cell looks cut short."""
        *before, last = text.rstrip("\x1a").rsplit("\n", COMPARED_LINES + 1)
        rows = list(split_rows([*before[-COMPARED_LINES:], last], self._layout.separator))
        *shapes, shape = (re.sub(r"\d", "0", row[-1]).strip(" +-") for row in rows)
        whole = len(rows[-1]) >= len(self._layout.names)
        if not before or (whole and (shape in shapes or not last_cell_matters)):
            return text.rstrip("\x1a") + "\n"
        if last.strip():
            self._remark("cut", "The last line seems cut short, and is left out.")
        return text[: text.rindex("\n") + 1]
