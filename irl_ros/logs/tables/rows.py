"""What a file of rows offers a table, and how its cells become numbers."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.recording import Log
from irl_ros.logs.tables.cells import NOT_A_NUMBER, decimal_mark, is_value, to_number
from irl_ros.model.expression import text_code

# Cells from which a column's own decimal mark is judged.
JUDGED_CELLS = 2000


@dataclass(frozen=True)
class Heading:
    """What the top of a table says."""

    names: tuple[str, ...]  # one for each cell of a whole row
    units: tuple[str, ...]
    rows: Sequence[Sequence[str]]  # the first rows of data
    decimal: str | None = "."  # None if a comma could as well group thousands
    named: bool = True  # False if the names are made up: column1, column2, ...

    @cached_property
    def whole_rows(self) -> Sequence[Sequence[str]]:
        width = len(self.names)
        whole = [row for row in self.rows if len(row) == width]
        return whole or [[*row, *[""] * width] for row in self.rows]

    def cells(self, column: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [row[column] for row in self.whole_rows if row[column]]


@dataclass(frozen=True)
class Chunk:
    """Some rows: each column by its place, as numbers or else as the text of its cells."""

    log: Log
    heading: Heading
    columns: Mapping[int, np.ndarray]
    progress: float

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def only(self, rows: Mask) -> "Chunk":
        return replace(self, columns={place: each[rows] for place, each in self.columns.items()})

    def text(self, column: int) -> list[str]:
        cells = self.columns[column].tolist()
        return ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]

    def codes(self, column: int) -> Array:
        """A column of text as the numbers that ``policy.when`` compares."""
        return np.array([text_code(cell) for cell in self.text(column)])

    def numbers(self, column: int) -> Array:
        """A column's values: NaN for an empty cell, and UNUSABLE for any other but a number."""
        series = self.columns[column]
        if series.dtype.kind in "fiub":
            return np.asarray(series, dtype=float)
        cells, name = self.text(column), self.heading.names[column]
        decimal = decimal_mark(cells[:JUDGED_CELLS]) or self.heading.decimal
        if not decimal and (cell := next((c for c in cells if "," in c and is_value(c)), None)):
            raise InputError(
                f"{self.log}: in '{name}', the comma of {cell} could be a decimal mark or group "
                "thousands. Save the numbers with decimal points and no grouping."
            )
        values = np.array([to_number(cell, decimal or ".") for cell in cells])
        texts = dict.fromkeys(cells[row] for row in np.flatnonzero(np.isinf(values)))
        unread = [cell for cell in texts if cell != name and cell.lower() not in NOT_A_NUMBER]
        if other := next((cell for cell in unread if cell in self.heading.names), None):
            raise InputError(
                f"{self.log}: a later header has '{other}' in the place of '{name}'. "
                "Give each table as a file of its own."
            )
        if unread:
            text = f"'{name}' has cells that are not numbers, such as '{unread[0][:40]}'."
            self.log.remark(f"text {column}", f"{text} They count as unknown.", Code.TEXT_CELLS)
        return values


class Rows(Protocol):
    heading: Heading

    def expect(self, names: Collection[str]) -> None:
        """Say which names are sought, in case the header can be decoded in several ways."""

    def chunks(self, columns: Collection[int], as_text: Collection[int]) -> Iterator[Chunk]:
        """Those columns of all the rows. A row that cannot be read is there, but empty."""
