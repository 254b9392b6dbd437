"""The noise on a log of an MPC, and what it does to the first move's residual.

With the local gains K on the state and G on the previous command, the residual's covariance is

    V = α·K Σₓ Kᵀ + G Σᵤ Gᵀ + Σᵤ,

where α is the share of the state's noise that the controller did not see.
"""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.controllers.mpc.situations import Situations
from irl_ros.core.dynamics.kinds import dynamics_of
from irl_ros.core.numerics import TINY
from irl_ros.core.preprocess.noise import ORDER, white_noise
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import MOST_ROUNDS, NEGLIGIBLE, NOTABLE, RARE, ROUNDING

# No command is taken to be more exact than this share of its size. Solvers stop at about that.
EXACT = NEGLIGIBLE / 10
# What may disturb the plant in one row, as a variance over that of the state's noise.
DISTURBANCES = np.geomspace(1e-3, 1e3, 13)


@dataclass(frozen=True)
class Noise:
    state: Array  # (n,): Σₓ
    control: Array  # (m,): Σᵤ. While the plan is still wrong, this has its misfit too
    unseen: float  # α
    arrivals: Array  # (N, n): what the plant does not explain of each logged state
    white: Array  # (m,): Σᵤ as the commands alone show it, which their own roughness may swell
    least: Array  # (m,): of Σᵤ
    shown: Array  # (N, n): the noise on each state, as far as the plant's errors show it
    hidden: Array  # (n,): the variance of the rest

    @staticmethod
    def of(record: Record, model: ClosedLoop) -> "Noise":
        """A state has a kink at each new command, so its noise is taken from the plant's errors."""
        left, n, time = model.residuals(record), record.states, record.clock.time
        errors = left.residual[:n] * model.problem.dynamics.duration(record.step)
        valid = np.asarray(left.weights[:n].all(axis=0))
        state = np.diag(white_noise(time[:-1], errors, valid[1:] & valid[:-1]))
        state = state * comb(2 * ORDER, ORDER) / comb(2 * ORDER + 2, ORDER + 1)
        least = EXACT**2 * record.control.var(axis=1) + TINY
        control = np.maximum(np.diag(white_noise(time, record.control, record.valid)), least)
        equations = dynamics_of(model.problem.config, model.problem.dynamics)
        flow = equations.discretize(model.cycle().slope, record.step, record.step)[0]
        size = np.sqrt(state) + ROUNDING * record.state.std(axis=1) + TINY**0.25
        shown = _smoothed_noise(errors.T / size, flow * size / size[:, None], valid)
        hidden = state * np.clip(1 - shown.var(axis=0), NOTABLE, 1)
        arrivals = np.pad((errors * valid).T, ((1, 0), (0, 0)))
        return Noise(state, control, 1.0, arrivals, control, least, shown * size, hidden)

    def covariance(self, gains: Array, state: Array) -> Array:
        """Return V (R, m, m) for the ``gains`` [K G], with ``state`` as Σₓ."""
        variances = np.append(self.unseen * state, self.control)
        return (gains * variances) @ gains.swapaxes(1, 2) + np.diag(self.control)

    def shift(self, residuals: Array, gains: Array) -> Array:
        """Return (R, n + m): the likeliest move of each smoothed state and previous command."""
        pull = np.linalg.solve(self.covariance(gains, self.hidden), residuals[:, :, None])[:, :, 0]
        # A gross error is no noise, and must not carry the state far.
        pull /= 1 + np.sum(pull * residuals, axis=1, keepdims=True) * RARE
        variances = np.append(self.unseen * self.hidden, self.control)
        return np.asarray(np.einsum("rm,rmk->rk", pull, gains) * variances)

    def refitted(self, situations: Situations, residuals: Array, gains: Array) -> "Noise":
        """Return α and Σᵤ as the ``residuals`` (R, m) show them. A few rows may be outliers."""
        by_state, carried = np.split(gains, [len(self.state)], axis=2)
        spread = by_state**2 @ self.state
        # Noise that the controller did not see is in the residual, and in the plant's last error.
        echo = np.einsum("rmn,rn->rm", by_state, self.arrivals[situations.rows])
        noise = replace(self, control=np.maximum(np.mean(residuals**2, axis=0), self.least))
        for _ in range(MOST_ROUNDS):
            variances = noise.unseen * spread + carried**2 @ noise.control + noise.control
            reach = np.sqrt(variances / RARE)
            own = np.clip(residuals, -reach, reach)
            shown = -np.sum(own * echo / variances) / (np.sum(spread / variances) + TINY)
            slopes = 1 + np.einsum("rii->ri", carried) ** 2
            step = np.sum((own**2 - variances) * slopes / variances**2, axis=0)
            control = noise.control + step / np.sum((slopes / variances) ** 2, axis=0)
            control = np.maximum(control, np.maximum(noise.control / 4, self.least))
            noise = replace(noise, control=control, unseen=float(np.clip(shown, 0, 1)))
        return noise


def _smoothed_noise(errors: Array, flow: Array, valid: Mask) -> Array:
    """Return (N, n): the likeliest noise v of unit variance, from ``errors`` = v⁺ − Φv + w.

    That is a Kalman smoother, as one banded system. The disturbance w has its likeliest size.
    """
    count, n = errors.shape
    errors = (errors * valid[:, None]).ravel()
    # The covariance's blocks on and below the diagonal, and then each of its columns from there.
    below = -flow * (valid & np.append(valid[1:], False))[:, None, None]
    blocks = np.concatenate([np.tile(np.eye(n) + flow @ flow.T, (count, 1, 1)), below], axis=1)
    blocks, columns = np.pad(blocks, ((0, 0), (0, n), (0, 0))), np.arange(n)
    bands = np.array([blocks[:, columns + down, columns].ravel() for down in range(2 * n)])
    best, pull = np.inf, errors
    for variance in DISTURBANCES:
        root = cholesky_banded(bands + variance * np.eye(2 * n, 1), lower=True, check_finite=False)
        own = cho_solve_banded((root, True), errors, check_finite=False)
        if (loss := errors @ own + 2 * np.log(root[0])[np.repeat(valid, n)].sum()) < best:
            best, pull = loss, own
    pull = np.pad(pull.reshape(count, n), ((1, 1), (0, 0)))
    return np.asarray(pull[:-1] - pull[1:] @ flow)
