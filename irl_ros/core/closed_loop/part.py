"""Some of a loop's states and inputs as a loop by themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irl_ros.arrays import Mask
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.model.axes import restricted, within


def part_of(model: ClosedLoop, kept: Mask, r: Sequence[float]) -> ClosedLoop:
    """Return what the cost and its judgement need of the ``kept`` signals, with ``r`` known."""
    problem, (states, inputs) = model.problem, np.split(kept, [len(model.reference)])
    own, features = restricted(problem, kept, r), within(problem.policy, states)
    gains = np.ix_(features, inputs)
    rows = np.concatenate(
        [np.ones(len(model.theta), bool), np.outer(features, inputs).ravel(), inputs]
    )
    plant, policy = model.dynamics_misfit, model.policy_misfit
    return replace(
        model,
        policy=model.policy.with_problem(own),
        drift=model.drift[states],
        w_u=model.w_u[gains],
        w_u_std=model.w_u_std[gains],
        errors=np.nan_to_num(model.errors[rows]),
        hidden=tuple(term.among(rows) for term in model.hidden),
        reference=model.reference[states],
        feedforward=model.feedforward[inputs],
        feedforward_gain=model.feedforward_gain[np.ix_(states, inputs)],
        visited=model.visited[states],
        open_dynamics=model.open_dynamics & ~own.dynamics.is_offset,
        dynamics_misfit=Misfit(plant.total[states], plant.uneven[states]),
        policy_misfit=Misfit(policy.total[inputs], policy.uneven[inputs]),
        record=None,
    )
