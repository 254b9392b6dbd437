"""Faults of the signals that were named: dead, tied to each other, or with no effect."""

from collections.abc import Iterator

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.diagnostics.causes.cause import MODEL_MISFITS, Cause, and_list
from irl_ros.core.diagnostics.causes.units import stated_rates
from irl_ros.core.diagnostics.rates import WINDOWS, standardised, windowed
from irl_ros.core.findings import Code, label
from irl_ros.core.numerics import TINY, least_squares
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.track import Quality
from irl_ros.core.thresholds import EXPLAINS, GROSS, NEGLIGIBLE, ROUGH, ROWS_EACH, SIGNIFICANT
from irl_ros.model.problem import Problem

# Signals are tied together if a mixture of them has only this share of their variance left.
TIED = 1e-7


def constant_signals(
    policy: Policy, quality: Quality, record: Record | None, trusted: set[str]
) -> Iterator[Cause]:
    """Name the states and commands that never change while others do.

    ``trusted`` has the signals of the axes that stand by themselves, such as x1 and u1.
    """
    problem = policy.problem
    config, states = problem.config, problem.config.states
    rows = np.append(problem.derived.measured, problem.rows.control)
    rows = rows[problem.steered[rows]]
    is_constant = np.isinf(quality.quantum[rows])
    if is_constant.all():
        return
    dead = [int(row) for row in rows[is_constant] if row < states and row not in policy.frame]
    idle = [int(row) - states for row in rows[is_constant] if row >= states]

    def is_local(letter: str, indices: list[int]) -> bool:
        return bool(trusted) and trusted.isdisjoint(f"{letter}{index + 1}" for index in indices)

    if dead:
        names = and_list([label(config, "x", index) for index in dead])
        sources = [of for of, rate, _ in stated_rates(problem) if rate in dead and of not in dead]
        instead = f"rate(x{sources[0] + 1})" if sources else "one such as rate(x1)"
        yield Cause(
            Code.CONSTANT_STATE,
            f"{names} {'is' if len(dead) == 1 else 'are'} constant while other signals move. "
            f"Check the sensor, and the name in signals.state. For a rate that is not measured, "
            f"write {instead} in its place.",
            (Code.POLICY_MISFIT, Code.INTEGRAL_ACTION, *MODEL_MISFITS),
            is_local=is_local("x", dead),
        )
    limits = np.array([config.control.min, config.control.max])
    idle = [k for k in idle if record is None or record.control[k, 0] not in limits[:, k]]
    if idle:
        names = and_list([label(config, "u", index) for index in idle])
        is_zero = record is not None and not record.control[idle].any()
        remedy = (
            "Name the command that the controller sends in signals.control: many drivers leave "
            "the measured effort at zero."
            if len(idle) == config.inputs
            else "An input that is never used has no weight to learn. Remove it from "
            "signals.control, or check its name."
        )
        state = "always zero" if is_zero else "constant"
        verb = "is" if len(idle) == 1 else "are"
        text = f"{names} {verb} {state} while other signals move. {remedy}"
        yield Cause(Code.CONSTANT_COMMAND, text, is_local=is_local("u", idle))


def tied_signals(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name states, or commands, of which one is a mixture of the others."""
    config, measured = problem.config, problem.derived.measured
    joined = np.append(record.valid, False) & np.append(False, record.valid)
    kinds = {
        "x": (measured, record.state[measured], "a mimic joint or a second sensor is", "state"),
        "u": (np.arange(config.inputs), record.control, "for two motors on one shaft", "control"),
    }
    for letter, (numbers, values, example, key) in kinds.items():
        moving = values[:, joined].std(axis=1) > 0
        weights = _tie(values[moving][:, joined], trios=letter == "x")
        if weights is None:
            continue
        *others, last = (int(each) for each in numbers[moving][weights != 0])
        factors = -weights[weights != 0][:-1] / weights[weights != 0][-1]
        terms = (
            f"{factor:+.3g}·{letter}{k + 1}" for factor, k in zip(factors, others, strict=True)
        )
        names = and_list([label(config, letter, index) for index in (*others, last)])
        yield Cause(
            Code.TIED_STATES if letter == "x" else Code.TIED_COMMANDS,
            f"{names} move as one: {letter}{last + 1} = {' '.join(terms).lstrip('+')}, but for an "
            f"offset. Their weights cannot be told apart. If one is tied to the rest, as "
            f"{example}, remove it from signals.{key}. Otherwise give each a goal of its own.",
            voids_cost=letter == "x" and not config.policy.features,
        )


def _tie(values: Array, trios: bool) -> Array | None:
    """Return weights under which two of the rows, or with ``trios`` three, sum to a constant."""
    if len(values) < 2:
        return None
    scale, standard = values.std(axis=1), standardised(values)
    correlation = standard @ standard.T / standard.shape[1]
    pair = np.unravel_index(np.abs(np.triu(correlation, 1)).argmax(), correlation.shape)
    weakest = np.argsort(-np.abs(np.linalg.eigh(correlation)[1][:, 0]))[: 2 + trios]
    for chosen in (np.array(pair), weakest):
        variances, directions = np.linalg.eigh(correlation[np.ix_(chosen, chosen)])
        left = directions[:, 0] @ standard[chosen]
        is_white = abs(left[1:] @ left[:-1]) < SIGNIFICANT * variances[0] * np.sqrt(len(left))
        if variances[0] < (ROUGH**2 if is_white else TIED):  # more may be left if it is only noise
            weights = np.zeros(len(values))
            weights[chosen] = (
                directions[:, 0] * (np.abs(directions[:, 0]) > NEGLIGIBLE) / scale[chosen]
            )
            return weights
    return None


def idle_inputs(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name an input that has a motion of its own, and moves no state."""
    config = problem.config
    values, rows = np.vstack([record.state, record.control]), WINDOWS[len(record) > 1000]
    slopes, means = windowed(values, record.clock.time, record.valid, rows)
    slopes = slopes[: config.states]
    if config.inputs < 2 or slopes.shape[1] < 2 * ROWS_EACH * len(means):
        return
    variances = slopes.var(axis=1) + TINY
    for index in np.flatnonzero(np.ptp(record.control, axis=1)).tolist():
        name, row = label(config, "u", index), config.states + index
        # What the other signals leave of this input, and of each state's rate.
        left = least_squares(np.delete(means, row, axis=0), np.vstack([means[row], slopes]))[1]
        own, rates = left[0], left[1:]
        effects = (rates @ own / len(own)) ** 2 / (own.var() + TINY) / variances
        others_suffice = np.all(EXPLAINS * rates.var(axis=1) < variances)
        if own.var() > GROSS * means[row].var() and others_suffice and effects.max() < NEGLIGIBLE:
            text = f"{name} changes, but no state answers to it, so it is no input of this plant."
            yield Cause(
                Code.IDLE_INPUT, f"{text} Remove it from signals.control.", (Code.POLICY_MISFIT,)
            )
