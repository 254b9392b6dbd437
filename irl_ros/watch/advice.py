"""What to do next, for someone who stands beside the robot: which axis to move, and for how long.

A standard error falls as 1/√N under the same motion, and in proportion to the size of the moves.
"""

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from irl_ros.core.estimate import Status
from irl_ros.core.findings import Code, Severity
from irl_ros.report.weights import INTERVAL, cost_weights
from irl_ros.result import Result
from irl_ros.signals.assemble import Assembler

# The standard error to aim for, as a share of its weight: that of the status `converged`.
AIM = 0.05
_NAMED = 3  # goals in one sentence
_STATE = re.compile(r"\b[ex](\d+)\b")
_NAME = re.compile(r"\w+")


def advice(result: Result, node: str | None) -> Iterator[str]:
    """Yield sentences, the most pressing first. ``node`` is None if the user cannot call it."""
    estimate, problems = result.estimate, result.keys.get("topics", {}).get("problems", [])
    yield from (text for text in problems if text not in estimate.warnings)
    has_doubt = any(finding.severity is Severity.DOUBT for finding in estimate.findings)
    if estimate.trusted:
        yield "The cost needs no more data."
        if node:
            yield f"To keep the result, run: ros2 service call {node}/save std_srvs/srv/Trigger"
    elif estimate.status is Status.WAITING:
        yield f"Start the robot. {_move(result, [])}"
    elif any(finding.code is Code.STALE_POLICY for finding in estimate.findings):
        yield f"The weights below may be those of an earlier controller. {_move(result, [])}"
    elif estimate.status is Status.UNINFORMATIVE and estimate.verdicts["policy"] != "rejected":
        yield _move(result, _unfixed_states(result))
    elif estimate.status is not Status.CONVERGING or has_doubt:
        yield "More of the same data is unlikely to help. Deal with the cause that this page names."
    elif result.config.method == "paper":  # whose intervals hold the laws' lag, not only noise
        yield "Keep the robot moving, and give the paper's laws time to settle."
    else:
        yield from _more_data(result)


def duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def _more_data(result: Result) -> Iterator[str]:
    """Name the least precise weight, and the data that would make it precise."""
    rough = [
        (label, weight)
        for label, weight in cost_weights(result.estimate, result.config)
        if weight.std > AIM * abs(weight.value)
    ]
    # A weight that may be zero has no relative error.
    clear = [pair for pair in rough if abs(pair[1].value) > INTERVAL * pair[1].std]
    if not rough:
        yield f"{_move(result, [])} Then follow the advice above."
        return
    label, weight = max(clear, key=lambda p: p[1].std / abs(p[1].value), default=rough[0])
    yield _move(result, _states([weight.name]))
    if clear:
        error = weight.std / abs(weight.value)
        now, aim = f"has a standard error of {error:.0%}", f"Bringing that to {AIM:.0%}"
        factor = (error / AIM) ** 2
    else:
        now, aim, factor = "cannot yet be told from zero", "Halving its interval", 4
    seconds = (factor - 1) * _seconds_learned(result)
    more = f", or {duration(seconds)} more of the same motion" if math.isfinite(seconds) else ""
    yield (
        f"The weight of {label} {now}. {aim} takes about {float(f'{factor:.2g}'):g} times the data "
        f"so far{more}. Moves twice as large need a quarter of the data."
    )
    if 0 < len(clear) < len(rough):
        yield "Other weights cannot yet be told from zero, and may take longer."


def _seconds_learned(result: Result) -> float:
    """Return the seconds of data behind the estimate, or NaN if the topics do not tell."""
    estimate, rate = result.estimate, result.keys.get("topics", {}).get("sample_rate")
    seconds = estimate.samples.get("received", 0) / rate if rate else math.nan
    since = estimate.time - estimate.changes[-1] if estimate.changes else math.nan
    return since if 0 < since < seconds else seconds


def _states(texts: Iterable[str]) -> list[int]:
    """Return the states that these features name, counted from 0."""
    return sorted({int(number) - 1 for text in texts for number in _STATE.findall(text)})


def _unfixed_states(result: Result) -> list[int]:
    """Return the states whose gain the data leave open, or else those whose equation they do."""
    estimate = result.estimate
    features = np.array(estimate.features["w_u"])[np.isnan(estimate.w_u).any(axis=1)]
    unknown = {name for name, value in estimate.theta.items() if math.isnan(value)}
    return _states(features) or [
        k for k, text in enumerate(estimate.equations) if unknown & set(_NAME.findall(text))
    ]


def _move(result: Result, states: list[int]) -> str:
    """Say which goals move these states. With no states, it names every goal."""
    signals, estimate = result.config.signals, result.estimate
    if signals.path:
        return (
            f"Let the base drive, and send plans on {signals.path} that start some centimetres "
            "beside it, to the left and to the right."
        )
    goals = [k for k, entry in enumerate(Assembler(result.config).reference) if entry.names]
    if not goals:
        names = ", ".join(signals.state[k] for k in states) or "the robot"
        return (
            f"Push {names} away from rest and let go, several times and in both directions. If "
            "the robot has a goal, name it in signals.reference and move that."
        )
    # A state with no goal of its own, such as a velocity, moves with those that share its input.
    acts = np.abs(estimate.w_u) > 2 * INTERVAL * estimate.w_u_std
    by_input = [_states(np.array(estimate.features["w_u"])[column]) for column in acts.T]
    coupled = {k for group in by_input if set(group) & set(states) for k in group}
    chosen = [k for k in goals if k in states] or [k for k in goals if k in coupled] or goals
    named = chosen[:_NAMED]
    steps = "; ".join(f"{signals.state[k]}, by stepping {signals.reference[k]}" for k in named)
    steps += f"; and {len(chosen) - _NAMED} more" * (len(chosen) > _NAMED)
    alone = ", one goal at a time" * (len(chosen) > 1)
    return f"Move {steps}. Make large, sudden steps in both directions{alone}."
