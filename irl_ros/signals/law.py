"""Finds a controller's law when it is not known which input gave each command.

Each of N commands has C candidates, and one of them gave it: y = Wᵀσ + c. That is a mixture of
regressions, fitted by expectation–maximisation under Student's t, so that commands which no
candidate explains do no harm (Peel and McLachlan, "Robust mixture modelling using the t
distribution", 2000).

With a free choice, any law fits better than it should. But what a wrong law leaves of the best
candidate is about a third of what it leaves of the next, while the true law leaves only rounding.
So a law counts only if its best candidates stand clear of the second best.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.numerics import TINY, least_squares
from irl_ros.core.thresholds import (
    CLEARANCE,
    MOST_ROUNDS,
    NEGLIGIBLE,
    PRINTED,
    ROUNDING,
    SIGNIFICANT,
)

# The degrees of freedom of Student's t: tails so heavy that a third of the commands may be misfits.
TAILS = 2.0
# Commands that a search needs for each coefficient of the law.
COMMANDS_EACH = 4
# A search has this many starts. Each looks this many rows to either side of its own shift.
STARTS, NEAR = 3, 4


@dataclass(frozen=True)
class Candidates:
    """N commands, each with C candidates: some goals for each of some consecutive states."""

    regressors: Array  # (N, C, p), the last of which is 1
    targets: Array  # (N, C, m): the command, less the candidate's feedforward
    shifts: Index  # (C,), rising: the rows from the state that the times suggest

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, commands: Index | Mask | slice) -> "Candidates":
        return Candidates(self.regressors[commands], self.targets[commands], self.shifts)

    def among(self, kept: Mask) -> "Candidates":
        return Candidates(self.regressors[:, kept], self.targets[:, kept], self.shifts[kept])

    def chosen(self, choices: Index) -> "Candidates":
        """Keep one candidate of each command, and leave out the commands that have no such."""
        rows = np.flatnonzero((choices >= 0) & (choices < len(self.shifts)))
        own = rows[:, None], choices[rows, None]
        return Candidates(self.regressors[own], self.targets[own], np.zeros(1, int))

    @property
    def suffice(self) -> bool:
        moving = int(np.sum(np.ptp(self.regressors[:, 0], axis=0) > 0)) if len(self) else 0
        return len(self) >= COMMANDS_EACH * (moving + 2)


@dataclass(frozen=True)
class Law:
    coefficients: Array  # (p, m)
    scale: Array  # (m,): the usual size of what it leaves of each command

    @staticmethod
    def fitted(candidates: Candidates, weights: Array | None = None) -> "Law":
        """Least squares, with a weight (N, C) for each candidate."""
        rows, targets = (
            own.reshape(-1, own.shape[-1]) for own in (candidates.regressors, candidates.targets)
        )
        share = np.ones(len(rows)) if weights is None else weights.ravel()
        share = share / (share.sum() + TINY)
        coefficients, residuals = least_squares(rows.T, targets.T, share)
        coefficients[-1] = share @ targets - (share @ rows)[:-1] @ coefficients[:-1]
        left = residuals**2 @ share
        # A message of floats has seven digits.
        floor = (PRINTED / CLEARANCE) ** 2 * (share @ targets**2) + TINY**0.5
        return Law(coefficients, np.sqrt(left + floor))

    @property
    def size(self) -> float:
        """How much it leaves, as a logarithm that no command's unit sways."""
        return float(np.log(self.scale).sum())

    def misses(self, candidates: Candidates) -> Array:
        """Return (N, C): the squared residual of each candidate, in units of the scale."""
        left = (candidates.targets - candidates.regressors @ self.coefficients) / self.scale
        return np.einsum("ncm,ncm->nc", left, left)

    def choices(self, candidates: Candidates) -> Index:
        """Return (N,): the candidate that gave each command, or −1 if none did."""
        misses = self.misses(candidates)
        least = misses.min(axis=1, keepdims=True)
        # Among those that fit alike, as an encoder's equal readings do, the times decide.
        apart = np.where(misses <= least + SIGNIFICANT**2, np.abs(candidates.shifts), np.inf)
        return np.where(least[:, 0] < CLEARANCE**2 * len(self.scale), apart.argmin(axis=1), -1)

    def stands_clear(self, candidates: Candidates) -> bool:
        """Whether most commands have one candidate that fits far better than any other."""
        misses = self.misses(candidates)
        best = misses.min(axis=1, keepdims=True)
        second = np.where(misses > best + ROUNDING, misses, np.inf).min(axis=1)
        # A best that is small by chance counts as a usual one.
        is_clear = second > CLEARANCE**2 * np.maximum(best[:, 0], np.median(best))
        is_clear &= np.isfinite(second) & (self.choices(candidates) >= 0)
        return 2 * int(is_clear.sum()) > len(candidates) + len(self.coefficients)


def find_law(candidates: Candidates, known: Law | None) -> Law | None:
    """Return a law that stands clear, or None. One that is ``known`` serves as a start."""
    for start, shift in _starts(candidates, known):
        near = candidates.among(np.abs(candidates.shifts - shift) <= NEAR)
        law = _refined(start, near)
        if law.stands_clear(near):
            return _best_shift(law, candidates)
    return None


def _starts(candidates: Candidates, known: Law | None) -> Iterator[tuple[Law, int]]:
    """Yield the laws that fit best if all the commands have one shift, each with that shift."""
    shifts, firsts = np.unique(candidates.shifts, return_index=True)
    plain = [Law.fitted(candidates.chosen(np.full(len(candidates), k))) for k in firsts]
    ranked = sorted(zip(plain, shifts.tolist(), strict=True), key=lambda each: each[0].size)
    if known:
        yield Law(known.coefficients, ranked[0][0].scale), ranked[0][1]
    yield from ranked[:STARTS]


def _refined(law: Law, candidates: Candidates) -> Law:
    inputs, prior = len(law.scale), np.ones(len(candidates.shifts))
    for _ in range(3 * MOST_ROUNDS):
        spread = TAILS + law.misses(candidates)
        shares = prior * (spread.min(axis=1, keepdims=True) / spread) ** ((TAILS + inputs) / 2)
        shares /= shares.sum(axis=1, keepdims=True)
        prior = shares.mean(axis=0) + 1 / len(shares)
        law, before = Law.fitted(candidates, shares / spread), law
        if abs(law.size - before.size) < NEGLIGIBLE:
            break
    return law


def _best_shift(law: Law, candidates: Candidates) -> Law | None:
    """The plant ties each state to the next, so with little noise a shifted law nearly fits too.

    Return the best of them, or None if another is about as good.
    """
    choices, goals = law.choices(candidates), int(np.sum(candidates.shifts == 0))
    shifted = (
        candidates.chosen(np.where(choices < 0, -1, choices + goals * shift))
        for shift in range(-NEAR, NEAR + 1)
    )
    kept = (each for each in shifted if 2 * len(each) > len(candidates))
    laws = (_refined(Law.fitted(each), each) for each in kept)
    ranked = sorted(laws, key=lambda each: each.size)
    is_tied = len(ranked) > 1 and ranked[1].size < ranked[0].size + np.log(2)
    return None if is_tied else next(iter(ranked), None)
