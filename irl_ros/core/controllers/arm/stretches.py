"""Which law ran, and since when."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.core.controllers.arm.law_fit import LawFit, block_sums, could_rival, fit_law
from irl_ros.core.controllers.arm.law_test import UNEVEN, Departure, departure
from irl_ros.core.controllers.arm.laws import ComputedTorque, PdGravity
from irl_ros.core.controllers.arm.motion import Motion
from irl_ros.core.controllers.arm.plant import Plant
from irl_ros.core.findings import Code
from irl_ros.core.numerics import UNSOLVABLE, normal_solver
from irl_ros.core.thresholds import GROSS, ROWS_EACH, beyond_chance

# Each joint needs this many commands before a law's test has any power.
FEWEST = 40 * ROWS_EACH
# The most retunes that are told apart among the kept rows.
MOST_RETUNES = 3
# Rows to either side of a retune that count for neither.
MARGIN = 48


@dataclass(frozen=True)
class Stretch:
    """Rows under one set of gains."""

    motion: Motion
    fit: LawFit
    fault: Departure | None  # if neither law holds
    is_ambiguous: bool = False  # the other law holds too


def stretches(plant: Plant, motion: Motion, retunes: int = MOST_RETUNES) -> list[Stretch]:
    """Return them oldest first. Rows are split only if a law holds on both sides."""
    if not (whole := _identified(plant, motion)):
        return []
    if whole.fault and retunes and (row := _likeliest_retune(whole.fit)):
        later = stretches(plant, motion[row + MARGIN :], retunes - 1)
        if later and not later[0].fault:
            earlier = stretches(plant, motion[: row - MARGIN], retunes - 1)
            if earlier and not earlier[-1].fault and _is_retune(earlier[-1].fit, later[0].fit):
                return earlier + later
    return [whole]


def _identified(plant: Plant, motion: Motion) -> Stretch | None:
    """Fit both laws. If neither holds, keep the nearer."""
    if motion.answers.sum(axis=0).min() < FEWEST:
        return None
    found: list[Stretch] = []
    torque = ComputedTorque(plant, plant.has_gravity)
    # Where little tells a gain from an inertia, the free model may miss the URDF as it is written.
    for law in (PdGravity(plant), torque, replace(torque, lacks=frozenset("ξJ"))):
        with suppress(*UNSOLVABLE):
            holds = [own.fit for own in found if not own.fault]
            if holds and (len(found) > 1 or not could_rival(law, holds[0], motion)):
                break
            found.append(own := _tested(fit_law(law, motion), motion))
            if not own.fault and (simpler := law.settled(own.fit.theta, own.fit.covariance)):
                refit = _tested(fit_law(simpler, motion, own.fit), motion)
                found[-1] = own if refit.fault else refit
    if holding := [own for own in found if not own.fault]:
        return replace(holding[0], is_ambiguous=holding[0].fit.law.name != holding[-1].fit.law.name)
    return min(found, key=lambda own: _spread(own.fit), default=None)


def _tested(fit: LawFit, motion: Motion) -> Stretch:
    if not np.isfinite(fit.covariance).all():
        raise ArithmeticError
    return Stretch(motion, fit, departure(fit, motion) or _unbalanced(fit, motion))


def _spread(fit: LawFit) -> float:
    return float(-np.log(fit.weights.max(axis=0)).sum())


def _unbalanced(fit: LawFit, motion: Motion) -> Departure | None:
    """PD alone fits as PD with a weightless model, but gravity then bends the loop."""
    plant, every = fit.law.plant, slice(None, None, len(motion) // FEWEST + 1)
    directions, shares = plant.prior.directions, np.append(1, plant.theta[: plant.prior.size])
    weight = plant.prior.mechanism.gravity(fit.seen.position[every], directions) @ shares
    given = (fit.response.bias + motion.effort - motion.command)[every]
    is_felt = np.linalg.norm(weight) > GROSS * np.linalg.norm(motion.effort[every])
    if plant.has_gravity and is_felt and np.sum(given * weight) < np.sum(weight**2) / 2:
        joint = int(np.abs(weight).sum(axis=0).argmax())
        return Departure(Code.POLICY_MISFIT, "leaves gravity to its gains", joint, np.inf)
    return None


def _likeliest_retune(fit: LawFit) -> int | None:
    """Return the row at which new gains would explain most of the residual."""
    size = max(MARGIN // 3, len(fit.residual) // 1000)
    slope = fit.response.slope * np.sqrt(fit.weights)[..., None]
    gains, residual = slope[..., : 2 * fit.law.joints], fit.residual * np.sqrt(fit.weights)
    blocks = (gains[k : k + size].reshape(-1, gains.shape[2]) for k in range(0, len(gains), size))
    flat = slope.reshape(-1, slope.shape[2])
    rows = size * fit.law.joints
    cross = np.cumsum([own.T @ flat[k * rows :][:rows] for k, own in enumerate(blocks)], axis=0)
    scores = np.cumsum(block_sums(np.einsum("kjp,kj->kp", gains, residual), size), axis=0)
    # Least squares would have left no score of its own.
    solve = normal_solver(flat.T @ flat + np.diag(fit.law.prior()[1]))
    scores -= cross @ solve(residual.ravel() @ flat)
    explained = [
        score @ normal_solver(own[:, : len(score)] - own @ solve(own.T), 1e-6)(score)
        for score, own in zip(scores, cross, strict=True)
    ]
    row = size * (int(np.argmax(explained)) + 1)
    return row if FEWEST < row < len(residual) - FEWEST else None


def _is_retune(earlier: LawFit, later: LawFit) -> bool:
    """Whether the gains changed, and nothing else did.

    A wrong law may well pass its test on each of two short stretches, by bending the model to each.
    """
    if earlier.law.name != later.law.name or earlier.shift != later.shift:
        return False
    change, covariance = later.theta - earlier.theta, later.covariance + earlier.covariance
    count = 2 * later.law.joints
    gains, model = (
        change[own]
        @ normal_solver(covariance[own, own])(change[own])
        / beyond_chance(len(change[own]))
        for own in (slice(count), slice(count, None))
    )
    return bool(gains > UNEVEN > model)
