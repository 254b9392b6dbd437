"""An Excel workbook. Each sheet is rewritten as a plain table when it is needed."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import openpyxl

from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.formats import transposed
from irl_ros.logs.formats.text import rows as text_rows
from irl_ros.logs.formats.text.layout import HEAD_LINES
from irl_ros.logs.formats.text.lines import as_table
from irl_ros.logs.formats.text.sniff import HEAD, is_transposed
from irl_ros.logs.join import Joined
from irl_ros.logs.limits import check_unpacked
from irl_ros.logs.recording import Batch, Log, Recording, Wanted, plain_name


def open_log(log: Log) -> "Workbook":
    with zipfile.ZipFile(log.path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked(log, log.path.stat().st_size, size)
    with _opened(log) as book:
        sheets = [Sheet(log, sheet.title) for sheet in book.worksheets]
    tables = {sheet.title: sheet for sheet in sheets if sheet.names()}
    if not tables:
        raise InputError(
            f"{log}: no sheet has rows of numbers. If its cells are formulas, open it and save "
            "it again, so that it holds their values."
        )
    return Workbook(log, tables)


@dataclass(frozen=True)
class Sheet:
    log: Log
    title: str

    @cached_property
    def _names(self) -> Sequence[str]:
        try:
            return self._table(replace(self.log, remark=lambda *_: None), HEAD_LINES).names()
        except InputError:  # a sheet of notes or charts
            return []

    def names(self) -> Sequence[str]:
        return self._names

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        yield from self._table(self.log, None).read(wanted)

    def _table(self, log: Log, rows: int | None) -> Recording:
        with _opened(log) as book:
            sheet = book[self.title]
            sheet.reset_dimensions()  # which some writers leave at one cell
            head = list(islice(sheet.values, HEAD_LINES))
            width = max(map(len, head), default=0)
            cells = ([*map(_spelt, row), *[""] * (width - len(row))] for row in sheet.values)
            log = replace(log, path=as_table(log, islice(cells, rows)))
        with log.path.open("rb") as file:
            if is_transposed(log.path, file.read(HEAD)):
                log = replace(log, path=transposed.open_log(log))
        return text_rows.open_log(log)


@dataclass(frozen=True)
class Workbook:
    """The first sheet that has all the signals, or else the sheets as the columns of one run."""

    log: Log
    sheets: dict[str, Sheet]

    def names(self) -> Sequence[str]:
        return self._all().names()

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        names = set(map(plain_name, wanted or ()))
        whole = [
            t for t, each in self.sheets.items() if names <= set(map(plain_name, each.names()))
        ]
        if not wanted or not whole:
            yield from self._all().read(wanted)
            return
        if len(whole) > 1:
            text = (
                f"Sheet '{whole[0]}' is read, and '{whole[1]}', which has the same signals, is "
                f"not. To choose, write names such as '{whole[1]}/{next(iter(wanted))}'."
            )
            self.log.remark("sheets", text, Code.FILE_LEFT_OUT)
        yield from self.sheets[whole[0]].read(wanted)

    def _all(self) -> Recording:
        return Joined(str(self.log), self.sheets, self.log.remark)


@contextmanager
def _opened(log: Log) -> Iterator[Any]:
    with log.path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            yield book


def _spelt(cell: object) -> object:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()} sec"
    return " ".join(cell.split()) if isinstance(cell, str) else cell
