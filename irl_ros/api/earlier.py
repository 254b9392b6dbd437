"""The loop of a result that has no ``closed_loop``, pieced together from its other keys."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import logm

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.response import Moves
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.catalogue import declared_structure
from irl_ros.core.elements.element import Element
from irl_ros.core.elements.rate_filter import RateFilter
from irl_ros.core.elements.rate_sensor import RateSensor
from irl_ros.core.elements.saturation import Saturation
from irl_ros.core.elements.shift import Shift
from irl_ros.core.elements.smoothing import Smoothing
from irl_ros.core.estimate import Estimate
from irl_ros.core.preprocess.record import Record
from irl_ros.model.problem import Problem


def earlier_loop(
    estimate: Estimate, problem: Problem, record: Record | None
) -> tuple[ClosedLoop, Moves]:
    """Return the loop, with NaN for a period that cannot be told, and moves of size one.

    With a ``record``, the period, the reference and the feedforward are taken from that.
    """
    config, theta = problem.config, np.nan_to_num(list(estimate.theta.values()))
    step, period = timing(estimate, problem)
    if record:
        step, period = record.step, record.clock.period(record.fresh)
    elements = _elements(estimate.loop, problem, step) if estimate.loop else ()
    structure = declared_structure(problem).with_elements(elements)
    period /= max(element.cycles for element in structure)
    model = ClosedLoop.exact(controller_of(problem), structure, theta, estimate.w_u, period, step)
    is_constant = np.array([text.strip() == "0" for text in config.signals.reference])
    is_constant[list(config.reference_rates)] = True
    moves = Moves(1.0 * ~is_constant, np.eye(config.states)[0])
    return _with_feedforward(model, record) if record else model, moves


def timing(estimate: Estimate, problem: Problem) -> tuple[float, float]:
    """Return the seconds between rows and between commands, or NaN."""
    config, counts = problem.config, estimate.samples
    rows, step = counts.get("received", 0) - counts.get("repeated_time", 0), np.nan
    if counts.get("episodes") == 1 and rows > 1 and estimate.time > 0:
        step = estimate.time / (rows - 1)
    step = config.signals.period or step
    # Commands also repeat at rest, so only a whole number of rows is a slower controller.
    held = max(round(rows / max(rows - counts.get("held", 0), 1)), 1)
    if (
        estimate.linear
        and config.reward.discrete
        and not (config.dynamics.discrete or config.signals.pose)
    ):
        theta, n = np.nan_to_num(list(estimate.theta.values())), config.states
        a = problem.dynamics.linearised(theta, np.zeros(n + config.inputs))[0]
        if a.any():
            step = float(np.sum(logm(estimate.linear["A"][:n, :n]).real * a) / np.sum(a * a)) / held
    return step, step * held


def _elements(loop: Mapping[str, Any], problem: Problem, step: float) -> Iterator[Element]:
    n, inputs = problem.config.states, [f"u{k + 1}" for k in range(problem.config.inputs)]
    skews = [loop.get("delays", {}).get(name, loop["delay"]) - loop["delay"] for name in inputs]
    ramp = loop.get("ramp", 1.0 - problem.config.control.hold)
    yield Actuator(
        tuple(skews), loop["delay"], loop["lag"], ramp, found=("ramp",) * ("ramp" in loop)
    )
    for index, name in enumerate(inputs):
        low, high = (loop.get(key, {}).get(name, sign * np.inf) for key, sign in _SIDES)
        if np.isfinite([low, high]).any():
            yield Saturation(index, False, low, high)
    for name, late in loop.get("filters", {}).items():
        row = int(name[1:]) - 1
        if (source := problem.derived.rates.get(row)) is None:
            yield RateSensor(row, row, late)
        else:
            on_goal = row in problem.derived.reference_rates
            yield RateFilter(row, source, True, on_goal, "first", late - np.nan_to_num(step) / 2)
    if not step > 0:
        return
    if rows := loop.get("rows_late"):
        yield Shift(rows, step, "commands", tuple(range(n)))
    for name, rows in loop.get("shifts", {}).items():
        kind = name.rstrip("0123456789")
        yield Shift(rows, step, kind, (int(name.removeprefix(kind)) - 1,), True)
    for target in ("command", "goal"):
        if own := loop.get(f"{target}_filter"):
            (a1, a2), (b1, b2) = _factors(own["denominator"]), _factors(own["numerator"])
            yield Smoothing(target, (a1, b1, a2, b2), step, n)


_SIDES = ("min", -1), ("max", 1)


def _factors(taps: Array) -> tuple[float, float]:
    """Return c₁ and c₂ of 1 + c₁Δ + c₂Δ², with Δ = 1 − z⁻¹, from its taps at any scale."""
    _, second, third = np.pad(taps, (0, 3 - len(taps))) / np.sum(taps)
    return -second - 2 * third, third


def _with_feedforward(model: ClosedLoop, record: Record) -> ClosedLoop:
    """Fit u_d, which is affine in the reference, to what the policy leaves of the command."""
    fit, n = model.residuals(record), record.states
    if not (rows := np.flatnonzero(fit.weights[-1])).size:
        return model
    reference = np.median(record.reference[:, rows], axis=1)
    goals = record.reference[:, rows] - reference[:, None]
    goals[model.policy.frame] = 0
    causes = np.vstack([np.ones(len(rows)), goals]).T
    gain = np.linalg.lstsq(causes, fit.residual[n:, rows].T, rcond=None)[0][1:].astype(float)
    # An integrator takes up any offset, and the replay fits its start.
    feedback = model.policy.step(model.w_u, record.error, np.roll(record.control, 1, axis=1))
    steady = np.mean((record.control - feedback)[:, rows] - gain.T @ goals, axis=1)
    given = record.feedforward[:, rows].mean(axis=1) if record.feedforwards else 0.0
    return replace(
        model,
        reference=reference,
        feedforward=steady,
        feedforward_gain=gain,
        given_feedforward=given,
    )
