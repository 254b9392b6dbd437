"""What the test of new samples needs to know of a trusted policy."""

from typing import Protocol

from irl_ros.arrays import Array, Mask
from irl_ros.core.preprocess.record import Record


class Watched(Protocol):
    @property
    def record(self) -> Record:
        """Samples that earned the trust."""

    @property
    def step(self) -> float:
        """Seconds between rows."""

    @property
    def period(self) -> float:
        """Seconds between new commands."""

    @property
    def context(self) -> int:
        """The neighbouring rows that a command depends on."""

    @property
    def gain(self) -> Array:
        """(m, n): roughly how the command follows the error."""

    def left(self, record: Record) -> tuple[Array, Mask]:
        """Return what the policy leaves of the commands (m, N), and the rows at which it counts."""
