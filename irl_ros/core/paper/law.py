"""The least-squares law that all three of the paper's estimators share."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.thresholds import ROUNDING


class LeastSquaresLaw:
    """Ŵ' = αΓΣᵀ(y − ΣŴ) and Γ' = βΓ − αΓΣᵀΣΓ, from Ŵ = 0.

    In P = Γ⁻¹ and PŴ these are linear, so each step is exact for any length. Euler's rule on Γ
    can diverge.
    """

    def __init__(self, shape: tuple[int, int], alpha: float, beta: float, gamma: float) -> None:
        self._alpha, self._beta = alpha, beta
        self._floor = ROUNDING / gamma  # on P, since without excitation Γ grows without end
        self.information = np.eye(shape[0]) / gamma  # P
        self.weights = np.zeros(shape)  # Ŵ

    def step(self, gram: Array, moment: Array, seconds: float) -> None:
        """Advance with ΣᵀΣ = ``gram`` and Σᵀy = ``moment`` held."""
        if not self.weights.size:
            return
        decay = np.exp(-self._beta * seconds)
        gain = self._alpha * (
            -np.expm1(-self._beta * seconds) / self._beta if self._beta else seconds
        )
        self.information = decay * self.information + gain * gram
        floor = np.diag(self._floor + 1e-13 * np.diag(self.information))
        self.weights = self.weights + np.linalg.solve(
            self.information + floor, gain * (moment - gram @ self.weights)
        )
