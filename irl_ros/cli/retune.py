"""``irl retune``: the gain for other weights, or for another plant."""

import argparse
from pathlib import Path

from irl_ros.cli import answers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    answers.add_result(parser, "result")
    parser.add_argument(
        "--q", metavar="W,W,...", type=_numbers, help="the new w_q (default: the result's)"
    )
    parser.add_argument(
        "--r", metavar="W,...", type=_numbers, help="the new diagonal of R (default: the result's)"
    )
    parser.add_argument(
        "--plant", metavar="RESULT", type=Path, help="design for the plant of this other result"
    )
    answers.add_outputs(parser, "the old and the new step responses")


def run(args: argparse.Namespace) -> int:
    from irl_ros.api.retuning import retune

    answers.check_plot(args, [args.result, args.plant])
    return answers.show(retune(args.result, args.q, args.r, args.plant), args)


def _numbers(text: str) -> list[float]:
    try:
        return [float(each) for each in text.strip("[]() ").replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give numbers with commas between, as in 160,0.6"
        ) from None
