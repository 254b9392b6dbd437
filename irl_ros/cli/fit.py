"""``irl fit``: learn from recordings."""

import argparse
from contextlib import ExitStack, closing
from pathlib import Path

from irl_ros.cli import window
from irl_ros.errors import InputError
from irl_ros.report import outputs
from irl_ros.report.text import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs",
        metavar="LOG",
        nargs="*",
        type=Path,
        help="a bag, table, spreadsheet, .mat, .npz or ULog file; several are separate episodes",
    )
    parser.add_argument(
        "--params",
        metavar="FILE",
        help="a ROS 2 parameter file, or a shipped one's name (default: roles found from the data)",
    )
    parser.add_argument(
        "--join", action="store_true", help="take the logs as columns of one run, not as episodes"
    )
    parser.add_argument(
        "--each", action="store_true", help="fit each log by itself, and print a row for each"
    )
    window.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="resume from this file if it exists, and save to it; with no LOG, print its result",
    )
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from irl_ros.api.fitting import failure_named, learn
    from irl_ros.api.sources import set_up
    from irl_ros.core.findings import Code, Finding
    from irl_ros.report.terminal import describe
    from irl_ros.result import to_json

    if args.each:
        from irl_ros.cli import each

        return each.run(args)
    rows = window.condition(args)
    if not args.logs:
        from irl_ros.cli import held

        if rows:
            raise InputError("--from and --to choose rows of a LOG. Name one, or leave them out.")
        with failure_named():
            return held.run(args)
    # Held back so that they neither break the bar nor bury an error.
    notes: list[str] = []
    runs = [args.logs] if args.join else [[log] for log in args.logs]
    setup = set_up(runs[0], args.params, notes.append, say, rows)
    config, path, recorder = setup.config, setup.path, None
    if files := outputs.chosen(args):
        from irl_ros.report.recorder import Recorder

        inputs = [("the parameter file", path)] if path else []
        inputs += [("the log", log) for log in args.logs]
        inputs += outputs.checkpoints(args.checkpoint, config.checkpoint)
        outputs.check(files, inputs)
        recorder = Recorder(config)

    with ExitStack() as stack:
        checkpoint = None
        if args.checkpoint is not None:
            from irl_ros.checkpoint import Checkpoint

            checkpoint = Checkpoint(args.checkpoint, config, setup.learner)
            stack.enter_context(closing(checkpoint))
        # Before the save, so that what cannot be solved never replaces a good checkpoint.
        estimate = learn(runs, setup, notes.append, checkpoint, recorder)
        if checkpoint and (unsaved := checkpoint.save(setup.learner)):
            notes.append(unsaved)
            finding = Finding(Code.UNSAVED_CHECKPOINT, unsaved)
            estimate = estimate.with_findings((*estimate.findings, finding))

    if recorder:
        recorder.finish(estimate)
    source = outputs.Source("fit", args.logs, path, notes, bool(checkpoint and checkpoint.resumed))
    with outputs.written_after(files, recorder, source):
        for note in notes:
            say(note)
        print(to_json(estimate, config) if args.json else describe(estimate))
    return 0
