"""The loop that a result describes, whether it was just fitted or was saved."""

from dataclasses import dataclass

import numpy as np

from irl_ros.api.earlier import earlier_loop
from irl_ros.arrays import Array
from irl_ros.checkpoint.closed_loop import restored_loop, stored_loop
from irl_ros.config import Config
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.response import Moves
from irl_ros.core.estimate import Estimate
from irl_ros.core.preprocess.record import Record
from irl_ros.errors import InputError
from irl_ros.model.problem import build_problem


@dataclass(frozen=True)
class Loop:
    model: ClosedLoop  # on the measured plant
    moves: Moves
    limits: Array  # (2, m): the lowest and the highest commands, declared or found
    rate_limits: Array  # (m,), a second
    is_whole: bool  # or else it was pieced together from the result of an earlier release
    has_plant: bool = True  # or else only the designer's model is known


def parameters_of(estimate: Estimate) -> Config:
    if estimate.config is None:
        raise InputError("this estimate has no parameters. Take one from fit, load or a Learner.")
    return estimate.config


def refuse_arm(estimate: Estimate, purpose: str) -> None:
    if parameters_of(estimate).dynamics.urdf:
        raise InputError(
            f"a result with dynamics.urdf has no linear loop to {purpose}. Its gains are under "
            "arm, and its matrices at one pose are under linear."
        )


def known_loop(
    estimate: Estimate, purpose: str, record: Record | None = None, needs_plant: bool = True
) -> Loop:
    """Return the result's loop. A ``record`` may make up for what an earlier release left out."""
    refuse_arm(estimate, purpose)
    config = parameters_of(estimate)
    problem, stored = build_problem(config), stored_loop(estimate)
    theta = np.array(list(estimate.theta.values()))
    has_plant = stored is not None and np.isfinite(theta[~problem.dynamics.is_offset]).all()
    if not np.isfinite(estimate.w_u).all() or (needs_plant and not has_plant):
        sound = ", ".join(name for own in estimate.axes if own["trusted"] for name in own["inputs"])
        remedy = f"To use the axis of {sound}, fit only its signals." if sound else estimate.reason
        raise InputError(
            f"there is nothing to {purpose}, since the data do not fix the result's whole policy "
            f"and plant. {remedy}"
        )
    if stored:
        model, moves = restored_loop(stored, problem, estimate.w_u)
    else:
        model, moves = earlier_loop(estimate, problem, record)

    def found(key: str, declared: tuple[float, ...]) -> list[float]:
        own = (estimate.loop or {}).get(key, {})
        return [own.get(f"u{index}", value) for index, value in enumerate(declared, 1)]

    limits = np.array([found("min", config.control.min), found("max", config.control.max)])
    rate_limits = np.array(found("rate_limit", (np.inf,) * config.inputs))
    return Loop(model, moves, limits, rate_limits, bool(stored), bool(has_plant))
