"""``irl fit``: learn from recordings."""

import argparse
import json
import sys
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="+",
        type=Path,
        help="a bag, CSV, .mat or .npz file; several are episodes of one agent",
    )
    parser.add_argument(
        "--params",
        metavar="FILE",
        required=True,
        help="a ROS 2 parameter file, or the name of a shipped one; irl inspect can start one",
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def run(args: argparse.Namespace) -> int:
    from irl_ros.config import load_config
    from irl_ros.config.files import naming
    from irl_ros.config.shipped import find_file
    from irl_ros.core.learner import Learner
    from irl_ros.logs import read_samples
    from irl_ros.report.progress import progress_bar
    from irl_ros.report.terminal import describe
    from irl_ros.report.text import printable

    path = find_file(args.params)
    config = load_config(path)
    with naming(path):
        learner = Learner.from_config(config)

    # Held back so that they neither break the bar nor bury an error.
    notes: list[str] = []
    with progress_bar("Reading") as progress:
        for samples in read_samples(args.logs, config, progress, notes.append):
            learner.feed(samples)
    for note in notes:
        print(printable(note), file=sys.stderr)

    estimate = learner.estimate()
    print(json.dumps(estimate.to_dict(), allow_nan=False) if args.json else describe(estimate))
    return 0
