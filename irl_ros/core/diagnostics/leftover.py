"""Structure that a policy leaves in a few rows, or on one side of some threshold.

The fit takes up most of a wrong law, so what it leaves can be faint and the gain still far off. The
standard errors therefore allow for as much as was left, along every direction of the gain. Three
searches measure that:

- A schedule. The gain may differ beyond some value of a state, an error, the command or the time.
  The replay gives those values, since no noise of the log's has a part in it.
- Bursts. A program's law errs no more where the command is large, or moves fast, than at rest.
- A drift. The regression takes it for the log's, but a slow integrator leaves one too.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.diagnostics.policy_test import PAST, scheduled_gain, tested_commands
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY, dilated, lagged, least_squares, normal_solver, square_root
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import FINEST, beyond_chance

# The shares of the feedback's energy that lie below each threshold.
SHARES = (0.002, 0.007, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98)
# The chance that noise alone widens the standard errors. That claims nothing, so it may be larger
# than the chance of a false finding.
HINT = 0.01


def with_leftover(model: ClosedLoop) -> tuple[ClosedLoop, tuple[Finding, ...]]:
    """Return the model with those standard errors, and a finding for each command with any."""
    commands = [own for own in tested_commands(model) or () if own.is_inexact]
    if not (commands and model.record and model.replay) or model.structure.excites:
        return model, ()
    record, shape = model.record, model.w_u.shape
    signals = Passage(record).through(model.structure, True)
    # The goal's own noise is in the residual, so but for a step the row before stands for it.
    goal = np.where(np.append(True, record.jumps), signals.goal, np.roll(signals.goal, 1, axis=1))
    state = model.replay.replayed
    asked = model.policy.step(model.w_u, state - goal, np.roll(signals.command, 1, axis=1))
    places = np.vstack([record.clock.time, state, np.abs(state), np.abs(state - goal)])
    columns, findings = [], []
    for own in commands:
        feedback = asked[own.input]
        rows = own.rows & np.isfinite(feedback)
        linear = np.nan_to_num(np.vstack([state, goal, goal**2, goal**3, feedback]))
        energy, is_sure = _schedule(own.residual, feedback, places, linear, rows)
        drift = _drift(own.residual, places[0], linear, rows)
        energy = max(energy, drift, _bursts(own.residual, feedback, rows))
        if energy > own.least**2 * rows.sum():
            findings.append(scheduled_gain(own) if is_sure else _allowed(own.name))
            errors = np.zeros((*shape, shape[0]))
            regressors = _regressors(model, record, own.input)[:, own.rows]
            errors[:, own.input] = _bias(regressors, energy, shape[0])
            columns.append(errors.reshape(-1, shape[0]))
    if not columns:
        return model, ()
    added = np.hstack(columns)
    std = np.hypot(model.w_u_std, np.linalg.norm(added, axis=1).reshape(shape))
    added = np.pad(added, ((model.theta.size, shape[1]), (0, 0)))
    return replace(model, w_u_std=std, errors=np.hstack([model.errors, added])), tuple(findings)


def _allowed(name: str) -> Finding:
    return Finding(
        Code.POLICY_LEFTOVER,
        f"The policy leaves more of {name} than noise would, in some rows or as a drift. The "
        "standard errors allow for that. To narrow them, log the state and the goal as the "
        "controller got them.",
        name,
    )


def _schedule(
    residual: Array, feedback: Array, places: Array, linear: Array, rows: Mask
) -> tuple[float, bool]:
    """Return the energy that the best step in the gain explains, and whether that is no chance."""
    rows = ~dilated(~rows, 0, PAST)
    if rows.sum() < 4 * (len(linear) + PAST):
        return 0.0, False
    own, terms = feedback[rows], []
    for place in (own, np.abs(own), *places[:, rows]):
        order = np.argsort(place)
        running = np.cumsum(own[order] ** 2)
        levels = place[order][np.searchsorted(running, np.multiply(SHARES, running[-1]))]
        terms.append(own * (place > np.unique(levels)[:, None]))
    both = np.vstack([residual[rows], *terms])
    # The residual's own past is taken out, so that slow noise on the log passes.
    past = np.vstack([linear, lagged(residual, range(1, PAST + 1))])[:, rows]
    news, *tested = least_squares(past, both)[1]
    products = np.array(tested) * news
    shared, sizes = products.sum(axis=1) ** 2, np.sum(np.square(tested), axis=1)
    free = len(news) - len(past) - 1
    scores = shared / (sizes * (news @ news) / free + TINY) * (sizes > FINEST * own @ own)
    best, hint = int(scores.argmax()), chdtri(1, HINT / len(scores))
    if scores[best] < hint:
        return 0.0, False
    plain, term = least_squares(linear[:, rows], both[[0, 1 + best]])[1]
    step = plain @ term / (term @ term)
    # Noise that varies from row to row must not pass for a schedule.
    is_sure = shared[best] > hint * products[best] @ products[best]
    is_sure &= scores[best] > beyond_chance(1, len(scores))
    # The gain on either side may be the designer's, so the step is at most three standard errors.
    return float(step**2 * max(term @ term, own @ own / 9)), bool(is_sure)


def _bursts(residual: Array, feedback: Array, rows: Mask) -> float:
    """Return the energy by which the busiest rows err more than the others."""
    change = np.abs(np.nan_to_num(np.diff(feedback, prepend=feedback[0])))
    recent = np.max(lagged(change, range(PAST + 1)), axis=0)
    counts, energy = (rows.sum() / 4.0 ** np.arange(1, 5)).astype(int), 0.0
    # Slow noise has few independent values in a short stretch, but its news have many.
    news = least_squares(lagged(residual, range(1, PAST + 1)), residual, rows)[1]
    for activity in (np.abs(feedback), recent):
        order = np.flatnonzero(rows)[np.argsort(-activity[rows])]
        for count in counts[counts > 0]:
            busy, calm = np.split(order, [count])
            score = news[busy] @ news[busy] / (np.mean(news[calm] ** 2) + TINY)
            if score > beyond_chance(count):
                excess = residual[busy] @ residual[busy] - count * np.mean(residual[calm] ** 2)
                energy = max(energy, float(excess))
    return energy


def _drift(residual: Array, time: Array, linear: Array, rows: Mask) -> float:
    """Return the energy of a steady drift, unless slow noise may have made it."""
    rows = ~dilated(~rows, 0, PAST)
    past = np.vstack([linear, lagged(residual, range(1, PAST + 1))])
    news, ramp = least_squares(past, np.array([residual, time]), rows)[1][:, rows]
    score = (news @ ramp) ** 2 / (ramp @ ramp * news.var() + TINY) if rows.any() else 0
    if score < beyond_chance(1):
        return 0.0
    ramp = time[rows] - time[rows].mean()
    return float((residual[rows] @ ramp) ** 2 / (ramp @ ramp))


def _regressors(model: ClosedLoop, record: Record, index: int) -> Array:
    """Return the policy's, then how one command's law moves with each fitted shift or filter."""
    passage, structure = Passage(record), Structure(model.structure.side(True))

    def under(own: Structure) -> Array:
        signals = passage.through(own, True)
        seen = signals.seen - signals.goal, signals.goal, signals.command
        return model.policy.regressors(*seen, record.time, ~record.starts[1:])

    rows = under(structure)
    nudged = (structure.nudged(*item)[0] for item in structure.bounds(record.step).items())
    gains = model.w_u[:, index]
    return np.vstack([rows, *(gains @ (under(own) - rows)[: len(gains)] for own in nudged)])


def _bias(regressors: Array, energy: float, features: int) -> Array:
    """Return the errors of the first coefficients that would each move the fit by that energy."""
    centred = regressors - regressors.mean(axis=1, keepdims=True)
    centred = centred * (np.ptp(regressors, axis=1, keepdims=True) > 0)
    inverse = normal_solver(centred @ centred.T)(np.eye(len(centred)))
    return square_root(energy * inverse[:features, :features])
