"""Axes: groups of states and inputs that share nothing. Signals count from 0, the states first."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from irl_ros.arrays import Index, Mask
from irl_ros.model.basis import Basis, numbered
from irl_ros.model.problem import Problem


def uses(basis: Basis) -> Mask:
    """Return (terms, variables): which variables each term has."""
    table = [[name in term.derivatives for name in basis.variables] for term in basis.terms]
    return np.array(table, bool).reshape(len(basis), len(basis.variables))


def grouped(links: Mask) -> Index:
    """Return for each signal the first one that it is joined to, by any chain of ``links``."""
    reach = links | links.T | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reach = reach @ reach
    return reach.argmax(axis=1)


def stated_links(problem: Problem) -> Mask:
    """Return (n + m, n + m): the signals that the features or the known equations join."""
    n, size, equations = problem.config.states, len(problem.rows.point), problem.dynamics
    if problem.previous or problem.control_terms or problem.config.signals.pose:
        return np.ones((size, size), bool)
    links = np.zeros((size, size), bool)
    for own in map(uses, (problem.policy, problem.reward)):
        links[:n, :n] |= own.T @ own
    is_there = (equations.known != 0) | (
        equations.loading.any(axis=0) & bool(problem.config.dynamics.equations)
    )
    links[:n] |= is_there @ uses(equations.terms)
    return links


def axis_labels(links: Mask, states: int) -> Index:
    """Return ``grouped``, with no group that lacks a state or an input.

    Signals that never move are linked to nothing. Together, they are one more axis if they can be.
    """
    labels = grouped(links)
    loose = ~np.isin(labels, np.intersect1d(labels[:states], labels[states:]))
    if loose[:states].any() != loose[states:].any():
        return 0 * labels
    return np.where(loose, loose.argmax(), labels)


def within(basis: Basis, kept: Mask) -> Mask:
    """Return the terms that have only the ``kept`` variables."""
    return ~(uses(basis) @ ~kept)


def weights_within(problem: Problem, kept: Mask) -> Mask:
    """Return those of [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R] whose terms have only the ``kept`` signals."""
    states = kept[: problem.config.states]
    return np.append(within(problem.value, states), within(problem.stage, kept))


def restricted(problem: Problem, kept: Mask, r: Sequence[float]) -> Problem:
    """Return the cost's problem for one axis, with ``r`` known. Its terms keep their names."""
    config, equations = problem.config, problem.dynamics
    states, inputs = np.split(kept, [config.states])

    def picked(entries: Iterable[object] | None, mask: Mask) -> tuple:  # type: ignore[type-arg]
        return tuple(entry for entry, is_kept in zip(entries or (), mask, strict=False) if is_kept)

    def narrowed(basis: Basis, mask: Mask) -> Basis:
        return Basis(picked(basis.variables, mask), picked(basis.terms, within(basis, mask)))

    signals = replace(
        config.signals,
        state=picked(config.signals.state, states),
        control=picked(config.signals.control, inputs),
        path=None,
    )
    terms = within(equations.terms, kept)
    return replace(
        problem,
        config=replace(
            config,
            signals=signals,
            reward=replace(config.reward, r=tuple(r)),
            query=replace(config.query, range=picked(config.query.range, states) or None),
        ),
        dynamics=replace(
            equations,
            equations=picked(equations.equations, states),
            terms=narrowed(equations.terms, kept),
            known=equations.known[np.ix_(states, terms)],
            loading=equations.loading[:, states][:, :, terms],
            by_reference=equations.by_reference[np.ix_(states, states)],
        ),
        policy=narrowed(problem.policy, states),
        reward=narrowed(problem.reward, states),
        value=narrowed(problem.value, states),
        control_terms=picked(
            problem.control_terms, within(problem.input_cost, kept)[: len(problem.control_terms)]
        ),
    )


def names(kept: Mask, states: int) -> dict[str, list[str]]:
    """Return an axis's ``states`` and ``inputs``, as a result has them."""
    every = np.array([*numbered("x", states), *numbered("u", len(kept) - states)])
    return {
        "states": every[:states][kept[:states]].tolist(),
        "inputs": every[states:][kept[states:]].tolist(),
    }
