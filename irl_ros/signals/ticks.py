"""What a simulation's /clock means, whether it comes live or from a bag."""

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.signals.live import JUMP_BACK

CLOCK = "/clock"


def is_reset(before: Array | float, after: Array | float) -> Mask:
    """Whether the simulation started again between two ticks, given in simulated seconds.

    Two bridges of one clock may overtake each other a little, which is no reset.
    """
    return np.greater(before - after, np.minimum(JUMP_BACK, before / 2))
