"""Weights for the regression: each band counts by the inverse of its errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Complex, Mask
from irl_ros.core.numerics import normal_solver
from irl_ros.core.regression.error_spectrum import DEFICIT, ErrorSpectrum, error_spectrum
from irl_ros.core.regression.moments import Moments
from irl_ros.core.regression.noise_model import ChannelNoise, channel_noise
from irl_ros.core.regression.normal_equations import Regression
from irl_ros.core.spectra import diagonals, scaled
from irl_ros.core.thresholds import EXPLAINS, PRINTED, ROUNDING

# Weights and parameters depend on each other, and agree after a few rounds.
ROUNDS = 5
# A first guess stays near its start unless the signals vary this many times more than their noise.
RESTRAINT = 8


@dataclass(frozen=True)
class Iterate:
    """The equations at one value of the parameters."""

    parameters: Array
    matrix: Array  # (equations, channels)
    residuals: Complex  # (equations, bins)
    errors: ErrorSpectrum


class FeasibleGLS:
    """Finds parameters good enough to tell how large the errors are."""

    def __init__(self, regression: Regression, noise: ChannelNoise | None = None) -> None:
        self.regression = regression
        self._layout, self._bands = regression.layout, regression.bands
        self._power = np.sum(regression.rows**2, axis=1) / self._bands.length
        self.noise = noise or channel_noise(regression.windows, self._layout, self._bands).within(
            self._power * self._bands.length / DEFICIT
        )
        signals = np.append(self._layout.fitted, self._layout.problem.rows.control)
        self._together = self._layout.together[np.ix_(signals, signals)]
        plant = self._layout.equations[0]
        self._together[np.ix_(plant, plant)] = True
        self._floor = np.zeros(sum(map(len, self._layout.equations)))

    def settle(self, start: Array | None, past: Moments | None) -> Iterate:
        """Return the equations at good parameters. Unexcited ones stay near ``start``.

        Where the ``past``'s parameters still explain a block, they are kept. Windows at rest
        fit many others as well, and would be weighed as if they had proved one of those.
        """
        layout, moving = self._layout, np.ones(self.regression.size, bool)
        if past is not None:
            # Errors that are faint beside what the agent did before are no sign of anything new.
            self._floor = PRINTED**2 * past.modelled / past.sums[layout.ones]
            moving[: layout.size] = False
            state = self._alternate(past.point, moving)
            fails = np.any(state.errors.exposure > 1 - 1 / EXPLAINS, axis=0)
            if not fails.any():
                return state
            for block, rows in zip(layout.parameters, layout.equations, strict=True):
                if fails[rows].any():
                    moving[block], self._floor[rows] = True, 0
            start = (
                past.point if start is None else np.where(moving[: len(start)], start, past.point)
            )
        return self._alternate(start, moving)

    def _alternate(self, start: Array | None, moving: Mask) -> Iterate:
        """Improve the weights and the ``moving`` parameters in turn."""
        regression, moving = self.regression, moving.copy()
        # A slope holds only nearby, so ``solved`` moves these.
        moving[list(self._layout.columns)] = False
        state = self.at(self._first_guess(start, moving))
        for index in range(ROUNDS):
            # At first the errors beyond the noise are mostly the guess's own.
            errors = state.errors
            weights = np.linalg.inv(errors.total if index else errors.total - errors.excess)
            score = self.direct_score(state, weights)
            inverse = _partial_solver(
                regression.normal(weights, regression.products, state.matrix), moving
            )
            step = inverse(score)
            state = self.at(state.parameters + step)
            if index and step @ score < len(step):
                break
        return state

    def at(self, parameters: Array) -> Iterate:
        matrix = self.regression.residual_map(parameters)
        residuals = (matrix @ self.regression.spectra.view(float)).view(complex)
        errors = error_spectrum(
            self._predicted(matrix),
            residuals,
            size := self._size(matrix),
            ROUNDING**2 * size + self._floor,
            self._bands,
            self._layout.equations,
            self.regression.absorbed,
            self._together,
        )
        return Iterate(parameters, matrix, residuals, errors)

    def direct_score(self, state: Iterate, weights: Complex) -> Array:
        """Return the weighted Xᵀr, less what errors of measurement put into it."""
        regression = self.regression
        observed = self._bands.products(regression.spectra, state.residuals)
        by_noise = self.noise.errors @ state.matrix.T
        return regression.score(weights, observed, state.matrix) - regression.score(
            scaled(weights, state.errors.noise_scale), by_noise, state.matrix
        )

    def unexciting_products(self, state: Iterate) -> Complex:
        """Return what the channels' products would be if nothing but noise varied."""
        layout, errors, dof = self._layout, state.errors, self._bands.dof
        dynamics, policy = layout.equations
        # Errors far smaller than the noise should make them show that it was no error. So it is
        # with a signal sampled too coarsely to look smooth, and with noise that the controller saw.
        left, scale = diagonals(errors.total), np.ones(len(self._power))
        # The features are judged alone: a reference that is not smooth says nothing of e's noise.
        for channels, causes, rows in (
            (layout.channels[0], layout.channels[0], dynamics),
            (layout.channels[1], np.append(layout.features, layout.references), policy),
            (layout.features, layout.features, policy),
        ):
            acting = state.matrix[np.ix_(rows, causes)]
            own = self.noise.total[:, causes[:, None], causes].real
            through = diagonals(acting @ own @ acting.T) / dof[:, None]
            share = np.max(dof @ (left[:, rows] / np.maximum(through, left[:, rows]))) / dof.sum()
            scale[channels] = share if share < DEFICIT else 1
        noise = scaled(self.noise.total, scale)
        if layout.problem.config.signals.body:
            # Its commands are mostly noise that the controller saw, and that noise did move it.
            # It cannot time an element, so the slopes keep all of theirs.
            slope = np.arange(len(scale)) >= layout.slopes_from
            plant = np.isin(np.arange(len(scale)), layout.channels[0])
            moved = np.outer(plant, plant) & ~np.outer(slope, slope)
            noise = np.where(moved, scaled(self.noise.errors, scale), noise)
        # What the policy does not explain of u may be noise of the log's, however slow it is.
        stray, slow = errors.excess[:, policy[:, None], policy], self.noise.by_command
        noise[:, : len(slow), : len(slow)] += slow @ (stray.conj() * dof[:, None, None]) @ slow.T
        return noise

    def _first_guess(self, start: Array | None, moving: Mask) -> Array:
        """Weigh by the sensors' noise and a little of the signal, as no residuals exist yet."""
        regression = self.regression
        parameters, products = np.zeros(regression.size), regression.products
        if start is not None:
            parameters[: len(start)] = start
        matrix = regression.residual_map(parameters)
        variance = diagonals(self._predicted(matrix)) + 1e-4 * self._size(matrix)
        weights = (np.eye(len(matrix)) / variance[:, None]).astype(complex)
        score = regression.score(weights, products @ matrix.T, matrix)
        if start is not None:
            products = products + RESTRAINT * self.noise.total
        solver = _partial_solver(regression.normal(weights, products, matrix), moving)
        return parameters + solver(score)

    def _predicted(self, matrix: Array) -> Complex:
        """Return the errors that noise gives. Where its parts cancel, rounding is what is left."""
        errors = self.noise.errors
        rounding = (1e-12 * diagonals(errors) @ matrix.T**2)[:, None] * np.eye(len(matrix))
        half = (matrix @ errors.view(float)).view(complex)
        return (half @ matrix.T + rounding).conj() / self._bands.dof[:, None, None]

    def _size(self, matrix: Array) -> Array:
        size, layout = matrix**2 @ self._power, self._layout
        # A command that is zero throughout has only what rounding leaves of its parameters.
        size[layout.equations[1]] *= self._power[layout.commands] > 0
        for gate in layout.gates[:-1]:  # and so has a state whose increments are
            size[gate.equations] *= self._power[gate.channels[layout.fitted[gate.equations]]] > 0
        return np.where(size > 0, size, 1)


def _partial_solver(matrix: Array, moving: Mask) -> Callable[[Array], Array]:
    """Return a solver of normal equations that gives zero for the parameters that do not move."""
    solver = normal_solver(matrix * np.outer(moving, moving))
    return lambda right: solver(right * moving)
