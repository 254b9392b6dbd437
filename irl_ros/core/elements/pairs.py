"""Which logged states are the rates of which, and how late those rates are.

A logged rate y of a position p is fitted, where the two are coherent, by

    p' = c·y + τ·y' + (higher derivatives)

It is that position's rate if c = 1. Then τ is the group delay of whatever filtered it: the time
constant of a first-order filter, or half a row for a plain difference.
"""

from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.elements.element import Evidence
from irl_ros.core.numerics import TINY, gated, normal_solver, tapered
from irl_ros.core.spectra import bands_for, quick_length
from irl_ros.core.thresholds import NEGLIGIBLE, NOTABLE, ROWS_EACH, SIGNIFICANT
from irl_ros.model.dynamics import Equations

# Bands count where this share of the two signals' power is common, so that noise biases little.
COHERENT = 0.9


class Pair(NamedTuple):
    """A state that is the rate of another. Both count from 0."""

    position: int
    rate: int
    lag: float  # τ, in seconds
    lag_std: float
    is_exact: bool  # whether p' = v holds to within the noise, and not just nearly


def logged_pairs(evidence: Evidence) -> list[Pair]:
    """Return the pairs that the samples show, and that no given equation contradicts."""
    problem, record = evidence.policy.problem, evidence.record
    if problem.dynamics.discrete:  # such equations say all there is of what happens between rows
        return []
    taken = {*problem.derived.rates, *problem.derived.rates.values(), *problem.derived.internal}
    stated = stated_pairs(problem.dynamics) if problem.config.dynamics.equations else None
    gate = tapered(~record.valid, min(8, len(record) // 50))
    bands = bands_for(quick_length(len(gate)), 2 * ROWS_EACH)
    slope = np.diff(record.state) / record.steps
    mean = (record.state[:, 1:] + record.state[:, :-1]) / 2
    # Offsets would spoil the lowest band, which in a short record has all of the motion.
    rates, means = (bands.transform(gated(own, gate)) for own in (slope, mean))
    rate_power, mean_power = bands.power(rates), bands.power(means)
    coherence = np.abs(bands.products(rates, means)) ** 2
    coherence /= rate_power.T[:, :, None] * mean_power.T[:, None] + TINY
    coherence[0] = coherence[:2].max(axis=0)
    common = np.einsum("jb,bij->ij", mean_power, coherence > COHERENT)
    pairs = []
    for position, rate in np.argwhere(common > 0.3 * mean_power.sum(axis=1)).tolist():
        is_possible = position != rate if stated is None else stated.get(rate) == position
        if not is_possible or taken & {position, rate}:
            continue
        layers = [mean[rate], slope[rate]]
        layers += [np.gradient(layers[-1], record.step)]
        layers += [np.gradient(layers[-1], record.step), np.ones(len(gate)), mean[position]]
        share = coherence[:, position, rate]
        noise = rate_power[position] / bands.dof * np.maximum(1 - share, 1e-4)
        weight = ((share > COHERENT) / (noise + TINY))[bands.band]
        if found := _fitted(rates[position], bands.transform(np.array(layers) * gate), weight):
            # The trapezoid rule's own error is no sign of another equation.
            is_exact = found[2] < NEGLIGIBLE / 2 + evidence.bandwidth**2 / 12
            pairs.append(Pair(position, rate, *found[:2], is_exact))
            taken |= {position, rate}
    return pairs


def _fitted(target: Complex, layers: Complex, weight: Array) -> tuple[float, float, float] | None:
    """Return τ, its standard error and how far c surely is from 1; or None if that is far."""
    rows, wanted = ((item * np.sqrt(weight)).view(float) for item in (layers, target))
    inverse = normal_solver(rows @ rows.T, 1e-9)(np.eye(len(rows)))
    factors = inverse @ rows @ wanted
    variance = np.sum((wanted - factors @ rows) ** 2) / (2 * np.count_nonzero(weight))
    std = np.sqrt(variance * np.diag(inverse))
    swing = np.linalg.norm(layers[-1, 1:]) / np.linalg.norm(target[1:])
    # The share of p' that surely comes from c − 1, or from p itself.
    sure = np.abs(factors - np.eye(len(rows))[0]) - SIGNIFICANT * std
    off = max(sure[0], sure[-1] * swing)
    if not (std[0] < 3 * NOTABLE and off < 1.5 * NOTABLE):
        return None
    return float(factors[1]), float(std[1]), float(off)


def stated_pairs(equations: Equations) -> dict[int, int]:
    """Return, for each state that an equation gives as another's rate, that other state."""
    states = equations.terms.variables[: equations.states]
    pairs: dict[int, int] = {}
    for row, factors in enumerate(() if equations.discrete else equations.known):
        used = np.flatnonzero(factors)
        if len(used) == 1 and factors[used[0]] == 1 and not equations.loading[:, row].any():
            text = equations.terms.texts[used[0]]
            if text in states and not {row, states.index(text)} & {*pairs, *pairs.values()}:
                pairs[states.index(text)] = row
    return {rate: row for rate, row in pairs.items() if row not in (rate, *equations.internal)}


def all_pairs(evidence: Evidence) -> dict[int, int]:
    """Return the position of every rate: logged, stated in an equation, or written as rate(x1)."""
    logged = {pair.rate: pair.position for pair in evidence.once(logged_pairs, lasting=True)}
    return logged | stated_pairs(evidence.policy.problem.dynamics)


def forced_rows(evidence: Evidence) -> tuple[int, ...]:
    """Return the plant's equations that a force can enter: all but p' = v and an idle one."""
    rows = np.setdiff1d(evidence.policy.problem.derived.fitted, list(all_pairs(evidence).values()))
    moves = np.ptp(evidence.record.state[rows], axis=1) > 0
    return tuple(rows[moves | ~moves.any()].tolist())
