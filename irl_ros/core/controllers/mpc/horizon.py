"""A receding horizon: the policy is the first of N planned moves, none of them constrained.

With P = Q after the last move, or else P = 0, each earlier move has the gain K that minimises

    P ← [I; −K]ᵀ (C + [Φ Γ]ᵀ P [Φ Γ]) [I; −K],    for the cost C = [Q N; Nᵀ R].

While the later gains are held, P is linear in the weights. Those gains are optimal, so to first
order P does not move with them, and solving for weights and gains in turn is Newton's method.
Unlike an infinite horizon's, these equations can have several separate solutions.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.inverse.conditions import (
    Conditions,
    Operating,
    Optimality,
    closing,
    cost_rows,
    feedback_jacobian,
)
from irl_ros.core.inverse.discrete import DiscreteTime
from irl_ros.core.inverse.transition import through_transition
from irl_ros.core.inverse.validity import quadratic_forms
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import FINEST, MOST_ROUNDS, NOTABLE, SAME

# Newton's method is started this many times, with weights up to SPREAD decades from an even cost.
STARTS = 24
SPREAD = 3
# Each solution costs a fit. Where the weights are free, every start ends on one of its own.
MOST_BRANCHES = 3


@dataclass(frozen=True)
class Horizon(DiscreteTime):
    """Its conditions are the tangent at the weights ``about``, of Q, N and R."""

    about: Array | None = None

    @property
    def is_stationary(self) -> bool:
        return False

    def branches(self, plant: Array, gain: Array, forms: Array) -> Sequence[Optimality]:
        sizes = np.linalg.norm(forms, axis=(1, 2)) + TINY
        with np.errstate(all="ignore"):
            weights, settled = self._newton(plant, gain, forms, sizes)
            planned = self.optimal_gain(plant, np.tensordot(weights, forms, 1))
        misses = np.linalg.norm(planned - gain, axis=(1, 2)) / np.linalg.norm(gain)
        best, *others = np.argsort(misses + NOTABLE * ~settled)
        found = [weights[best]]
        for index in others:
            apart = np.abs((found - weights[index]) * sizes).max(axis=1).min()
            is_new = apart > SAME * np.abs(weights[index] * sizes).max()
            if is_new and settled[index] and misses[index] < misses[best] + NOTABLE:
                found.append(weights[index])
        return [replace(self, about=item) for item in found[:MOST_BRANCHES]]

    def conditions(self, operating: Operating, errors: Array, feedback: Array) -> Conditions:
        assert self.about is not None, "only a branch has conditions"
        problem, plant, beta = self.problem, self.linearised(operating), self.decay(operating)
        points = np.vstack([errors, feedback])
        forms = quadratic_forms(problem.stage, np.ones(len(points)))
        later = self._plan(plant, np.tensordot(self.about, forms, 1))[:-1]
        moved = self.transition(problem, operating, errors, feedback)
        slopes = 2 * beta * _last(self._values(plant, forms, later)) @ moved.following
        rows = cost_rows(problem, errors, feedback)
        rows[0, :, problem.v] = -problem.value.values(errors).T
        rows[0, :, problem.cost] += np.sum(slopes * moved.following, axis=1).T / 2
        rows[1:, :, problem.cost] += np.einsum("wik,ijk->jkw", slopes, moved.effects)

        def jacobians(weights: Array) -> tuple[Array, Array, Array]:
            values = list(self._values(plant, np.tensordot(weights[problem.cost], forms, 1), later))
            following, effects = moved.following.T, 2 * beta * moved.effects.transpose(1, 2, 0)
            gradient = 2 * beta * following @ values[-1]
            by_matrix, bend = through_transition(moved, gradient, effects @ values[-1])
            by_feedback = feedback_jacobian(problem, rows, points, weights)
            by_feedback[1:] += bend
            # P moves with the plant too, and each row has a part left·P·e⁺.
            left = np.concatenate([beta * following[None], effects])
            pairs = left[..., None] * following[:, None]
            by_matrix += np.sqrt(beta) * np.tensordot(pairs, _by_plant(plant, later, values), 2)
            return moved.chain(by_matrix), by_feedback, 0 * by_feedback

        return Conditions(rows, jacobians)

    def is_stable(self, plant: Array, gain: Array) -> bool:
        return True  # a sum of N terms is finite

    def optimal_gain(self, plant: Array, cost: Array) -> Array:
        return -self._plan(plant, cost)[-1][..., len(plant) :, :]

    def occupancy(self, plant: Array, gain: Array, starts: Array) -> Array:
        raise np.linalg.LinAlgError("a plan is never followed to its end")

    def _terminal(self, cost: Array, size: int) -> Array:
        config = self.problem.config
        is_error = (np.arange(size) < config.states) & (config.reward.terminal != "none")
        return cost[..., :size, :size] * np.outer(is_error, is_error)

    def _plan(self, plant: Array, cost: Array) -> list[Array]:
        """Return [I; −K] of each move, from the last to the first. ``cost`` may be a stack."""
        n = len(plant)
        moves: list[Array] = []
        value = self._terminal(cost, n)
        identity = np.broadcast_to(np.eye(n), value.shape)
        for _ in range(self.problem.config.reward.horizons[-1]):
            total = cost + plant.T @ value @ plant
            gain = np.linalg.solve(total[..., n:, n:], total[..., n:, :n])
            moves.append(np.concatenate([identity, -gain], axis=-2))
            value = moves[-1].swapaxes(-1, -2) @ total @ moves[-1]
        return moves

    def _values(self, plant: Array, cost: Array, moves: Sequence[Array]) -> Iterator[Array]:
        """Yield P after the last move, and then before each of these."""
        value = self._terminal(cost, len(plant))
        yield value
        for move in moves:
            value = move.swapaxes(-1, -2) @ (cost + plant.T @ value @ plant) @ move
            yield value

    def _newton(self, plant: Array, gain: Array, forms: Array, sizes: Array) -> tuple[Array, Mask]:
        """Return the weights (STARTS, W) that each start comes to, and whether they settled."""
        problem, n = self.problem, len(plant)
        given, is_square = problem.is_given[problem.cost], np.einsum("kii->k", forms) > 0
        even = problem.config.reward.r[0] * sizes[given][0] / sizes * is_square
        spread = np.random.default_rng(0).uniform(-SPREAD, SPREAD, (STARTS, len(even)))
        weights = even * 10**spread
        weights[:, given] = problem.config.reward.r
        least = np.where(is_square, FINEST * even, -np.inf)
        least[: len(problem.reward)][is_square[: len(problem.reward)]] = 0
        first, moving = closing(gain), np.ones(STARTS, bool)
        for _ in range(MOST_ROUNDS):
            before = weights[moving]
            later = self._plan(plant, np.tensordot(before, forms, 1)[:, None])[:-1]
            each = np.broadcast_to(forms, (len(before), *forms.shape))
            value = _last(self._values(plant, each, later))
            # The first move's stationarity, which is linear in the weights at these later gains.
            slopes = (forms + plant.T @ value @ plant)[:, :, n:] @ first
            rows = np.nan_to_num(slopes.reshape(*before.shape, -1), posinf=0, neginf=0)
            rows = rows.swapaxes(1, 2)
            inverse = np.linalg.pinv((rows / sizes)[:, :, ~given], 1e-10)
            after = before.copy()
            after[:, ~given] -= (inverse @ rows @ before[:, :, None])[:, :, 0] / sizes[~given]
            weights[moving] = after = np.maximum(after, least)
            change = np.abs((after - before) * sizes).max(axis=1)
            moving[moving] = change >= FINEST * np.abs(after * sizes).max(axis=1)
            if not moving.any():
                break
        return weights, ~moving


def _last(values: Iterator[Array]) -> Array:
    return deque(values, maxlen=1)[0]


def _by_plant(plant: Array, moves: Sequence[Array], values: Sequence[Array]) -> Array:
    """Return (n, n, n, n + m): the slope of the last of ``values`` in the plant, at fixed gains."""
    slope = np.zeros((*plant.shape, len(plant), len(plant)))
    for move, value in zip(moves, values, strict=False):
        closed = plant @ move
        direct = np.einsum("bj,al->abjl", move, value @ closed)
        slope = closed.T @ slope @ closed + direct + direct.swapaxes(2, 3)
    return slope.transpose(2, 3, 0, 1)
