"""The regression on the reservoir's record under one structure. It is the elements' evidence."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Element, Evidence, Kind, Signals
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.numerics import TINY, balanced, gated, least_squares, normal_solver, tapered
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.channels import centred, side_of
from irl_ros.core.regression.disturbances import left_out
from irl_ros.core.regression.fit import Fit, fit_windows
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.residuals import Residuals
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import bands_for, quick_length
from irl_ros.core.structure.screening import CLEAR_GAIN, MOST_STEPS, Screen
from irl_ros.core.thresholds import (
    EXPLAINS,
    GROSS,
    NEGLIGIBLE,
    NOTABLE,
    ROUGH,
    ROWS_EACH,
    SIGNIFICANT,
)


class Attempt:
    """One that is made ``under`` another structure starts from this one's parameters."""

    def __init__(
        self, policy: Policy, record: Record, structure: Structure, before: "Attempt | None" = None
    ) -> None:
        self.policy, self.record, self.structure = policy, record, structure
        self.layout = Layout(policy, structure, record.step)
        self.is_stalled = False
        self.disturbed: Mask | None = before.disturbed if before else None  # rows that are left out
        self._lasting: dict[Any, Any] = before._lasting if before else {}
        self._made: dict[Any, Any] = {}
        is_fitted = before is not None and "fit" in vars(before)
        self._start = before.parameters_for(self.layout) if before and is_fitted else None

    def under(self, structure: Structure) -> "Attempt":
        return Attempt(self.policy, self.record, structure, self)

    def windows_for(self, layout: Layout) -> Windows:
        windows = Windows.of(self.record, layout, self.record.step).for_fitting(layout)
        if self.disturbed is None:
            return windows
        peaks = np.minimum(np.arange(len(windows)) * windows.width, len(self.disturbed) - 1)
        return left_out(windows, layout, self.disturbed[peaks])

    @cached_property
    def windows(self) -> Windows:
        return self.windows_for(self.layout)

    @cached_property
    def fit(self) -> Fit:
        fit = fit_windows(self.windows, self.layout, start=self._start)
        if not np.isfinite(fit.solution.parameters).all():
            raise FloatingPointError("the fit has run away")
        return fit

    def parameters_for(self, layout: Layout) -> Array:
        """Return this fit's plant and policy, and the values that the other layout has stored."""
        own, form = self.fit.solution.parameters, self.layout.dynamics.equations
        theta = layout.dynamics.equations.unknowns_for(
            form, form.coefficients(self.layout.theta(own))
        )
        return layout.packed(theta, own[self.layout.w_u], own[self.layout.feedforward])

    @cached_property
    def solved(self) -> Structure:
        """The structure after one Gauss–Newton step."""
        layout = self.layout
        return layout.stepped(self.fit.solution.parameters) if layout.keys else self.structure

    @cached_property
    def screens(self) -> list[Screen]:
        """For the plant's side, and for the policy's. Noise that it answers is signal there."""
        bandwidths = self.bandwidth, np.pi if self.answers_noise else self.bandwidth
        return [Screen(self.record, self.fit, bandwidths[side], side) for side in (False, True)]

    def screened(self, trial: Structure) -> "Attempt":
        """Return the attempt under another structure, with a start from plain least squares."""
        for policy, misfit in enumerate(np.split(self.misfit, [self.record.states])):
            is_asked = misfit.max() > NEGLIGIBLE or (policy and self.answers_noise)
            if is_asked and not (policy and trial.excites):
                trial = self.screens[policy].refined(trial)
        later = self.under(trial)
        if self.layout.is_large:  # two such fits take too much memory, and a trial seldom fails
            vars(self).pop("fit", None)
        return later

    def refined(self) -> "Attempt":
        """Step until the elements' parameters are linear over what is left of the way.

        While something else is missing, the steps can lead astray. The plain cost shows that.
        """
        attempt = self
        for steps in range(MOST_STEPS):
            layout = attempt.layout
            if all(
                abs(attempt.solved.value(key) - attempt.structure.value(key))
                <= max(NEGLIGIBLE * (high - low), attempt.fit.solution.std[layout.keys[key]] / 3)
                for key, (_, low, high, *_) in layout.bounds.items()
            ):
                break
            if steps > 1 and attempt.misfit.max() > NOTABLE:  # no use polishing a wrong model
                break
            if attempt.misfit.max() > NEGLIGIBLE and any(
                own.gain(attempt.solved) < -CLEAR_GAIN
                for own in self.screens[: 2 - self.structure.excites]
            ):
                attempt.solved = attempt.structure
                break
            attempt = attempt.under(attempt.solved)
        return attempt

    def is_better(self, other: "Attempt") -> bool:
        own, others = (np.maximum(each.misfit, NEGLIGIBLE) for each in (self, other))
        # Once a large misfit is gone, it no longer hides the small ones of other equations.
        is_relieved = NOTABLE < others.max() > 2 * own.max()
        is_lower = is_relieved or np.log(others / own).sum() > CLEAR_GAIN
        return bool(is_lower) and not self.is_starved(other)

    def is_far_worse(self, other: "Attempt") -> bool:
        tolerated = np.sqrt(EXPLAINS) * np.maximum(other.misfit, NEGLIGIBLE)
        is_worse = bool(np.any(self.misfit > tolerated)) and not self.is_better(other)
        return is_worse or self.is_starved(other)

    def is_starved(self, other: "Attempt") -> bool:
        """Whether its elements leave out nearly all the plant's rows, and so prove nothing."""
        own, others = (each.plant_rows for each in (self, other))
        return own < NOTABLE * others

    @cached_property
    def plant_rows(self) -> float:
        constants = [gate.constant for gate in self.layout.gates[:-1]]
        return float(self.windows.rows[constants].mean(axis=1).min())

    # What the elements may look at

    @property
    def elements(self) -> tuple[Any, ...]:
        return self.solved.elements

    def present(self, kind: type[Kind]) -> list[Kind]:
        return [item for item in self.elements if type(item) is kind]

    def once(self, function: Callable[[Evidence], Kind], lasting: bool = False) -> Kind:
        made = self._lasting if lasting else self._made
        if function not in made:
            made[function] = function(self)
        return made[function]  # type: ignore[no-any-return]

    @cached_property
    def passage(self) -> Passage:
        return Passage(self.record)

    @cached_property
    def signals(self) -> Signals:
        plant, policy = (self.passage.through(self.structure, side) for side in (False, True))
        return replace(plant, seen=policy.seen, goal=policy.goal, on_policy=policy.on_policy)

    @property
    def bandwidth(self) -> float:
        return self.once(_bandwidth, lasting=True)

    @property
    def noise(self) -> Array:
        return np.sqrt(np.diag(self.windows.noise))

    @cached_property
    def is_commanded(self) -> bool:
        record, noise = self.record, self.record.with_values(self.noise)
        moves = (np.ptp(record.reference, axis=1) > 0) & (
            record.reference.std(1) > 2 * noise.reference
        )
        return bool(
            moves.any() or np.ptp(record.feedforward, axis=1).any() or self.structure.excites
        )

    @property
    def is_excited(self) -> bool:
        """Whether one of those does, or a limit, or another controller."""
        return self.is_commanded or bool(np.mean(self.signals.on_policy[self.record.fresh]) < 0.9)

    @property
    def is_open(self) -> bool:
        return bool(self.fit.solution.unknown[: self.layout.w_u.max() + 1].any())

    @cached_property
    def misfit(self) -> Array:
        return self.layout.shares(self.fit.moments.misfit, self.fit.moments.modelled)

    def implies(self, element: Element) -> bool:
        layout, count = self.layout, len(self.layout.unknowns)
        has_elements = layout.keys or any(self.structure.context(self.record.step, False))
        if layout.is_large or has_elements or self.misfit[: self.record.states].max() > NEGLIGIBLE:
            return False
        solution, free = self.fit.solution, layout.dynamics.equations
        theta, form = layout.theta(solution.parameters), element.constrained(free)
        gap = (theta - free.unknowns_for(form, form.coefficients(theta)))[layout.unknowns]
        is_near = np.abs(gap) <= SIGNIFICANT * solution.std[:count]
        return bool(np.all(is_near & ~solution.unknown[:count]))

    @property
    def answers_noise(self) -> bool:
        """Whether the noise on some command goes with that on the state."""
        rows, correlation = self.policy.problem.rows, balanced(self.windows.noise)[0]
        return bool(np.abs(correlation[rows.control[:, None], rows.state]).max() > GROSS)

    @property
    def explains_noise(self) -> bool:
        """Whether the policy gives the noise on the command too, as only the true one can."""
        noise = self.record.with_values(self.noise).control
        return self.answers_noise and bool(np.all(self.screens[True].powers < (ROUGH * noise) ** 2))

    @property
    def resolution(self) -> float:
        """The smallest effect that counts. Any element takes a little off a misfit that remains."""
        return float(np.clip(self.misfit.max(), NEGLIGIBLE, NOTABLE / 2))

    @cached_property
    def input_error(self) -> Array:
        parameters, point = self.fit.solution.parameters, self.fit.regression.point
        rows, n = Residuals.of(self.layout, self.passage, parameters, point), self.record.states
        weights = rows.weights[:n].any(axis=1) / (rows.observed[:n].var(axis=1) + TINY)
        b = self.layout.slope(parameters, point)[:, n:]
        errors = normal_solver(b.T * weights @ b)(b.T * weights @ rows.residual[:n])
        return errors * self.record.valid

    def asked(self, kept: Mask) -> tuple[Array, Mask]:
        layout, record = self.layout, self.record
        passage = Passage(replace(record, on_policy=kept))
        side = side_of(layout, passage, self.structure, True, record.step)
        rows, first = side.rows, layout.gates[-1].constant
        known = passage.has_context(self.structure, True) & np.isfinite(rows).all(axis=0)
        if side.signals.runs is not None:
            rows = centred(rows, kept[:-1] & known, side.signals.runs)
        commands = layout.commands - first
        residual = least_squares(np.delete(rows, commands, 0), rows[commands], kept[:-1] & known)[1]
        return record.control - np.pad(residual, ((0, 0), (0, 1))), np.append(known, False)


def _bandwidth(evidence: Evidence) -> float:
    """Return the frequency, in radians a row, under which each state has 90 % of its motion."""
    record = evidence.record
    gate, state = tapered(~record.valid, min(8, len(record) // 50)), record.state[:, :-1]
    bands = bands_for(quick_length(len(gate)), ROWS_EACH)
    power = bands.power(bands.transform(gated(state, gate)))
    noise = (power / bands.dof)[:, -2:].mean(axis=1, keepdims=True)
    running = np.cumsum(np.maximum(power - 2 * noise * bands.dof, 0), axis=1)
    band = np.argmax(running >= 0.9 * running[:, -1:], axis=1).max()
    return float(2 * np.pi * bands.edges[band + 1] / bands.length)
