"""Whether a fitted law is the controller's.

The true law leaves only noise with a short memory, which nothing in the past or in the goal
predicts. Score tests look for the usual departures, and two more tests for any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.controllers.arm.law_fit import LawFit, block_sums, long_run
from irl_ros.core.controllers.arm.motion import Motion
from irl_ros.core.findings import Code
from irl_ros.core.numerics import TINY, normal_solver, smoothed
from irl_ros.core.thresholds import FINEST, beyond_chance

# Blocks whose mean is compared with the differences between blocks.
SPAN = 8
# Noise that is a little coloured, or uneven, may be this many times its usual variance.
UNEVEN = 2.0


@dataclass(frozen=True)
class Departure:
    code: Code
    what: str  # completes "The effort …"
    joint: int
    excess: float  # its statistic, over what chance allows


def departure(fit: LawFit, motion: Motion) -> Departure | None:
    """Return the clearest sign that the law is wrong, if there is any."""
    named = max(_score_tests(fit, motion), key=lambda own: own.excess)
    other = max((*_slow_residual(fit), *_at_steps(fit, motion)), key=lambda own: own.excess)
    if not (np.isfinite(named.excess) and np.isfinite(fit.residual).all()):
        return Departure(Code.POLICY_MISFIT, "cannot be fitted", 0, np.inf)
    return next((own for own in (named, other) if own.excess > 1), None)


def _suspects(fit: LawFit, motion: Motion) -> Iterator[tuple[Code, str, Array]]:
    """Yield terms (N, joints, k) that another law would have. None has its row's noise."""
    seen = fit.seen.foreseen(motion.step)
    whole = fit.weights.max(axis=1, keepdims=True) > 0
    error, rate = (own * whole for own in seen.errors)
    feedback = fit.law.feedback(fit.theta, seen) * whole
    speed = seen.velocity * whole

    def terms(*parts: Array) -> Array:
        return np.stack(np.broadcast_arrays(*parts), axis=2)

    def lately(values: Array, rows: int) -> Array:
        return np.roll(smoothed(values.T, rows).T, rows, axis=0)

    ones, sums = np.ones_like(error), np.cumsum(np.roll(fit.seen.errors[0], 2, 0) * whole, axis=0)
    yield Code.INTEGRAL_ACTION, "follows the sum of its error, as under an integrator", terms(sums)
    yield Code.POLICY_MISFIT, "has an offset", terms(ones)
    yield (
        Code.POLICY_MEMORY,
        "depends on earlier samples, as under a filter or an observer",
        terms(*(lately(own, rows) for own in (feedback, speed) for rows in (2, 8, 32))),
    )
    others = np.hstack([error, rate])[:, None].repeat(fit.law.joints, axis=1)
    yield (
        Code.POLICY_MISFIT,
        "answers other joints' errors, as under an LQR or an impedance",
        others,
    )
    yield (
        Code.POLICY_NONLINEAR,
        "is not linear in the error, as under a limit or a deadband",
        terms(*(f(x) for x in (error, rate, feedback) for f in (np.sign, lambda x: x * abs(x)))),
    )
    yield (
        Code.REFERENCE_RATE,
        "follows the speed or the goal's motion, as under a feedforward",
        terms(speed, np.sign(speed), seen.goal_velocity, seen.goal_acceleration),
    )
    pose, ramp = seen.position - seen.position.mean(axis=0), np.linspace(-1, 1, len(ones))[:, None]
    yield (
        Code.POLICY_NONLINEAR,
        "has gains that vary with the pose or with time",
        terms(*(own * by for own in (error, rate) for by in (pose, ramp))),
    )


def _score_tests(fit: LawFit, motion: Motion) -> Iterator[Departure]:
    """Newey's (1985) test of further moments, for each joint and for all joints together."""
    suspects, joints = list(_suspects(fit, motion)), fit.law.joints
    tries, precision = len(suspects) * joints, fit.law.prior()[1]
    edges = np.cumsum([0, *(terms.shape[2] for *_, terms in suspects)])
    for joint in range(joints):
        terms = np.hstack([own[:, joint] for *_, own in suspects]) * fit.weights[:, [joint]]
        # What the fit itself has taken out of each score.
        taken = (terms.T @ fit.response.slope[:, joint] @ fit.inverse).T
        blocks = block_sums(terms * fit.blurred[:, [joint]], fit.block)
        covariance = long_run(blocks - fit.scores @ taken) + taken.T * precision @ taken
        covariance += FINEST * np.diag(np.sum(blocks**2, axis=0))  # a term of the law has no score
        scores = fit.residual[:, joint] @ terms
        for (code, what, _), start, stop in zip(suspects, edges, edges[1:], strict=False):
            own = slice(start, stop)
            statistic = scores[own] @ normal_solver(covariance[own, own])(scores[own])
            yield Departure(
                code, what, joint, float(statistic) / beyond_chance(stop - start, tries)
            )


def _slow_residual(fit: LawFit) -> Iterator[Departure]:
    """Noise averages out over several blocks, and a misfit does not."""
    blocks = block_sums(fit.blurred, fit.block)
    blocks = blocks[len(blocks) % SPAN :].reshape(-1, SPAN, fit.law.joints)
    slow = np.sum(blocks.sum(axis=1) ** 2, axis=0) / SPAN
    levels = np.mean(np.diff(blocks, axis=1) ** 2, axis=1) / 2
    for joint, level in enumerate(levels.T + np.sqrt(TINY)):
        dof = level.sum() ** 2 / np.sum(level**2)  # Satterthwaite's
        excess = dof * slow[joint] / level.sum() / UNEVEN / beyond_chance(dof, fit.law.joints)
        yield Departure(Code.POLICY_MISFIT, "strays from the law for long stretches", joint, excess)


def _at_steps(fit: LawFit, motion: Motion) -> Iterator[Departure]:
    """The law must hold where the goal steps as well as elsewhere."""
    for joint, (residual, used) in enumerate(zip(fit.blurred.T, fit.weights.T > 0, strict=True)):
        near, far = (residual[used & (motion.jumps == side)] for side in (True, False))
        if len(near) and len(far) > len(near):
            statistic = np.sum(near**2) / np.mean(far**2) / UNEVEN
            excess = statistic / beyond_chance(len(near), fit.law.joints)
            yield Departure(Code.POLICY_MEMORY, "defies the law at the goal's steps", joint, excess)
