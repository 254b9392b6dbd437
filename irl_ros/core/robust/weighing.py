"""Weights for the regression: each band counts by the inverse of its errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from irl_ros.arrays import Array, Complex
from irl_ros.core.robust.moments import ROUNDING
from irl_ros.core.robust.regression import Regression
from irl_ros.core.robust.residuals import DEFICIT, ErrorSpectrum, error_spectrum
from irl_ros.core.robust.sensor_noise import channel_noise
from irl_ros.core.robust.spectra import diagonals

# Weights and parameters depend on each other, and agree after a few rounds.
ROUNDS = 5
# No equation is trusted beyond this share of its terms' size, which rounding can reach.
PRECISION = 1e-11
# Noise in the regressors shortens a Newton step. It is made up for by at most this factor.
LENGTHENING = 8


@dataclass(frozen=True)
class Weighed:
    """The equations at one value of the parameters."""

    parameters: Array
    matrix: Array  # (equations, channels)
    residuals: Complex  # (equations, bins)
    errors: ErrorSpectrum


class Weigher:
    """Finds parameters good enough to tell how large the errors are."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        self._layout, self._bands = regression.layout, regression.bands
        noise = channel_noise(regression.windows, self._layout, self._bands)
        padding = ((0, 0), *2 * [(0, len(regression.rows) - self._layout.ones)])
        self._noise_errors = np.pad(noise.errors, padding)
        self._noise_total = np.pad(noise.total, padding)
        self._power = np.mean(regression.rows**2, axis=1)
        # What errors of measurement add, on average, to the channels' products.
        self.noise_products = self._expected(self._noise_errors)
        self.reference_products = self._expected(np.pad(noise.in_reference, padding))

    def settle(self, start: Array | None) -> Weighed:
        """Alternate between weights and parameters. Unexcited ones stay near ``start``."""
        regression = self._regression
        state = self.at(self._first_guess(start))
        for index in range(ROUNDS):
            # At first the errors beyond the noise are mostly the guess's own.
            errors = state.errors
            weights = np.linalg.inv(errors.total if index else errors.total - errors.excess)
            score = self.direct_score(state, weights)
            inverse = normal_solver(regression.normal(weights, regression.products))
            noise = regression.normal(scaled(weights, errors.noise_scale), self.noise_products)
            step = term = inverse(score)
            for _ in range(LENGTHENING - 1):
                following = inverse(noise @ term)
                if following @ noise @ following >= term @ noise @ term:
                    break
                step, term = step + following, following
            state = self.at(state.parameters + step)
            if index and step @ score < len(step):
                break
        return state

    def at(self, parameters: Array) -> Weighed:
        matrix = self._regression.residual_map(parameters)
        residuals = (matrix @ self._regression.spectra.view(float)).view(complex)
        errors = error_spectrum(
            self._predicted(matrix),
            residuals,
            PRECISION**2 * self._size(matrix),
            self._bands,
            self._layout.equations,
            self._regression.absorbed,
        )
        return Weighed(parameters, matrix, residuals, errors)

    def direct_score(self, state: Weighed, weights: Complex) -> Array:
        """Return the weighted Xᵀr, less what errors of measurement put into it."""
        regression = self._regression
        observed = self._bands.products(regression.spectra, state.residuals)
        by_noise = self.noise_products @ state.matrix.T
        return regression.score(weights, observed) - regression.score(
            scaled(weights, state.errors.noise_scale), by_noise
        )

    def unexciting_products(self, state: Weighed) -> Complex:
        """Return what the channels' products would be if nothing but noise varied."""
        layout, errors, dof = self._layout, state.errors, self._bands.dof
        dynamics, policy = layout.equations
        # Errors far smaller than the noise should make them show that it was no error. So it is
        # with a signal sampled too coarsely to look smooth, and with noise that the controller saw.
        acting = state.matrix.copy()
        acting[policy[:, None], layout.commands] = 0
        left = diagonals(errors.total)
        through = np.maximum(diagonals(acting @ self._noise_total @ acting.T), left)
        shares = dof @ (left / through) / dof.sum()
        scale = np.ones(len(self._power))
        for channels, rows in zip(layout.channels, (dynamics, policy), strict=True):
            scale[channels] = shares[rows].max() if shares[rows].max() < DEFICIT else 1
        noise = scaled(self._noise_total, scale)
        # What the policy does not explain of u may be noise of the log's, however slow it is.
        slopes = layout.problem.dynamics.term_slopes(self._regression.point)[:, len(layout.rates) :]
        stray = errors.excess[:, policy[:, None], policy]
        noise[:, layout.terms[:, None], layout.terms] += slopes @ stray @ slopes.T
        return self._expected(noise)

    def _first_guess(self, start: Array | None) -> Array:
        """Weigh by the sensors' noise and a little of the signal, as no residuals exist yet."""
        regression = self._regression
        parameters, products = np.zeros(regression.size), regression.products
        if start is not None:
            parameters[: len(start)] = start
        matrix = regression.residual_map(parameters)
        variance = diagonals(self._predicted(matrix)) + 1e-4 * self._size(matrix)
        weights = (np.eye(len(matrix)) / variance[:, None]).astype(complex)
        score = regression.score(weights, products @ matrix.T)
        if start is not None:
            products = products + LENGTHENING * self._expected(self._noise_total)
        return parameters + normal_solver(regression.normal(weights, products))(score)

    def _predicted(self, matrix: Array) -> Complex:
        """Return the errors that noise gives. Where its parts cancel, rounding is what is left."""
        rounding = 1e-12 * diagonals(self._noise_errors) @ matrix.T**2
        return matrix @ self._noise_errors @ matrix.T + rounding[:, None] * np.eye(len(matrix))

    def _size(self, matrix: Array) -> Array:
        size = matrix**2 @ self._power
        return np.where(size > 0, size, 1)

    def _expected(self, spectrum: Complex) -> Complex:
        return spectrum.conj() * self._bands.dof[:, None, None]


def scaled(matrices: Complex, scale: Array) -> Complex:
    """Multiply each diagonal entry by ``scale``, and the others to match."""
    root = np.sqrt(scale)
    return matrices * root[..., :, None] * root[..., None, :]


def normal_solver(matrix: Array, ridge: float = ROUNDING / 10) -> Callable[[Array], Array]:
    """Return a solver of normal equations that gives zero in the directions that rounding hides."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1
    balanced = matrix / np.outer(scale, scale) + ridge * np.eye(len(matrix))
    factors = lu_factor(balanced, check_finite=False)
    return lambda right: (lu_solve(factors, (right.T / scale).T, check_finite=False).T / scale).T
