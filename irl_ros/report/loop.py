"""The loop, its replay and the other readings of a result, in words."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from irl_ros.core.estimate import Estimate
from irl_ros.report.text import rounded, with_std

READINGS = {
    "discrete": "If the gain came from a discrete LQR",
    "continuous": "If the gain came from a continuous LQR",
    "measured": "For the measured plant",
    "compensated": "If the gain was made to allow for the delay",
}
_COST = ("w_q", "w_n", "w_r")
_TIMES = {"delay": "Delay", "lag": "Actuator lag", "filter": "Filter on the rates"}
_BY_SIGNAL = {
    "delays": "Delay, in seconds, of",
    "min": "Lower limit of",
    "max": "Upper limit of",
    "rate_limit": "Rate limit (per second) of",
    "deadband": "Deadband of",
    "friction": "Friction, as a deceleration, on",
    "encoder_step": "Encoder step of",
}


def element_lines(loop: Mapping[str, Any], spread: float = 1) -> Iterator[str]:
    """Yield a line for each element of the loop. Each ± is ``spread`` standard errors."""
    for key, name in _TIMES.items():
        if loop[key]:
            half = 1000 * spread * loop[f"{key}_std"]
            yield f"{name}: {with_std(1000 * loop[key], half)} ms"
    # An element that has no wording here goes by its key.
    others = {
        key: f"{key.replace('_', ' ').capitalize()} of"
        for key, value in loop.items()
        if isinstance(value, Mapping) and key not in (*_BY_SIGNAL, "filters")
        if not key.endswith("_std")
    }
    for key, name in (_BY_SIGNAL | others).items():
        for signal, value in loop.get(key, {}).items():
            std = loop.get(f"{key}_std", {}).get(signal, 0)
            yield f"{name} {signal}: {with_std(value, spread * std)}"
    if rows := loop.get("rows_late"):
        count = f"{abs(rows)} row{'s' * (abs(rows) > 1)}"
        yield f"The command is logged {count} {'late' if rows > 0 else 'early'}"
    if "ramp" in loop:
        yield "The command changes between rows, so the log is slower than the controller"


def score_text(score: float) -> str:
    """Write a replay. How far it is below zero only says how fast the simulation ran away."""
    return "below 0" if score < 0 else f"{score:.3f}"


def loop_lines(estimate: Estimate) -> list[str]:
    """Return the elements and the replay, or nothing if the loop was not searched."""
    if estimate.loop is None:
        return []
    lines = list(element_lines(estimate.loop)) or ["No delay, lag, filter, limit or friction found"]
    scores = [
        f"x{k} {score_text(score)}"
        for k, score in enumerate(estimate.replay, 1)
        if math.isfinite(score)
    ]
    return lines + [f"Replay from the reference, where 1 is perfect: {', '.join(scores)}"] * bool(
        scores
    )


def other_costs(estimate: Estimate) -> list[str]:
    """Return a line for each other reading, and for the nearest valid cost."""
    costs = [(READINGS[item["reading"]], item) for item in estimate.alternatives]
    if estimate.nearest:
        costs.append(
            (f"The nearest valid cost (regret {estimate.nearest['regret']:.2%})", estimate.nearest)
        )
    return [
        f"{name}: " + ", ".join(f"{key} = {_listed(cost[key])}" for key in _COST if key in cost)
        for name, cost in costs
    ]


def _listed(values: Iterable[float]) -> str:
    return "(" + ", ".join(rounded(float(f"{value:.4g}")) for value in values) + ")"
