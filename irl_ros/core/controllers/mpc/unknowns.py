"""The numbers of a plan that are fitted. Each has a scale near one, and a prior about zero."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.mpc.bounds import Extreme
from irl_ros.core.controllers.mpc.plan import STATE, Form, Plan, Side
from irl_ros.core.inverse.conditions import operating_point
from irl_ros.core.inverse.design import as_designed
from irl_ros.core.inverse.transition import period_matrix
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.core.numerics import TINY, dilated, square_root
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import FINEST, NOTABLE, ROUGH
from irl_ros.model.problem import Problem

WEIGHT, STEADY, LOAD, SOFTNESS, PLANT, LEVEL = range(6)
# A weight is sinh of its unknown, in this share of an even weight: so it moves by factors while it
# is large, and can still reach zero.
SMALL = 0.01
# A state's slack is first taken to cost this many times an even weight.
STIFF = 3e5
# The standard deviation of each kind's prior. Only the plant's, its own uncertainty, is narrow.
PRIOR = {WEIGHT: 100.0, STEADY: 2.0, LOAD: 1.0, SOFTNESS: 4.0, PLANT: 1.0, LEVEL: 100.0}

Key = tuple[int, Any]  # a kind, and the index or the side of one of that kind


@dataclass(frozen=True)
class Setting:
    """What is known before the plan is fitted."""

    problem: Problem
    plant: Array  # [Φ Γ]
    plant_errors: Array  # (k, n, n + m): each is one standard error, independently
    centre: Array  # (n + m,): the mean state and command
    following: Array  # (n,): the mean state one period later
    sizes: Array  # (n + m,): of the errors and the commands
    goal_sizes: Array  # (n,)
    forms: Array  # (W, ·, ·): each term of the cost
    even: Array  # (W,): the weights at which all terms would cost the same
    decay: float

    @staticmethod
    def of(model: ClosedLoop, record: Record) -> "Setting":
        stated, n = as_designed(model), record.states
        problem, kept = stated.problem, len(stated.problem.previous)

        def plant_at(theta: Array) -> Array:
            matrix = period_matrix(problem, operating_point(problem, replace(stated, theta=theta)))
            return np.delete(matrix[:n], np.s_[n : n + kept], axis=1)

        plant, own = plant_at(stated.theta), stated.errors[: len(stated.theta)]
        columns = square_root(own @ own.T).T
        columns = columns[np.any(np.abs(columns) > FINEST * np.abs(columns).max(0, initial=0), 1)]
        errors = [plant_at(stated.theta + ROUGH * own) - plant for own in columns]
        # In a log that is faster than the controller, a period starts at each new command.
        stride = max(round(model.period / record.step), 1)
        is_whole = ~dilated(np.append(~record.valid, True), stride - 1, 0)
        starts = np.flatnonzero(is_whole & (record.fresh | (stride == 1)))
        sizes = np.vstack([record.error, record.control]).std(axis=1) + TINY
        forms = quadratic_forms(problem.stage, np.ones(len(sizes) + kept))
        scale = np.append(sizes, sizes[n:][:kept])
        costs = np.linalg.norm(forms * np.outer(scale, scale), axis=(1, 2))
        unit = problem.config.reward.r[0] * costs[n - len(sizes)]
        return Setting(
            problem,
            plant,
            np.reshape(errors, (-1, *plant.shape)) / ROUGH,
            record.point[:, starts].mean(axis=1),
            record.state[:, starts + stride].mean(axis=1),
            sizes,
            np.ptp(record.reference, axis=1),
            forms,
            unit / costs,
            float(np.exp(-problem.config.reward.discount * stated.period)),
        )


@dataclass(frozen=True)
class Guess:
    """A plan, by the values of its unknowns. One that is left out is zero."""

    setting: Setting
    form: Form
    given: Mapping[Side, float]
    found: Mapping[Side, Extreme]
    values: Mapping[Key, float]
    plant_prior: float = 1.0  # in standard errors of the measured plant
    # Its u_d and its model's steady load are unknowns, and not those that hold the plant.
    has_offsets: bool = False

    @cached_property
    def keys(self) -> list[Key]:
        setting, n = self.setting, len(self.setting.plant)
        problem, inputs = setting.problem, range((len(setting.sizes) - n) * self.has_offsets)
        goals = [0, *(1 + np.flatnonzero(setting.goal_sizes)).tolist()]
        unknowns: dict[int, list[Any]] = {
            WEIGHT: np.flatnonzero(~problem.is_given[problem.cost]).tolist(),
            STEADY: [(row, column) for row in inputs for column in goals],
            LOAD: [*inputs],
            SOFTNESS: [*{s.signal: 0 for s in (*self.given, *self.found) if s.kind == STATE}],
            PLANT: [*range(len(setting.plant_errors))],
            LEVEL: [*self.found],
        }
        return [(kind, name) for kind, names in unknowns.items() for name in names]

    @property
    def point(self) -> Array:
        return np.array([self.values.get(key, 0.0) for key in self.keys])

    @property
    def prior(self) -> Array:
        return np.array([(PRIOR | {PLANT: self.plant_prior})[kind] for kind, _ in self.keys])

    def moved(self, step: Array) -> "Guess":
        values = zip(self.keys, (self.point + step).tolist(), strict=True)
        return replace(self, values=dict(values))

    def with_weights(self, weights: Array) -> "Guess":
        own = np.arcsinh(weights / (SMALL * self.setting.even))
        return replace(self, values={**self.values, **{(WEIGHT, k): v for k, v in enumerate(own)}})

    def without(self, side: Side) -> "Guess":
        return replace(self, found={own: at for own, at in self.found.items() if own != side})

    def _part(self, kind: int, *shape: int) -> Array:
        part = np.zeros(shape)
        for key in self.keys:
            if key[0] == kind:
                part[key[1]] = self.values.get(key, 0.0)
        return part

    @property
    def weights(self) -> Array:
        """[Ŵ_Q; Ŵ_N; Ŵ_R]."""
        problem, even = self.setting.problem, self.setting.even
        weights = SMALL * even * np.sinh(self._part(WEIGHT, len(even)))
        weights[problem.is_given[problem.cost]] = problem.config.reward.r
        return np.asarray(weights)

    @property
    def plan(self) -> Plan:
        setting, n = self.setting, len(self.setting.plant)
        errors, (states, inputs) = setting.plant_errors, np.split(setting.sizes, [n])
        plant = setting.plant + np.tensordot(self._part(PLANT, len(errors)), errors, 1)
        constant = setting.following - plant @ setting.centre
        constant += plant[:, n:] @ (inputs * self._part(LOAD, len(inputs)))
        # u_d holds the plant at x_d, as nearly as it can. An offset may take it as far as zero.
        needed = np.column_stack([-constant, np.eye(n) - plant[:, :n]]) / states[:, None]
        steady = np.linalg.lstsq(plant[:, n:] / states[:, None], needed, rcond=None)[0]
        offsets = np.hypot(inputs, setting.centre[n:])[:, None] * self._part(STEADY, *steady.shape)
        offsets[:, 1:] /= np.where(setting.goal_sizes, setting.goal_sizes, 1)
        offsets[:, 0] -= offsets[:, 1:] @ setting.centre[:n]
        levels = {
            side: at.level + NOTABLE * at.span * self.values.get((LEVEL, side), 0.0)
            for side, at in self.found.items()
        }
        stiffness = STIFF * setting.problem.config.reward.r[0] * (inputs[0] / states) ** 2
        return Plan(
            self.form,
            np.column_stack([plant, constant]),
            np.tensordot(self.weights, setting.forms, 1),
            steady + offsets,
            {**self.given, **levels},
            np.exp(self._part(SOFTNESS, n)) / stiffness,
            setting.decay,
        )
