"""``irl compare``: did the controller change, or the machine?"""

import argparse

from irl_ros.cli import answers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    answers.add_result(parser, "first")
    answers.add_result(parser, "second")
    answers.add_outputs(parser)


def run(args: argparse.Namespace) -> int:
    from irl_ros.api.comparison import compare

    return answers.show(compare(args.first, args.second), args)
