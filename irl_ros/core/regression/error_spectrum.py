"""How large the equations' errors are in each band: the sensors' noise, and what exceeds it."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Complex, Index, Mask
from irl_ros.core.spectra import Bands, adjoint, diagonals
from irl_ros.core.thresholds import NEGLIGIBLE

# No band is trusted more than this over the worst, or the normal equations lose their digits.
DYNAMIC_RANGE = 1e4
# An equation with less than this share of the predicted noise shows that the prediction is wrong.
DEFICIT = 0.5
# The excess is measured over groups of at least this many bins, each this factor above the last.
GROUP_BINS = 6
GROUP_RATIO = 1.5


@dataclass(frozen=True)
class ErrorSpectrum:
    """Cross-spectra (B, equations, equations), per real number in a band."""

    total: Complex
    excess: Complex  # disturbances and the model's faults
    noise_scale: Array  # (equations,): the share of the predicted noise that is really there

    @property
    def exposure(self) -> Array:
        """(B, equations): the share of the errors that exceeds the noise."""
        return diagonals(self.excess) / diagonals(self.total)


def error_spectrum(
    predicted: Complex,
    residuals: Complex,
    size: Array,
    floor: Array,
    bands: Bands,
    blocks: tuple[Index, ...],
    absorbed: tuple[float, ...],
    together: Mask,
) -> ErrorSpectrum:
    """Correct the ``predicted`` spectrum by the ``residuals`` (equations, bins).

    ``size`` is the mean square of each equation's two sides, ``floor`` its least variance, and
    ``absorbed`` the number of parameters that were fitted to each equation of a block. Only
    the errors of equations that are ``together`` may go with each other.
    """
    observed = bands.products(residuals, residuals).conj() * together
    upper = bands.edges[1:] > bands.edges[-1] // 4
    ratios = (diagonals(observed) + np.outer(bands.dof, floor)) / (diagonals(predicted) + floor)
    dof = bands.dof[upper].sum()
    scale = ratios[upper].sum(axis=0) / dof
    scale = np.where(scale * (1 + 6 / np.sqrt(dof)) < DEFICIT, scale, 1)
    noise = predicted * np.sqrt(np.outer(scale, scale))
    identity = np.eye(len(floor))
    # Where the predicted noise is not there, neither is what it would share with the other side.
    side = np.isin(np.arange(len(floor)), blocks[0])
    noise = noise * ((side[:, None] == side) | np.outer(scale == 1, scale == 1))
    # Errors of different equations cancel only so far, whatever the noise model says.
    noise = noise + (NEGLIGIBLE * diagonals(noise) + floor)[:, None] * identity
    excess = np.zeros_like(noise)
    # Block by block, so that a wrong model of the plant cannot leak into the policy.
    for block, count in zip(blocks, absorbed, strict=True):
        part = (slice(None), block[:, None], block)
        excess[part] = _excess(noise[part], observed[part], bands, count)
    # A grossly wrong model fits some bands by luck, so there no band is trusted far over the worst.
    beyond = np.maximum(diagonals(excess) - diagonals(noise), 0)
    misfit = bands.dof @ beyond / (bands.length * size / 2)
    least = beyond.max(axis=0) * np.clip(misfit**2, 1 / DYNAMIC_RANGE, 0.03)
    total = noise + excess + np.diag(least)
    return ErrorSpectrum(total, excess, scale)


def _excess(noise: Complex, observed: Complex, bands: Bands, absorbed: float) -> Complex:
    starts, identity = _groups(bands, absorbed), np.eye(size := noise.shape[1])
    group = np.searchsorted(starts, np.arange(len(noise)), "right") - 1
    bins = np.add.reduceat(bands.dof, starts)[:, None, None] / 2

    def compared(shape: Complex) -> tuple[Complex, Complex]:
        """Return the shape's root, and each group's observed errors in units of that."""
        inverse = np.linalg.inv(root := np.linalg.cholesky(shape))
        return root, np.add.reduceat(inverse @ observed @ adjoint(inverse), starts) / (2 * bins)

    root, ratio = compared(noise)
    # Just past the largest eigenvalue that chance gives, and the noise level's own error.
    chance = 1.1 * (1 + (np.sqrt(size) + 1.1) / np.sqrt(bins.ravel())) ** 2
    if not np.any(np.linalg.eigvalsh(ratio)[:, -1] > chance):
        return np.zeros_like(noise)
    # A derived rate's noise rises steeply within a group, and what exceeds it does not.
    own, dof = diagonals(noise), bands.dof[:, None]
    weights = (own.min(axis=0) / own) ** 2
    level = np.add.reduceat(weights * (diagonals(observed) - dof * own), starts)
    level = np.maximum(level / np.add.reduceat(weights * dof, starts), 0)
    shape, ratio = compared(noise + level[group, None] * identity)
    # A few bins cannot show how many equations go together, so lean towards the diagonal.
    lean = np.minimum(1, (size - 1) / bins)
    ratio = (1 - lean) * ratio + lean * ratio * identity
    # The fit has swallowed part of the slowest errors, and a weight from few bins is too sure.
    free = bins - 2.5
    free[0] -= absorbed / 2
    shape = np.linalg.solve(root, shape)
    ratio = shape @ (ratio * bins / np.maximum(free, 0.5))[group] @ adjoint(shape)
    values, vectors = np.linalg.eigh(ratio)
    vectors = root @ vectors
    return (vectors * np.maximum(values - 1, 0)[:, None]) @ adjoint(vectors)


def _groups(bands: Bands, absorbed: float) -> list[int]:
    """Return the first band of each group."""
    starts, needed = [0], GROUP_BINS + absorbed / 2
    for band, edge in enumerate(bands.edges[:-1].tolist()):
        if needed <= edge <= bands.edges[-1] - GROUP_BINS:
            starts.append(band)
            needed = max(edge + GROUP_BINS, edge * GROUP_RATIO)
    return starts
