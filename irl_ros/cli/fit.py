"""``irl fit``: learn from recordings."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.cli import window
from irl_ros.errors import InputError
from irl_ros.report import outputs

if TYPE_CHECKING:
    from irl_ros.checkpoint import Checkpoint
    from irl_ros.core.samples import Samples
    from irl_ros.report.recorder import Recorder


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
    window.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    parser.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="resume from this file if it exists, and save to it; with no LOG, print its result",
    )
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from irl_ros.config import parse_config
    from irl_ros.config.files import naming, read_parameters
    from irl_ros.config.kinds import FLAG
    from irl_ros.config.shipped import find_file
    from irl_ros.core.findings import Code, Finding
    from irl_ros.core.learner import Learner
    from irl_ros.logs import read_samples
    from irl_ros.report.progress import progress_bar
    from irl_ros.report.terminal import describe
    from irl_ros.report.text import printable
    from irl_ros.result import to_json

    if not args.logs:
        from irl_ros.cli import held

        if window.condition(args):
            raise InputError("--from and --to choose rows of a LOG. Name one, or leave them out.")
        with _failure_named():
            return held.run(args)
    # Held back so that they neither break the bar nor bury an error.
    notes: list[str] = []
    path = None if args.params is None else find_file(args.params)
    parameters, doubts = (read_parameters(path, note=notes.append), []) if path else _guessed(args)
    notes += doubts
    rows = window.condition(args)
    with naming(path) if path else nullcontext():
        config, given = parse_config(parameters), parameters.get("use_sim_time")
        config = window.narrowed(config, rows)
        use_sim_time = None if given is None else FLAG.read(given, "use_sim_time")
        learner = Learner.from_config(config)
    suspects: list[Finding] = []
    read = partial(
        read_samples,
        config=config,
        note=notes.append,
        join=args.join,
        keep=learner.keep,
        suspect=suspects.append,
        use_sim_time=use_sim_time,
    )
    recorder = None
    if files := outputs.chosen(args):
        from irl_ros.report.recorder import Recorder

        inputs = [("the parameter file", path)] if path else []
        inputs += [("the log", log) for log in args.logs]
        inputs += outputs.checkpoints(args.checkpoint, config.checkpoint)
        outputs.check(files, inputs)
        recorder = Recorder(config)
    feed = partial(recorder.feed, learner) if recorder else learner.feed

    with ExitStack() as stack:
        checkpoint = None
        if args.checkpoint is not None:
            from irl_ros.checkpoint import Checkpoint

            checkpoint = stack.enter_context(closing(Checkpoint(args.checkpoint, config, learner)))
        with _failure_named():
            with progress_bar("Reading") as progress:
                for block in _new_samples(
                    args, config.signals.when, read, checkpoint, recorder, progress, notes.append
                ):
                    feed(block)
            for doubt in doubts:
                learner.keep(Finding(Code.UNSURE_ROLES, doubt, doubt))
            # Before the save, so that what cannot be solved never replaces a good checkpoint.
            estimate = learner.estimate()
            misfits = (Code.DYNAMICS_MISFIT, Code.POLICY_MISFIT, Code.MODEL_CONTRADICTED)
            if suspects and any(finding.code in misfits for finding in estimate.findings):
                for finding in suspects:
                    learner.keep(finding)
                estimate = learner.estimate()
        if checkpoint and (unsaved := checkpoint.save(learner)):
            notes.append(unsaved)
            finding = Finding(Code.UNSAVED_CHECKPOINT, unsaved)
            estimate = estimate.with_findings((*estimate.findings, finding))

    if recorder:
        recorder.finish(estimate)
    source = outputs.Source("fit", args.logs, path, notes, bool(checkpoint and checkpoint.resumed))
    with outputs.written_after(files, recorder, source):
        with suppress(BrokenPipeError):  # the result may still have a reader
            for note in notes:
                print(printable(note), file=sys.stderr)
        print(to_json(estimate, config) if args.json else describe(estimate))
    return 0


def _guessed(args: argparse.Namespace) -> tuple[dict[str, object], list[str]]:
    """Find the roles from the first run, and print them. Return also what is unsure."""
    from irl_ros.logs.recording import Timing
    from irl_ros.logs.survey import survey
    from irl_ros.report.progress import progress_bar
    from irl_ros.report.text import printable
    from irl_ros.roles.excerpt import Excerpt
    from irl_ros.roles.search import guess_roles
    from irl_ros.roles.starter import parameters, summary

    remedy = "Run irl inspect LOG --starter FILE, complete that file, and give it as --params."
    logs, excerpt = args.logs if args.join else args.logs[:1], Excerpt()
    if any(log.is_fifo() for log in logs):
        raise InputError("With no --params the log is read twice, so it cannot be a pipe.")
    try:
        with progress_bar("Finding the roles") as progress:
            signals = survey(logs, Timing(), progress, keep=excerpt.add)
    except InputError as error:
        if "signals.time" not in str(error):
            raise
        raise InputError(f"{error} That takes a parameter file. {remedy}") from None
    if not any(signal.rate for signal in signals):
        raise InputError(f"{logs[0]} has no time. {remedy}")
    guess = guess_roles(excerpt)
    if not guess.control:
        raise InputError(f"the roles in {logs[0]} cannot be told. {guess.doubts[0]} {remedy}")
    with suppress(BrokenPipeError):
        for line in summary(replace(guess, doubts=[])):
            print(printable(line), file=sys.stderr)
    doubts = [f"The signals' roles are unsure. {doubt}" for doubt in guess.doubts]
    return parameters(guess, Timing()), doubts


def _new_samples(
    args: argparse.Namespace,
    when: str | None,
    read: Callable[..., Iterator["Samples"]],
    checkpoint: "Checkpoint | None",
    recorder: "Recorder | None",
    progress: Callable[[float], None],
    note: Callable[[str], None],
) -> Iterator["Samples"]:
    """Yield the logs' samples, less those that the checkpoint or an earlier log has."""
    from irl_ros.logs.formats.registry import check_exists

    runs = [args.logs] if args.join else [[log] for log in args.logs]
    for log in args.logs:  # now, so that a misspelt last path does not cost a long read
        check_exists(log)
        if checkpoint and not (log.is_file() or log.is_dir()):
            raise InputError(
                f"{log} is a pipe, which a checkpoint could not recognise if it came again. "
                "Save the log to a file first."
            )
    sources = checkpoint.sources if checkpoint else []
    is_resumed = bool(checkpoint and checkpoint.resumed)
    if checkpoint and is_resumed:
        note(f"Resumed from {checkpoint.path}.")
    for index, logs in enumerate(runs):

        def advance(share: float, done: int = index) -> None:
            progress((done + share) / len(runs))

        blocks = read(logs, progress=advance)
        if recorder and is_resumed:
            blocks = recorder.overhear(blocks)
        # One run with no checkpoint has nothing to repeat, and is spared the checksum.
        if checkpoint or len(runs) > 1:
            from irl_ros.checkpoint.sources import unlearned

            blocks = unlearned(logs, blocks, sources, note, when)
        yield from blocks


@contextmanager
def _failure_named() -> Iterator[None]:
    from numpy.linalg import LinAlgError

    try:
        yield
    except (ArithmeticError, LinAlgError) as error:
        raise InputError(
            f"the samples could not be solved ({error}), and nothing was saved. Look for extreme "
            "values with irl inspect, and leave them out with signals.when."
        ) from None
