"""The model that the gain was designed on, where the user gives it. It serves the cost alone."""

from dataclasses import replace

import numpy as np

from irl_ros.config.schema import Design
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.model.dynamics import known_dynamics


def as_designed(model: ClosedLoop) -> ClosedLoop:
    """Return the measured policy on the designer's plant and period, as far as they are given."""
    problem, config, design = model.problem, model.problem.config, model.problem.config.design
    period = design.period or model.period
    if design.a is None or design.b is None:
        return replace(model, period=period) if design.period else model
    n, none = config.states, np.zeros(0)
    plant = np.hstack([np.reshape(design.a, (n, n)), np.reshape(design.b, (n, -1))])
    is_discrete = design.form == "discrete"
    return replace(
        model,
        policy=model.policy.with_problem(
            replace(problem, dynamics=known_dynamics(plant, is_discrete))
        ),
        theta=none,
        theta_std=none,
        drift=np.zeros(n),
        errors=model.errors[len(model.theta) :],
        hidden=tuple(term.among(slice(len(model.theta), None)) for term in model.hidden),
        period=period,
        step=period if is_discrete else model.step,
        open_dynamics=none > 0,
        dynamics_misfit=Misfit(np.zeros(n), np.zeros(n)),
        measured=None,
    )


def as_measured(model: ClosedLoop) -> ClosedLoop:
    """Return the loop that the data give, with nothing of the design but its kind of time."""
    own = model.measured or model
    problem = replace(own.problem, config=replace(own.problem.config, design=Design()))
    return replace(own, policy=own.policy.with_problem(problem))
