"""``irl predict``: how well a result explains another log."""

import argparse
from pathlib import Path

from irl_ros.cli import answers, window
from irl_ros.report.text import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    answers.add_result(parser, "result")
    parser.add_argument(
        "logs", metavar="LOG", nargs="+", type=Path, help="a log with the same signals"
    )
    window.add_arguments(parser)
    answers.add_outputs(parser, "the replay over the log")


def run(args: argparse.Namespace) -> int:
    from irl_ros.api.prediction import predict

    notes: list[str] = []
    answers.check_plot(args, [args.result, *args.logs])
    prediction = predict(args.result, args.logs, window.condition(args), notes.append)
    for note in notes:
        say(note)
    return answers.show(prediction, args)
