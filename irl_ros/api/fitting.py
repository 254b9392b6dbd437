"""From logs to an estimate."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from irl_ros.api.sources import Note, Setup, logs_of, set_up
from irl_ros.checkpoint.sources import Source, unlearned
from irl_ros.config.files import Parameters
from irl_ros.core.estimate import Estimate
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.selection import Selector
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.logs import read_samples
from irl_ros.logs.formats.registry import check_exists
from irl_ros.logs.recording import Place
from irl_ros.report.progress import progress_bar

if TYPE_CHECKING:
    from irl_ros.checkpoint import Checkpoint
    from irl_ros.report.recorder import Recorder

# Remarks that are no findings, such as the unit that was taken for the time.
remark = logging.getLogger("irl_ros").info
_MISFITS = (Code.DYNAMICS_MISFIT, Code.POLICY_MISFIT, Code.MODEL_CONTRADICTED)


def fit(source: Any, parameters: Parameters = None) -> Estimate:
    """Learn the cost behind a log, as ``irl fit`` does.

    ``source`` is a path, a DataFrame or a mapping of arrays, or a list of those as separate
    episodes. ``parameters`` is a mapping, or the path of a parameter file. With no
    ``signals.state`` and ``signals.control``, the signals' roles are found from the data.
    """
    logs = logs_of(source)
    return learn([[log] for log in logs], set_up(logs[:1], parameters, remark, remark), remark)


def read(source: Any, parameters: Parameters = None) -> Samples:
    """Return the aligned ``time``, ``state``, ``control``, ``reference`` and ``feedforward``.

    The arguments are those of ``fit``. Each array has a row for each sample that passes
    ``signals.when``, with NaN for what is missing. Each log's time starts anew.
    """
    logs = logs_of(source)
    setup = set_up(logs[:1], parameters, remark, remark)
    blocks = list(read_samples(logs, setup.config, note=remark, use_sim_time=setup.use_sim_time))
    kept = np.concatenate(list(map(Selector(setup.config).select, blocks)))
    names = ["time", "state", "control", "reference"]
    names += ["feedforward"] * bool(setup.config.signals.feedforward)
    arrays: dict[str, Any] = {
        n: np.concatenate([getattr(b, n) for b in blocks])[kept] for n in names
    }
    return Samples(**arrays)


def learn(
    runs: Sequence[Sequence[Place]],
    setup: Setup,
    note: Note,
    checkpoint: "Checkpoint | None" = None,
    recorder: "Recorder | None" = None,
) -> Estimate:
    """Feed the runs to the setup's learner, and solve. The logs of one run are its columns."""
    learner, suspects = setup.learner, list[Finding]()
    reader = partial(
        read_samples,
        config=setup.config,
        note=note,
        join=True,
        keep=learner.keep,
        suspect=suspects.append,
        use_sim_time=setup.use_sim_time,
    )
    feed = partial(recorder.feed, learner) if recorder else learner.feed
    with failure_named():
        with progress_bar("Reading") as progress:
            for block in _new_samples(runs, setup, reader, checkpoint, recorder, progress, note):
                feed(block)
        for doubt in setup.doubts:
            learner.keep(doubt)
        estimate = learner.estimate()
        if suspects and any(finding.code in _MISFITS for finding in estimate.findings):
            for finding in suspects:
                learner.keep(finding)
            estimate = learner.estimate()
    return estimate


def _new_samples(
    runs: Sequence[Sequence[Place]],
    setup: Setup,
    reader: Callable[..., Iterator[Samples]],
    checkpoint: "Checkpoint | None",
    recorder: "Recorder | None",
    progress: Callable[[float], None],
    note: Note,
) -> Iterator[Samples]:
    """Yield the runs' samples, less those that the checkpoint or an earlier log has."""
    # Now, so that a misspelt last path does not cost a long read.
    for log in (log for logs in runs for log in logs if isinstance(log, Path)):
        check_exists(log)
        if checkpoint and not (log.is_file() or log.is_dir()):
            raise InputError(
                f"{log} is a pipe, which a checkpoint could not recognise if it came again. "
                "Save the log to a file first."
            )
    sources: list[Source] = checkpoint.sources if checkpoint else []
    is_resumed = bool(checkpoint and checkpoint.resumed)
    if checkpoint and is_resumed:
        note(f"Resumed from {checkpoint.path}.")
    for index, logs in enumerate(runs):

        def advance(share: float, done: int = index) -> None:
            progress((done + share) / len(runs))

        blocks = reader(logs, progress=advance)
        if recorder and is_resumed:
            blocks = recorder.overhear(blocks)
        # One run with no checkpoint has nothing to repeat, and is spared the checksum.
        if (checkpoint or len(runs) > 1) and (files := [x for x in logs if isinstance(x, Path)]):
            blocks = unlearned(files, blocks, sources, note, setup.config.signals.when)
        yield from blocks


@contextmanager
def failure_named() -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise InputError(
            f"the samples could not be solved ({error}), and nothing was saved. Look for extreme "
            "values with irl inspect, and leave them out with signals.when."
        ) from None
