"""``irl fit``: learn from recordings."""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.report import outputs

if TYPE_CHECKING:
    from irl_ros.checkpoint import Checkpoint
    from irl_ros.config import Config
    from irl_ros.core.samples import Samples
    from irl_ros.report.recorder import Recorder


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
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="resume from this file if it exists, and save to it"
    )
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from irl_ros.checkpoint import Checkpoint
    from irl_ros.config import load_config
    from irl_ros.config.files import naming
    from irl_ros.config.shipped import find_file
    from irl_ros.core.learner import Learner
    from irl_ros.report.progress import progress_bar
    from irl_ros.report.terminal import describe
    from irl_ros.report.text import printable
    from irl_ros.signals.streams import Doubt

    path = find_file(args.params)
    config = load_config(path)
    with naming(path):
        learner = Learner.from_config(config)
    recorder = None
    if files := outputs.chosen(args):
        from irl_ros.report.recorder import Recorder

        inputs = [("the parameter file", path), *(("the log", log) for log in args.logs)]
        inputs += outputs.checkpoints(args.checkpoint, config.checkpoint)
        outputs.check(files, inputs)
        recorder = Recorder(config)
    feed = partial(recorder.feed, learner) if recorder else learner.feed

    # Held back so that they neither break the bar nor bury an error.
    notes: list[str] = []
    with ExitStack() as stack:
        checkpoint = None
        if args.checkpoint is not None:
            checkpoint = stack.enter_context(closing(Checkpoint(args.checkpoint, config, learner)))
        with progress_bar("Reading") as progress:
            blocks = _new_samples(args.logs, config, checkpoint, recorder, progress, notes.append)
            for samples in blocks:
                feed(samples)
        unsaved = checkpoint.save(learner) if checkpoint else None

    if unsaved:
        notes.append(Doubt(unsaved))
    estimate = learner.estimate()
    doubts = [str(note) for note in notes if isinstance(note, Doubt)]
    estimate = replace(estimate, warnings=(*estimate.warnings, *doubts))
    for note in notes:
        print(printable(note), file=sys.stderr)
    if recorder:
        recorder.finish(estimate)
    source = outputs.Source("fit", args.logs, path, notes, bool(checkpoint and checkpoint.resumed))
    with outputs.written_after(files, recorder, source):
        print(json.dumps(estimate.to_dict(), allow_nan=False) if args.json else describe(estimate))
    return 0


def _new_samples(
    logs: list[Path],
    config: "Config",
    checkpoint: "Checkpoint | None",
    recorder: "Recorder | None",
    progress: Callable[[float], None],
    note: Callable[[str], None],
) -> Iterator["Samples"]:
    """Yield the logs' samples, less those that the checkpoint has."""
    from irl_ros.checkpoint.sources import unlearned
    from irl_ros.logs import read_samples

    if checkpoint is None:
        yield from read_samples(logs, config, progress, note)
        return
    if checkpoint.resumed:
        note(f"Resumed from {checkpoint.path}.")
    for index, log in enumerate(logs):

        def advance(share: float, done: int = index) -> None:
            progress((done + share) / len(logs))

        blocks = read_samples([log], config, advance, note)
        if recorder:
            blocks = recorder.overhear(blocks)
        yield from unlearned(log, blocks, checkpoint.sources, note)
