"""What every kind of log is given, and what it offers."""

import difflib
import tempfile
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

from irl_ros.errors import InputError
from irl_ros.signals.streams import Messages, Remark


@dataclass(frozen=True)
class Batch:
    """The next part of a log. Nothing that follows was received before its end."""

    messages: Sequence[Messages]
    progress: float  # the share of the log that has been read
    aligned: bool = False  # one table whose rows are whole samples already
    restarts: bool = False  # the time of receipt jumped back before it
    zero: float = 0.0  # seconds on the log's own clock, from which times of receipt count


@dataclass(frozen=True)
class Timing:
    """What the user said of a log's time: ``signals.time``, ``time_unit``, ``period`` and ROS's."""

    column: str | None = None
    unit: str | None = None
    period: float | None = None
    use_sim_time: bool | None = None


@dataclass(frozen=True)
class Log:
    """A file or folder that is being read. In a message it stands for its name."""

    name: str  # as the user gave it
    path: Path  # where its bytes are, which may be an unpacked or converted copy
    timing: Timing
    remark: Remark
    resources: ExitStack  # closed with the log

    def scratch(self) -> Path:
        """A new empty folder that lasts while the log is open."""
        return Path(self.keep(tempfile.TemporaryDirectory(prefix="irl_")))

    def keep(self, resource: AbstractContextManager[Any]) -> Any:
        """Hold a file open for as long as the log."""
        return self.resources.enter_context(resource)

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Use:
    """What a signal is wanted for. In a message it stands for its parameter."""

    parameter: str
    as_text: bool = False

    def __str__(self) -> str:
        return self.parameter


Wanted = Mapping[str, Use]


class Recording(Protocol):
    def names(self) -> Sequence[str]:
        """The names of the signals, or of the topics that hold them."""

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        """Read the signals named; or all of them for a listing, each in order by itself."""


def text_of(recording: Recording, topic: str) -> str | None:
    """Return the last text on a topic. Only a bag has any."""
    read: Callable[[str], str | None] | None = getattr(recording, "text", None)
    return read(topic) if read else None


@dataclass(frozen=True)
class InMemory:
    """A log that is no file. In a message it stands for its name."""

    name: str
    open: Callable[[Log], Recording]

    def __str__(self) -> str:
        return self.name


# Where a log is.
Place = Path | InMemory


@lru_cache(maxsize=1 << 16)
def plain_name(name: str) -> str:
    """A name without the case and spacing that people vary."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(name: str, names: Sequence[str], log: object, parameter: object) -> int:
    """The place of a column: spelt exactly so, or else but for case and spacing."""
    found = [index for index, each in enumerate(names) if each == name] or [
        index for index, each in enumerate(names) if plain_name(each) == plain_name(name)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{parameter}: {log} has {len(found)} columns '{name}'. Rename them.")
    close = difflib.get_close_matches(name, [each for each in names if each], n=3, cutoff=0.0)
    hint = "The nearest are " + ", ".join(f"'{each}'" for each in close) + "." if close else ""
    if any(f" {sign} " in name for sign in "+-*/"):
        hint += " In an expression, put each signal's name in braces."
    raise InputError(f"{parameter}: {log} has no signal '{name}'. {hint}".rstrip())
