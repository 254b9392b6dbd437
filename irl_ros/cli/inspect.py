"""List a log's signals by the names that the parameters take."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.errors import InputError
from irl_ros.report.progress import progress_bar
from irl_ros.report.text import printable

if TYPE_CHECKING:
    from irl_ros.logs.recording import Timing
    from irl_ros.logs.survey import Listed, Summary

    Keep = Callable[[Listed], None] | None

# Seconds for which --live listens: a few moves of a joint.
DURATION = 15.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        type=Path,
        metavar="LOG",
        nargs="*",
        help="a bag, table, spreadsheet, .mat, .npz or ULog file",
    )
    parser.add_argument(
        "--join", action="store_true", help="list several files as one run, as irl fit --join does"
    )
    parser.add_argument(
        "--live", action="store_true", help="listen to a running robot's topics, in place of a log"
    )
    parser.add_argument(
        "--duration", metavar="SECONDS", help=f"how long --live listens (default: {DURATION:g})"
    )
    parser.add_argument(
        "--starter",
        type=Path,
        metavar="FILE",
        help="also find the state, reference and command, and write them as a parameter file",
    )
    parser.add_argument("--time", metavar="COLUMN", help="a table's time, as signals.time")
    parser.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), help="its unit, as signals.time_unit"
    )
    parser.add_argument(
        "--period", type=float, metavar="SECONDS", help="the step between rows, as signals.period"
    )


def run(args: argparse.Namespace) -> int:
    from irl_ros.logs.recording import Timing
    from irl_ros.roles.excerpt import Excerpt

    _check(args)
    timing, excerpt = Timing(args.time, args.time_unit, args.period), Excerpt()
    keep = excerpt.add if args.starter else None
    notes: list[str] = []
    urdfs: dict[str, str] = {}
    try:
        signals = (
            _heard(args, notes, keep, urdfs) if args.live else _read(args, timing, notes, keep)
        )
    finally:
        for note in notes:
            print(printable(note), file=sys.stderr)
    _print_listing(signals)
    if args.starter:
        from irl_ros.logs.description import DESCRIPTION, descriptions
        from irl_ros.roles.arms import as_arm, offer_of
        from irl_ros.roles.search import guess_roles
        from irl_ros.roles.starter import starter_file, summary

        guess = guess_roles(excerpt)
        # The listing remarks on each topic of text. A pipe cannot be read again.
        if any(DESCRIPTION in note for note in notes):
            urdfs |= descriptions([log for log in args.logs if not log.is_fifo()], timing)
        if (arm := offer_of(guess, urdfs)) and arm.fits:
            guess = as_arm(guess, {own.name for own in signals if own.low < own.high})
        _write_new(args.starter, starter_file(guess, signals, timing, args.live, arm))
        task = "" if guess.control else " Uncomment the state and the control in it."
        for line in (*summary(guess), f"Wrote {args.starter}.{task}"):
            print(printable(line), file=sys.stderr)
    return 0


def _check(args: argparse.Namespace) -> None:
    if args.starter and args.starter.exists():
        raise InputError(f"{args.starter} exists, and is left as it is. Choose another name.")
    if args.starter and not args.starter.absolute().parent.is_dir():
        raise InputError(f"{args.starter}: cannot be written, since there is no such folder.")
    if bool(args.logs) == args.live:
        raise InputError("Give either a log, or --live to listen to a running robot.")
    if args.live and (args.join or args.time or args.time_unit or args.period is not None):
        raise InputError("--join, --time, --time-unit and --period are for logs, not for --live.")
    if args.duration is not None and not args.live:
        raise InputError("--duration is for --live. A log is read whole.")
    if len(args.logs) > 1 and not args.join:
        raise InputError("Give one log, or add --join if these are the files of one run.")
    if args.period is not None and not 0 < args.period < float("inf"):
        raise InputError("--period must be a positive number of seconds.")


def _read(
    args: argparse.Namespace, timing: "Timing", notes: list[str], keep: "Keep"
) -> list["Summary"]:
    from irl_ros.logs.survey import survey

    try:
        with progress_bar("Reading") as progress:
            return survey(args.logs, timing, progress, notes.append, keep)
    except InputError as error:
        if "signals.time" not in str(error):
            raise
        raise InputError(
            f"{error} For irl inspect, the flags are --time, --time-unit and --period."
        ) from None


def _heard(
    args: argparse.Namespace, notes: list[str], keep: "Keep", urdfs: dict[str, str]
) -> list["Summary"]:
    from irl_ros.config.kinds import POSITIVE
    from irl_ros.logs.read import said_once
    from irl_ros.logs.survey import summarise

    seconds = DURATION if args.duration is None else POSITIVE.read(args.duration, "--duration")
    try:
        from irl_ros.nodes.listener import listen
    except ImportError as error:
        raise InputError(
            f"--live needs ROS 2, which does not load here ({error}). Source it, or record a bag "
            "and give that."
        ) from None
    print(f"Listening for {seconds:g} s. Give the robot a few different goals.", file=sys.stderr)
    with progress_bar("Listening") as progress:
        signals = summarise(listen(seconds, said_once("live", notes.append), urdfs), progress, keep)
    if not signals:
        raise InputError(
            f"no topic sent a number in {seconds:g} s. Check that the robot runs, and that "
            "ROS_DOMAIN_ID is the same here as there."
        )
    return signals


def _print_listing(signals: list["Summary"]) -> None:
    width = max(len("Signal"), *(len(signal.name) for signal in signals))
    print(f"{'Signal':<{width}} {'Values':>9} {'Rate (Hz)':>10} {'Min':>12} {'Max':>12}")
    for signal in signals:
        rate = "-" if signal.rate is None else f"{signal.rate:.4g}"
        low, high = (f"{end:.6g}" if signal.count else "-" for end in (signal.low, signal.high))
        print(
            f"{printable(signal.name):<{width}} {signal.count:>9} {rate:>10} {low:>12} {high:>12}"
        )


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
