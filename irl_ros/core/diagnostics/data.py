"""Findings about the samples themselves, and why there may be too few to fit."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from irl_ros.config import Config
from irl_ros.core.estimate import Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.repeats import is_repeated
from irl_ros.core.preprocess.track import Quality
from irl_ros.model.problem import Problem

_CAUSES = {
    "excluded": "fail signals.when, or lie outside --from and --to. Widen that",
    "not_finite": "have a value that is missing or not a number. Check signals",
    "unpaired": "had no command to pair with. Check signals.control",
    "overflow": "make a term or a feature overflow. Check the signals' units",
    "repeated_time": "repeat the time of the one before. Check the time stamps",
    "repeated_run": "repeat an earlier run. Record a new one",
    "outside_when": "fail policy.when. Widen the condition",
    "saturated": "are at a limit. Check control.min and control.max",
    "held": "repeat the command before them. Check signals.control, or move the agent",
}
# The keys of ``Estimate.samples``.
COUNTS = ("received", *_CAUSES, "spikes", "outliers", "restarted", "episodes")
UNSEARCHED = Finding(
    Code.UNFITTED_ELEMENT,
    "The search for the loop's elements failed on these samples, so the policy is untested. Record "
    "more motion.",
)


def why_too_few(counts: Mapping[str, int], changes: Sequence[float]) -> tuple[Status, str]:
    """Return the status and its reason when there is nothing to fit."""
    if not counts["received"]:
        return Status.WAITING, "No samples yet. Start the agent, or check the names in signals."
    if changes:
        return Status.UNINFORMATIVE, (
            f"The agent changed at t = {changes[-1]:.2f} s, and too few samples have come since. "
            "Keep recording."
        )
    cause = max(_CAUSES, key=counts.__getitem__)
    if counts[cause] > counts["received"] / 2:
        return Status.UNINFORMATIVE, f"Most of the samples {_CAUSES[cause]}."
    return Status.UNINFORMATIVE, "There are too few samples to fix anything. Keep recording."


def data_findings(
    problem: Problem,
    counts: Mapping[str, int],
    quality: Quality,
    changes: Sequence[float],
    failed: float | None,
) -> Iterator[Finding]:
    names = signal_names(problem.config)
    if changes:
        yield Finding(
            Code.CHANGE,
            f"The agent's dynamics or policy changed at t = {changes[-1]:.2f} s. The estimate uses "
            "only what came after.",
        )
    if failed is not None:
        yield Finding(
            Code.UNSOLVABLE,
            f"Some samples before t = {failed:.2f} s could not be fitted, and were left out. Look "
            "there for extreme values.",
        )
    if counts["repeated_run"]:
        yield Finding(
            Code.REPEATED_RUN,
            f"{counts['repeated_run']:,} samples repeat an earlier run exactly, as those of a bag "
            "that loops do. They count once.",
        )
    if counts["overflow"]:
        yield Finding(
            Code.OVERFLOW,
            f"Left out {counts['overflow']:,} of the samples, at which a term of the dynamics or a "
            "feature of the policy overflows or has no value. Check the signals and their units.",
        )
    if quality.bad_runs:
        places = "; ".join(
            f"{' and '.join(names[row] for row in run.signals)} at t = {run.time:.2f} s"
            for run in quality.bad_runs
        )
        yield Finding(
            Code.OUTLIERS,
            f"Left out {counts['outliers']:,} of the samples, in short runs that are far out of "
            "range, frozen, or at odds with the policy of all the others. "
            f"The first are: {places}.",
        )
    for row in np.flatnonzero(is_repeated(quality.repeats)):
        yield Finding(
            Code.REPEATED_STATE,
            f"{names[row]} repeats its value on new times while it moves, so it is logged or "
            "published faster than it is measured. That biases the cost, often by more than its "
            "interval. Record each measurement once, with its own time.",
        )


def signal_names(config: Config) -> list[str]:
    """Return what to call each of x, u and x_d: the user's own text, where there is one."""
    signals = config.signals
    references = [
        f"the reference of x{index + 1}" if text == "0" else text
        for index, text in enumerate(signals.reference)
    ]
    return [*signals.state, *signals.control, *references, *signals.feedforward]
