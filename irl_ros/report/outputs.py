"""The files that a command can write beside its result. Nothing heavy loads until one is named."""

import argparse
import importlib
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.errors import InputError, install_command
from irl_ros.report.source import Source

if TYPE_CHECKING:
    from irl_ros.report.run import Run

_FLAGS = {
    "report": ("FILE.html", "write the result and its evidence as one page"),
    "estimates": ("FILE.csv", "write the estimates over time, for PlotJuggler or a spreadsheet"),
    "plot": ("FILE.png", "write a picture of the cost's weights over time"),
}
_LIBRARIES = {
    "--report": ("matplotlib", "jinja2"),
    "--plot": ("matplotlib",),
    "--figures": ("matplotlib",),
}
# What each flag writes, and how such a file starts. No other file is replaced.
_LOOKS = {
    "--report": ("a report of irl", rb"(?s)\s*<!DOCTYPE html>.*<b>irl "),
    "--estimates": ("a table of estimates", rb"time,status,status_code\b"),
    "--plot": ("a PNG picture", rb"\x89PNG"),
    "--json": ("a result of irl", rb'\s*{\s*"format": "irl_ros result"'),
    "--log": ("a simulation's log", rb"time,/agent/state/x1/position,"),
}
# Bytes. The report names its command just after its style sheet.
_GLANCE = 1 << 16


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, (metavar, about) in _FLAGS.items():
        parser.add_argument(f"--{name}", metavar=metavar, type=Path, help=about)


def chosen(args: argparse.Namespace) -> dict[str, Path]:
    """Return the files that were asked for, by flag."""
    return {f"--{name}": getattr(args, name) for name in _FLAGS if getattr(args, name)}


def checkpoints(*names: str | None) -> list[tuple[str, Path]]:
    """Return those that are given, as inputs for ``check``."""
    return [("the checkpoint", Path(os.path.expanduser(name))) for name in names if name]


def check(
    outputs: Mapping[str, Path], inputs: Iterable[tuple[str, Path]], parameter: str = ""
) -> None:
    """Fail now, not after the run. ``inputs`` pairs each file that must be kept with what it is.

    Messages name the ``parameter`` that gave the paths, if no flag did.
    """
    kept = list(inputs)
    for kind, path in outputs.items():
        flag = parameter or kind
        for what, other in kept:
            if _would_overwrite(path, other):
                raise InputError(f"{flag} would overwrite {what} {other}. Name another file.")
        kept.append((f"the file of {flag},", path))
        if os.path.isdir(path):
            raise InputError(f"{flag} {path}: that is a folder. Name a file.")
        folder = Path(os.path.realpath(path)).parent
        if not os.path.exists(path) and not os.path.isdir(folder):
            raise InputError(f"{flag} {path}: No such file can be made. Create its folder first.")
        if not os.access(path if os.path.exists(path) else folder, os.W_OK):
            raise InputError(f"{flag} {path}: writing there is not allowed. Name another place.")
        _refuse_other_content(flag, path, *_LOOKS[kind])
        check_libraries(kind)


def check_libraries(flag: str, name: str = "") -> None:
    for library in _LIBRARIES.get(flag, ()):
        try:
            importlib.import_module(library)
        except ImportError as error:
            raise InputError(
                f"{name or flag} needs {library} ({error}). "
                f"Install it with: {install_command(library)}"
            ) from None


@contextmanager
def written_after(outputs: Mapping[str, Path], run: "Run | None", source: Source) -> Iterator[None]:
    """Write the files after a block that prints the result. Neither failing loses the other."""
    try:
        yield
        sys.stdout.flush()
    finally:
        if run:
            _write(outputs, run, source)


def _write(outputs: Mapping[str, Path], run: "Run", source: Source) -> None:
    faults = []
    for flag, path in outputs.items():
        content = _content(flag, run, source)
        try:
            path.write_bytes(content)
        except OSError as error:
            faults.append(f"{flag} {path} could not be written: {error.strerror}.")
    if faults:
        raise InputError(" ".join(faults) + " The printed result is whole.")


def _content(flag: str, run: "Run", source: Source) -> bytes:
    if flag == "--plot":
        from irl_ros.report.weight_charts import cost_picture

        return cost_picture(run, source.truth)
    if flag == "--report":
        from irl_ros.report.page import page

        text = page(run, source)
    else:
        from irl_ros.report.estimates import estimates_csv

        text = estimates_csv(run.history)
    return text.encode("utf-8", "backslashreplace")  # a file's name may be in no encoding


def _refuse_other_content(flag: str, path: Path, kind: str, pattern: bytes) -> None:
    """Guard against ``--estimates run*.csv``, where the shell makes the first log the output."""
    if not path.is_file():  # new, or a device or a pipe
        return
    with path.open("rb") as file:
        start = file.read(_GLANCE)
    if start and not re.match(pattern, start):
        raise InputError(
            f"{flag} would overwrite {path}, which is not {kind}. Name another file, or remove "
            "that one first."
        )


def _would_overwrite(path: Path, other: Path) -> bool:
    real = Path(os.path.realpath(path))
    if real == Path(os.path.realpath(other)):
        return True
    if not (os.path.exists(path) and os.path.exists(other)):
        return False
    # A bag is a folder, which may be named by any of its files. A report may lie in it, though.
    folder = other if other.is_dir() else other.parent
    is_bag = other.is_dir() or (folder / "metadata.yaml").exists()
    is_part = real.suffix.lower() not in (".html", ".csv", ".png")
    return path.samefile(other) or (is_bag and is_part and real.parent.samefile(folder))
