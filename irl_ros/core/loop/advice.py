"""What the law's residual, and the controller's logged states, say of the user's description."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.findings import Code, Finding
from irl_ros.core.loop.averages import NOTABLE, Averages
from irl_ros.core.loop.controller import Controller, logged_rates, misses_commands
from irl_ros.core.loop.filter_fit import FilterFit
from irl_ros.core.loop.law import solve
from irl_ros.core.loop.memory import derived_rates, error_integral, searched, window_reach
from irl_ros.core.loop.shaping import suspect_commands
from irl_ros.core.numerics import ROUNDING
from irl_ros.model.problem import Problem

# A missing term must take the power of the law's residual down by this factor.
RELIEF = 20
# A logged integrator follows its equation if the factor between them is within this share of one.
FOLLOWS = 0.05
# A feedforward is a function of some signals if they leave less than this share of its motion.
EXPLAINED = 0.01

# The codes of the findings that name a term which the law lacks.
MISSING_TERMS = (Code.REFERENCE_RATE, Code.INTEGRAL_ACTION)
UNFITTED_INTEGRALS = Finding(
    Code.UNFITTED_ELEMENT,
    "The integrators' starts could not be fitted, so each is taken to start alike in every episode "
    "and to sum by trapezoids. Record more motion, or log the integrators.",
)


def controller_findings(problem: Problem, controller: Controller) -> Iterator[Finding]:
    if misses_commands(problem, controller):
        yield from _missing_terms(problem, controller)
    for row in np.setdiff1d(problem.derived.internal, list(problem.derived.integrals)).astype(int):
        if abs((factor := _follows_by(problem, controller, row)) - 1) > FOLLOWS:
            yield Finding(
                Code.INTEGRATOR_EQUATION,
                f"x{row + 1} does not follow its equation, {problem.dynamics.equations[row]}: it "
                f"moves by {factor:.2g} times that. Correct the sign or the factor in "
                "dynamics.equations or in signals.state. An error is the state less its reference.",
            )


def _missing_terms(problem: Problem, controller: Controller) -> Iterator[Finding]:
    """Name the rate of a reference, or else the integrals, that explain what the law misses."""
    record, derived = controller.record, problem.derived
    kept = record.on_policy & ~suspect_commands(record)

    def fitted(problem: Problem, extra: Array) -> FilterFit:
        return searched(problem, derived_rates(problem), record, kept, extra)

    # A row of zeros gives the runs their own levels too, so that those alone cannot be the gain.
    nothing = np.zeros((1, len(record)))
    enough = fitted(problem, nothing).left / RELIEF
    if not ROUNDING < enough < np.inf:
        return
    moves = np.ptp(record.reference, axis=1) > 0
    pairs = {**derived.rates, **logged_rates(problem, record)}
    # Behind a plant that integrates, an integral of the error can stand in for such a rate.
    if rates := {row: of for row, of in pairs.items() if moves[of] and not moves[row]}:
        wider = replace(derived, reference_rates={**derived.reference_rates, **rates})
        if fitted(replace(problem, derived=wider), nothing).left < enough:
            entries = " and ".join(f"rate(x{of + 1}) for x{row + 1}" for row, of in rates.items())
            text = (
                f"The command follows the reference's rate. In signals.reference, give {entries}."
            )
            yield Finding(Code.REFERENCE_RATE, text)
            return
    tried = np.setdiff1d(derived.measured, [*derived.internal, *derived.integrals.values()])
    fit = fitted(
        problem, np.reshape([error_integral(record, row) for row in tried], (-1, len(record)))
    )
    if fit.left < enough and (errors := [f"e{row + 1}" for row in tried[_needed(fit)]]):
        yield Finding(
            Code.INTEGRAL_ACTION,
            f"The command follows the integral of {' and '.join(errors)}, so the controller has "
            f"integral action. Add {' and '.join(f'integral({name})' for name in errors)} to "
            "signals.state, with 0 as the reference.",
        )


def _needed(fit: FilterFit) -> list[int]:
    """Return those of the fit's extra regressors that it cannot do without."""
    x, needed = fit.averages(fit.regressors[0]), list(range(len(fit.extra)))

    def left(rows: list[int]) -> Array:
        used = x[[*rows, *range(len(fit.extra), len(x))]]
        errors = fit.target - solve(used, used, fit.target)[0].T @ used
        return np.mean(errors**2, axis=1) + (NOTABLE * fit.target.std(axis=1)) ** 2

    least = left(needed)
    # Later states go first: a rate's integral only repeats its position.
    for row in reversed(range(len(fit.extra))):
        if np.all(left(fewer := [other for other in needed if other != row]) < 2 * least):
            needed = fewer
    return needed


def _follows_by(problem: Problem, controller: Controller, row: int) -> float:
    """Return the factor from a logged integrator's equation to its motion, away from limits."""
    record, dynamics = controller.record, problem.dynamics
    with np.errstate(all="ignore"):
        terms = np.nan_to_num(dynamics.terms.values(np.vstack([record.state, record.control])))
    rate = dynamics.known[row] @ terms + dynamics.by_reference[row] @ record.reference
    said = rate[:-1] if dynamics.discrete else (rate[1:] + rate[:-1]) / 2 * record.steps
    kept = record.valid & controller.is_closed[1:] & controller.is_closed[:-1]
    said, moved = Averages(kept, window_reach(problem, record))(
        np.array([said, np.diff(record.state[row])])
    )
    # A reset is a single jump, and must not count.
    large = np.abs(said) > np.abs(said).max(initial=0) / 10
    return float(np.median(moved[large] / said[large])) if large.any() else 1.0


def follows_the_state(problem: Problem, controller: Controller) -> list[int]:
    """Return the inputs whose given feedforward is feedback: a function of the measured state.

    Gravity compensation from the measured angle is one, and from the reference it is not.
    """
    record, rows = (
        controller.record,
        np.setdiff1d(problem.derived.measured, problem.derived.internal),
    )
    if not len(record.feedforward):
        return []
    given = record.feedforward[:, controller.is_closed]
    by_state, by_reference = (
        _unexplained(signals[rows][:, controller.is_closed], given)
        for signals in (record.state, record.reference)
    )
    moves = np.ptp(given, axis=1) > 0
    is_function = (by_state < EXPLAINED * given.std(axis=1)) & (by_state < by_reference / 3)
    return np.flatnonzero(moves & is_function).tolist()


def compensation_finding(problem: Problem, inputs: list[int]) -> Finding:
    names = " and ".join(problem.config.signals.feedforward[index] for index in inputs)
    fact = f"The feedforward {names} is a function of the measured state, as a compensation is."
    if not problem.config.dynamics.equations:
        text = f"{fact} The model and the cost are for the plant with that compensation."
        return Finding(Code.COMPENSATION, text)
    return Finding(
        Code.UNMODELLED_COMPENSATION,
        f"{fact} The cost leaves that feedback out. Subtract it in signals.control instead, and "
        "give the compensated plant in dynamics.equations.",
    )


def _unexplained(signals: Array, target: Array) -> Array:
    """Return the RMS of what a smooth function of the ``signals`` leaves of each target."""
    stride = signals.shape[1] // 2000 + 1
    signals, target = signals[:, ::stride], target[:, ::stride]
    signals = signals - signals.mean(axis=1, keepdims=True)
    signals = signals / (np.abs(signals).max(axis=1, keepdims=True) + np.finfo(float).tiny)
    # Cubics in all of them, or only in each alone if they are many, and fifth powers of each.
    degrees = (1, 2, 3) if len(signals) <= 6 else (1,)
    products = (rows for k in degrees for rows in combinations_with_replacement(signals, k))
    powers = (signals**k for k in range(max(degrees) + 1, 6))
    x = np.vstack([*(np.prod(rows, axis=0) for rows in products), *powers, np.ones(len(target.T))])
    return np.std(target - solve(x, x, target)[0].T @ x, axis=1)
