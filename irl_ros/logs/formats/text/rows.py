"""Reads chosen columns of a text table in chunks, and keeps account of what it could not read."""

import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from irl_ros.logs.formats.text.layout import find_layout, split_rows, whole_lines
from irl_ros.logs.formats.text.lines import pieces
from irl_ros.logs.recording import Log
from irl_ros.logs.tables.cells import is_comment
from irl_ros.logs.tables.rows import Chunk
from irl_ros.logs.tables.table import Table
from irl_ros.signals.streams import loss

# Characters parsed at once: enough to hide the parser's start-up, yet its buffers stay in cache.
CHUNK = 1 << 20
# Python parses a file of this many bytes in less time than pandas takes to load.
SHORT_FILE = 1 << 22
# The last line is compared with this many before it, to tell whether it was cut short.
COMPARED_LINES = 50

Cells = dict[int, np.ndarray]  # each column by its place


def open_log(log: Log) -> Table:
    return Table(log, TextRows(log))


class TextRows:
    def __init__(self, log: Log) -> None:
        self._log = log
        self._layout = find_layout(log, ())
        self.heading = self._layout.heading

    def expect(self, names: Collection[str]) -> None:
        if not self._layout.encoding.startswith("utf") and not set(names) <= {
            "",
            *self.heading.names,
        }:
            self._layout = find_layout(self._log, names)
            self.heading = self._layout.heading

    def chunks(self, columns: Collection[int], as_text: Collection[int]) -> Iterator[Chunk]:
        layout, heading, width = self._layout, self.heading, len(self.heading.names)
        misshapen: Counter[str] = Counter()
        total, is_short = 0, not as_text and self._log.path.stat().st_size < SHORT_FILE
        for text, progress in pieces(self._log, layout.encoding, layout.skipped, CHUNK):
            if not text.endswith("\n"):
                text = self._end(text, width - 1 in columns)
            data = text.encode()
            if not self._is_regular(data):
                data = self._mend(text, misshapen).encode()
            if not data or data.isspace():
                continue
            cells = self._plain_numbers(data, columns) if is_short else None
            chunk = Chunk(
                self._log, heading, cells or self._parsed(data, columns, as_text), progress
            )
            total += len(chunk)
            yield chunk
        for example, count in misshapen.items():
            text = f"Left out {count:,} of {total:,} rows for not having {width} cells."
            self._log.remark("misshapen", f"{text} The first is '{example}'.", loss(count, total))

    def _parsed(self, data: bytes, columns: Collection[int], as_text: Collection[int]) -> Cells:
        import pandas as pd

        separator = self._layout.separator
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            # One mark cannot serve as both; such cells are quoted, and read as text.
            decimal="," if self.heading.decimal == "," != separator else ".",
            header=None,
            names=range(len(self.heading.names)),
            usecols=sorted(columns),
            dtype=dict.fromkeys(as_text, object) or None,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
        return {place: frame[place].to_numpy() for place in columns}

    def _plain_numbers(self, data: bytes, columns: Collection[int]) -> Cells | None:
        """Read cells that are nothing but numbers. Return None if some are not."""
        separator, width = self._layout.separator.encode(), len(self.heading.names)
        if self.heading.decimal != "." or data.translate(None, b"0123456789+-.eE \n" + separator):
            return None
        cells = data.rstrip(b"\n").replace(b"\n", separator).split(separator)
        found: Cells = {}
        for place in columns:
            own = cells[place::width]
            # Nanoseconds since 1970 have more digits than a float.
            is_whole = not b"".join(own).translate(None, b"0123456789+- ")
            try:
                found[place] = np.array(
                    [*map(int if is_whole else float, own)], "i8" if is_whole else "f8"
                )
            except (ValueError, OverflowError):
                return None
        return found

    def _is_regular(self, data: bytes) -> bool:
        """Whether every line has all its cells, which pandas does not check for chosen columns."""
        separator = self._layout.separator
        # What is left of a regular line without the bytes that say nothing of its shape.
        row = (separator * (len(self.heading.names) - 1) + "\n").encode()
        telling = {*row, *b'"#\0', *(b"\t" if separator == " " else b"")}
        skeleton = data.translate(None, bytes(set(range(256)) - telling))
        if skeleton != row * (len(skeleton) // len(row)):
            return False
        if separator == " ":  # a run of blanks is one separator, not an empty cell
            blank = np.frombuffer(b" " + data, dtype=np.uint8) <= ord(" ")
            return not (blank[1:] & blank[:-1]).any()
        return True

    def _mend(self, text: str, misshapen: Counter[str]) -> str:
        """Empty the rows that are not whole, where cells may have slipped, and count them."""
        separator, width = self._layout.separator, len(self.heading.names)
        text = text.replace("\0", "?")  # at which pandas would end the number
        lines = [line for line in whole_lines(text) if line.strip() and not is_comment(line)]
        kept = []
        for line, row in zip(lines, split_rows(lines, separator), strict=True):
            if any(row[width:]) or (len(row) < width and not self._may_stop(row)):
                if any(cell.strip("?\x1a ") for cell in row):
                    misshapen[next(iter(misshapen), line[:60])] += 1
                    kept.append('""' + separator * (width - 1))
                continue
            if '"' in line:
                row = ['"' + cell.replace('"', "") + '"' for cell in row]
            kept.append(separator.join(row[:width]) + separator * (width - len(row)))
        return "\n".join(kept)

    def _may_stop(self, row: Sequence[str]) -> bool:
        return self._layout.ragged or not any(self.heading.names[len(row) :])

    def _end(self, text: str, last_cell_matters: bool) -> str:
        """Finish a last line that has no line end, or drop it if its last cell looks cut short."""
        *before, last = text.rstrip("\x1a").rsplit("\n", COMPARED_LINES + 1)
        rows = list(split_rows([*before[-COMPARED_LINES:], last], self._layout.separator))
        *shapes, shape = (re.sub(r"\d", "0", row[-1]).strip(" +-") for row in rows)
        whole = len(rows[-1]) >= len(self.heading.names)
        if not before or (whole and (shape in shapes or not last_cell_matters)):
            return text.rstrip("\x1a") + "\n"
        if last.strip():
            self._log.remark("cut", "The last line seems cut short, and is left out.")
        return text[: text.rindex("\n") + 1]
