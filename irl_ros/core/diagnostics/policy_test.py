"""The strict test of the policy. A controller is a program, and its true law leaves only noise.

Three tests can reject it:

- Overidentification (Sargan). The residual must not go with anything that the reference drives,
  early or late, nor with a nonlinear function of the command. Its own past is taken out first, so
  slow noise on the log, or an unsteady hand, passes.
- Exactness. If a free regression on the last few rows shows that the controller saw the logged
  noise, the policy must fit about as well as that regression does. An observer fails this.
- Rhythm. The residual must not follow the motion every few rows, as it does if a part of the law
  runs at a slower rate.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.filters import Filter
from irl_ros.core.findings import AGAINST_POLICY, Code, Finding, label
from irl_ros.core.numerics import TINY, dilated, lagged, least_squares, smoothed
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import (
    EXPLAINS,
    GROSS,
    NEGLIGIBLE,
    NOTABLE,
    ROWS_EACH,
    beyond_chance,
)

# The rows of their own past that the regressions have.
PAST = 4


class Tested(NamedTuple):
    """One command, with a value for each of the record's rows."""

    input: int
    name: str
    command: Array
    residual: Array
    rows: Mask  # those under the policy
    least: float  # a structure in the residual counts if its RMS is above this

    @property
    def is_inexact(self) -> bool:
        return bool(self.residual[self.rows].std() > self.least)


def with_policy_test(
    model: ClosedLoop, findings: tuple[Finding, ...], further: tuple[Finding, ...]
) -> tuple[Finding, ...]:
    """Add the test's findings, and the ``further`` ones for each command that it passes.

    Advice on what the policy lacks stands only if it then passes.
    """
    advice = [item for item in findings if item.code in (Code.REFERENCE_RATE, Code.INTEGRAL_ACTION)]
    own = tuple(_findings(model)) if advice or not np.isnan(model.w_u_std).any(0).all() else ()
    own += tuple(item for item in further if item.subject not in {each.subject for each in own})
    misfits = any(item.code is Code.POLICY_MISFIT for item in findings)
    if misfits or any(item.code in AGAINST_POLICY for item in own):
        findings = tuple(item for item in findings if item not in advice)
    return findings + own


def tested_commands(model: ClosedLoop) -> list[Tested] | None:
    """Return each command with what the policy leaves of it, or None if the rows are too few."""
    record, config = model.record, model.problem.config
    fit = record and model.residuals(record)
    rows = np.append(fit.weights[-1] > 0, False) if fit else np.zeros(0, bool)
    if not (record and fit) or rows.sum() < ROWS_EACH * (len(model.w_u) + PAST):
        return None
    # An approximation that is known to be one is allowed its error.
    is_rough = any(item.is_of_second_order for item in model.structure)
    tolerance = NOTABLE / 2 if is_rough or record.cycles.max() > 1 else NEGLIGIBLE
    padded = (
        np.pad(own[config.states :], ((0, 0), (0, 1))) for own in (fit.observed, fit.residual)
    )
    return [
        Tested(k, label(config, "u", k), own, left, rows, tolerance * (own - left)[rows].std())
        for k, (own, left) in enumerate(zip(*padded, strict=True))
    ]


def scheduled_gain(tested: Tested) -> Finding:
    return Finding(
        Code.POLICY_NONLINEAR,
        f"What the policy leaves of {tested.name} goes with the command's size or with the state, "
        "so the gain is squashed or scheduled. Add such terms to policy.features, or keep to small "
        "errors in policy.when.",
        tested.name,
    )


def _findings(model: ClosedLoop) -> Iterator[Finding]:
    """Yield what rejects the policy, or what kept the test from running."""
    record, n = model.record, model.problem.config.states
    if record is None and model.policy_rows > ROWS_EACH**3:
        return  # an old checkpoint has no raw samples, though it has enough in its sums
    if not (record and (commands := tested_commands(model))):
        yield Finding(
            Code.FEW_ROWS,
            "Too few rows are under the policy to test it, or to find a filter or a shift. Record "
            f"for longer{', or widen policy.when' if model.problem.config.policy.when else ''}.",
        )
        return
    derived = model.problem.derived
    states = np.setdiff1d(range(n), [*derived.rates, *derived.integrals])
    goals = np.setdiff1d(range(n), [*derived.reference_rates])
    logged = np.vstack([record.state[states], record.reference[goals]])
    for tested in (own for own in commands if own.is_inexact):
        yield from _rejection(model, record, logged, tested)


def _rejection(
    model: ClosedLoop, record: Record, logged: Array, tested: Tested
) -> Iterator[Finding]:
    _, name, command, residual, rows, least = tested
    goals = np.vstack([record.reference, record.feedforward])
    driven = _driven(goals[np.ptp(goals, axis=1) > 0], len(record))
    news, left = _innovations(logged, command, rows & ~np.append(False, record.jumps))
    if news < NEGLIGIBLE * np.diff(residual[rows]).var() / 2:
        left = news  # a command that is so much smoother than the residual has seen no noise
    # Noise that only the log has is in the residual too. The row before has other noise.
    # The agent's own noise differs in that it shows in the command.
    is_own = model.structure.excites and GROSS * residual[rows].var() < news
    lag = int(left >= GROSS * news and not is_own)
    fitted = _standard(np.roll(command - residual, lag), rows)
    places = [_standard(np.roll(row, lag), rows) for row in (*record.state, *record.error)]
    # A gain may be scheduled on a state, or on its size.
    schedules = [np.abs(fitted), fitted**2, *places, *(row**2 for row in places[: record.states])]
    curves = fitted * np.array(schedules)
    linear = np.vstack([driven, fitted, *places])
    # The thresholds are doubled, since the policy was fitted under other weights than these. An
    # agent's own noise is no error of the regressors, and there the linear terms make up for that.
    curved = _explained(residual, curves, linear, rows, 1 if is_own else 2)
    lagging = _explained(residual, driven, driven[:0], rows, 2)
    if curved > max(least, min(lagging, GROSS**0.5 * residual[rows].std())):
        yield scheduled_gain(tested)
    elif lagging > least or EXPLAINS * left < min(news, residual[rows].var()):
        yield Finding(
            Code.POLICY_MEMORY,
            f"What the policy leaves of {name} is no noise: it goes with earlier states or goals. "
            "The controller has an observer, a filter or another hidden state. Log the state and "
            "the goal as its gain gets them.",
            name,
        )
    elif rhythm := _rhythm(residual, logged, rows, least):
        yield Finding(
            Code.POLICY_MEMORY,
            f"What the policy leaves of {name} comes back every {rhythm:.2g} rows, so a part of "
            "the law runs at a slower rate than the rest. Log the state and the goal as its gain "
            "gets them.",
            name,
        )


def _standard(values: Array, rows: Mask) -> Array:
    return (values - values[rows].mean()) / (values[rows].std() + TINY)


def _driven(goals: Array, count: int) -> Array:
    """Return the goals' changes over the nearest rows, and their fading memories."""
    lags = 4.0 ** np.arange(0.5, max(np.log(count / ROWS_EACH) / np.log(4), 1))
    # None reads the present row, whose noise is in the residual.
    filters = [*map(Filter.shift, (-2, -1, 1, 2, 3)), *(Filter.low_pass(n).later(1) for n in lags)]
    return np.array([own(goal) for goal in goals for own in filters]).reshape(-1, count)


def _explained(residual: Array, tested: Array, given: Array, rows: Mask, margin: int) -> float:
    """Return the RMS that ``tested`` rows explain beside ``given`` ones, or 0 if by chance."""
    rows = ~dilated(~rows, 0, PAST)
    if not len(tested) or rows.sum() < ROWS_EACH * (len(tested) + PAST):
        return 0.0
    nuisance = np.vstack([given, lagged(residual, range(1, PAST + 1))])
    news, *own = least_squares(nuisance, np.vstack([residual, tested]), rows)[1][:, rows]
    explained = news.var() - least_squares(np.array(own), news)[1].var()
    chi_square = len(news) * explained / (news.var() - explained + TINY)
    before, after = (
        least_squares(regressors, residual, rows)[1][rows].var()
        for regressors in (np.vstack([given, 0 * residual]), np.vstack([given, tested]))
    )
    is_significant = chi_square > margin * beyond_chance(len(tested))
    return float(max(before - after, 0) ** 0.5 * is_significant)


def _rhythm(residual: Array, signals: Array, rows: Mask, least: float) -> float:
    """Return the period in rows with which the residual follows some signal's change, or 0."""
    changes = smoothed(np.gradient(signals, axis=1), 2) * rows
    products = changes * (residual - residual[rows].mean())
    turns = np.fft.rfftfreq(2 * len(rows))
    power = np.abs(np.fft.rfft(products, 2 * len(rows))) ** 2 * (turns > 1 / (4 * PAST))
    power /= np.sum(products**2, axis=1, keepdims=True) + TINY
    row, line = np.unravel_index(power.argmax(), power.shape)
    if 2 * power.max() < beyond_chance(2, tries=power.size):
        return 0.0
    wave = changes[row] * np.exp(2j * np.pi * turns[line] * np.arange(len(rows)))
    size = _explained(residual, np.array([wave.real, wave.imag]), changes[:0], rows, 2)
    return float((size > least) / turns[line])


def _innovations(now: Array, command: Array, rows: Mask) -> tuple[float, float]:
    """Return the command's variance given the past, and given the present signals too."""
    rows = ~dilated(~rows, 0, PAST)
    past = lagged(np.vstack([now, command]), range(1, PAST + 1))
    if rows.sum() < ROWS_EACH * len(past):
        return 1.0, 1.0
    news, left = (
        float(least_squares(regressors, command, rows)[1][rows].var())
        for regressors in (past, np.vstack([past, now]))
    )
    return news, left
