"""A state that is the rate of another, or the integral of an error, but not as was declared."""

from collections.abc import Iterator

import numpy as np

from irl_ros.config import Config
from irl_ros.core.diagnostics.causes.cause import MODEL_MISFITS, Cause, term
from irl_ros.core.diagnostics.rates import WINDOWS, rate_fits, windowed
from irl_ros.core.findings import Code, label
from irl_ros.core.numerics import least_squares
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import GROSS, NOTABLE, ROUGH, ROWS_EACH
from irl_ros.model.problem import Problem
from irl_ros.model.units import TOLERANCE, unit_factor

# A signal is a state's rate, in some unit, if it explains this share of that state's changes.
RATE_FIT = 0.9
# Where neither an equation nor a usual unit suggests that, it must explain this share.
ODD_FIT = 0.9995
# Rows by which a rate must lag to count as filtered. A plain difference lags by a half.
FILTERED = 0.15


def wrong_rates(problem: Problem, record: Record) -> Iterator[Cause]:
    """Test each equation of the form x1' = c·x2 against the logged x1 and x2."""
    config = problem.config
    fits, factors = rate_fits(record.state, record.clock.time, record.valid)
    is_rate = (fits > RATE_FIT) & (np.abs(factors - 1) < ROUGH)
    for of, rate, coefficient in stated_rates(problem):
        factor = factors[of, rate] * coefficient
        # A filter takes less than this off a rate that it leaves so well correlated.
        if fits[of, rate] > RATE_FIT and not 1 / (1 + GROSS) < factor < 1 + GROSS:
            yield Cause(Code.WRONG_UNIT, _wrong_unit(config, of, rate, factor), MODEL_MISFITS)
        elif fits[of, rate] < RATE_FIT / 2 and (is_rate[rate, of] or is_rate[of].any()):
            true = f"{label(config, 'x', int(is_rate[of].argmax()))} is that"
            yield Cause(
                Code.STATE_ORDER,
                f"dynamics.equations has {label(config, 'x', rate)} as the rate of "
                f"{label(config, 'x', of)}, but in the data "
                f"{'it is the other way round' if is_rate[rate, of] else true}. Put signals.state "
                "in the order of the equations.",
                MODEL_MISFITS,
            )
            return


def filtered_rates(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name a filtered rate in another unit, where the equations leave its factor to the data.

    The unit alone does no harm. But the search of the loop knows a rate by its factor of one, and
    a filter that it does not allow for biases the cost and leaves no other trace.
    """
    if problem.dynamics.discrete:
        return
    fits, factors = rate_fits(record.state, record.clock.time, record.valid)
    is_plain = (fits > RATE_FIT) & (np.abs(factors - 1) < GROSS)
    free = np.sum(is_plain | is_plain.T, axis=0) == 0
    free[[index for *pair, _ in stated_rates(problem) for index in pair]] = False
    free[problem.derived.indices] = False
    for of, rate in np.argwhere((fits > RATE_FIT) & free & free[:, None]).tolist():
        slopes, means = windowed(
            record.state[[of, rate]], record.clock.time, record.valid, WINDOWS[1]
        )
        if slopes.shape[1] < ROWS_EACH * WINDOWS[1]:  # as with short episodes
            return
        # x' = (y + τ·y') / factor
        (weight, lead), errors = least_squares(np.array([means[1], slopes[1]]), slopes[0])
        unit, fit = unit_factor(1 / weight), 1 - errors.var() / slopes[0].var()
        is_rate = of != rate and fit > (1 - NOTABLE if unit else ODD_FIT)
        if is_rate and FILTERED < lead / weight / record.step < 4 * WINDOWS[1]:
            text = _wrong_unit(problem.config, of, rate, 1 / weight)
            why = "It is filtered too, which is allowed for only once the units agree."
            yield Cause(Code.WRONG_UNIT, f"{text} {why}", explains_all=False)


def logged_integrals(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name a state that is the controller's integrator, where no equation says so.

    The reference drives it, which a model in x and u alone can only mimic.
    """
    config, states = problem.config, len(record.state)
    moving = np.flatnonzero(np.ptp(record.reference, axis=1))
    if config.dynamics.equations or config.dynamics.discrete or not len(moving):
        return
    values = np.vstack([record.state, (record.state - record.reference)[moving]])
    fits = rate_fits(values, record.clock.time, record.valid)[0][:states]
    for row in problem.derived.measured:
        source = int(moving[fits[row, states:].argmax()])
        # Under a stiff policy, the rate of a rate goes with the error too.
        is_physical = max(fits[:, row].max(), fits[row, :states].max()) > RATE_FIT
        if fits[row, states:].max() > ODD_FIT and source != row and not is_physical:
            text = (
                f"{label(config, 'x', row)} is the integral of the error of "
                f"{label(config, 'x', source)}, so it belongs to the controller. Write "
                f"integral(e{source + 1}) in its place in signals.state."
            )
            yield Cause(Code.LOGGED_INTEGRATOR, text, MODEL_MISFITS, voids_cost=True)


def integrator_equations(problem: Problem, record: Record) -> Iterator[Cause]:
    """Test the equation of each logged integrator against its motion, away from any limit."""
    equations = problem.dynamics
    for row in np.setdiff1d(problem.derived.internal, list(problem.derived.integrals)).astype(int):
        terms = np.nan_to_num(equations.terms.values(record.point))
        said = equations.known[row] @ terms + equations.by_reference[row] @ record.reference
        said /= record.step if equations.discrete else 1
        pair = np.array([record.state[row], said])
        joined = record.valid & record.on_policy[1:] & record.on_policy[:-1]
        slopes, means = windowed(pair, record.clock.time, joined, WINDOWS[1])
        # A reset is a single jump, and must not count.
        said = means[1] + said.mean()
        large = np.abs(said) > np.abs(said).max(initial=0) / 10
        factor = float(np.median(slopes[0, large] / said[large])) if large.any() else 1.0
        if abs(factor - 1) > TOLERANCE:
            text = (
                f"x{row + 1} does not follow its equation, {equations.equations[row]}: it moves by "
                f"{factor:.2g} times that. Correct the sign or the factor in dynamics.equations or "
                "in signals.state. An error is the state less its reference."
            )
            yield Cause(Code.INTEGRATOR_EQUATION, text, explains_all=False)


def _wrong_unit(config: Config, of: int, rate: int, factor: float) -> str:
    unit, entry = unit_factor(factor), term(config.signals.state[rate])
    cure, meaning = (unit.cure, f", as with {unit.meaning}") if unit else (f" / {factor:.3g}", "")
    may_be_time = factor > 0 and (unit is None or unit.value in (1e3, 1e-3))
    return (
        f"{label(config, 'x', rate)} is {factor:.3g} times the rate of "
        f'{label(config, "x", of)}{meaning}. Write "{entry}{cure}" for it in signals.state'
        f"{', unless it is the time that is in the wrong unit' if may_be_time else ''}."
    )


def stated_rates(problem: Problem) -> Iterator[tuple[int, int, float]]:
    """Yield (i, j, c) for each given equation xi' = c·xj in which both states are logged."""
    dynamics, measured = problem.dynamics, set(problem.derived.measured.tolist())
    states = {f"x{index + 1}": index for index in measured}
    for of in measured if not dynamics.discrete else ():
        terms = np.flatnonzero(dynamics.known[of])
        if len(terms) == 1 and not dynamics.loading[:, of].any():
            rate = states.get(dynamics.terms.texts[terms[0]], of)
            if rate != of:
                yield of, rate, float(dynamics.known[of, terms[0]])
