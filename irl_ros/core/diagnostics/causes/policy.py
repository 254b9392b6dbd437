"""Why the learned policy does not give the command.

Each suspect is a wider policy, which is named only if it explains nearly all of the residual that
the core's fit leaves. It reads the signals as logged, since a filter that was selected while the
policy misfits may only mimic a part of that misfit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.config import Config
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.diagnostics.causes.cause import POLICY_MISFITS, Cause, and_list
from irl_ros.core.elements.clamp import Clamp
from irl_ros.core.elements.shift import Shift
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.findings import Code, label
from irl_ros.core.numerics import dilated, least_squares, within_groups
from irl_ros.core.preprocess.record import Record
from irl_ros.core.structure.attempt import Attempt
from irl_ros.core.thresholds import CLEARANCE, EXPLAINS, GROSS, NOTABLE, RARE, ROWS_EACH

# Parts into which the samples are cut, to find some in which a single policy holds.
PARTS = 12
# Rows by which a command may have been logged early or late.
MOST_SHIFT = 40
# Cubic terms are tried up to this many states.
MOST_CUBIC = 4


def policy_causes(model: ClosedLoop, record: Record) -> Iterator[Cause]:
    """Yield a cause for each input that has one."""
    problem, n = model.problem, record.states
    if problem.previous or not problem.policy.has_degree(1):
        return
    fit, regressors = model.residuals(record), np.vstack([record.state, record.reference])
    rows = np.append(fit.weights[-1] > 0, False)
    if rows.sum() < 2 * ROWS_EACH * len(regressors):
        return
    # A fit to a part of the rows may miss the others by more than the command ever moves.
    residual, commands = fit.residual[n:, rows[:-1]], record.policy_command
    squares = np.minimum(np.mean(residual**2, axis=1), commands[:, rows].var(axis=1))
    for index, (command, square) in enumerate(zip(commands, squares, strict=True)):
        if np.sqrt(square) > NOTABLE / 2 * command[rows].std():
            name = label(problem.config, "u", index)
            misfit = _Misfit(problem.config, name, command, regressors, rows, square / EXPLAINS)
            if cause := misfit.curves() or misfit.steps() or misfit.takes_turns():
                yield cause


def distant_shifts(config: Config, record: Record) -> Iterator[Cause]:
    """Name each command that a ``Shift`` mends which is longer than those that the search tries."""
    usable = record.on_policy & record.usable
    rows = ~dilated(~usable, MOST_SHIFT, MOST_SHIFT)
    regressors = np.vstack([record.state, record.reference])[:, rows]
    if rows.sum() < max(usable.sum() / 2, 2 * ROWS_EACH * len(regressors)):
        return
    signals, lates = Passage(record).through(Structure(), True), range(-MOST_SHIFT, MOST_SHIFT + 1)
    for index, command in enumerate(record.policy_command):
        shifts = (Shift(late, record.step, "u", (index,)) for late in lates)
        commands = np.array([own.apply(signals).command[index, rows] for own in shifts])
        left = least_squares(regressors, commands)[1].var(axis=1)
        if left[MOST_SHIFT] > max(EXPLAINS * left.min(), (NOTABLE / 2 * command[rows].std()) ** 2):
            seconds = lates[left.argmin()] * record.step
            text = (
                f"{label(config, 'u', index)} is logged {abs(seconds):.3g} s "
                f"{'after' if seconds > 0 else 'before'} the state that it answers. Give each "
                "command the time of that state, or log the state as the controller saw it."
            )
            yield Cause(Code.SHIFTED_COMMAND, text, POLICY_MISFITS, voids_cost=True)


def clamped_integrals(model: ClosedLoop, record: Record) -> Iterator[Cause]:
    """Name an integrator that was not declared, and whose clamp hides it from the search."""
    derived, signals = model.problem.derived, Passage(record).through(model.structure, True)
    bandwidth = Attempt(model.policy, record, model.structure).bandwidth
    sources = [row for row in derived.measured if row not in derived.integrals.values()]
    for index in np.flatnonzero(model.policy_misfit.total > NOTABLE).tolist():
        for source in (row for row in sources if np.ptp(record.reference[row])):
            if clamp := Clamp.shown(signals, index, source, None, bandwidth):
                text = (
                    f"{clamp.fact(model.problem)} Add integral(e{source + 1}) to signals.state, "
                    "with 0 as the reference. The rows at the clamp are then left out."
                )
                yield Cause(Code.INTEGRAL_ACTION, text, (Code.POLICY_MISFIT,), voids_cost=True)


@dataclass(frozen=True)
class _Misfit:
    """One command that the policy misses, and the suspects for that."""

    config: Config
    name: str
    command: Array  # (N,)
    regressors: Array  # (2n, N): the state over the reference
    rows: Mask  # at which the policy should hold
    target: float  # the mean square to which a suspect has to bring the residual

    def steps(self) -> Cause | None:
        """The policy holds for the changes from row to row, but its offset steps now and then."""
        rows, signals = self.rows, np.vstack([self.regressors, self.command])
        pairs = kept = rows[:-1] & rows[1:]
        if not pairs.any():  # each command is held over several rows
            return None
        changes = np.diff(signals)
        for _ in range(6):
            errors = np.abs(least_squares(changes[:-1], changes[-1], kept)[1])
            kept = pairs & (errors <= np.quantile(errors[pairs], 1 - RARE))
        usual = np.sqrt(np.mean(errors[kept] ** 2))
        jumps = pairs & (errors > max(CLEARANCE * usual, np.sqrt(self.target / EXPLAINS)))
        # The offset may also have stepped wherever rows were left out.
        part = np.append(0, np.cumsum(jumps | ~pairs))[rows]
        sizes, signals = np.bincount(part), signals[:, rows]
        if not jumps.any() or np.mean(sizes[part] < ROWS_EACH) > GROSS:
            return None
        varying = within_groups(signals, part, rows[rows])
        gains, errors = least_squares(varying[:-1], varying[-1])
        # Steps of the logged reference are among them, and are no fault.
        levels, (state, reference) = signals - varying, np.split(signals[:-1], 2)
        offsets = least_squares(reference, levels[-1] - gains @ levels[:-1])[1]
        if not errors.var() < self.target < offsets.var():
            return None
        code, text = self._offset(offsets, gains, state, reference, (np.cumsum(sizes) - 1)[part])
        return Cause(code, text, (Code.POLICY_MISFIT, Code.CHANGE), voids_cost=True)

    def _offset(
        self, offsets: Array, gains: Array, state: Array, reference: Array, ends: Index
    ) -> tuple[Code, str]:
        """Tell what the offset is. ``ends`` gives the last row before each row's next step."""
        for index, values in enumerate(state):
            sizes, errors = least_squares(np.vstack([np.sign(values), reference]), offsets)
            if EXPLAINS * errors.var() < offsets.var() and len(np.unique(ends)) > 4:
                return Code.UNLOGGED_TERM, (
                    f"{self.name} has a term of {sizes[0]:.3g} times the sign of "
                    f"{label(self.config, 'x', index)}, as to make up for friction. Give it in "
                    "signals.feedforward."
                )
        # Where a goal has stepped, its state comes to rest at the offset over that state's gain.
        agreement = [
            _agreement(values[ends], -offsets / gain) if gain and not np.ptp(goal) else 0.0
            for values, gain, goal in zip(state, gains, reference, strict=False)
        ]
        seen = f"{self.name} steps now and then with no logged cause"
        if max(agreement) > 1 - GROSS:
            return Code.UNLOGGED_GOAL, (
                f"{seen}, and {label(self.config, 'x', int(np.argmax(agreement)))} follows each "
                "step, so its goal moves. Record that goal, and give it in signals.reference."
            )
        return Code.UNLOGGED_STEPS, (
            f"{seen}. If a goal stepped, give it in signals.reference. If a term was added to the "
            "command, give it in signals.feedforward."
        )

    def curves(self) -> Cause | None:
        """One or two powers of the error complete the policy. More would fit any transient."""
        regressors = self.regressors[:, self.rows]
        errors = np.subtract(*np.split(regressors, 2))
        if len(errors) > MOST_CUBIC:
            return None
        powers = [
            each for n in (2, 3) for each in combinations_with_replacement(range(len(errors)), n)
        ]
        terms = (errors[list(each)].prod(axis=0) for each in powers)
        # The command and the terms, less what the terms that are already in the policy explain.
        left = least_squares(regressors, np.array([self.command[self.rows], *terms]))[1]
        names: list[str] = []
        target = left[0].var() / EXPLAINS
        while left[0].var() > target and len(names) < 2:
            best = int(
                np.argmin([least_squares(term[None], left[0])[1].var() for term in left[1:]])
            )
            left, each = least_squares(left[[1 + best]], left)[1], powers[best]
            factors = (f"e{k + 1}^{each.count(k)}".removesuffix("^1") for k in dict.fromkeys(each))
            names.append("*".join(factors))
        if left[0].var() >= target:
            return None
        text = (
            f"The policy is not linear: one with {and_list(names)} gives {self.name}. Add such "
            "terms to policy.features, and higher ones to reward.features and value.features."
        )
        return Cause(Code.POLICY_NONLINEAR, text, (Code.POLICY_MISFIT,))

    def takes_turns(self) -> Cause | None:
        """One policy holds over long spans of time, and fails over others."""
        regressors, command = self.regressors[:, self.rows], self.command[self.rows]
        part = np.arange(len(command)) * PARTS // len(command)
        variances = np.array([command[part == k].var() for k in range(PARTS)])
        moves = variances > self.target  # any policy holds at rest, so those parts show nothing
        best = np.zeros(PARTS, dtype=bool)
        for first in range(PARTS - 2):
            errors = least_squares(regressors, command, (part >= first) & (part < first + 3))[1]
            squares = np.bincount(part, errors**2) / np.bincount(part)
            holds = moves & (squares < np.minimum(self.target, NOTABLE**2 * variances))
            best = max(best, holds, key=np.sum)
        fails = moves & ~best
        if best.sum() < PARTS / 3 or not np.any(fails[1:] & fails[:-1]):
            return None
        text = (
            f"One linear policy gives {self.name} for a good part of the time, and not for the "
            "rest, so another controller or a limit takes over. Say in policy.when where the "
            "policy to be learned is in charge."
        )
        return Cause(Code.SECOND_CONTROLLER, text, (Code.POLICY_MISFIT,))


def _agreement(state: Array, goal: Array) -> float:
    """The correlation of the two, or zero unless they move about equally far."""
    if not goal.std() / 3 < state.std() < 3 * goal.std():
        return 0.0
    return float(np.corrcoef(state, goal)[0, 1])
