"""The plant and the policy as one set of equations between channels, under one structure.

Channels are signals that the elements make from the samples. Each is zero where its equations do
not hold, so that

    left sides − (known + Σ θ·loading) terms = offset        (plant)
    commands + w_uᵀ features − Fᵀ references = offset        (policy)

hold for every weighted sum over time. An element's parameter p is linearised at its stored value
p₀: each channel c that depends on it becomes c + (p − p₀)·∂c/∂p, and ∂c/∂p is one more channel.
A trial of another structure enters in the same way, with the share of the way to it as p − p₀.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.dynamics.kinds import dynamics_of
from irl_ros.core.elements.element import Element
from irl_ros.core.elements.structure import Key, Structure
from irl_ros.core.numerics import normal_solver
from irl_ros.core.policy import Policy
from irl_ros.core.regression.moments import Moments, Solution, effects, solve
from irl_ros.core.thresholds import ROUGH
from irl_ros.model.axes import grouped, uses, within

# A fit's time grows as the cube of its parameters. Past this many, fits and searches economise.
LARGE = 300


class Gate(NamedTuple):
    """Equations that hold at the same times, and so share their channels. The policy's is last."""

    equations: Index
    channels: Index  # the first of the plant's n + J + …, or of the policy's 1 + K + n + m + …
    constant: int  # the channel that is one wherever they hold
    faces_policy: bool


@dataclass(frozen=True)
class Column:
    """A parameter that is the share of the way to another structure, over ``scale``."""

    structure: Structure
    scale: float
    faces_policy: bool
    sources: Index  # the channels that the way changes


class Layout:
    """Which channel and which parameter is which.

    The parameters are θ, w_u, F, those of the elements, and those of the ``trials``, in that order.
    The channels are those of each gate, the columns' slopes, a constant, and the logged signals.
    """

    def __init__(
        self, policy: Policy, structure: Structure, step: float, trials: Sequence[Structure] = ()
    ) -> None:
        self.policy, self.structure, self.problem = policy, structure, policy.problem
        self.step = step  # seconds a row, which sets the ranges of the elements' parameters
        problem, n, m = self.problem, self.problem.config.states, self.problem.config.inputs
        self.dynamics = dynamics_of(problem.config, structure.constrained(problem.dynamics))
        self.derived = structure.derived
        self.fitted = np.setdiff1d(problem.derived.fitted, list(self.derived.values()))
        self.equations = np.arange(len(self.fitted)), len(self.fitted) + np.arange(m)
        # The elements that add terms, each with a structure that has it.
        self.loading = {
            key: own for each in (*trials, structure) for key, own in each.loading.items()
        }
        self._lay_gates()
        first = self.gates[-1].constant + 1
        self.features = first + np.arange(len(problem.policy))
        self.references = first + len(problem.policy) + np.arange(n)
        self.commands = self.references[-1] + 1 + np.arange(m)

        # Each entry says: this parameter multiplies this channel, times a factor, in this equation.
        self._entries: list[Array] = []
        self._sides: list[bool] = []
        self._lay_model()
        self.is_large = len(self._sides) > LARGE
        self.keys: dict[Key, int] = {}  # the elements' parameters
        self.bounds = structure.bounds(step)  # those of them that are columns
        self.columns: dict[int, Column] = {}
        for element in structure:
            for entry, place in enumerate(self._lay_terms(element).tolist()):
                self.keys[Key(element.key, "coefficients", entry)] = place
        for key, bound in self.bounds.items():
            self.keys[key] = self._lay_column(
                structure.only(key.element), *structure.nudged(key, bound)
            )
        self.own = len(self._sides)  # the parameters that are no trial's
        self.trials = [self._lay_trial(trial) for trial in trials]
        self.size = len(self._sides)
        gains = np.setdiff1d(np.flatnonzero(self._sides), self.w_u[~self.answers])
        self.parameters = np.flatnonzero(~np.array(self._sides)), gains
        *places, self.entry_factor = np.hstack(self._entries)
        self.entry_parameter, self.entry_equation, self.entry_channel = np.array(places, int)
        self._lay_slopes()
        self.plain = problem.stack(self.ones + 1 + problem.rows.values)

    def _lay_gates(self) -> None:
        kinds = [
            (row in self.derived, [row in item.weighted for item in self.structure])
            for row in self.fitted.tolist()
        ]
        leaders = np.array([kinds.index(kind) for kind in kinds], int)
        n, m = self.problem.config.states, self.problem.config.inputs
        widths = [self.dynamics.width, 1 + len(self.problem.policy) + n + m]
        self.added: dict[Hashable, Index] = {}  # each element's terms, among its gate's channels
        for key, (element, _) in self.loading.items():
            side, count = (
                element.site.faces_policy,
                len(element.coefficients) // len(element.loaded),
            )
            self.added[key], widths[side] = widths[side] + np.arange(count), widths[side] + count
        self.gates = []
        for index, leader in enumerate(np.unique(leaders)):
            own = index * widths[0] + np.arange(widths[0])
            self.gates.append(Gate(np.flatnonzero(leaders == leader), own, int(own[n]), False))
        own = len(self.gates) * widths[0] + np.arange(widths[1])
        self.gates.append(Gate(self.equations[1], own, int(own[0]), True))
        self.gate_of = np.zeros(len(self.fitted) + m, int)  # for each equation
        for index, gate in enumerate(self.gates):
            self.gate_of[gate.equations] = index
        self._first = np.array([gate.channels[0] for gate in self.gates])[self.gate_of]

    def _new(self, count: int, faces_policy: bool) -> Index:
        self._sides += [faces_policy] * count
        return len(self._sides) - count + np.arange(count)

    def _enter(self, parameters: Index, rows: Index, places: Index, factors: Array | float) -> None:
        """``places`` count within the gates of the equations ``rows``."""
        entries = np.broadcast_arrays(parameters, rows, self._first[rows] + places, factors)
        self._entries.append(np.array(entries, float).reshape(4, -1))

    def _lay_model(self) -> None:
        form, rows = self.dynamics.equations, self.equations[1]
        self.unknowns = np.flatnonzero(form.loading[:, self.fitted, 1:].any(axis=(1, 2)))
        loading = form.loading[self.unknowns][:, self.fitted, 1:]
        theta, row, term = np.nonzero(loading)
        self._new(len(self.unknowns), False)
        self._enter(theta, row, form.states + 1 + term, loading[theta, row, term])
        self.w_u, self.feedforward = (
            self._new(len(channels) * len(rows), True).reshape(-1, len(rows))
            for channels in (self.features, self.references)
        )
        self.answers = np.all([item.answers(self.problem) for item in self.structure], axis=0)
        states, inputs = np.split(self.problem.steered, [form.states])
        if not inputs.all():
            self.answers = self.answers & np.outer(within(self.problem.policy, states), inputs)
        self._enter(self.w_u, rows, self.features[:, None] - self._first[-1], -1.0 * self.answers)
        self._enter(self.feedforward, rows, self.references[:, None] - self._first[-1], 1.0)

    def _lay_terms(self, element: Element) -> Index:
        if not element.loaded:
            return np.zeros(0, int)
        side, loaded = element.site.faces_policy, np.array(element.loaded)
        rows = self.equations[1][loaded] if side else np.searchsorted(self.fitted, loaded)
        own = self._new(len(element.coefficients), side)
        self._enter(own.reshape(-1, len(rows)), rows, self.added[element.key][:, None], 1.0)
        return own

    def _lay_trial(self, trial: Structure) -> Index:
        """Return the trial's parameters: the coefficients of its new terms, or else one column."""
        changed = self.structure.differences(trial)
        have = {element.key for element in self.structure}
        new = [self._lay_terms(item) for item in changed if item.loaded and item.key not in have]
        return np.concatenate(new) if new else np.array([self._lay_column(changed, trial, 1.0)])

    def _lay_column(self, changed: Sequence[Element], structure: Structure, scale: float) -> int:
        side = changed[0].site.faces_policy
        places = np.unique(np.concatenate([self._touched(element) for element in changed]))
        sources = [gate.channels[places] for gate in self.gates if gate.faces_policy == side]
        place = int(self._new(1, side)[0])
        self.columns[place] = Column(structure, scale, side, np.concatenate(sources))
        return place

    def _touched(self, element: Element) -> Index:
        """Return the channels that an element can change, by their places within a gate."""
        n, m = self.problem.config.states, self.problem.config.inputs
        on_input = element.site.is_on_input
        rows = np.arange(m if on_input else n)[
            slice(None) if element.index is None else [element.index]
        ]
        if element.site.faces_policy:
            basis, first = self.problem.policy, 1
            others = first + len(basis) + n * on_input + rows
        else:
            basis, first = self.dynamics.equations.terms, n
            others = first + len(basis) + rows if on_input else rows
            others = others[others < self.dynamics.width]
        names = {name for row in rows + n * on_input for name in basis.variables[row : row + 1]}
        uses = [not names.isdisjoint(term.derivatives) for term in basis.terms]
        return np.append(first + np.flatnonzero(uses), others)

    def _lay_slopes(self) -> None:
        """The columns' channels. Each follows the gate of its source."""
        columns, self.slopes_from = self.columns.items(), int(self.gates[-1].channels[-1]) + 1
        self.sources = _joined(column.sources for _, column in columns)
        self.slope_parameter = _joined([place] * len(column.sources) for place, column in columns)
        self.ones = self.slopes_from + len(self.sources)
        own = _joined([index] * len(gate.channels) for index, gate in enumerate(self.gates))
        self.channel_gate = np.append(own, own[self.sources])
        on_policy = self.channel_gate == len(self.gates) - 1
        self.channels = np.flatnonzero(~on_policy), np.flatnonzero(on_policy)
        used = np.append(self.entry_channel, np.arange(self.slopes_from, self.ones))
        # The channels that the parameters of each gate multiply.
        self.regressors = [
            np.unique(used[self.channel_gate[used] == index]) for index in range(len(self.gates))
        ]

    @cached_property
    def together(self) -> Mask:
        """(signals, signals): whether two belong to one law. Separate laws are fitted apart.

        What their noise shares could sharpen them, but many signals measure that too roughly.
        """
        n, m = self.problem.config.states, self.problem.config.inputs
        links = np.zeros((n + m, n + m), bool)
        links[n:, :n] = self.answers.T @ uses(self.problem.policy)[:, :n]
        laws = np.zeros(n + m) if self.answers.all() else grouped(links)
        labels = np.concatenate([laws, laws[:n], laws[n:][: self.problem.rows.feedforwards]])
        return np.equal.outer(labels, labels)

    def terms(self, gate: Gate) -> Index:
        """Return the channels of the terms φ, in one of the plant's gates."""
        return gate.constant + np.arange(len(self.dynamics.equations.terms))

    def theta(self, parameters: Array) -> Array:
        """Return all of θ, with zero for the unknown offsets."""
        theta = np.zeros(len(self.problem.dynamics.unknowns))
        theta[self.unknowns] = parameters[: len(self.unknowns)]
        return theta

    def packed(self, theta: Array, w_u: Array, feedforward: Array) -> Array:
        """Return the parameters for these values, and for those that the structure has stored."""
        parameters = np.zeros(self.size)
        parameters[: len(self.unknowns)] = theta[self.unknowns]
        parameters[self.w_u], parameters[self.feedforward] = w_u * self.answers, feedforward
        for key in self.keys.keys() - self.bounds.keys():
            parameters[self.keys[key]] = self.structure.value(key)
        return parameters

    def slope(self, parameters: Array, point: Array) -> Array:
        """Return the plant's [A B] at ``point``, which is x and then u."""
        return np.hstack(self.dynamics.equations.linearised(self.theta(parameters), point))

    @property
    def prior(self) -> Array:
        """(P,): the precision of a prior that keeps each element's parameter within its bounds."""
        precision = np.zeros(self.size)
        for key, bound in self.bounds.items():
            precision[self.keys[key]] = 12 / (bound.high - bound.low) ** 2
        return precision

    def solved(self, moments: Moments) -> Solution:
        """Solve the sums. An element's parameter stops at its bounds, and the others adapt."""
        solution = solve(moments.with_prior(prior := self.prior), self.parameters)
        held, stored = np.zeros(self.size, bool), moments
        # Noise hides some, but they cannot go far. So for each open direction, the one that it
        # takes to its bounds first stays, and then leaves nothing else open.
        while (hidden := solution.unknown & (prior > 0) & ~held).any():
            reach = np.linalg.norm(solution.open, axis=1) / solution.scale * np.sqrt(prior)
            held[np.argmax(reach * hidden)] = True
            stored = moments.moved_to(moments.point * ~held)
            sides = tuple(side[~held[side]] for side in self.parameters)
            solution = solve(stored.with_prior(prior), sides)
        if held.any():
            way = effects(stored, solution, np.flatnonzero(held)) / np.sqrt(prior[held])
            solution = replace(solution, covariance=solution.covariance + ROUGH * way @ way.T)
        parameters, covariance = solution.parameters, solution.covariance
        low, high = np.full((2, self.size), [[-np.inf], [np.inf]])
        for key, bound in self.bounds.items():
            low[self.keys[key]], high[self.keys[key]] = np.subtract(
                bound[1:3], self.structure.value(key)
            )
        held = np.zeros(self.size, bool)
        while (
            beyond := (np.clip(parameters, low, high) != parameters) & ~held & np.isfinite(low)
        ).any():
            held |= beyond
            excess = (np.clip(parameters, low, high) - parameters)[held]
            parameters = parameters + covariance[:, held] @ normal_solver(
                covariance[np.ix_(held, held)]
            )(excess)
        return replace(solution, parameters=np.clip(parameters, low, high))

    def stepped(self, parameters: Array) -> Structure:
        """Return the structure with the elements' part of these parameters."""
        stored = {key: self.structure.value(key) for key in self.bounds}
        return self.structure.with_values(
            {key: parameters[place] + stored.get(key, 0.0) for key, place in self.keys.items()}
        )

    def pooled(self, squares: Array) -> Array:
        """Return what each equation's errors are measured against, from what each explains."""
        plant, policy = self.equations
        return np.append(self.policy.pooled(squares[plant], self.fitted), squares[policy])

    def shares(self, squares: Array, modelled: Array) -> Array:
        """Return (n + m,): the RMS of each equation's errors over that of what it explains."""
        n, pooled = self.problem.config.states, self.pooled(modelled)
        shares = np.zeros(n + len(self.commands))
        own = np.append(self.fitted, np.arange(n, len(shares)))
        # The equation of a constant signal holds only what rounding has spilled from the others.
        is_live = pooled > np.finfo(float).eps ** 2 * pooled.max(initial=0)
        shares[own] = np.sqrt(squares / np.where(is_live, pooled, np.inf))
        return shares

    def residual_map(self, parameters: Array, point: Array, step: float) -> Array:
        """Return (equations, channels), which turns channels into residuals plus offsets."""
        matrix = np.zeros((len(self.gate_of), self.ones))
        balance = self.dynamics.balance(self.slope(parameters, point), step, self.derived)
        for gate in self.gates[:-1]:
            own = gate.channels[: self.dynamics.width]
            matrix[gate.equations[:, None], own] = balance[self.fitted[gate.equations]]
        matrix[self.equations[1], self.commands] = 1
        values = self.entry_factor * parameters[self.entry_parameter]
        np.subtract.at(matrix, (self.entry_equation, self.entry_channel), values)
        matrix[:, self.slopes_from :] = matrix[:, self.sources] * parameters[self.slope_parameter]
        return matrix

    def peer_size(self, parameters: Array, squares: Array) -> Array:
        """Return the value at which each parameter's term would match the largest beside it.

        ``squares`` is each channel's sum of squares.
        """
        unit = np.abs(self.entry_factor) * np.sqrt(squares[self.entry_channel])
        largest = np.zeros(len(self.gate_of))
        np.maximum.at(largest, self.entry_equation, unit * np.abs(parameters[self.entry_parameter]))
        size = np.full(self.size, np.inf)
        moves = unit > 0
        matched = largest[self.entry_equation[moves]] / unit[moves]
        np.minimum.at(size, self.entry_parameter[moves], matched)
        for key, bound in self.bounds.items():  # a column's is the range over which it is linear
            size[self.keys[key]] = bound.high - bound.low
        return np.where(np.isfinite(size), size, 0)


def _joined(parts: Iterable[Sequence[int] | Index]) -> Index:
    return np.concatenate([[], *parts]).astype(int)
