"""The inverse Bellman and stationarity equations, which are linear in Ŵ_V, Ŵ_Q and Ŵ_R."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from irl_ros.arrays import Array
from irl_ros.model.problem import Problem

# Relative step of the finite differences that only deviations depend on.
_STEP = 1e-6


@dataclass(frozen=True)
class Operating:
    """The dynamics near a reference, as the error dynamics f(x_d + e, u_d + μ) − f(x_d, u_d)."""

    coefficients: Array  # (n, J)
    reference: Array  # x_d
    feedforward: Array  # u_d
    period: float  # seconds between commands

    @property
    def point(self) -> Array:
        return np.concatenate([self.reference, self.feedforward])


def linearised(problem: Problem, operating: Operating, coefficients: Array | None = None) -> Array:
    """Return [A B] at the reference; for a discrete cost, [Φ − I Γ] over one period."""
    slopes = problem.dynamics.term_slopes(operating.point)
    both = (operating.coefficients if coefficients is None else coefficients) @ slopes
    if not problem.config.reward.discrete:
        return both
    n, size = both.shape
    return expm(np.vstack([both * operating.period, np.zeros((size - n, size))]))[:n] - np.eye(
        n, size
    )


class Conditions:
    """Both equations at N pairs of an error e (n, N) and a feedback μ (m, N).

        ∇V·F(e, μ) + Q(e) + μᵀRμ = 0       (Bellman; V(e + F) − V(e) for a discrete cost)
        (∂F/∂μ)ᵀ∇V + 2Rμ = 0               (stationarity)

    ``rows`` is (1 + m, N, weights): its product with [Ŵ_V; Ŵ_Q; Ŵ_R] is their left sides.
    """

    def __init__(
        self, problem: Problem, operating: Operating, errors: Array, feedback: Array
    ) -> None:
        self._problem, self._operating = problem, operating
        self._errors, self._feedback = errors, feedback
        (n, count), m = errors.shape, len(feedback)
        terms, shift = problem.dynamics.terms, np.vstack([errors, feedback])
        self._discrete = problem.config.reward.discrete
        if self._discrete:
            self._factors, self._terms = linearised(problem, operating), shift
            self._term_slopes = np.repeat(np.eye(n + m)[:, n:, None], count, axis=2)
            self._resting_slopes = self._term_slopes[:, :, :1]
        else:
            rest = operating.point[:, None]
            self._factors = operating.coefficients
            self._terms = terms.values(rest + shift) - terms.values(rest)
            self._term_slopes = terms.slopes(rest + shift)[:, n:]
            self._resting_slopes = terms.slopes(rest)[:, n:]
        motion = self._factors @ self._terms
        self._effect = np.tensordot(self._factors, self._term_slopes, 1)  # ∂F/∂μ, (n, m, N)
        self._at = errors + motion if self._discrete else errors
        self._value_slopes = problem.value.slopes(self._at).transpose(2, 0, 1)  # (N, V, n)

        values, costs = len(problem.value), len(problem.reward)
        self.rows = np.zeros((1 + m, count, values + costs + m))
        directions = np.concatenate([motion[:, None], self._effect], axis=1).transpose(2, 0, 1)
        self.rows[:, :, :values] = (self._value_slopes @ directions).transpose(2, 0, 1)
        if self._discrete:
            self.rows[0, :, :values] = (
                problem.value.values(self._at) - problem.value.values(errors)
            ).T
        self.rows[0, :, values:-m] = problem.reward.values(errors).T
        self.rows[0, :, -m:] = feedback.T**2
        self.rows[1 + np.arange(m), :, np.arange(-m, 0)] = 2 * feedback

    def slopes(self, weights: Array) -> tuple[Array, Array, Array]:
        """Return how ``rows @ weights`` moves with the coefficients, with μ and with u_d.

        The shapes are (1 + m, N, n·J), (1 + m, N, m) and (1 + m, N, m).
        """
        problem, m = self._problem, len(self._feedback)
        w_v, w_r = weights[: len(problem.value)], weights[-m:]
        gradient = w_v @ self._value_slopes  # (N, n)
        terms = np.concatenate([self._terms[:, None], self._term_slopes], axis=1).transpose(1, 2, 0)
        by_factor = gradient[None, :, :, None] * terms[:, :, None, :]
        by_feedback = np.zeros((*self.rows.shape[:2], m))
        by_feedback[0] = (self.rows[1:] @ weights).T
        by_feedback[1:] = 2 * np.diag(w_r)[:, None]
        by_feedforward = np.zeros_like(by_feedback)
        change = np.tensordot(self._factors, self._term_slopes - self._resting_slopes, 1)
        by_feedforward[0] = np.einsum("ki,ijk->kj", gradient, change)
        if not self._discrete:
            return by_factor.reshape(1 + m, len(gradient), -1), by_feedback, by_feedforward

        # The gradient is taken at the next error, which moves too.
        for index, effect in enumerate(self._effect.transpose(1, 0, 2)):
            step = _STEP * np.abs(self._feedback[index]).max() + np.finfo(float).tiny
            moved = np.tensordot(w_v, problem.value.slopes(self._at + step * effect), 1).T
            bend = (moved - gradient) / step
            by_factor[1 + index] += bend[:, :, None] * terms[0][:, None, :]
            by_feedback[1 + index] += np.einsum("ki,ijk->kj", bend, self._effect)
        return (
            by_factor.reshape(1 + m, len(gradient), -1) @ self._factor_slopes(),
            by_feedback,
            by_feedforward,
        )

    def _factor_slopes(self) -> Array:
        """Return how [Φ − I Γ] moves with the coefficients, by Simpson's rule over the period."""
        operating, n = self._operating, len(self._errors)
        slopes = self._problem.dynamics.term_slopes(operating.point)
        size = slopes.shape[1]
        rates = np.vstack([operating.coefficients @ slopes, np.zeros((size - n, size))])
        quarter = expm(rates * operating.period / 4)
        powers = [np.linalg.matrix_power(quarter, k) for k in range(5)]
        pairs = zip((1, 4, 2, 4, 1), powers, powers[::-1], strict=True)
        total = sum(
            weight * np.kron(left[:n, :n], (slopes @ right).T) for weight, left, right in pairs
        )
        return np.asarray(total) * operating.period / 12
