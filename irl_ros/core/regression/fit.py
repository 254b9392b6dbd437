"""From one run of windows to its moments."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.numerics import UNSOLVABLE, normal_solver
from irl_ros.core.regression.gls import FeasibleGLS, Iterate
from irl_ros.core.regression.instruments import explained, orthonormal_rows, outside_causes
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments, Solution
from irl_ros.core.regression.normal_equations import Regression
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import diagonals, scaled
from irl_ros.core.thresholds import NOTABLE, PRINTED

# Errors beyond the noise that reach this share of what an equation models, squared, bias the first
# rounds enough to weigh once more from the instruments' answer.
DISTURBED = (NOTABLE / 2) ** 2
# A band counts as misfit where noise explains less than a quarter of it. The noise of a real
# sensor, an encoder above all, is not quite white.
BEYOND_NOISE = 0.75
# Gaussian errors have a kurtosis of 3, and stay below this even when they are slow.
PEAKED = 5


def fit_windows(
    windows: Windows, layout: Layout, past: Moments | None = None, start: Array | None = None
) -> "Fit":
    """Fit the windows. Parameters that they say nothing about stay near the ``past``'s."""
    gls = FeasibleGLS(Regression(windows, layout))
    fit = Fit(gls, gls.settle(start, past))
    excess = gls.regression.bands.dof @ diagonals(fit.state.errors.excess)
    if (slow := excess > PRINTED**2 * fit.modelled).any():
        drifting = [bool(slow[rows].any()) for rows in layout.equations]
        gls = FeasibleGLS(Regression(windows, layout, drifting), gls.noise)
        # A burst near either end can run away with the trend, which then is most of the residual.
        with suppress(*UNSOLVABLE):
            trended = Fit(gls, gls.settle(fit.state.parameters[: layout.size], past))
            own, other = (np.sum(item.residuals[slow] ** 2, axis=1) for item in (fit, trended))
            fit = trended if np.all(other < 3 * own) else fit
    if np.any(fit.moments.misfit > DISTURBED * fit.moments.modelled):
        return fit.moved_to(fit.solution.parameters)
    return fit


@dataclass(frozen=True)
class Fit:
    """The regression on some windows at one value of its parameters, and all that follows."""

    gls: FeasibleGLS
    state: Iterate

    @property
    def regression(self) -> Regression:
        return self.gls.regression

    @property
    def layout(self) -> Layout:
        return self.regression.layout

    @property
    def moments(self) -> Moments:
        return self._summed[0]

    @cached_property
    def solution(self) -> Solution:
        return self.layout.solved(self.moments)

    def moved_to(self, parameters: Array) -> "Fit":
        shift = parameters - self.moments.point
        moved = self.state.parameters + np.concatenate([shift, -self._summed[1] @ shift])
        return Fit(self.gls, self.gls.at(moved))

    @cached_property
    def residuals(self) -> Array:
        """(equations, R)."""
        return self.state.matrix @ self.regression.rows

    @cached_property
    def modelled(self) -> Array:
        """(equations,): the sum of squares of the modelled rates, and of the feedback."""
        layout, rows, matrix = self.layout, self.regression.rows, self.state.matrix
        plant = [layout.terms(gate)[1:] for gate in layout.gates[:-1]]
        channels = np.concatenate([*plant, layout.features])
        squares = np.sum((matrix[:, channels] @ rows[channels]) ** 2, axis=1)
        # An equation with no terms at all can still fail.
        return np.where(squares > 0, squares, np.sum(self.residuals**2, axis=1))

    def filtered(self, levels: Array) -> tuple[Array, list[Array]]:
        """Return the residuals over time, whitened for ``levels`` (B, equations).

        For each gate, return also orthonormal rows that span its instruments, filtered alike.
        """
        regression, bands, bases = self.regression, self.regression.bands, []
        for index, own in enumerate(self.layout.regressors):
            weighted = self._instruments[0] * np.sqrt(self._gate_weight(levels, index))
            known = orthonormal_rows(weighted[regression.local[index]].view(float))
            rows = weighted[own].view(float)
            bases.append(
                bands.restore(orthonormal_rows(rows - rows @ known.T @ known).view(complex))
            )
        residuals = bands.restore(self.state.residuals / np.sqrt(levels.T[:, bands.band]))
        count = len(regression.windows)
        return residuals[:, :count], [basis[:, :count] for basis in bases]

    def _gate_weight(self, levels: Array, index: int) -> Array:
        """Return (bins,): the typical weight of one gate's equations."""
        own = levels[:, self.layout.gates[index].equations]
        return np.exp(-np.log(own).mean(axis=1))[self.regression.bands.band]

    @cached_property
    def _instruments(self) -> tuple[Complex, Array]:
        """The instruments, and (B, channels): the share of the rest that they took by chance."""
        regression, layout, state = self.regression, self.layout, self.state
        bands, spectra, windows = regression.bands, regression.spectra, regression.windows
        slope = layout.slope(state.parameters, regression.point)
        added = state.residuals[layout.equations[1]]
        loop = slope, state.parameters, spectra[regression.impulses]
        instruments, by_chance = spectra.copy(), np.zeros((len(bands.dof), len(spectra)))
        causes = outside_causes(windows, layout, bands, *loop)
        for index, (gate, own) in enumerate(zip(layout.gates, layout.regressors, strict=True)):
            used = causes
            if layout.structure.excites and not gate.faces_policy:
                used = outside_causes(windows, layout, bands, *loop, added)
            share = regression.rows[gate.constant] / windows.rows[layout.ones]
            if np.ptp(share) > 1e-3:
                used = bands.transform(bands.restore(used)[:, : len(share)] * share)
            instruments[own], leverage = explained(
                spectra[own],
                np.vstack([used, spectra[regression.local[index]]]),
                self._gate_weight(diagonals(state.errors.total), index),
            )
            by_chance[:, own] = (bands.total(leverage) / bands.dof)[:, None]
        return instruments, by_chance

    @cached_property
    def _bursts(self) -> Array:
        """How much larger than usual each equation's errors are where the information is."""
        whitened, bases = self.filtered(diagonals(self.state.errors.total))
        factors = np.ones(len(whitened))
        for gate, basis in zip(self.layout.gates, bases, strict=True):
            if len(basis):
                leverage = np.sum(basis**2, axis=0) / len(basis)
                ratio = whitened[gate.equations] ** 2 @ leverage
                is_burst = ratio > 1.2 + 6 * np.linalg.norm(leverage)
                factors[gate.equations] = np.where(is_burst, ratio, 1)
        return factors

    @cached_property
    def weights(self) -> Complex:
        """(B, equations, equations): the inverse of the errors' cross-spectrum."""
        return scaled(np.linalg.inv(self.state.errors.total), 1 / self._bursts)

    @cached_property
    def _summed(self) -> tuple[Moments, Array]:
        return self.summed(np.ones(1))

    def summed(self, shares: Array) -> tuple[Moments, Array]:
        """Return the moments, and how the local parameters follow the rest.

        Each equation counts in each band with its entry of ``shares`` (B, equations).
        """
        weights = scaled(self.weights, shares)
        regression, layout, gls, state = self.regression, self.layout, self.gls, self.state
        bands, errors, matrix = regression.bands, state.errors, state.matrix
        (instruments, by_chance), exposure = self._instruments, errors.exposure
        shared, local = slice(layout.size), slice(layout.size, None)

        def normal(products: Complex, scale: Array) -> Array:
            if not (products.any() and scale.any()):
                return np.zeros((layout.size, layout.size))
            both = regression.normal(scaled(weights, scale), products, matrix)
            return _symmetric(both[shared, shared])

        leftover = regression.spectra - instruments
        left = bands.products(leftover, leftover)
        information = regression.normal(weights, regression.products, matrix)
        spread, cross = (
            regression.normal(weights, bands.products(instruments, item), matrix)
            for item in (instruments, regression.spectra)
        )
        score = gls.direct_score(state, weights)
        strong = instruments - by_chance.T[:, bands.band] * leftover
        instrument_score = regression.score(
            weights, bands.products(strong, state.residuals), matrix
        ) - regression.score(
            scaled(weights, errors.noise_scale), gls.noise.in_reference @ matrix.T, matrix
        )
        # The local parameters are solved for, which takes their share out of every other sum.
        inverse = normal_solver(information[local, local], ridge=1e-14)
        follows, instruments_follow = (
            inverse(information[local, shared]),
            inverse(cross[shared, local].T),
        )
        exposed_dof = np.zeros(layout.size)
        for side, rows in zip(layout.parameters, layout.equations, strict=True):
            exposed_dof[side] = bands.dof @ exposure[:, rows].max(axis=1)
        width, squares = regression.windows.width, bands.power(state.residuals)
        misfit = width * np.sum((exposure * (exposure > BEYOND_NOISE)).T * squares, axis=1)
        powers = self.residuals**2
        peaked = np.mean(powers**2, axis=1) > PEAKED * np.mean(powers, axis=1) ** 2
        moments = Moments(
            point=state.parameters[shared],
            score=score[shared] - follows.T @ score[local],
            information=_symmetric(
                information[shared, shared] - information[shared, local] @ follows
            ),
            noise_errors=normal(gls.noise.errors, errors.noise_scale),
            noise_total=normal(gls.unexciting_products(state), np.ones(len(matrix))),
            instrument_score=instrument_score[shared] - instruments_follow.T @ score[local],
            instrument_information=_symmetric(
                spread[shared, shared] - cross[shared, local] @ instruments_follow
            ),
            cross=cross[shared, shared] - cross[shared, local] @ follows,
            # Errors that come in bursts fool the instruments that much more.
            chance=normal(scaled(left, by_chance), self._bursts)
            + normal(gls.noise.in_reference, errors.noise_scale),
            exposed=normal(left, exposure),
            exposed_dof=exposed_dof,
            magnitude=np.diag(information)[shared],
            residual=width * squares.sum(axis=1),
            misfit=misfit,
            uneven_misfit=misfit * peaked,
            modelled=width * self.modelled,
            sums=width * regression.windows.rows.sum(axis=1),
            squares=width * np.sum(regression.rows[: layout.ones] ** 2, axis=1),
            mean_variance=width**2 * bands.length * diagonals(errors.total)[0],
        )
        return moments, follows


def _symmetric(matrix: Array) -> Array:
    """Take out what rounding adds, so that a checkpoint loses nothing by storing one triangle."""
    return (matrix + matrix.T) / 2
