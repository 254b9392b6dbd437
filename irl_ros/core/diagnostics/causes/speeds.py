"""Speeds that are the rates of positions only in size: with no sign, or in the body's frame."""

import re
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.config import Config
from irl_ros.core.diagnostics.causes.cause import MODEL_MISFITS, POLICY_MISFITS, Cause, term
from irl_ros.core.diagnostics.causes.units import RATE_FIT, stated_rates
from irl_ros.core.diagnostics.rates import WINDOWS, standardised, windowed
from irl_ros.core.findings import Code, label
from irl_ros.core.numerics import TINY, least_squares
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import GROSS, NOTABLE, ROUGH, ROWS_EACH, SIGNIFICANT
from irl_ros.model.problem import Problem

_SYMPTOMS = (*MODEL_MISFITS, *POLICY_MISFITS, Code.WIDER_COST, Code.CHANGE)


def unsigned_rates(problem: Problem, record: Record) -> Iterator[Cause]:
    """Name a state that is the size of another's rate, as a tachometer with one channel gives."""
    config, measured = problem.config, problem.derived.measured
    said: set[int] = set()
    for slopes, means in _windows(record):
        signed, unsigned = (
            standardised(own[measured]) @ standardised(means[measured]).T / own.shape[1]
            for own in (slopes, np.abs(slopes))
        )
        for of, rate in measured[np.argwhere((unsigned > RATE_FIT**0.5) & (signed**2 < RATE_FIT))]:
            if rate not in said and of != rate and means[rate].min() > -ROUGH * means[rate].max():
                said.add(rate)
                text = (
                    f"{label(config, 'x', rate)} has no sign: it stays positive while "
                    f"{label(config, 'x', of)} falls. Log it with its sign. For a rougher cost "
                    f"from this log, write rate(x{of + 1}) in its place in signals.state."
                )
                yield Cause(Code.UNSIGNED_RATE, text, _SYMPTOMS, voids_cost=True)


def turned_rates(problem: Problem, record: Record, is_trusted: bool) -> Iterator[Cause]:
    """Name two rates that are those of two positions, but turned by a heading.

    As complex numbers, z' = exp(iψ)·w: the sizes agree, and the directions do not. A fit that is
    trusted may be a vehicle's at small angles, so there only a constant heading counts.
    """
    free = positions = problem.derived.measured
    if problem.config.dynamics.equations:  # which may have the heading in them
        stated = np.array([pair for *pair, _ in stated_rates(problem)], int).reshape(-1, 2)
        free, positions = np.unique(stated), stated[:, 0]
    if len(free) < 4 or problem.config.signals.pose:
        return
    pairs = np.array([*combinations(free, 2)])
    for slopes, means in _windows(record):
        speeds, sizes = (np.hypot(*own[pairs.T]) for own in (slopes, means))
        fits = standardised(speeds) @ standardised(sizes).T / speeds.shape[1]
        plain = (standardised(slopes) @ standardised(means).T / speeds.shape[1]) ** 2
        for first, second in np.argwhere(fits > RATE_FIT**0.5):
            (x, y), (vx, vy) = pairs[first], pairs[second]
            if not np.isin([x, y], positions).all():
                continue
            # Beside a large motion, any small one agrees in size, though it has a rate of its own.
            if any(plain[k].max() > max(RATE_FIT, *plain[k, [vx, vy]]) for k in (x, y)):
                continue
            motion, rate, change = (
                own[i] + 1j * own[j]
                for own, i, j in ((slopes, x, y), (means, vx, vy), (slopes, vx, vy))
            )
            if len({x, y, vx, vy}) == 4 and (heading := _heading(motion, rate, change)):
                if not (is_trusted and np.isnan(heading)):
                    yield _turned(problem.config, (x, y, vx, vy), heading)
                return


def _windows(record: Record) -> Iterator[tuple[Array, Array]]:
    """Yield the states' slopes and means over windows that hardly overlap, the short ones first."""
    for rows in WINDOWS:
        slopes, means = windowed(record.state, record.clock.time, record.valid, rows)
        if slopes.shape[1] > 3 * ROWS_EACH * rows:
            yield slopes[:, ::rows], means[:, ::rows] + record.state.mean(axis=1, keepdims=True)


def _heading(motion: Complex, rate: Complex, change: Complex) -> float:
    """Return the angle from the rate to the motion: zero if it has none, and NaN if it varies."""
    size = np.linalg.norm(motion)
    mismatch = np.linalg.norm(np.abs(motion) - np.abs(rate))
    # Rates that are only swapped or of the other sign do no harm, and neither does a filter.
    turns, own = (1, -1, 1j, -1j), np.array([rate, change])
    plain = min(_left(motion, *turn * pair) for turn in turns for pair in (own, own.conj()))
    # Motion along one line, as in a fall, shows no angle.
    is_straight = abs(np.sum(motion**2)) > (1 - NOTABLE) * size**2
    if mismatch > GROSS * size or plain < NOTABLE * size or is_straight:
        return 0.0
    angle = float(np.angle(np.vdot(rate, motion)))
    turned = _left(motion, *np.exp(1j * angle) * own)
    if turned < 2 * mismatch + NOTABLE * size:
        is_significant = plain**2 > turned**2 * (1 + 2 * SIGNIFICANT**2 / len(motion))
        return angle * (is_significant and plain**2 - turned**2 > (NOTABLE * size) ** 2)
    return np.nan if GROSS * plain > mismatch else 0.0


def _left(motion: Complex, rate: Complex, change: Complex) -> float:
    """Return the size of what a rate, and any lag on it, leaves of the motion."""
    lead, gap = (np.append(own.real, own.imag) for own in (change, motion - rate))
    return float(np.linalg.norm(least_squares(lead[None], gap)[1]) + TINY)


def _turned(config: Config, indices: tuple[int, ...], heading: float) -> Cause:
    x, y, vx, vy = (label(config, "x", index) for index in indices)
    names = [config.signals.state[index] for index in indices]
    odometry = re.fullmatch(r"(.*)/position/x", names[0])
    yaw = term(f"{odometry[1]}/orientation/yaw") if odometry else "{yaw}"
    forward, left = map(term, names[2:])
    angle = "a heading that changes" if np.isnan(heading) else f"{heading:.2g} rad"
    text = (
        f"{vx} and {vy} are the rates of {x} and {y} turned by {angle}. They are in the body's "
        "frame, as the twist of Odometry is. If the controller works in the world's frame, write "
        f'"{forward} * cos({yaw}) - {left} * sin({yaw})" and '
        f'"{forward} * sin({yaw}) + {left} * cos({yaw})" for them in signals.state'
        f"{'' if odometry else ', with the name of your heading for yaw'}. If it works in the "
        "body's frame, use signals.pose, or signals.body for a drone."
    )
    return Cause(Code.TWIST_FRAME, text, _SYMPTOMS, voids_cost=True)
