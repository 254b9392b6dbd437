"""The entry point of ``irl``: picks the subcommand, and turns faults into exit codes."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress

from irl_ros.errors import InputError
from irl_ros.report.text import printable

# Each is a module here with add_arguments(parser) and run(args).
_COMMANDS = {
    "demo": "run a simulated agent and the learner as two ROS 2 nodes",
    "simulate": "learn from a simulated agent, with no ROS",
    "inspect": "list a log's signals by the names that the parameters take",
    "fit": "learn the cost behind a recording",
    "retune": "compute the gain for other weights, and check the loop with it",
    "predict": "score a result on a log that it has not seen",
    "compare": "tell whether the controller or the machine changed between two results",
    "watch": "serve a live page for a running node",
}
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_BAD_INPUT = 2
# What a shell reports for SIGINT and SIGPIPE.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    # The matrices are small, so more threads only spin. BLAS reads this when numpy loads.
    if not any(name in os.environ for name in _THREAD_SETTINGS):
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, "1"))
    # Loading the libraries makes many objects and little garbage, so collect seldom.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # and not at all while the interpreter shuts down
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each
    # large array goes back to the system, and the next one costs as many page faults.
    bytes(1 << 24)
    _fill_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has μ and ±
    try:
        if faulty := next((each for each in arguments if "\0" in each), None):
            raise InputError(f"the argument {faulty!a} holds a NUL. Remove it.")
        args = _parser(arguments[:1]).parse_args(arguments)
        code: int = args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more at exit, and would complain there.
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except BrokenPipeError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return _PIPE_CLOSED
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    return code


def _fill_closed_streams() -> None:
    """After ``>&-`` or ``2>&-``, Python has None for the stream."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115


def _parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="irl",
        description="Learn the cost that a controller minimises, by watching it.",
        allow_abbrev=False,
    )
    if "--version" in chosen:
        print(f"irl {_version()}")
        parser.exit()
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name in chosen:
            module = importlib.import_module(f"irl_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _version() -> str:
    from importlib import metadata

    try:
        return metadata.version("irl_ros")
    except metadata.PackageNotFoundError:
        return "(not installed, so of no known version)"


def _fail(message: str) -> int:
    with suppress(OSError):  # the exit code still tells
        print(f"irl: error: {printable(message)}", file=sys.stderr)
    return _BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
