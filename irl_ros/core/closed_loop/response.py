"""How the linearised loop answers a step of a goal, or a release from an error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.elements.element import Port
from irl_ros.core.filters import Filter

# A response is followed for this many of its slowest time constants, but for no more cycles than
# the second number.
SETTLING, MOST_CYCLES = 5, 20_000


@dataclass(frozen=True)
class Moves:
    """The largest moves that a loop has been seen to make."""

    goal_steps: Array  # (n,): zero for a goal that never stepped
    error: Array  # (n,): it stands in for the steps if there were none


@dataclass(frozen=True)
class Response:
    stepped: int | None  # the state whose goal steps, or None for a release
    size: Array  # (n,): that step, or the error that the loop is released from
    time: Array  # (N,)
    state: Array  # (n, N), from the reference before the step
    command: Array  # (m, N), from the steady command there


def settling_time(models: Sequence[ClosedLoop]) -> float:
    """Return the seconds in which all of their modes that decay have died away."""
    rates = np.concatenate([-model.cycle().poles().real for model in models])
    return float(SETTLING / rates[rates > 0].min()) if np.any(rates > 0) else np.inf


def responses(model: ClosedLoop, moves: Moves, seconds: float) -> list[Response]:
    """Return the answer to each goal's step, or else to the release."""
    cycle, n = model.cycle(), len(moves.error)
    filters = model.structure.filters(cycle.seconds)
    count = int(np.clip(seconds / cycle.seconds, 2 * SETTLING, MOST_CYCLES))
    time, found = np.arange(count, dtype=float) * cycle.seconds, []
    goals: list[int | None] = [*np.flatnonzero(moves.goal_steps).tolist()]
    for stepped in goals or [None]:
        reference, goal = np.zeros((2, n, count))
        start = moves.error * (stepped is None)
        if stepped is not None:
            reference[stepped] = moves.goal_steps[stepped]
            own = filters.get((Port.GOAL, stepped), Filter()).later(-cycle.lead)
            goal[stepped] = own(np.append(0, reference[stepped]))[1:]
        with np.errstate(all="ignore"):  # an unstable loop may overflow
            course = cycle.deviations(start, goal, reference, model.feedforward_gain.T @ goal)
        found.append(Response(stepped, start + reference[:, 0], time, *course))
    return found
