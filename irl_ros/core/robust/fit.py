"""From one run of windows to its moments: weigh each band by its errors, then sum."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from irl_ros.arrays import Array, Complex
from irl_ros.core.robust.instruments import explained, orthonormal_rows, outside_causes
from irl_ros.core.robust.layout import Layout
from irl_ros.core.robust.moments import ROUNDING, Moments, solve
from irl_ros.core.robust.regression import Regression
from irl_ros.core.robust.residuals import DEFICIT, ErrorSpectrum, error_spectrum
from irl_ros.core.robust.sensor_noise import channel_noise
from irl_ros.core.robust.spectra import diagonals
from irl_ros.core.robust.windows import Windows

# Weights and parameters depend on each other, and agree after a few rounds.
ROUNDS = 5
# No equation is trusted beyond this share of its terms' size: the precision of a log.
PRECISION = 1e-9
# Errors above this share of an equation's swing, squared, bias the first rounds enough to
# weigh once more from the instruments' answer.
DISTURBED = 1e-4


@dataclass(frozen=True)
class Fit:
    """The moments of some windows, and what a search for changes and pushes needs."""

    moments: Moments
    # For each block of equations: its residuals over time, filtered to make the sensors' noise
    # white with variance one, and orthonormal rows that span its regressors filtered alike.
    residuals: tuple[Array, ...]
    regressors: tuple[Array, ...]


def fit_windows(windows: Windows, layout: Layout, start: Array | None = None) -> Fit:
    """Fit the windows. Parameters that they say nothing about stay at ``start``."""
    return _Fitter(Regression(windows, layout)).run(start)


class _Fitter:
    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.layout, self.bands = regression.layout, regression.bands
        self.products = self.bands.products(regression.spectra, regression.spectra)
        noise = channel_noise(regression.windows, self.layout, self.bands)
        padding = ((0, 0), *2 * [(0, len(regression.impulses))])
        self.noise_errors, self.noise_total = (
            np.pad(noise.errors, padding),
            np.pad(noise.total, padding),
        )
        self.power = np.mean(regression.rows**2, axis=1)

    def run(self, start: Array | None) -> Fit:
        layout = self.layout
        parameters = np.zeros(self.regression.size)
        if start is not None:
            parameters[: layout.size] = start
        parameters = self._first_step(parameters, keep_unexcited=start is not None)
        for _ in range(ROUNDS):
            parameters, distance = self._step(parameters)
            if distance < len(parameters):
                break
        fit, local = self._sum(parameters)
        if np.any(fit.moments.misfit > DISTURBED * fit.moments.swing):
            shift = solve(fit.moments, layout.parameters).parameters - fit.moments.point
            fit, _ = self._sum(parameters + np.concatenate([shift, -local @ shift]))
        return fit

    def _first_step(self, parameters: Array, keep_unexcited: bool) -> Array:
        """Weigh by the sensors' noise and a little of the signal: no residuals exist yet."""
        matrix = self.regression.residual_map(parameters)
        variance = diagonals(matrix @ self.noise_errors @ matrix.T) + 1e-4 * self._size(matrix)
        weights = (np.eye(len(matrix)) / variance[:, None]).astype(complex)
        products = self.products
        if keep_unexcited:
            products = products + self._expected(self.noise_total)
        score = self.regression.score(weights, self.products @ matrix.T)
        return parameters + _solve(self.regression.normal(weights, products), score)

    def _step(self, parameters: Array) -> tuple[Array, float]:
        """Take a Newton step, damped where only noise varies. Return its length in deviations too."""
        matrix, residuals, errors = self._errors(parameters)
        weights = np.linalg.inv(errors.total)
        score = self._direct_score(matrix, residuals, errors, weights)
        step = _solve(self.regression.normal(weights, self.products), score)
        return parameters + step, float(step @ score)

    def _size(self, matrix: Array) -> Array:
        size = matrix**2 @ self.power
        return np.where(size > 0, size, 1)

    def _expected(self, spectrum: Complex) -> Complex:
        """Return the channel products that noise of this spectrum gives on average."""
        return spectrum.conj() * self.bands.dof[:, None, None]

    def _errors(self, parameters: Array) -> tuple[Array, Complex, ErrorSpectrum]:
        matrix = self.regression.residual_map(parameters)
        residuals = (matrix @ self.regression.spectra.view(float)).view(complex)
        errors = error_spectrum(
            matrix @ self.noise_errors @ matrix.T,
            residuals,
            PRECISION**2 * self._size(matrix),
            self.bands,
            self.layout.equations,
            self.regression.absorbed,
        )
        return matrix, residuals, errors

    def _direct_score(
        self, matrix: Array, residuals: Complex, errors: ErrorSpectrum, weights: Complex
    ) -> Array:
        observed = self.bands.products(self.regression.spectra, residuals)
        by_noise = self._expected(self.noise_errors) @ matrix.T
        return self.regression.score(weights, observed) - self.regression.score(
            _scaled(weights, errors.noise_scale), by_noise
        )

    def _sum(self, parameters: Array) -> tuple[Fit, Array]:
        """Return the fit, and how the local parameters follow the layout's."""
        regression, layout, bands = self.regression, self.layout, self.bands
        matrix, residuals, errors = self._errors(parameters)
        levels = diagonals(errors.total)
        regressors = self._filtered_regressors(levels)
        bursts = self._bursts(
            bands.restore(residuals / np.sqrt(levels.T[:, bands.band])), regressors
        )
        weights = _scaled(np.linalg.inv(errors.total), 1 / bursts)

        instruments, by_chance = self._instruments(parameters, levels)
        leftover = regression.spectra - instruments
        own = bands.products(instruments, instruments)
        cross = bands.products(instruments, regression.spectra)
        left = self.products - cross - cross.conj().swapaxes(1, 2) + own
        # Errors that come in bursts fool the instruments more often, as they do the regressors.
        chance = bands.products(leftover, leftover) * np.sqrt(
            by_chance[:, :, None] * by_chance[:, None]
        )
        exposure = diagonals(errors.excess) / levels

        def normal(products: Complex, scale: Array | None = None) -> Array:
            return regression.normal(
                weights if scale is None else _scaled(weights, scale), products
            )

        information = normal(self.products)
        score = self._direct_score(matrix, residuals, errors, weights)
        instrument_score = regression.score(
            weights,
            bands.products(instruments, residuals)
            - by_chance[:, :, None] * bands.products(leftover, residuals),
        )
        shared, own_matrix, cross_matrix = slice(layout.size), normal(own), normal(cross)
        local = slice(layout.size, None)
        follows = _solve(
            information[local, local],
            np.hstack([information[local, shared], cross_matrix[shared, local].T]),
            ridge=1e-14,
        )
        direct, instrumented = follows[:, shared], follows[:, local]
        exposed_dof = np.zeros(layout.size)
        for block, rows in zip(layout.parameters, layout.equations, strict=True):
            exposed_dof[block] = bands.dof @ exposure[:, rows].max(axis=1)
        width = regression.windows.width
        moments = Moments(
            point=parameters[shared],
            score=score[shared] - direct.T @ score[local],
            information=information[shared, shared] - information[shared, local] @ direct,
            noise_errors=normal(self._expected(self.noise_errors), errors.noise_scale)[
                shared, shared
            ],
            noise_total=normal(self._expected(self._unexciting(matrix, errors)))[shared, shared],
            instrument_score=instrument_score[shared] - instrumented.T @ score[local],
            instrument_information=own_matrix[shared, shared]
            - cross_matrix[shared, local] @ instrumented,
            cross=cross_matrix[shared, shared] - cross_matrix[shared, local] @ direct,
            chance=normal(chance, bursts)[shared, shared],
            exposed=normal(left, exposure)[shared, shared],
            exposed_dof=exposed_dof,
            magnitude=np.diag(information)[shared],
            residual=width * np.sum(np.abs(residuals) ** 2, axis=1),
            misfit=width * self._misfit(residuals, errors),
            swing=width * self._swing(matrix),
            sums=width * regression.windows.rows.sum(axis=1),
            mean_variance=width**2 * bands.length * levels[0],
        )
        quiet = levels - diagonals(errors.excess)
        filtered = bands.restore(residuals / np.sqrt(quiet.T[:, bands.band]))
        if errors.excess.any():
            regressors = self._filtered_regressors(quiet)
        return Fit(moments, tuple(filtered[rows] for rows in layout.equations), regressors), direct

    def _block_weight(self, levels: Array, block: int) -> Array:
        """Return (bins,): the typical weight of one block's equations."""
        return np.exp(-np.log(levels[:, self.layout.equations[block]]).mean(axis=1))[
            self.bands.band
        ]

    def _filtered_regressors(self, levels: Array) -> tuple[Array, ...]:
        regression, result = self.regression, []
        for block, (own, local) in enumerate(
            zip(regression.regressors, regression.local, strict=True)
        ):
            weight = np.sqrt(self._block_weight(levels, block))
            rows = self.bands.restore(regression.spectra[np.concatenate([local, own])] * weight)
            basis, rows = orthonormal_rows(rows[: len(local)]), rows[len(local) :]
            result.append(orthonormal_rows(rows - rows @ basis.T @ basis) if len(rows) else rows)
        return tuple(result)

    def _bursts(self, whitened: Array, regressors: tuple[Array, ...]) -> Array:
        """Return how much larger than usual each equation's errors are where the information is."""
        factors = np.ones(len(whitened))
        for rows, basis in zip(self.layout.equations, regressors, strict=True):
            if len(basis):
                leverage = np.sum(basis**2, axis=0) / len(basis)
                ratio = whitened[rows] ** 2 @ leverage
                factors[rows] = np.where(ratio > 1.2 + 6 * np.linalg.norm(leverage), ratio, 1)
        return factors

    def _instruments(self, parameters: Array, levels: Array) -> tuple[Complex, Array]:
        """Return the instruments, and (B, channels): the share of the rest they took by chance."""
        regression, layout, bands = self.regression, self.layout, self.bands
        windows, spectra = regression.windows, regression.spectra
        causes = outside_causes(
            windows,
            layout,
            bands,
            parameters[: layout.size],
            regression.point,
            spectra[regression.impulses],
        )
        instruments, by_chance = spectra.copy(), np.zeros((len(bands.dof), len(spectra)))
        for block, own in enumerate(regression.regressors):
            gate = regression.rows[layout.constants[block]] / windows.rows[layout.ones]
            gated = causes if np.ptp(gate) < 1e-3 else bands.transform(bands.restore(causes) * gate)
            instruments[own], leverage = explained(
                spectra[own],
                np.vstack([gated, spectra[regression.local[block]]]),
                self._block_weight(levels, block),
            )
            by_chance[:, own] = (bands.total(leverage) / bands.dof)[:, None]
        return instruments, by_chance

    def _unexciting(self, matrix: Array, errors: ErrorSpectrum) -> Complex:
        """Return the noise, with what the policy does not explain of u: that may be noise too."""
        layout = self.layout
        dynamics, policy = layout.equations
        # Noise that the controller saw does teach the policy. It shows as errors smaller than the
        # feedback's noise.
        gain = matrix[policy[:, None], layout.features]
        through = diagonals(
            gain @ self.noise_total[:, layout.features[:, None], layout.features] @ gain.T
        )
        left = self.bands.dof @ diagonals(errors.total)[:, policy]
        unseen = np.max(left / np.maximum(self.bands.dof @ through, left))
        scale = np.full(len(self.power), errors.noise_scale[dynamics].max())
        scale[layout.channels[1]] = unseen if unseen < DEFICIT else 1
        noise = _scaled(self.noise_total, scale)
        slopes = layout.problem.dynamics.term_slopes(self.regression.point)[:, len(layout.rates) :]
        stray = errors.excess[:, layout.equations[1][:, None], layout.equations[1]]
        noise[:, layout.terms[:, None], layout.terms] += slopes @ stray @ slopes.T
        return noise

    def _misfit(self, residuals: Complex, errors: ErrorSpectrum) -> Array:
        share = diagonals(errors.excess) / diagonals(errors.total)
        return np.sum(share.T * self.bands.total(np.abs(residuals) ** 2), axis=1)

    def _swing(self, matrix: Array) -> Array:
        """Return the sum of squares of the modelled rates, and of the feedback."""
        layout = self.layout
        channels = np.concatenate([layout.terms[1:], layout.features])
        swing = np.sum((matrix[:, channels] @ self.regression.rows[channels]) ** 2, axis=1)
        # An equation with no terms at all can still fail.
        rates = np.sum(self.regression.rows[layout.rates[layout.fitted]] ** 2, axis=1)
        swing[layout.equations[0]] = np.where(
            swing[layout.equations[0]] > 0, swing[layout.equations[0]], rates
        )
        return swing


def _scaled(weights: Complex, scale: Array) -> Complex:
    """Multiply each equation's weight by ``scale``, which may differ from band to band."""
    root = np.sqrt(scale)
    return weights * root[..., :, None] * root[..., None, :]


def _solve(matrix: Array, right: Array, ridge: float = ROUNDING / 10) -> Array:
    """Solve normal equations, with a zero in the directions that rounding hides."""
    scale = np.sqrt(np.diag(matrix))
    scale = np.where(scale > 0, scale, 1)
    scaled = matrix / np.outer(scale, scale) + ridge * np.eye(len(matrix))
    factor = cho_factor(scaled, check_finite=False)
    return (cho_solve(factor, (right.T / scale).T, check_finite=False).T / scale).T
