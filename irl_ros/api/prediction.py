"""How well a result explains a log that it has not seen. Nothing of the result is fitted again."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from irl_ros.api.answer import INTERNAL, Answer, FilePath, section
from irl_ros.api.fitting import failure_named, remark
from irl_ros.api.loops import known_loop, parameters_of
from irl_ros.api.results import opened, written
from irl_ros.api.sources import Note, logs_of, narrowed
from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.core.closed_loop.replay import Replay
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.diagnostics.data import COUNTS, why_too_few
from irl_ros.core.estimate import Estimate
from irl_ros.core.findings import Finding, Severity
from irl_ros.core.preprocess.preprocessor import Preprocessor
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.timing import RATE_CHANGE
from irl_ros.core.samples import Samples
from irl_ros.core.thresholds import NOTABLE
from irl_ros.errors import InputError
from irl_ros.logs import read_samples
from irl_ros.model.problem import build_problem
from irl_ros.report import outputs
from irl_ros.report.loop import score_text
from irl_ros.report.names import signals
from irl_ros.report.progress import progress_bar
from irl_ros.report.tables import plain_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A long log is replayed in parts of this many blocks, so that memory stays bounded.
_BLOCKS = 16
# What --from and --to have added to signals.when. It chose rows of the log that was fitted.
_WINDOW = re.compile(r"(?:\((.*)\) and )?t [<>]= [-+.e\d]+(?: and t <= [-+.e\d]+)?", re.DOTALL)


@dataclass(frozen=True, repr=False)
class Prediction(Answer):
    """Each score is 1 − residual variance / variance: 1 is perfect, and NaN is for no motion."""

    replay: Array  # (n,): of the state, simulated from the reference alone
    policy_fit: Array  # (m,): of the command, given the logged state
    samples: dict[str, int]  # as in a result
    config: Config = field(metadata=INTERNAL)
    own_replay: Array = field(metadata=INTERNAL)  # on the log that was fitted
    curves: Replay = field(metadata=INTERNAL)  # of the log's first part

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Return the replay over the log as a figure, and write it to any path."""
        outputs.check_libraries("--plot", "A plot")
        from irl_ros.report.replay_chart import replay_figure

        return written(replay_figure(self.curves, signals(self.config, "x")), path)

    def headline(self) -> str:
        replay, policy = (_text(np.fmin.reduce(own)) for own in (self.replay, self.policy_fit))
        return f"The lowest replay is {replay}, and the lowest fit of the policy {policy}."

    def details(self) -> Iterator[str]:
        states = zip(signals(self.config, "x"), self.replay, self.own_replay, strict=True)
        rows = [
            {"State": str(name), "This log": _text(new), "The fitted log": _text(own)}
            for name, new, own in states
        ]
        yield from section("Replay from the reference alone, where 1 is perfect", plain_table(rows))
        inputs = zip(signals(self.config, "u"), self.policy_fit, strict=True)
        rows = [{"Input": str(name), "This log": _text(score)} for name, score in inputs]
        yield from section("The policy's fit to the command, where 1 is perfect", plain_table(rows))
        count, excluded = self.samples["received"], self.samples["excluded"]
        yield from (
            "",
            f"{count:,} samples" + f", of which {excluded:,} were excluded" * bool(excluded),
        )


def predict(
    result: Estimate | FilePath, source: Any, rows: str | None = None, note: Note = remark
) -> Prediction:
    """See ``Estimate.predict``. The condition ``rows`` narrows ``signals.when``."""
    estimate, logs = opened(result), logs_of(source)
    config, findings = parameters_of(estimate), list[Finding]()
    if window := _WINDOW.fullmatch(config.signals.when or ""):
        config = replace(config, signals=replace(config.signals, when=window[1]))
    config = narrowed(config, rows)
    loop, n = known_loop(estimate, "predict with"), config.states
    preprocessor = Preprocessor(controller := controller_of(build_problem(config)))
    sums, first = np.zeros((4, n + config.inputs)), None
    with failure_named(), np.errstate(all="ignore"), progress_bar("Reading") as progress:
        blocks = read_samples(logs, config, progress, note, keep=findings.append)
        for record in _records(preprocessor, blocks):
            model = loop.model
            if not loop.is_whole:
                model = known_loop(estimate, "predict with", record).model
            _check_step(config, model.step, record.step)
            # The stored loop of a path follower is in its errors already.
            linearised = controller.linearize(replace(model, record=record))
            model = model if loop.is_whole else linearised
            record = linearised.record or record
            replay, fit = model.simulate(record), model.residuals(record)
            first = first or replay
            kept = np.isfinite(replay.replayed).all(axis=0)
            sums[:, :n] += _sums(replay.logged[:, kept], (replay.logged - replay.replayed)[:, kept])
            kept = fit.weights[-1] > 0
            sums[:, n:] += _sums(fit.observed[n:, kept], fit.residual[n:, kept])
        counts = preprocessor.counts(preprocessor.cutter.unfinished())
        count, total, squares, missed = sums
        if first is None or not count.any():
            raise InputError(f"there is nothing to predict. {why_too_few(counts, ())[1]}")
        variation = squares - total**2 / count
        scores = 1 - missed / np.where(variation > 1e-12 * squares, variation, np.nan)
    warnings = [each.text for each in findings if each.severity is Severity.DOUBT]
    if not loop.is_whole:
        warnings.append(
            "The result is from an earlier release. Its feedforward and its period were taken from "
            "this log, and any friction, deadband, backlash or rate limit is left out."
        )
    samples = {name: counts[name] for name in COUNTS}
    return Prediction(
        tuple(warnings), scores[:n], scores[n:], samples, config, estimate.replay, first
    )


def _records(preprocessor: Preprocessor, samples: Iterable[Samples]) -> Iterator[Record]:
    """Yield the preprocessed rows, in parts that each have one sampling rate."""

    def blocks() -> Iterator[Record]:
        for each in samples:
            yield from (block.rows for block in preprocessor.push(each).blocks)
        if last := preprocessor.cutter.unfinished():
            yield last.rows

    parts: list[Record] = []
    for rows in (rows for rows in blocks() if rows.valid.any()):
        if len(parts) == _BLOCKS or (
            parts and abs(np.log(rows.step / parts[0].step)) > np.log(RATE_CHANGE)
        ):
            yield parts[0].followed_by(*parts[1:])
            parts = []
        parts.append(rows)
    if parts:
        yield parts[0].followed_by(*parts[1:])


def _check_step(config: Config, own: float, logged: float) -> None:
    if config.dynamics.discrete and abs(logged / own - 1) > NOTABLE:
        raise InputError(
            f"the result's dynamics are for rows {own:.4g} s apart, and this log's are "
            f"{logged:.4g} s apart. Give a log at the same rate."
        )


def _sums(observed: Array, missed: Array) -> Array:
    """Return (4, signals): the count, the sum and the squares, and the squares of the miss."""
    parts = (observed**0, observed, observed**2, missed**2)
    return np.array([part.sum(axis=1) for part in parts])


def _text(score: float) -> str:
    return "unknown" if np.isnan(score) else score_text(score)
