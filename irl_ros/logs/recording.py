"""What every kind of log offers, and which kind a path is."""

import difflib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from irl_ros.errors import InputError
from irl_ros.signals.streams import Messages, Remark

BAG_SUFFIXES = (".bag", ".db3", ".mcap")
ARRAY_SUFFIXES = (".mat", ".npz")


@dataclass(frozen=True)
class Batch:
    """The next stretch of a log. Nothing that follows was received before its end."""

    messages: Sequence[Messages]
    progress: float  # the share of the log that has been read
    aligned: bool = False  # one table whose rows are whole samples already
    restarts: bool = False  # the time of receipt jumped back before it


@dataclass(frozen=True)
class Timing:
    """What the user said of a table's time: ``signals.time`` and ``signals.time_unit``."""

    column: str | None = None
    unit: str | None = None


class Recording(Protocol):
    def read(self, wanted: Mapping[str, str] | None) -> Iterator[Batch]:
        """Read the signals named, each with the parameter that asks for it; or all of them."""


def open_recording(path: Path, timing: Timing, remark: Remark) -> Recording:
    """Choose the reader, and import only that one: each brings a large library."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path}: the file is empty.")
    if path.is_dir() or path.suffix.lower() in BAG_SUFFIXES or path.name == "metadata.yaml":
        try:
            from irl_ros.logs.bag import Bag
        except ImportError as error:
            raise InputError(
                f"{path}: reading a bag needs the rosbags library ({error}). "
                "Install it with: pip install rosbags"
            ) from None
        return Bag(path, remark)
    if path.suffix.lower() in ARRAY_SUFFIXES:
        from irl_ros.logs.matrices import MatrixFile

        return MatrixFile(path, timing, remark)
    from irl_ros.logs.csv_file import CsvFile

    return CsvFile(path, timing, remark)


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(name: str, names: Sequence[str], path: Path, parameter: str) -> int:
    """The place of a column: spelt exactly so, or else but for case and spacing."""
    found = [index for index, each in enumerate(names) if each == name] or [
        index for index, each in enumerate(names) if _plain(each) == _plain(name)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{parameter}: {path} has {len(found)} columns '{name}'. Rename them.")
    close = difflib.get_close_matches(name, [each for each in names if each], n=3, cutoff=0.0)
    hint = "The nearest are " + ", ".join(f"'{each}'" for each in close) + "." if close else ""
    if any(f" {sign} " in name for sign in "+-*/"):
        hint += " In an expression, put each signal's name in braces."
    raise InputError(f"{parameter}: {path} has no signal '{name}'. {hint}".rstrip())
