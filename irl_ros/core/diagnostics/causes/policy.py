"""Why no linear law of the logged error gives the command.

Each suspect is a wider law. It is named only if it takes away nearly all that the plain law leaves.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.diagnostics.causes.cause import Cause, and_list, least_squares, with_constant
from irl_ros.core.diagnostics.data import label
from irl_ros.core.findings import Code
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.model.problem import Problem

# A suspect must leave at most this share of the plain law's squared error.
EXPLAINED = 0.02
# A change of the law's offset is a step if it is this many times the usual change. At most this
# share of the rows has one.
STEP, FEW_STEPS = 10.0, 0.05
# The state follows a goal if its level between steps has this correlation with the offset.
FOLLOWS = 0.8
# Parts into which the samples are cut, to find one in which a single law holds.
PARTS = 12
# Rows by which a command may have been logged early or late.
MOST_SHIFT = 40
# Cubic terms are tried up to this many states.
MOST_CUBIC = 4


def policy_faults(problem: Problem, record: Record) -> Iterator[Cause]:
    """Yield at most one cause, for the first input that has one."""
    rows = record.on_policy & np.append(record.valid, False)
    causes = with_constant(np.vstack([record.state, record.reference]))
    if rows.sum() < 20 * len(causes) or problem.previous or not problem.policy.has_degree(1):
        return
    for index, command in enumerate(record.policy_command):
        plain = float(np.mean(least_squares(causes, command, rows)[1][rows] ** 2))
        if plain > 1e-4 * command[rows].var():
            law = _Law(problem, record, index, rows, causes, EXPLAINED * plain)
            if cause := law.is_shifted() or law.curves() or law.steps() or law.takes_turns():
                yield cause
                return


class _Law:
    def __init__(
        self, problem: Problem, record: Record, index: int, rows: Mask, causes: Array, target: float
    ) -> None:
        """``target`` is the mean squared error to which a suspect has to bring the law."""
        self._config, self._record, self._rows = problem.config, record, rows
        self._causes, self._target = causes, target
        self._command = record.policy_command[index]
        self._name = label(problem.config, "u", index)

    def is_shifted(self) -> Cause | None:
        """The command was logged some rows away from the state that it answers."""
        rows = ~dilated(~self._rows, MOST_SHIFT, MOST_SHIFT)
        if rows.sum() < self._rows.sum() / 2:
            return None
        shifts, places = np.arange(-MOST_SHIFT, MOST_SHIFT + 1), np.flatnonzero(rows)
        basis = np.linalg.qr(self._causes[:, rows].T)[0]
        commands = (self._command[places + shift] for shift in shifts)
        squares = np.array([np.mean((each - basis @ (each @ basis)) ** 2) for each in commands])
        shift = int(shifts[squares.argmin()])
        if squares.min() > min(self._target, EXPLAINED * squares[MOST_SHIFT]) or not shift:
            return None
        text = (
            f"{self._name} is logged {abs(shift) * self._record.step:.3g} s "
            f"{'after' if shift > 0 else 'before'} the state that it answers. Give each command "
            "the time of that state, or log the state as the controller saw it."
        )
        return Cause(Code.SHIFTED_COMMAND, text, (Code.POLICY_MISFIT,), voids_cost=True)

    def steps(self) -> Cause | None:
        """The law holds for the changes from row to row, but its offset steps now and then."""
        rows, causes, command = self._rows, self._causes[:-1], self._command
        pairs = kept = rows[:-1] & rows[1:]
        for _ in range(6):
            errors = np.abs(least_squares(np.diff(causes), np.diff(command), kept)[1])
            kept = pairs & (errors <= np.quantile(errors[pairs], 1 - FEW_STEPS))
        jumps = pairs & (
            errors > max(STEP * np.sqrt(np.mean(errors[kept] ** 2)), np.sqrt(self._target) / 3)
        )
        # The offset may also have stepped wherever rows were left out.
        part = np.append(0, np.cumsum(jumps | ~pairs))[rows]
        part = np.unique(part, return_inverse=True)[1]
        sizes = np.bincount(part)
        if not jumps.any() or np.sum(sizes[sizes >= 10]) < 0.8 * len(part):
            return None
        signals = np.vstack([causes, command])[:, rows]
        levels = np.array([np.bincount(part, row) / sizes for row in signals])
        varying = signals - levels[:, part]
        gains, errors = least_squares(varying[:-1], varying[-1])
        if np.mean(errors**2) > self._target:
            return None
        reference = self._record.reference[:, rows]
        # Steps of the logged reference are among them, and are no fault.
        offsets = (levels[-1] - gains @ levels[:-1])[part]
        offsets = least_squares(with_constant(reference), offsets)[1]
        if offsets.var() < self._target:
            return None
        return self._stepping(offsets, gains, (np.cumsum(sizes) - 1)[part])

    def _stepping(self, offsets: Array, gains: Array, ends: Index) -> Cause:
        """Tell what the offset is. ``ends`` gives the last row before each row's next step."""
        config, symptoms = self._config, (Code.POLICY_MISFIT, Code.CHANGE)
        state, reference = self._record.state[:, self._rows], self._record.reference[:, self._rows]
        for index, values in enumerate(state):
            weights, errors = least_squares(
                with_constant(np.vstack([np.sign(values), reference])), offsets
            )
            if errors.var() < EXPLAINED * offsets.var() and len(np.unique(ends)) > 4:
                text = (
                    f"{self._name} has a term of {weights[0]:.3g} times the sign of "
                    f"{label(config, 'x', index)}, as to make up for friction. Give it in "
                    "signals.feedforward."
                )
                return Cause(Code.UNLOGGED_TERM, text, symptoms, voids_cost=True)
        # Where a goal has stepped, its state comes to rest at the offset over that state's gain.
        agreement = [
            _agreement(values[ends], -offsets / gain) if gain and not np.ptp(goal) else 0.0
            for values, gain, goal in zip(state, gains, reference, strict=False)
        ]
        seen = f"{self._name} steps now and then with no logged cause"
        if max(agreement) > FOLLOWS:
            text = (
                f"{seen}, and {label(config, 'x', int(np.argmax(agreement)))} follows each step, "
                "so its goal moves. Record that goal, and give it in signals.reference."
            )
            return Cause(Code.UNLOGGED_GOAL, text, symptoms, voids_cost=True)
        text = (
            f"{seen}. If a goal stepped, give it in signals.reference. If a term was added to the "
            "command, give it in signals.feedforward."
        )
        return Cause(Code.UNLOGGED_STEPS, text, symptoms, voids_cost=True)

    def curves(self) -> Cause | None:
        """The command is a function of the error, but not a linear one."""
        errors = self._record.state - self._record.reference
        if len(errors) > MOST_CUBIC:
            return None
        powers = [
            each for n in (2, 3) for each in combinations_with_replacement(range(len(errors)), n)
        ]
        terms = {each: errors[list(each)].prod(axis=0) for each in powers}

        def left(chosen: list[tuple[int, ...]]) -> float:
            causes = np.vstack([self._causes, *(terms[each] for each in chosen)])
            return float(
                np.mean(least_squares(causes, self._command, self._rows)[1][self._rows] ** 2)
            )

        if left(powers) > self._target:
            return None
        chosen: list[tuple[int, ...]] = []
        while left(chosen) > self._target and len(chosen) < 2:
            chosen.append(min(powers, key=lambda each: left([*chosen, each])))
        if left(chosen) > self._target:  # so many terms fit any single transient
            return None
        names = [
            "*".join(f"e{k + 1}^{each.count(k)}".removesuffix("^1") for k in dict.fromkeys(each))
            for each in chosen
        ]
        text = (
            f"The policy is not linear: a law with {and_list(names)} gives {self._name}. Add such "
            "terms to policy.features, and higher ones to reward.features and value.features."
        )
        return Cause(Code.POLICY_NONLINEAR, text, (Code.POLICY_MISFIT,))

    def takes_turns(self) -> Cause | None:
        """One law holds over long spans of time, and fails over others."""
        rows, causes, command = self._rows, self._causes, self._command
        part = np.minimum(np.cumsum(rows) * PARTS // rows.sum(), PARTS - 1)
        sizes = np.bincount(part[rows], minlength=PARTS)
        variances = np.array([command[rows & (part == k)].var() for k in range(PARTS)])
        best = np.zeros(PARTS, dtype=bool)
        for first in range(PARTS - 2):
            errors = least_squares(causes, command, rows & (part >= first) & (part < first + 3))[1]
            squares = np.bincount(part[rows], errors[rows] ** 2, PARTS) / sizes
            # Any law holds at rest, so those parts show nothing.
            holds = (squares < np.minimum(self._target, 1e-3 * variances)) & (
                variances > self._target
            )
            best = max(best, holds, key=np.sum)
        fails = ~best & (variances > self._target)
        if best.sum() < PARTS / 3 or not np.any(fails[1:] & fails[:-1]):
            return None
        text = (
            f"One linear law gives {self._name} for a good part of the time, and not "
            "for the rest, so another controller or a limit takes over. Say in policy.when where "
            "the law to be learned is in charge."
        )
        return Cause(Code.SECOND_CONTROLLER, text, (Code.POLICY_MISFIT,))


def _agreement(state: Array, goal: Array) -> float:
    """The correlation of the two, or zero unless they move about equally far."""
    if not goal.std() / 3 < state.std() < 3 * goal.std():
        return 0.0
    return float(np.corrcoef(state, goal)[0, 1])
