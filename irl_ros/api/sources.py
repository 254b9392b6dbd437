"""From what the user gave to logs, and to the parameters that they are read with."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from irl_ros.config import Config, parse_config
from irl_ros.config.files import Parameters, given_parameters, naming
from irl_ros.config.kinds import FLAG
from irl_ros.core.diagnostics.causes.unknown import unsure_roles
from irl_ros.core.findings import Finding
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError
from irl_ros.logs.description import with_description
from irl_ros.logs.recording import Place, Timing
from irl_ros.model.mechanism import pinocchio
from irl_ros.report.progress import progress_bar

Note = Callable[[str], None]
_REMEDY = "Run irl inspect LOG --starter FILE, complete that file, and give it as --params."


@dataclass(frozen=True)
class Setup:
    """All that a fit needs beside its logs."""

    config: Config
    learner: Learner  # a new one
    path: Path | None  # of the parameter file
    use_sim_time: bool | None
    doubts: Sequence[Finding]  # about roles that were guessed


def logs_of(source: Any) -> list[Place]:
    """Return the logs that a path, a DataFrame, a mapping of arrays, or a list of those is."""
    is_several = isinstance(source, list | tuple | Iterator)
    logs: list[Place] = []
    for number, each in enumerate(source if is_several else [source], 1):
        if isinstance(each, str | os.PathLike):
            logs.append(Path(each).expanduser())
        elif isinstance(each, Mapping) or (hasattr(each, "iloc") and hasattr(each, "columns")):
            from irl_ros.logs.memory import in_memory

            kind = "arrays" if isinstance(each, Mapping) else "DataFrame"
            logs.append(in_memory(f"{kind} {number}" if is_several else f"the {kind}", each))
        else:
            raise InputError(
                f"a log cannot be read from a {type(each).__name__}. Give a path, a DataFrame, a "
                "mapping such as {'time': t, 'x': x, 'u': u}, or a list of those."
            )
    if not logs:
        raise InputError("the list of logs is empty. Give at least one.")
    return logs


def set_up(
    first: Sequence[Place], parameters: Parameters, note: Note, tell: Note, rows: str | None = None
) -> Setup:
    """Check the parameters. Unless a file or a mapping names the roles, guess them.

    They are guessed from the ``first`` run, and ``tell`` gets the lines that show the guess. The
    condition ``rows`` narrows ``signals.when``.
    """
    given, path = given_parameters(parameters, note)
    doubts: list[Finding] = []
    if not (path or given.keys() & {"signals.state", "signals.control"}):
        guessed, doubts = _guessed(first, given, tell)
        given = guessed | given
    for doubt in doubts:
        note(doubt.text)
    with naming(path) if path else nullcontext():
        config, flag = narrowed(parse_config(given), rows), given.get("use_sim_time")
        use_sim_time = None if flag is None else FLAG.read(flag, "use_sim_time")
        config = with_description(config, first)
        if config.dynamics.urdf:
            pinocchio()  # so that its absence does not cost a long read
        return Setup(config, Learner.from_config(config), path, use_sim_time, doubts)


def narrowed(config: Config, rows: str | None) -> Config:
    """Return the parameters with one more condition in ``signals.when``."""
    own = config.signals.when
    when = f"({own}) and {rows}" if own and rows else own or rows
    return replace(config, signals=replace(config.signals, when=when))


def _guessed(
    logs: Sequence[Place], given: Mapping[str, object], tell: Note
) -> tuple[dict[str, object], list[Finding]]:
    """Return the roles that a run shows, and what is unsure about them."""
    from irl_ros.logs.survey import survey
    from irl_ros.roles.excerpt import Excerpt
    from irl_ros.roles.search import guess_roles
    from irl_ros.roles.starter import parameters, summary

    if any(isinstance(log, Path) and log.is_fifo() for log in logs):
        raise InputError("With no --params the log is read twice, so it cannot be a pipe.")
    clock = {f"signals.{key}" for key in ("time", "time_unit", "period")} & given.keys()
    anyone = {"signals.state": "x", "signals.control": "u"}
    own = parse_config(anyone | {name: given[name] for name in clock}).signals
    timing, excerpt = Timing(own.time, own.time_unit, own.period), Excerpt()
    is_file = isinstance(logs[0], Path)
    remedy = _REMEDY if is_file else "Name the signals among the parameters."
    try:
        with progress_bar("Finding the roles") as progress:
            signals = survey(logs, timing, progress, keep=excerpt.add)
    except InputError as error:
        if "signals.time" not in str(error) or not is_file:
            raise
        raise InputError(f"{error} That takes a parameter file. {remedy}") from None
    if not any(signal.rate for signal in signals):
        raise InputError(f"{logs[0]} has no time. {remedy if is_file else 'Set signals.period.'}")
    guess = guess_roles(excerpt)
    if not guess.control:
        raise InputError(f"the roles in {logs[0]} cannot be told. {guess.doubts[0]} {remedy}")
    for line in summary(replace(guess, doubts=[])):
        tell(line)
    doubts = [unsure_roles(doubt, doubt in guess.of_fit) for doubt in guess.doubts]
    return parameters(guess, timing), doubts
