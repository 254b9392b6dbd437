"""The detail behind the status, for /diagnostics."""

import json
from collections.abc import Iterable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Severity

SIGNALS, ESTIMATE = "signals", "estimate"
_SOUND = (Status.CONVERGED, Status.CONVERGING)
# Fields of an estimate that are one number, written as "nan" while unknown.
_NUMBERS = ("time", "gain_error", "bellman_residual")
# Keys of a result that are written as in `irl fit --json`.
_JSON = ("trusted", "verdicts", "axes", "replay", "loop", "alternatives", "nearest", "linear")
_BETWEEN = "; "  # as in the labels of the array topics


def signals_status(
    node_name: str, problems: Sequence[str], statistics: Mapping[str, float]
) -> DiagnosticStatus:
    """Whether the robot's topics are heard: rates, counts, and the cause of any trouble."""
    values = [(key, f"{round(value, 1):.12g}") for key, value in statistics.items()]
    values += _numbered("problem", problems)
    quiet = "Receiving samples." if statistics["samples"] else "No samples yet."
    return _status(node_name, SIGNALS, not problems, " ".join(problems) or quiet, values)


def estimate_status(node_name: str, estimate: Estimate) -> DiagnosticStatus:
    """How far the estimate can be trusted, and which samples it rests on."""
    values = [("status", estimate.status.value)]
    result = estimate.to_dict()
    values += [(name, json.dumps(result[name])) for name in _JSON]
    values += [(name, repr(float(getattr(estimate, name)))) for name in _NUMBERS]
    values += [("free", _BETWEEN.join(estimate.free))]
    values += [("changes", _BETWEEN.join(repr(float(time)) for time in estimate.changes))]
    values += [(f"samples {cause}", str(count)) for cause, count in estimate.samples.items()]
    values += _numbered("warning", estimate.warnings)
    values += [("findings", json.dumps(result["findings"]))]
    sound = estimate.status in _SOUND and not any(
        item.severity is Severity.DOUBT or item.code is Code.UNSAVED_CHECKPOINT
        for item in estimate.findings
    )
    return _status(node_name, ESTIMATE, sound, estimate.reason, values)


def _numbered(word: str, sentences: Iterable[str]) -> list[tuple[str, str]]:
    return [(f"{word} {number}", text) for number, text in enumerate(sentences, 1)]


def _status(
    node_name: str, subject: str, sound: bool, message: str, values: list[tuple[str, str]]
) -> DiagnosticStatus:
    # Never ERROR: robots stop on that, and this node only listens.
    return DiagnosticStatus(
        level=DiagnosticStatus.OK if sound else DiagnosticStatus.WARN,
        name=f"{node_name}: {subject}",
        message=message,
        hardware_id=node_name,
        values=[KeyValue(key=key, value=value) for key, value in values],
    )
