"""The limits of the command that the user declared."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config import Config

# A command that was limited and then had something subtracted misses the limit by a rounding.
LIMIT_TOLERANCE = 1e-9
# A logged command within this many noise deviations of a limit may really have been at it.
NEAR_LIMIT = 4


@dataclass(frozen=True)
class Limits:
    """Commands are (m, N), a column for each sample."""

    low: Array  # (m, 1), infinite where there is no limit
    high: Array

    @staticmethod
    def declared(config: Config) -> "Limits":
        control = config.control
        low, high = (np.array(limits)[:, None] for limits in (control.min, control.max))
        return Limits(low, high)

    @property
    def are_declared(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def clip(self, control: Array) -> Mask:
        """Limit the commands in place. Return the samples at which all of them were free."""
        low = self.low * (1 + LIMIT_TOLERANCE * np.sign(self.low))
        high = self.high * (1 - LIMIT_TOLERANCE * np.sign(self.high))
        free = np.all((control > low) & (control < high), axis=0)
        np.clip(control, self.low, self.high, out=control)
        return free

    def snap(self, control: Array, noise_std: Array) -> Mask:
        """Return where a noisy command may have been at a limit, and put it there if it was."""
        near = np.zeros(control.shape[1], bool)
        for limits in (self.low, self.high):
            for row, limit, std in zip(control, limits[:, 0], noise_std, strict=True):
                if np.isfinite(limit):
                    close = np.abs(row - limit) < NEAR_LIMIT * std
                    # At a limit, half of the noisy readings are past it and have been clipped.
                    row[close & (np.convolve(row == limit, np.ones(7))[3:-3] > 0)] = limit
                    near |= close
        return near
