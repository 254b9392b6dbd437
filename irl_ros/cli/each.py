"""``irl fit --each``: a result for each log, in the order given, on all cores."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path

from irl_ros.api.fitting import learn
from irl_ros.api.sources import set_up
from irl_ros.cli import window
from irl_ros.config import load_config
from irl_ros.config.arm import urdf_topic
from irl_ros.config.shipped import find_file
from irl_ros.errors import InputError
from irl_ros.report import outputs
from irl_ros.report.progress import progress_bar
from irl_ros.report.tables import cost_cells, plain_table
from irl_ros.report.text import say
from irl_ros.report.wording import trust
from irl_ros.result import to_json


@dataclass(frozen=True)
class _Row:
    """What became of one log."""

    line: str  # of JSON
    cells: dict[str, str]
    remark: str = ""  # why it has no result, or no trusted one
    has_failed: bool = False


def run(args: argparse.Namespace) -> int:
    others = {"--join": args.join, "--checkpoint": args.checkpoint, **outputs.chosen(args)}
    for flag in filter(others.get, others):
        raise InputError(f"{flag} is for one result, and --each gives several. Remove one.")
    if not args.logs:
        raise InputError("--each needs the logs to fit. Name at least one LOG.")
    rows = window.condition(args)
    # A bad file would fail every log alike. A URDF on a topic is each log's own.
    if args.params is not None and not urdf_topic(load_config(find_file(args.params))):
        set_up([], args.params, say, say, rows)
    done: dict[int, _Row] = {}
    try:
        _fit_all(partial(_fit, args.params, rows), args.logs, done)
    finally:  # after Ctrl-C too
        _show([(args.logs[index], done[index]) for index in sorted(done)], args.json)
    if failed := sum(row.has_failed for row in done.values()):
        raise InputError(f"{failed} of {len(done)} logs could not be fitted. The rest are whole.")
    return 0


def _fit(parameters: str | None, rows: str | None, log: Path) -> _Row:
    notes: list[str] = []
    try:
        with redirect_stderr(StringIO()):  # where a bar of its own would be drawn
            setup = set_up([log], parameters, notes.append, notes.append, rows)
            estimate = learn([[log]], setup, notes.append)
    except InputError as error:
        return _failed(log, str(error))
    except Exception as error:  # whatever it is, the other logs go on
        return _failed(log, f"{type(error).__name__}: {error}")
    cells = {"Status": f"{estimate.status} ({trust(estimate)})"} | cost_cells(
        estimate, setup.config
    )
    if parameters is None:
        roles = setup.config.signals
        cells["State; command"] = f"{', '.join(roles.state)}; {', '.join(roles.control)}"
    remark = "" if estimate.trusted else estimate.reason
    if estimate.changes:
        remark = f"The row is for t > {estimate.changes[-1]:.2f} s, after a change. {remark}"
    return _Row(to_json(estimate, setup.config, log=str(log)), cells, remark.strip())


def _failed(log: Path, cause: str) -> _Row:
    return _Row(json.dumps({"log": str(log), "error": cause}), {"Status": "error"}, cause, True)


def _fit_all(fit: Callable[[Path], _Row], logs: Sequence[Path], done: dict[int, _Row]) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    _in_pool(fit, logs, range(len(logs)), cores or 1, done)
    # A process that dies, as for lack of memory, takes the pool with it.
    for index in (index for index in range(len(logs)) if index not in done):
        _in_pool(fit, logs, [index], 1, done)
        done.setdefault(index, _failed(logs[index], "its process died, perhaps out of memory."))


def _in_pool(
    fit: Callable[[Path], _Row],
    logs: Sequence[Path],
    chosen: Sequence[int],
    cores: int,
    done: dict[int, _Row],
) -> None:
    # Ctrl-C then ends each process at once, and with no traceback.
    pool = ProcessPoolExecutor(
        min(cores, len(chosen)), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_DFL)
    )
    try:
        # The processes start before the bar's thread, which a fork must not copy.
        jobs = {pool.submit(fit, logs[index]): index for index in chosen}
        with progress_bar(f"Fitting {len(logs)} logs") as progress:
            for job in as_completed(jobs):
                if not job.exception():
                    done[jobs[job]] = job.result()
                progress(len(done) / len(logs))
    except BrokenProcessPool:
        pass
    finally:
        pool.shutdown(cancel_futures=True)


def _show(rows: Sequence[tuple[Path, _Row]], as_json: bool) -> None:
    if as_json:
        print("".join(f"{row.line}\n" for _, row in rows), end="")
    elif rows:
        print(*plain_table([{"Log": str(log)} | row.cells for log, row in rows]), sep="\n")
    sys.stdout.flush()
    for log, row in rows:
        if row.has_failed or (row.remark and not as_json):
            say(row.remark if row.remark.startswith(str(log)) else f"{log}: {row.remark}")
