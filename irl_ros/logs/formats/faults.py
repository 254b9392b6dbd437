"""Turns what a format's library raises into a message that names the cause and the fix."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from errno import ENOSPC

from irl_ros.errors import InputError, install_command
from irl_ros.logs.recording import Batch, Log, Recording, Wanted, text_of


@contextmanager
def faults_named(log: Log, kind: str, libraries: str = "") -> Iterator[None]:
    """A damaged file fails in sqlite, struct, zlib or a reader, which share no error class."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        missing = (error.name or "").partition(".")[0]
        is_absent = isinstance(error, ModuleNotFoundError) and missing in libraries.split()
        # One that is there and does not load is too old, or lacks a library of its own.
        wanted = libraries if is_absent else f"--upgrade {libraries or missing}"
        raise InputError(
            f"{log}: reading this {kind} needs a library that did not load ({error}). "
            f"Install it with: {install_command(wanted)}"
        ) from None
    except MemoryError:
        raise InputError(f"{log}: there is not enough memory for it. Split the run.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno == ENOSPC:
            cause = "there is no room for a temporary copy. Set TMPDIR to a larger folder"
        elif isinstance(error, OSError) and error.errno:
            cause = f"cannot be read: {error.strerror}"
        else:
            detail = str(error).rstrip(".")[:200] or type(error).__name__
            mend = (
                "mend it with rosbag reindex or mcap recover" if kind == "bag" else "save it anew"
            )
            cause = f"the {kind} is damaged or cut off ({detail}). Copy it again, or {mend}"
        raise InputError(f"{log}: {cause}.") from None


@dataclass(frozen=True)
class Guarded:
    """A recording whose faults are named, however late in the file they turn up."""

    recording: Recording
    log: Log
    kind: str
    libraries: str

    def names(self) -> Sequence[str]:
        with faults_named(self.log, self.kind, self.libraries):
            return self.recording.names()

    def text(self, topic: str) -> str | None:
        with faults_named(self.log, self.kind, self.libraries):
            return text_of(self.recording, topic)

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        with faults_named(self.log, self.kind, self.libraries):
            yield from self.recording.read(wanted)
