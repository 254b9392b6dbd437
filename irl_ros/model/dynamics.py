"""Control-affine dynamics whose unknowns enter linearly."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.errors import InputError
from irl_ros.model.basis import Basis, monomial, numbered, symbolic
from irl_ros.model.expression import Expression, parse
from irl_ros.model.linear_form import linear_entries

_WHERE = "dynamics.equations"
_VARIABLE = re.compile(r"[xue][0-9]+")
# A linear model of the largest size has under 900 of the first and 40 of the second.
MAX_UNKNOWNS = 1000
MAX_TERMS = 300


@dataclass(frozen=True)
class Equations:
    """ẋ = (known + Σ_p θ_p·loading_p) φ(x, u): the paper's f° + θᵀσ on one list of terms.

    The first of the J terms is the constant 1. If ``discrete``, the left side is x[k+1] − x[k].
    An error e = x − x_d in an equation is the term x, with the rest in ``by_reference``.
    """

    equations: tuple[str, ...]
    unknowns: tuple[str, ...]
    terms: Basis  # φ, in x1…xn and u1…um
    known: Array  # (n, J)
    loading: Array  # (P, n, J)
    by_reference: Array  # (n, n): what x_d adds to ẋ
    discrete: bool = False

    @property
    def states(self) -> int:
        return len(self.equations)

    @property
    def internal(self) -> tuple[int, ...]:
        """The controller's own states, such as an integrator: those that the error drives."""
        return tuple(np.flatnonzero(self.by_reference.any(axis=1)).tolist())

    @property
    def is_offset(self) -> Mask:
        """(P,): the unknowns that only add a constant, and so drop out of the error dynamics."""
        return ~np.any(self.loading[:, :, 1:], axis=(1, 2))

    def duration(self, seconds: float) -> float:
        """Return the length of an interval between rows, in the equations' own time."""
        return 1.0 if self.discrete else seconds

    def coefficients(self, theta: Array) -> Array:
        """Return (n, J), the factor of each term in each equation."""
        return self.known + np.tensordot(theta, self.loading, 1)

    def term_jacobian(self, point: Array) -> Array:
        """Return (J, n + m) at ``point``, which is x and then u. Zero where there is no slope."""
        return np.nan_to_num(self.terms.jacobian(point[:, None])[:, :, 0], posinf=0, neginf=0)

    def linearised(self, theta: Array, point: Array) -> tuple[Array, Array]:
        """Return A and B at ``point``, which is x followed by u."""
        both = self.coefficients(theta) @ self.term_jacobian(point)
        return both[:, : self.states], both[:, self.states :]

    def tangent(self, point: Array) -> "Equations":
        """Return the equations with each term replaced by its tangent at ``point``."""
        slopes, variables = self.term_jacobian(point), self.terms.variables
        lines = np.column_stack([self.terms.values(point[:, None])[:, 0] - slopes @ point, slopes])
        terms = Basis(variables, (monomial(), *map(monomial, variables)))
        return replace(self, terms=terms, known=self.known @ lines, loading=self.loading @ lines)

    def unknowns_for(self, other: "Equations", coefficients: Array) -> Array:
        """Return the θ that comes nearest to the ``coefficients`` of other equations' terms."""
        named = dict(zip(other.terms.texts, coefficients.T, strict=True))
        wanted = np.array([named.get(text, np.zeros(self.states)) for text in self.terms.texts]).T
        loading = self.loading.reshape(len(self.loading), self.known.size)
        if np.count_nonzero(loading, axis=0).max(initial=0) > 1:
            return np.linalg.lstsq(loading.T, (wanted - self.known).ravel(), rcond=None)[0]
        return loading @ (wanted - self.known).ravel() / (np.sum(loading**2, axis=1) + 1e-300)

    def freed(self, kept: Collection[int], unfelt: Collection[int]) -> "Equations":
        """Return the equations with every number unknown, and every linear term.

        The ``kept`` rows stay as they are, and the ``unfelt`` states get no term.
        """
        variables = self.terms.variables
        form = with_terms(self, variables)
        known, texts = form.known, form.terms.texts
        is_free = (known != 0) | form.loading.any(axis=0) | np.isin(texts, ["1", *variables])
        is_free[[*kept, *self.internal]] = False
        is_free[:, np.isin(texts, [variables[row] for row in (*self.internal, *unfelt)])] = False
        rows, columns = np.nonzero(is_free)
        loading = np.zeros((len(rows), *known.shape))
        loading[np.arange(len(rows)), rows, columns] = 1
        names = tuple(f"p{row + 1}_{column}" for row, column in zip(rows, columns, strict=True))
        return replace(form, unknowns=names, known=known * ~is_free, loading=loading)


def linear_dynamics(
    states: int,
    inputs: int,
    rates: Mapping[int, int],
    integrals: Mapping[int, int],
    pose: Sequence[int] = (),
    on_path: bool = False,
) -> Equations:
    """Return ẋ = Ax + Bu + c, all unknown but for what rate() and integral() imply.

    ``on_path``, u1 is the pose's speed ahead. It may never change, so no factor of it is learned.
    """
    variables = numbered("x", states) + numbered("u", inputs)
    known = np.zeros((states, 1 + len(variables)))
    rate_of = {state: rate for rate, state in rates.items()}
    by_reference = np.zeros((states, states))
    equations: list[str] = []
    places: dict[str, tuple[int, int]] = {}
    for row in range(states):
        if row in rate_of:
            known[row, 1 + rate_of[row]] = 1
            equations.append(variables[rate_of[row]])
            continue
        if row in integrals:
            known[row, 1 + integrals[row]], by_reference[row, integrals[row]] = 1, -1
            equations.append(f"e{integrals[row] + 1}")
            continue
        if on_path and row == pose[0]:
            known[row, 1 + states], places[f"c{row + 1}"] = 1, (row, 0)
            equations.append(f"u1 + c{row + 1}")
            continue
        names = numbered(f"a{row + 1}_", states) + numbered(f"b{row + 1}_", inputs)
        unfelt = (*integrals, *pose, *[states] * on_path)
        columns = [column for column in range(len(variables)) if column not in unfelt]
        places |= {names[column]: (row, 1 + column) for column in columns}
        places[f"c{row + 1}"] = (row, 0)
        products = (f"{names[column]}*{variables[column]}" for column in columns)
        equations.append(" + ".join([*products, f"c{row + 1}"]))
    loading = np.zeros((len(places), *known.shape))
    for matrix, place in zip(loading, places.values(), strict=True):
        matrix[place] = 1
    terms = Basis(variables, (monomial(), *map(monomial, variables)))
    return Equations(tuple(equations), tuple(places), terms, known, loading, by_reference)


def known_dynamics(plant: Array, discrete: bool) -> Equations:
    """Return the equations of ``plant`` = [A B], which gives the next state if ``discrete``."""
    n = len(plant)
    free = linear_dynamics(n, plant.shape[1] - n, {}, {})
    known = np.hstack([np.zeros((n, 1)), plant])
    equations = replace(free, unknowns=(), known=known, loading=free.loading[:0])
    return as_increments(equations) if discrete else equations


def arm_dynamics(joints: int) -> Equations:
    """Return the rates of an arm's positions. Those of its velocities come from its URDF."""
    equations = numbered("x", 2 * joints)[joints:] + numbered("acceleration", joints)
    plant = np.eye(2 * joints, 3 * joints, joints) * (np.arange(2 * joints) < joints)[:, None]
    return replace(known_dynamics(plant, False), equations=equations)


def as_increments(dynamics: Equations) -> Equations:
    """Return equations for the next state as the change that they make, by taking x off each."""
    states = dynamics.terms.variables[: dynamics.states]
    dynamics = with_terms(dynamics, states)
    known = dynamics.known.copy()
    known[np.arange(len(states)), [dynamics.terms.texts.index(name) for name in states]] -= 1
    return replace(dynamics, known=known, discrete=True)


def with_terms(dynamics: Equations, variables: Sequence[str]) -> Equations:
    """Return the same equations, with a place among their terms for each of the ``variables``."""
    added = [monomial(name) for name in variables if name not in dynamics.terms.texts]
    terms = replace(dynamics.terms, terms=(*dynamics.terms.terms, *added))
    padding = ((0, 0), (0, len(added)))
    known, loading = np.pad(dynamics.known, padding), np.pad(dynamics.loading, ((0, 0), *padding))
    return replace(dynamics, terms=terms, known=known, loading=loading)


def parse_dynamics(equations: Sequence[str], inputs: int, pose: Sequence[int] = ()) -> Equations:
    """Return the dynamics that a user wrote, one equation for each state.

    The states of a ``pose`` are set to zero, which turns a world's frame into the robot's own.
    """
    origin = [f"x{row + 1}" for row in pose]
    variables = numbered("x", len(equations)) + numbered("u", inputs)
    parsed = [parse(text, _WHERE) for text in equations]
    errors = numbered("e", len(equations))
    unknowns = tuple(
        dict.fromkeys(name for item in parsed for name in _unknowns(item, variables + errors))
    )
    if len(unknowns) > MAX_UNKNOWNS:
        raise InputError(f"{_WHERE}: {len(unknowns)} unknowns; the limit is {MAX_UNKNOWNS}.")
    columns: dict[Any, int] = {}
    entries, by_reference = [], np.zeros((len(errors), len(errors)))
    plain = None if pose else linear_entries(parsed, unknowns, variables)
    for layer, row, name, factor in plain or ():
        column = columns.setdefault(name, len(columns) + 1) if name else 0
        entries.append((layer, row, column, factor))
    for row, expression in enumerate(() if plain else parsed):
        for layer, part in _by_unknown(expression, unknowns, variables[len(equations) :], origin):
            for factor, term in _summands(part):
                if str(term) in errors:
                    by_reference[row, errors.index(str(term))] -= factor
                    term = parse(f"x{str(term)[1:]}", _WHERE).to_sympy()
                elif not set(errors).isdisjoint(expression.names) and (
                    term != 1 and str(term) not in variables[: len(errors)]
                ):
                    raise _not_internal(expression.text)
                column = 0 if term == 1 else columns.setdefault(term, len(columns) + 1)
                entries.append((layer, row, column, factor))
    if len(columns) > MAX_TERMS:
        raise InputError(f"{_WHERE}: {len(columns)} different terms; the limit is {MAX_TERMS}.")
    layers = np.zeros((1 + len(unknowns), len(equations), 1 + len(columns)))
    for layer, row, column, factor in entries:
        layers[layer, row, column] += factor
    made = (monomial(term) if plain else symbolic(str(term), term) for term in columns)
    terms = Basis(variables, (monomial(), *made))
    for name in variables[len(equations) :]:
        if not any(name in term.derivatives for term in terms.terms):
            raise InputError(
                f"{_WHERE}: no equation uses {name}. Add its term, or take it out of "
                "signals.control."
            )
    dynamics = Equations(tuple(equations), unknowns, terms, layers[0], layers[1:], by_reference)
    _check_internal(dynamics, [item.names for item in parsed])
    return with_terms(dynamics, origin)


def check_integrals(dynamics: Equations, integrals: Mapping[int, int]) -> None:
    """Refuse an equation for an ``integral(e1)`` state that is not ``e1``."""
    for row, source in integrals.items():
        if dynamics.equations[row].strip() != f"e{source + 1}":
            raise InputError(
                f"{_WHERE}: x{row + 1} is integral(e{source + 1}), so its equation must be "
                f"e{source + 1}, not {dynamics.equations[row]!r}."
            )


def _check_internal(dynamics: Equations, names: Sequence[Sequence[str]]) -> None:
    """The controller's states are known, and reach the plant only through the command."""
    own = {f"x{row + 1}" for row in dynamics.internal}
    for row, text in enumerate(dynamics.equations):
        if row in dynamics.internal:
            if dynamics.loading[:, row].any():
                raise _not_internal(text)
        elif used := own.intersection(names[row]):
            raise InputError(
                f"{_WHERE}: {text!r} uses {min(used)}, whose own equation has an error in it and "
                "so is the controller's. Write the plant's equations in its own x and u."
            )


def _not_internal(text: str) -> InputError:
    return InputError(
        f"{_WHERE}: {text!r} uses an error, so it must be a state of the controller: numbers times "
        "errors and states, such as e1 or e1 - 0.1*x3. Write the plant's equations in x and u."
    )


def _unknowns(expression: Expression, variables: Sequence[str]) -> list[str]:
    others = [name for name in expression.names if name not in variables]
    for name in (*others, *(f"{{{signal}}}" for signal in expression.signals)):
        if name == "t" or name.startswith("{") or _VARIABLE.fullmatch(name):
            raise InputError(
                f"{_WHERE}: {expression.text!r} uses {name}, but this model has only "
                f"{', '.join(variables)}. Use those, or give an unknown another name."
            )
    return others


def _by_unknown(
    expression: Expression, unknowns: Sequence[str], inputs: Sequence[str], zero: Sequence[str]
) -> Iterator[tuple[int, Any]]:
    """Yield (0, the known part), then (p + 1, the factor of unknown p)."""
    formula = expression.to_sympy()
    formula = formula.xreplace({s: formula * 0 for s in formula.free_symbols if s.name in zero})
    symbols = {item.name: item for item in formula.free_symbols}
    used = {name: symbols[name] for name in unknowns if name in symbols}
    controls = {symbols[name] for name in inputs if name in symbols}
    if name := _first_nonlinear(formula, set(used.values())):
        raise InputError(
            f"{_WHERE}: in {expression.text!r} the unknown {name} enters nonlinearly. Give each "
            "product or function of unknowns one name of its own, as a*x1 for k/m*x1."
        )
    if name := _first_nonlinear(formula, controls):
        raise InputError(
            f"{_WHERE}: {expression.text!r} is not affine in {name}. Write it as f(x) + g(x)*u, "
            "and put a function of the command in signals.control."
        )
    yield 0, formula.xreplace(dict.fromkeys(used.values(), formula * 0))
    for name, symbol in used.items():
        yield 1 + unknowns.index(name), formula.diff(symbol)


def _first_nonlinear(formula: Any, symbols: set[Any]) -> str | None:
    """Name one of ``symbols`` in which ``formula`` is not jointly affine, if there is one."""
    holders = [item for item in formula.args if item.free_symbols & symbols]
    if formula.is_Add or (formula.is_Mul and len(holders) == 1) or not holders:
        return next(filter(None, (_first_nonlinear(item, symbols) for item in holders)), None)
    return str(min(item.name for item in formula.free_symbols & symbols))


def _summands(formula: Any, factor: float = 1.0) -> Iterator[tuple[float, Any]]:
    """Split a sum into numbers times terms. Products of sums stay whole: they can blow up."""
    if formula.is_Add:
        for item in formula.args:
            yield from _summands(item, factor)
    elif formula.is_number:
        yield factor * float(formula), 1
    else:
        number, term = formula.as_independent(*formula.free_symbols, as_Add=False)
        if term.is_Add:
            yield from _summands(term, factor * float(number))
        else:
            yield factor * float(number), term
