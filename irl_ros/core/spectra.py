"""Windows in the frequency domain, where stationary noise is independent from bin to bin."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array, Complex, Index

# Each band ends this factor above its start. Weights are constant within a band.
BAND_RATIO = 1.19


@dataclass(frozen=True)
class Bands:
    """The Fourier bins of ``length`` windows, in bands. Sums of squares equal those over time."""

    length: int
    edges: Index  # (B + 1,), in bins
    band: Index  # (bins,): the band of each bin
    bin_dof: Array  # (bins,): real numbers in a bin, 1 or 2

    @property
    def dof(self) -> Array:
        """(B,): real numbers in each band."""
        return self.total(self.bin_dof)

    @property
    def frequency(self) -> Array:
        """(bins,), in radians a window."""
        return 2 * np.pi * np.arange(len(self.band)) / self.length

    def transform(self, rows: Array) -> Complex:
        return np.fft.rfft(rows, self.length) * np.sqrt(self.bin_dof / self.length)

    def restore(self, spectra: Complex) -> Array:
        return np.fft.irfft(spectra / np.sqrt(self.bin_dof / self.length), self.length)

    def total(self, values: Array) -> Array:
        """Sum (..., bins) within each band."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def power(self, spectra: Complex) -> Array:
        """Return (..., B): the squared size, summed over each band."""
        return self.total(spectra.real**2 + spectra.imag**2)

    def products(self, left: Complex, right: Complex) -> Complex:
        """Return (B, I, J): the sum of conj(left_i)·right_j over each band."""
        left, result = left.conj(), np.empty((len(self.edges) - 1, len(left), len(right)), complex)
        for band, (start, stop) in enumerate(pairwise(self.edges.tolist())):
            np.matmul(left[:, start:stop], right[:, start:stop].T, out=result[band])
        return result


@lru_cache(maxsize=8)
def bands_for(length: int, fewest: int = 1, coarse: bool = False) -> Bands:
    """Return bands of ``fewest`` bins or more. ``coarse`` ones are three times as wide."""
    bins = length // 2 + 1
    edges = [0]
    while edges[-1] < bins:
        edge = max(edges[-1] + fewest, round(edges[-1] * BAND_RATIO ** (1 + 2 * coarse)))
        edges.append(edge if edge + fewest <= bins else bins)
    bin_dof = np.full(bins, 2.0)
    bin_dof[[0, -1 if length % 2 == 0 else 0]] = 1
    return Bands(
        length, np.array(edges), np.repeat(np.arange(len(edges) - 1), np.diff(edges)), bin_dof
    )


def quick_length(length: int) -> int:
    """Return the next length whose transform is quick: it has no large prime factor."""
    odd = (3**a * 5**b * 7**c for a in range(5) for b in range(4) for c in range(2))
    return min(factor << ((max(length, 1) - 1) // factor).bit_length() for factor in odd)


def adjoint(matrices: Complex) -> Complex:
    """Return the conjugate transpose of each matrix in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def diagonals(matrices: Complex) -> Array:
    """Return the real diagonal of each Hermitian matrix in a stack."""
    return np.diagonal(matrices, axis1=-2, axis2=-1).real


def scaled(matrices: Complex, scale: Array) -> Complex:
    """Multiply each diagonal entry by ``scale``, and the others to match."""
    root = np.sqrt(scale)
    return matrices * (root[..., :, None] * root[..., None, :])
