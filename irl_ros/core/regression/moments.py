"""The running sums that stand for any number of samples, and their solution."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import block_diag, eigh

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.thresholds import NEGLIGIBLE, ROUNDING

# Instruments count where they explain this many times what they would by chance.
STRONG = 15
# The regressors themselves count where they vary this many times more than their noise.
EXCITED = 4
# Instruments need no model of the noise, which is worth this factor in variance.
PREFERENCE = 1.5
# The share of the worst possible bias, squared, that is allowed for where errors go with
# regressors. The worst needs the two to be proportional at every frequency.
BIAS_SHARE = 0.1


@dataclass(frozen=True)
class Moments:
    """Weighted sums of products of regressors X, instruments Z and residuals r at ``point``.

    Z is the part of X that the reference and the initial state explain, so that no noise or
    disturbance has a part in it. Matrices are (P, P).
    """

    point: Array
    score: Array  # Xᵀr, less the noise's share
    information: Array  # XᵀX
    noise_errors: Array  # what errors of measurement add to XᵀX
    noise_total: Array  # what all noise adds to it
    instrument_score: Array  # Zᵀr, less what Z took from the noise by chance
    instrument_information: Array  # ZᵀZ
    cross: Array  # ZᵀX
    chance: Array  # what chance adds to ZᵀX
    exposed: Array  # (X − Z)ᵀ(X − Z) in the bands where errors exceed the noise
    exposed_dof: Array  # (P,): how many numbers those bands hold
    magnitude: Array  # (P,): XᵀX's diagonal before offsets were taken out
    residual: Array  # (equations,): the sum over samples of squared errors
    misfit: Array  # (equations,): the part of it that exceeds the noise
    uneven_misfit: Array  # (equations,): the misfit that came in bursts, as no noise does
    modelled: Array  # (equations,): the like for what each equation explains
    sums: Array  # (channels,): each channel summed over samples
    squares: Array  # (channels,): the same for its squared deviation from its mean
    mean_variance: Array  # (equations,): the variance of the errors' sum over samples

    def moved_to(self, point: Array) -> "Moments":
        """Return the same sums with the residuals taken at another point."""
        shift = point - self.point
        return replace(
            self,
            point=point,
            score=self.score - self.information @ shift + self.noise_errors @ shift,
            instrument_score=self.instrument_score - self.cross @ shift + self.chance @ shift,
        )

    def with_prior(self, precision: Array) -> "Moments":
        """Return the sums with a normal prior about zero on each parameter."""
        if not precision.any():
            return self
        names = "information", "instrument_information", "cross"
        matrices = {name: getattr(self, name) + np.diag(precision) for name in names}
        pull = precision * self.point
        scores = {"score": self.score - pull, "instrument_score": self.instrument_score - pull}
        return replace(self, magnitude=self.magnitude + precision, **scores, **matrices)

    def among(self, kept: Index) -> "Moments":
        """Return the sums of only some parameters, with the others held at the point."""
        vectors = "point", "score", "instrument_score", "exposed_dof", "magnitude"
        matrices = {
            name: item[np.ix_(kept, kept)] for name, item in vars(self).items() if item.ndim == 2
        }
        return replace(self, **{name: getattr(self, name)[kept] for name in vectors}, **matrices)

    def along(self, basis: Array, peers: Index) -> "Moments":
        """Return the sums for moves along ``basis`` (P, k), each as large as one of ``peers``."""
        vectors = {name: getattr(self, name) @ basis for name in ("score", "instrument_score")}
        matrices = {
            name: basis.T @ item @ basis for name, item in vars(self).items() if item.ndim == 2
        }
        sizes = {name: getattr(self, name)[peers] for name in ("exposed_dof", "magnitude")}
        return replace(self, point=np.zeros(len(peers)), **vectors, **matrices, **sizes)

    def __add__(self, later: "Moments") -> "Moments":
        moved = self.moved_to(later.point)
        names = [item.name for item in fields(self) if item.name != "point"]
        totals = {name: getattr(moved, name) + getattr(later, name) for name in names}
        return Moments(later.point, **totals)


@dataclass(frozen=True)
class Solution:
    """The parameters that the sums give."""

    parameters: Array  # (P,)
    covariance: Array  # (P, P), within what the data fix
    open: Array  # (P, k): orthonormal directions that they do not fix, in units of 1 / scale
    scale: Array  # (P,): the size of what each parameter multiplies
    by_instrument: Array  # (P, P): how the parameters move with the instruments' score
    by_regressor: Array  # (P, P): and with the direct one

    @property
    def std(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def unknown(self) -> Mask:
        """(P,): the parameters that the open directions move."""
        return np.sum(self.open**2, axis=1) > NEGLIGIBLE


def solve(moments: Moments, blocks: tuple[Index, ...]) -> Solution:
    """Solve with instruments in the directions where they do best, and directly in the others.

    A parameter that is in no block is held at the point.
    """
    scale = np.sqrt(moments.magnitude + np.abs(np.diag(moments.noise_total)))
    scale[scale == 0] = 1
    dof = np.sqrt(moments.exposed_dof)
    direct = moments.information - moments.noise_errors
    instrumented = moments.cross - moments.chance
    direct_error = moments.information + moments.exposed * np.outer(BIAS_SHARE * dof, dof)
    spread = moments.instrument_information
    matrices = [moments.information, direct, direct_error, moments.noise_total]
    matrices += [instrumented, spread, moments.chance]
    # A parameter whose channel has never moved is open, and needs no eigenvector to show it.
    idle = np.intersect1d(np.flatnonzero(moments.magnitude == 0), np.concatenate(blocks))
    blocks = tuple(np.setdiff1d(block, idle) for block in blocks)
    parts = []
    for block in blocks:
        unit = np.outer(scale[block], scale[block])
        parts.append(_directions(*(item[np.ix_(block, block)] / unit for item in matrices)))
    parts.append((np.eye(len(idle), 0), np.eye(len(idle), 0), np.eye(len(idle))))
    z, x, unfixed = (_placed(own, (*blocks, idle), len(scale)) for own in zip(*parts, strict=True))

    # The estimating equations are the instruments' score along z, and the direct one along x.
    z, x = z / scale[:, None], x / scale[:, None]
    basis = np.hstack([z, x])
    jacobian = np.vstack([z.T @ instrumented, x.T @ direct]) @ basis
    on_z, on_x = np.hsplit(np.linalg.solve(jacobian.T, basis.T).T, [z.shape[1]])
    gains = on_z @ z.T, on_x @ x.T
    shared = on_z @ (z.T @ moments.cross @ x) @ on_x.T
    covariance = on_z @ (z.T @ spread @ z) @ on_z.T + on_x @ (x.T @ direct_error @ x) @ on_x.T
    parameters = moments.point + gains[0] @ moments.instrument_score + gains[1] @ moments.score
    return Solution(
        parameters, covariance + shared + shared.T, _orthonormal(unfixed), scale, *gains
    )


def effects(moments: Moments, solution: Solution, held: Index) -> Array:
    """Return (P, k): how all the parameters move with each of k that the solution has held."""
    by_instrument = moments.cross[:, held] - moments.chance[:, held]
    by_regressor = moments.information[:, held] - moments.noise_errors[:, held]
    way = -solution.by_instrument @ by_instrument - solution.by_regressor @ by_regressor
    way[held] = np.eye(len(held))
    return way


def _placed(parts: tuple[Array, ...], blocks: tuple[Index, ...], size: int) -> Array:
    """Return each block's directions side by side, in the space of all ``size`` parameters."""
    directions = np.zeros((size, sum(part.shape[1] for part in parts)))
    directions[np.concatenate(blocks)] = block_diag(*parts)
    return directions


def _directions(
    information: Array,
    direct: Array,
    direct_error: Array,
    noise: Array,
    instrumented: Array,
    spread: Array,
    chance: Array,
) -> tuple[Array, Array, Array]:
    """Split one block's space into directions for instruments, for regressors, and for neither."""
    if not information.size:
        return information, information, information
    floor = ROUNDING * np.eye(len(information))
    metric = information + floor

    def ratios(top: Array, bottom: Array, basis: Array) -> tuple[Array, Array]:
        """Diagonalise both within ``basis``. The vectors have unit length in the metric."""
        if not basis.size:
            return np.zeros(0), basis
        values, vectors = _paired_eigh(basis.T @ top @ basis, basis.T @ bottom @ basis)
        vectors = basis @ vectors
        return values, vectors / np.sqrt(np.abs(along(metric, vectors)))

    def along(matrix: Array, vectors: Array) -> Array:
        return np.sum(vectors * (matrix @ vectors), axis=0)

    strength, vectors = _paired_eigh(instrumented, chance + floor)
    share, strong = ratios(instrumented, metric, _orthonormal(vectors[:, strength > STRONG]))
    better = along(spread, strong) * along(direct, strong) ** 2 <= (
        PREFERENCE * along(direct_error, strong) * share**2
    )
    chosen = strong[:, better | (EXCITED * along(noise, strong) > 1)]
    rest = np.eye(len(metric))
    if chosen.shape == rest.shape:
        return chosen, rest[:, :0], rest[:, :0]
    if chosen.size:
        rest = np.linalg.qr(metric @ chosen, mode="complete")[0][:, chosen.shape[1] :]
    excitation, others = ratios(information, noise + floor, rest)
    return chosen, others[:, excitation > EXCITED], others[:, excitation <= EXCITED]


def _paired_eigh(top: Array, bottom: Array) -> tuple[Array, Array]:
    top = (top + top.T) / 2
    try:
        return eigh(top, bottom, check_finite=False)
    except np.linalg.LinAlgError:
        # Rounding has outgrown the floor, so what it took away is the floor.
        lift = ROUNDING - 10 * min(np.linalg.eigvalsh(bottom)[0], 0)
        return eigh(top, bottom + lift * np.eye(len(bottom)), check_finite=False)


def _orthonormal(vectors: Array) -> Array:
    return np.linalg.qr(vectors)[0] if vectors.size else vectors
