"""``--from`` and ``--to``, which are short for a ``signals.when`` on t."""

import argparse
import math

from irl_ros.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for flag, name, side in (("--from", "start", "before"), ("--to", "end", "after")):
        about = f"leave out the rows {side} this many seconds from each log's first row"
        parser.add_argument(flag, dest=name, metavar="S", type=float, help=about)


def condition(args: argparse.Namespace) -> str | None:
    """Return the condition that the flags stand for, if either was given."""
    bounds = {">=": args.start, "<=": args.end}
    given = {sign: seconds for sign, seconds in bounds.items() if seconds is not None}
    if not all(0 <= seconds < math.inf for seconds in given.values()):
        raise InputError("--from and --to take seconds from the log's first row: 0 or more.")
    if given.get(">=", 0) >= given.get("<=", math.inf):
        raise InputError("--to must be later than --from, and than 0.")
    return " and ".join(f"t {sign} {seconds!r}" for sign, seconds in given.items()) or None
