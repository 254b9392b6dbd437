"""What the regression and the closed loop ask of a plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from irl_ros.arrays import Array, Mask
from irl_ros.core.preprocess.record import Record
from irl_ros.model.dynamics import Equations


@dataclass(frozen=True)
class Motion:
    """The state, and the input w that the plant felt, over N − 1 intervals."""

    record: Record
    state: Array  # (n, N)
    mean: Array  # (m, N − 1): of w over each interval
    moment: Array  # (m, N − 1): the mean of (s − ½)·w, as s goes from 0 to 1
    derived: Mapping[int, int]  # the rates that are taken from a position, each with that position


class Dynamics(Protocol):
    """Equations that are linear in their unknowns: ``balance`` @ ``channels`` = 0.

    The channels are n left sides, then the J terms φ, of which the first is 1, then any others.
    """

    @property
    def equations(self) -> Equations: ...

    @property
    def width(self) -> int:
        """The number of channels."""

    def channels(self, motion: Motion, step: float, is_second: bool, added: Array) -> Array:
        """Return (width + k, N − 1), with the k ``added`` terms last.

        An interval of ``step`` seconds has the weight one. The equation of a derived rate is of
        second order in its position, and needs the channels that ``is_second`` gives.
        """

    def holds(self, record: Record) -> Mask:
        """Return (N − 1,): the intervals over which the equations say anything."""

    def balance(self, slope: Array, step: float, derived: Mapping[int, int]) -> Array:
        """Return (n, width) but for the unknowns' part. ``slope`` is [A B] at a typical point."""

    def rates(self, slope: Array, step: float) -> Array:
        """Return [A B] per second, for rows that are ``step`` apart."""

    def discretize(self, slope: Array, cycle: float, step: float) -> tuple[Array, Array, Array]:
        """Return what gives the state one ``cycle`` later.

        That is the matrices on x, on a constant added to the right sides, and on the first moment
        of such an addition.
        """
