"""Gauss–Newton on the error of the first move, with errors in the variables.

Noise on the logged state would bias least squares. So each row is weighed by its local gain, and
the plan is linearised at the likeliest state, given the command and the neighbouring rows. The
residual is still that of the logged state, so it keeps its white noise. The plant moves too, within
its standard errors, which carries those into the weights.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.controllers.mpc.noise import Noise
from irl_ros.core.controllers.mpc.situations import Situations
from irl_ros.core.controllers.mpc.solver import Solution, Solver
from irl_ros.core.controllers.mpc.unknowns import LOAD, PLANT, STEADY, Guess
from irl_ros.core.numerics import UNSOLVABLE, normal_solver, square_root
from irl_ros.core.thresholds import FINEST, MOST_ROUNDS

# The loss is that of Student's t with these degrees of freedom. Noise can put a row on the wrong
# side of a kink of the policy, and its error is then far larger than its local gain says.
TAILS = 10
# A step that promises less than this χ² is the last.
SETTLED = 0.5
# Rows that change sides at a kink make the loss rough by about this much.
ROUGHNESS = 10.0
# The errors of so many neighbouring rows may go together.
NEIGHBOURS = 8
# No step moves an unknown further than this, but for those that act almost linearly.
LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Fit:
    """A guess, and what it leaves of the commands."""

    guess: Guess
    situations: Situations
    noise: Noise
    solution: Solution  # at the corrected situations
    residuals: Array  # (R, m)
    gains: Array  # (R, m, n + m)
    corrects: bool

    @staticmethod
    def at(guess: Guess, situations: Situations, noise: Noise, corrects: bool = True) -> "Fit":
        """Unless it ``corrects`` each state by its command too, the plant alone does."""
        solver, logged = Solver(guess.plan), situations.values(guess.form)
        n, count = len(noise.state), len(noise.state) + len(noise.control)
        point = logged.copy()
        point[:, :n] -= noise.unseen * noise.shown[situations.rows]
        solution = solver.solve(point)
        if corrects:
            residuals = situations.commands - solution.moves
            point[:, :count] += noise.shift(residuals, solution.gains(count))
            solution = solver.solve(point)
        gains = solution.gains(count)
        moves = solution.moves + np.einsum("rmk,rk->rm", gains, (logged - point)[:, :count])
        return Fit(guess, situations, noise, solution, situations.commands - moves, gains, corrects)

    @cached_property
    def whitener(self) -> Array:
        """(R, m, m): the inverse of a root of each residual's covariance."""
        covariance = self.noise.covariance(self.gains, self.noise.state)
        if covariance.shape[1] == 1:
            return covariance**-0.5
        return np.linalg.inv(np.linalg.cholesky(covariance))

    @cached_property
    def whitened(self) -> Array:
        return np.einsum("rij,rj->ri", self.whitener, self.residuals)

    @cached_property
    def squares(self) -> Array:
        return np.sum(self.whitened**2, axis=1)

    @cached_property
    def shares(self) -> Array:
        """(R,): how much each row counts."""
        return self.solution.is_solved / (1 + self.squares / TAILS)

    @cached_property
    def loss(self) -> float:
        """Its differences between guesses are a χ², under one noise."""
        rows = (TAILS + self.residuals.shape[1]) * np.log1p(self.squares / TAILS).sum()
        loss = float(rows + np.sum((self.guess.point / self.guess.prior) ** 2))
        return loss if np.isfinite(loss) else np.inf

    @cached_property
    def active(self) -> Mask:
        """(R, bounds)."""
        return self.solution.active(len(self.guess.given) + len(self.guess.found))

    def jacobian(self, free: Mask) -> Array:
        """Return (R, m, ·): the whitened first move's slope in each ``free`` unknown."""
        guess = self.guess
        programs = (guess.moved(step).plan.program() for step in FINEST * np.eye(len(free))[free])
        return self.whitener @ np.stack(list(map(self.solution.change, programs)), axis=2) / FINEST

    def normal(self, free: Mask) -> tuple[Array, Array]:
        """Return the information, and each row's score (R, ·) without the prior's."""
        jacobian, factor = self.jacobian(free), 1 + self.residuals.shape[1] / TAILS
        weighted = jacobian * factor * self.shares[:, None, None]
        information = np.tensordot(weighted, jacobian, ((0, 1), (0, 1)))
        information += np.diag(self.guess.prior[free] ** -2.0)
        return information, np.einsum("rmk,rm->rk", weighted, self.whitened)

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        """The unknowns' independent standard errors, by the noise's model and by the residuals."""
        information, scores = self.normal(np.ones(len(self.guess.keys), bool))
        inverse = normal_solver(information)(np.eye(len(information)))
        groups = np.flatnonzero(np.diff(self.situations.rows // NEIGHBOURS, prepend=-1))
        summed = np.add.reduceat(scores, groups)
        spread = summed.T @ summed + np.diag(self.guess.prior**-2.0)
        return square_root(inverse), inverse @ square_root(spread)

    def with_own_noise(self) -> "Fit":
        return replace(self, noise=self.noise.refitted(self.situations, self.residuals, self.gains))

    def under(self, guess: Guess) -> "Fit":
        return Fit.at(guess, self.situations, self.noise, self.corrects)


def settled(fit: Fit, kinds: Collection[int] | None = None, target: float | None = None) -> Fit:
    """Step until the unknowns, or some ``kinds`` of them, have settled.

    With a ``target`` for the loss, the noise is held, and the steps end if that is out of reach.
    """
    renews = target is None
    of = np.array([kind for kind, _ in fit.guess.keys])
    free, is_curved = np.isin(of, list(kinds or of)), ~np.isin(of, [STEADY, LOAD, PLANT])
    for _ in range(MOST_ROUNDS):
        before = fit.noise.control
        fit = fit.with_own_noise() if renews else fit
        information, scores = fit.normal(free)
        score = scores.sum(axis=0) - (fit.guess.point / fit.guess.prior**2)[free]
        step = np.zeros(len(free))
        step[free] = _limited(information, score, is_curved[free])
        promise = float(score @ step[free])
        if promise < SETTLED and np.all(fit.noise.control > before / 2):
            break
        # Far from the end, the loss is not quadratic, and a step does better than it promises.
        gap = -np.inf if target is None else fit.loss - target
        if 3 * promise < gap < len(fit.situations):
            break
        if not (later := _along(fit, step)):
            break
        fit, gain = later, fit.loss - later.loss
        if (gain < SETTLED and promise < ROUGHNESS) or 10 * max(gain, 0) < gap:
            break
    return fit.with_own_noise() if renews else fit


def _limited(information: Array, score: Array, is_curved: Mask) -> Array:
    """Return the step. Damping holds back just the unknowns that would go too far."""
    damping = np.zeros(len(score))
    for _ in range(MOST_ROUNDS):
        inverse = normal_solver(information + np.diag(damping))(np.eye(len(score)))
        excess = np.abs(step := inverse @ score) * is_curved / LONGEST_STEP
        if excess[worst := int(np.argmax(excess))] < 1.1:
            break
        damping[worst] += (excess[worst] - 1) / inverse[worst, worst]
    return np.asarray(step)


def _along(fit: Fit, step: Array) -> Fit | None:
    """Return the fit after as much of the step as does no harm."""
    for share in (1, 1 / 3, 1 / 10):
        with suppress(*UNSOLVABLE):
            later = fit.under(fit.guess.moved(share * step))
            if later.loss < fit.loss + ROUGHNESS:
                return later
    return None
