"""What the commands that use a saved result share."""

import argparse
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from irl_ros.report import outputs


def add_result(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(name, metavar="RESULT", type=Path, help="a file of irl fit --json")


def add_outputs(parser: argparse.ArgumentParser, picture: str = "") -> None:
    parser.add_argument("--json", action="store_true", help="print the answer as one JSON object")
    parser.set_defaults(plot=None)
    if picture:
        parser.add_argument("--plot", metavar="FILE.png", type=Path, help=f"draw {picture}")


def check_plot(args: argparse.Namespace, inputs: Iterable[Path | None]) -> None:
    if args.plot:
        outputs.check({"--plot": args.plot}, [("the input", path) for path in inputs if path])


def show(answer: Any, args: argparse.Namespace) -> int:
    print(json.dumps(answer.to_dict(), allow_nan=False) if args.json else answer, flush=True)
    if args.plot:
        answer.plot(args.plot)
    return 0
