"""A logged command that is not what closes the loop: a plan, a dead one, or a thinned one."""

from collections.abc import Iterator

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.diagnostics.causes.cause import MODEL_MISFITS, POLICY_MISFITS, Cause, and_list
from irl_ros.core.diagnostics.causes.policy import MOST_SHIFT
from irl_ros.core.diagnostics.rates import WINDOWS, windowed
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Code, label
from irl_ros.core.numerics import TINY, dilated, least_squares, smoothed
from irl_ros.core.preprocess.noise import white_noise
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import (
    EXPLAINS,
    GROSS,
    NEGLIGIBLE,
    NOTABLE,
    ROUGH,
    ROWS_EACH,
    SIGNIFICANT,
    beyond_chance,
)
from irl_ros.model.problem import Problem

_SERVO = (
    "The loop is closed inside the drive, so there is no cost to learn from this command. Give the "
    "drive's effort or current in signals.control, and its setpoint in signals.reference."
)


def planned_commands(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name commands that the reference gives by itself, though the error moves."""
    goals = np.vstack([record.reference, record.feedforward])
    rows = np.flatnonzero(~dilated(~record.usable, MOST_SHIFT, MOST_SHIFT))
    if len(rows) < ROWS_EACH * (ROWS_EACH + len(goals)):
        return
    noise = np.diag(white_noise(record.clock.time, record.error, record.valid))
    shifts, names = np.arange(-MOST_SHIFT, MOST_SHIFT + 1), []
    for index, command in enumerate(record.control):
        left = least_squares(goals[:, rows], command[rows + shifts[:, None]])[1].var(axis=1)
        best, variance = rows + shifts[left.argmin()], command[rows].var()
        # Under one steady sine the error is a function of the reference too, and shows nothing.
        errors = least_squares(goals[:, rows], record.error[:, best])[1]
        moves = errors.var(axis=1) > np.maximum(2 * noise, GROSS * record.error.var(axis=1))
        if moves.any() and left.min() < NOTABLE * variance:
            own = least_squares(goals[:, rows], command[best])[1]
            explained = own.var() - least_squares(errors, own)[1].var()
            chance = beyond_chance(len(errors)) * own.var() / len(rows)
            if explained < max(chance, NEGLIGIBLE**2 * variance / EXPLAINS):
                names.append(label(problem.config, "u", index))
    if names:
        text = (
            f"{and_list(names)} {'follows' if len(names) == 1 else 'follow'} from the reference "
            f"alone, with no feedback from the state, as a position servo's setpoint does. {_SERVO}"
        )
        is_all = len(names) == len(record.control)
        yield Cause(Code.NO_FEEDBACK, text, POLICY_MISFITS, voids_cost=is_all)


def setpoint_commands(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name a command that a state only follows, and that does not answer that state's noise."""
    n, lags = record.states, 2 ** np.arange(7)
    noise = white_noise(record.clock.time, np.vstack([record.state, record.control]), record.valid)
    sizes = np.sqrt(np.diag(noise))
    has_goal = np.ptp(np.vstack([record.reference, record.feedforward]), axis=1).any()
    for index, command in enumerate(record.control):
        answers = np.abs(noise[n + index, :n]) > GROSS * sizes[n + index] * sizes[:n]
        # Under a goal that moves, a speed loop with a steady gain of 1 looks much the same.
        for row in () if answers.any() or has_goal else problem.derived.measured:
            state = record.state[row]
            gap = min(np.mean((state[lag:] - command[:-lag]) ** 2) for lag in lags)
            if gap < min(ROUGH * state.var(), np.mean((state - command) ** 2)):
                text = (
                    f"{label(problem.config, 'x', row)} follows "
                    f"{label(problem.config, 'u', index)} as a servo follows its setpoint, and no "
                    f"feedback from the logged signals gives that command. {_SERVO}"
                )
                yield Cause(Code.NO_FEEDBACK, text, POLICY_MISFITS, voids_cost=True)
                break


def dead_drives(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name commands that move no state at any time. ``DriveOff`` needs a time at which they do."""
    states, rows = record.state[problem.derived.measured], WINDOWS[1]
    slopes, means = windowed(
        np.vstack([states, record.control]), record.clock.time, record.valid, rows
    )
    slopes, (state, command) = slopes[: len(states)], np.split(means, [len(states)])
    if slopes.shape[1] < 2 * ROWS_EACH * (rows + len(means)):
        return
    own, rates = (least_squares(state, part)[1] for part in (command, slopes))
    if np.any(own.var(axis=1) < GROSS * command.var(axis=1) + TINY):
        return
    noise = np.diag(white_noise(record.clock.time, states, record.valid))
    explained = rates.var(axis=1) - least_squares(own, rates)[1].var(axis=1)
    is_free = np.all(EXPLAINS * rates.var(axis=1) < slopes.var(axis=1))
    is_still = np.all(states.var(axis=1) < 2 * noise)
    if is_still or (is_free and np.all(explained < NEGLIGIBLE**2 * slopes.var(axis=1))):
        names = and_list([label(problem.config, "u", k) for k in range(len(command))])
        text = (
            f"No state answers to {names} from t = {record.time[0]:.2f} s to "
            f"{record.time[-1]:.2f} s, as when a drive is off or a brake is on. Record with the "
            "drive on, or leave that time out with --from, --to or signals.when."
        )
        yield Cause(Code.NO_EFFECT, text, MODEL_MISFITS, voids_cost=True)


def thinned_commands(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name a command that the plant felt change between the rows at which it was logged.

    The plant's rates are regressed on what the policy would have sent at every row, and on the
    logged command at several delays. Under a controller that is truly slow, the first adds nothing.
    """
    kept, n = record.on_policy, record.states
    signals = np.vstack([record.state, record.reference])
    period = record.clock.period(record.fresh) / record.step
    if period < 1.5 or kept.sum() < ROWS_EACH * len(signals):
        return
    # A command on a timer of its own acts between two rows. If that blurs its times about as much
    # as thinning would, the first regressor helps in either case.
    waits = np.diff(np.flatnonzero(np.diff(record.control).any(axis=0)))
    if len(waits := waits[waits < 2 * period]) and waits.var() > GROSS * period**2 / 12:
        return
    asked = record.control - least_squares(signals, record.policy_command, kept)[1]
    asked = np.clip(asked.T, record.control.min(axis=1), record.control.max(axis=1)).T
    width, delays = max(round(period), WINDOWS[0]), np.unique([-1, 0, 1, 2, period, 2 * period])
    rows = np.flatnonzero(~dilated(~record.valid, width + 1, 3 * width + 2))[::width]

    def means(values: Array) -> Array:
        return smoothed(values, width)[:, rows]

    filters = [*map(Filter.shift, delays), Filter.low_pass(period)]
    logged = [own(command)[:-1] for own in filters for command in record.control]
    given = means(np.vstack([(record.state[:, 1:] + record.state[:, :-1]) / 2, *logged]))
    if len(rows) < ROWS_EACH * len(given) / 2:
        return
    slopes, unseen = means(np.diff(record.state) / record.steps), means(asked[:, :-1])
    names = []
    for index in range(len(asked)):
        before = least_squares(given, slopes)[1].var(axis=1)
        gains, errors = least_squares(np.vstack([given, unseen[index]]), slopes)
        chi_square = len(rows) * (before / (errors.var(axis=1) + TINY) - 1)
        whole = gains[-1] + gains[n + index : -1 : len(asked)].sum(axis=0)
        row = np.argmax(np.abs(whole) / (slopes.std(axis=1) + TINY))
        if chi_square[row] > 2 * SIGNIFICANT**2 and gains[-1, row] / whole[row] > 1 / 2:
            names.append(label(problem.config, "u", index))
    if names:
        text = (
            f"{and_list(names)} is logged at {1 / (period * record.step):.3g} Hz, but the plant "
            "felt it change in between, so the controller runs faster than that. Log the command "
            f"at every cycle of the controller, as the state is at {1 / record.step:.3g} Hz."
        )
        yield Cause(Code.THINNED_SIGNAL, text, MODEL_MISFITS)
