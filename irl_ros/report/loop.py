"""The loop, its replay and the other readings of a result, in words."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from irl_ros.core.estimate import Estimate
from irl_ros.report.text import figures, rounded, with_std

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
    "state_min": "Lower limit of",
    "state_max": "Upper limit of",
    "integral_min": "Lower clamp on the integral term of",
    "integral_max": "Upper clamp on the integral term of",
    "backlash": "Backlash of",
    "friction": "Friction, as a deceleration, on",
    "encoder_step": "Encoder step of",
}
_FILTERS = {"command_filter": "Filter on the command", "goal_filter": "Filter on the goal"}
_WORDED = (*_BY_SIGNAL, *_FILTERS, "filters", "shifts")


def element_lines(loop: Mapping[str, Any], spread: float = 1) -> Iterator[str]:
    """Yield a line for each element of the loop. Each ± is ``spread`` standard errors."""
    for key, name in _TIMES.items():
        if loop[key]:
            half = 1000 * spread * loop[f"{key}_std"]
            yield f"{name}: {with_std(1000 * loop[key], half)} ms"
    for key, name in _FILTERS.items():
        if key in loop:
            yield f"{name}: {_filter_text(loop[key])}"
    # An element that has no wording here goes by its key.
    others = {
        key: f"{key.replace('_', ' ').capitalize()} of"
        for key, value in loop.items()
        if isinstance(value, Mapping) and key not in _WORDED
        if not key.endswith("_std")
    }
    for key, name in (_BY_SIGNAL | others).items():
        for signal, value in loop.get(key, {}).items():
            std = loop.get(f"{key}_std", {}).get(signal, 0)
            yield f"{name} {signal}: {with_std(value, spread * std)}"
    if rows := loop.get("rows_late"):
        yield f"The command is logged {_shift_text(rows)}"
    yield from _shift_lines(loop.get("shifts", {}))
    if "jitter" in loop:
        yield f"The delay varies by {1000 * loop['jitter']:.2g} ms from one command to the next"
    if "ramp" in loop:
        yield "The command changes between rows, so the log is slower than the controller"


def bound_name(bound: Mapping[str, Any]) -> str:
    """Name one of the ``bounds`` in a result's ``mpc``."""
    what = f"the rate of {bound['signal']}" if bound["kind"] == "rate" else bound["signal"]
    return f"{'Upper' if bound['side'] == 'max' else 'Lower'} bound on {what}"


def plan_lines(mpc: Mapping[str, Any] | None, spread: float = 1) -> Iterator[str]:
    """Yield a line for an MPC's plan, and one for each of its bounds."""
    if not mpc:
        return
    preview = ", with a preview of the reference" * mpc["preview"]
    yield f"The MPC plans over {mpc['horizon']} periods{preview}"
    for bound in mpc["bounds"]:
        value = with_std(bound["value"], spread * bound["std"]) + " (given)" * bound["given"]
        yield f"{bound_name(bound)}: {value}, active in {100 * bound['active']:.3g} % of the plans"


def _shift_lines(shifts: Mapping[str, float]) -> Iterator[str]:
    """Yield one line for all the signals that share a shift."""
    groups: dict[str, list[str]] = {}
    for signal, rows in shifts.items():
        if rows and math.isfinite(rows):
            name = f"the goal of x{signal[2:]}" if signal.startswith("xd") else signal
            groups.setdefault(_shift_text(rows), []).append(name)
    for shift, (*others, last) in groups.items():
        names = f"{', '.join(others)} and {last}" if others else last
        yield f"The log has {names} {shift}"


def _shift_text(rows: float) -> str:
    count = f"{abs(rows):.3g}"
    return f"{count} row{'s' * (count != '1')} {'late' if rows > 0 else 'early'}"


def _filter_text(parts: Mapping[str, Any]) -> str:
    """Write a filter's delay of a slow signal, and its coefficients as scipy's lfilter has them."""
    kind = "lead" if parts["delay"] < 0 else "delay"
    return (
        f"a {kind} of {figures(1000 * abs(parts['delay']))} ms, with numerator "
        f"{_listed(parts['numerator'], 6)} and denominator {_listed(parts['denominator'], 6)} "
        "in powers of 1/z"
    )


def score_text(score: float) -> str:
    """Write a replay. How far it is below zero only says how fast the simulation ran away."""
    return "below 0" if score < 0 else f"{score:.3f}"


def loop_lines(estimate: Estimate) -> list[str]:
    """Return the elements and the replay, or nothing if the loop was not searched."""
    if estimate.loop is None:
        return []
    lines = [*plan_lines(estimate.mpc), *element_lines(estimate.loop)]
    lines = lines or ["No delay, lag, filter, limit or friction found"]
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


def _listed(values: Iterable[float], digits: int = 4) -> str:
    return "(" + ", ".join(rounded(float(f"{value:.{digits}g}")) for value in values) + ")"
