"""Other readings of the same gain. One run cannot always tell which of them its designer meant."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.inverse.conditions import Kind, closing
from irl_ros.core.inverse.cost import CostFit, fit_cost, undiscounted
from irl_ros.core.numerics import gauss_newton
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Reading:
    name: str
    cost: CostFit


def other_readings(model: ClosedLoop, kind: Kind) -> Iterator[Reading]:
    """Yield each reading that applies, and that gives a cost."""
    for name, other_problem, other_model in _variants(model, kind):
        if cost := fit_cost(other_problem, other_model, kind):
            yield Reading(name, cost)


def _variants(model: ClosedLoop, kind: Kind) -> Iterator[tuple[str, Problem, ClosedLoop]]:
    if model.measured:
        yield "measured", model.measured.problem, model.measured
    problem, config = model.problem, model.problem.config
    if not (problem.is_linear_quadratic and model.is_determined):
        return
    is_digital = (
        config.reward.increments or config.dynamics.discrete or not kind(problem).is_stationary
    )
    if not is_digital and (config.reward.discrete or config.control.hold):
        name = "continuous" if config.reward.discrete else "discrete"
        yield name, problem.with_reward(discrete=not config.reward.discrete), model
    late = model.cycle().delay if model.loop and not problem.previous else 0
    if late > 0 and (designed := _before_compensation(problem, model, late)) is not None:
        yield "compensated", problem, designed


def _before_compensation(problem: Problem, model: ClosedLoop, late: float) -> ClosedLoop | None:
    """Return the model with the gain K whose prediction over the delay d is the observed gain.

    That is K·exp((A − BK)d), or K(Φ − ΓK)^(d/T) for a discrete design.
    """
    regulator = undiscounted(problem, model)
    observed = regulator.gain

    def miss(flat: Array) -> Array:
        gain = flat.reshape(observed.shape)
        closed = regulator.plant @ closing(gain)
        if not problem.config.reward.discrete:
            return (gain @ expm(closed * late) - observed).ravel()
        whole, part = divmod(late / model.period, 1)
        ahead = gain @ np.linalg.matrix_power(closed, int(whole))
        return (ahead + part * (ahead @ closed - ahead) - observed).ravel()

    if (found := gauss_newton(miss, observed.ravel())) is None:
        return None
    gain = found.reshape(observed.shape) * regulator.sizes[:, None] / regulator.ranges
    features = problem.gain(np.eye(len(model.w_u)))
    return replace(model, w_u=np.linalg.pinv(features.T) @ gain.T)
