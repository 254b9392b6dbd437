"""What the search found, as the result's ``loop`` and as findings."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from irl_ros.core.findings import Code, Finding
from irl_ros.core.loop.candidates import FRICTION
from irl_ros.core.loop.find import Search
from irl_ros.core.loop.fit import DELAY, LAG, RAMP, SKEW, Fault
from irl_ros.core.loop.found import Found
from irl_ros.core.loop.sensors import encoder_step
from irl_ros.model.problem import Problem

# A ramp past this share is that of a command with no cycles to count.
SMOOTH = 0.95


def _value(found: Found, fault: Fault) -> tuple[float, float]:
    """Return a fault's value and deviation. One that is absent is zero, within what could hide."""
    fit = found.fit
    if fault in fit.free:
        place = len(fit.linear) + fit.free.index(fault)
        std = float(np.sqrt(abs(found.covariance[place, place])))
        return (fit.faults[fault] if fault in found.faults else 0.0), std
    if fault in fit.faults:
        return fit.faults[fault], 0.0
    # Until a delay is fitted, a small lag looks just like one.
    hidden = {item.fault: item.std for item in found.absent}
    return 0.0, hidden.get(fault, hidden.get(DELAY, np.nan) if fault == LAG else np.nan)


def describe(search: Search, found: Found) -> dict[str, Any]:
    """Return the ``loop`` of a result. Past the first six, a key is there only if it was found."""
    fit, controller = found.fit, search.controller
    record = controller.record
    (delay, delay_std), (lag, lag_std) = _value(found, DELAY), _value(found, LAG)
    unfiltered = [(0.0, pair.filter_std) for pair in search.seen]
    latest = max(search.filters.values() or unfiltered, default=(0.0, np.nan))
    loop: dict[str, Any] = {
        "delay": delay - controller.rows_late * record.step,
        "delay_std": delay_std,
        "lag": lag,
        "lag_std": lag_std,
        "filter": latest[0],
        "filter_std": latest[1],
    }
    steps = {f"x{row + 1}": encoder_step(record.state[row]) for row in search.positions}
    friction = {
        f"x{axis + 1}": (-fit.linear[place], np.sqrt(abs(found.covariance[place, place])))
        for axis, place in zip(fit.plant.axes, fit.plant.friction, strict=True)
        if (FRICTION, axis) in found.faults
    }
    shifts = fit.actuator.delays - controller.rows_late * record.step
    delays = {f"u{index + 1}": seconds for index, seconds in enumerate(shifts.tolist())}
    ramp = fit.faults[RAMP] if RAMP in found.faults else 0.0
    others: dict[str, Any] = {
        "filters": {f"x{rate + 1}": found[0] for rate, found in search.filters.items()},
        "delays": delays if any(fault[0] == SKEW for fault in found.faults) else None,
        "encoder_step": {name: step for name, step in steps.items() if step},
        "friction": {name: float(pair[0]) for name, pair in friction.items()},
        "friction_std": {name: float(pair[1]) for name, pair in friction.items()},
        "rows_late": controller.rows_late,
        "ramp": ramp,
    }
    for side in (controller.shaping, fit.actuator.shaping):
        for index, (shaping, command) in enumerate(zip(side, record.control, strict=True)):
            low, high = shaping.bounds
            # One side of a symmetric limit may never have been reached.
            margin = np.ptp(command) / 10
            for name, value, shows in (
                ("min", low, low > command.min() - margin),
                ("max", high, high < command.max() + margin),
                ("rate_limit", shaping.rate_limit, np.isfinite(shaping.rate_limit)),
                ("deadband", shaping.deadband, shaping.deadband),
            ):
                if shows:
                    others.setdefault(name, {})[f"u{index + 1}"] = value
    return loop | {name: value for name, value in others.items() if value}


def cycles_for_each_row(loop: Mapping[str, Any]) -> float:
    """Return about how often the controller ran for each row of the log."""
    return 1 / (1 - min(loop.get("ramp", 0.0), SMOOTH))


def loop_findings(loop: Mapping[str, Any], is_discrete: bool) -> Iterator[Finding]:
    """Yield a finding for each fault that a user would want to remove, and not just know of."""
    allowed = "The cost is for the plant without it."
    for name, width in loop.get("deadband", {}).items():
        text = f"{name} has a deadband of {width:.3g}. {allowed}"
        yield Finding(Code.DEADBAND, text)
    for name, speed in loop.get("rate_limit", {}).items():
        text = f"{name} has a rate limit of {speed:.3g} a second. {allowed}"
        yield Finding(Code.RATE_LIMIT, text)
    if rows := loop.get("rows_late"):
        yield Finding(
            Code.SHIFTED_SIGNAL,
            f"Each command answers the state {abs(rows)} row{'s' * (abs(rows) > 1)} "
            f"{'before' if rows > 0 else 'after'} its own. The fit allows for that.",
        )
    if is_discrete and "ramp" in loop:
        yield Finding(
            Code.SLOW_LOG,
            "The log is slower than the controller, so the period of the discrete design is only "
            "a guess. Log every cycle.",
        )


def curvature_findings(problem: Problem, found: Found) -> Iterator[Finding]:
    if found.curvature.variable is not None:
        name = problem.dynamics.terms.variables[found.curvature.variable]
        yield Finding(
            Code.CURVATURE,
            f"The plant may not be linear in {name}: a term {name}*abs({name}) fits the data "
            "better. The deviations allow for that. To narrow them, give the plant's nonlinear "
            "terms in dynamics.equations.",
        )
