"""The simulated MPC, against the benchmarks' own."""

import numpy as np
import pytest

from benchmarks.mpc_agents import INF, Machine, Planner
from irl_ros import InputError
from irl_ros.sim.agent import Agent
from irl_ros.sim.loop import Loop
from irl_ros.sim.scenario import AgentModel
from irl_ros.sim.schema import read_agent

AGENT = {
    "equations": ["x2", "3*u1 - x2"],
    "cost": {"q": [60, 3], "discrete": True, "horizon": 8, "increments": True, "preview": True},
    "reference": {"steps": [1, 0], "interval": 1.5},
    "step_size": 0.05,
}
BOUNDS = {"control.max": 1.5, "control.rate_limit": 9, "state.min": [-INF, -0.5]}


def test_it_plans_within_its_bounds_and_previews_its_steps():
    pytest.importorskip("daqp")
    loop = Loop(*read_agent(AGENT | BOUNDS | {"cost.constrained": True}))
    run = Agent(AgentModel(loop, None), seed=1).advance(200)
    bounds = ((-INF,), (1.5,)), ((-9,), (9,)), ((-INF, -0.5), (INF, INF))
    machine = Machine(
        [[0, 1], [0, -1]], [[0], [3]], [60, 3], [1], [], *bounds, 8, preview=True, increments=True
    )
    other, rows = Planner(machine), range(1, 190)
    moves, met = zip(
        *(other(run.state[k], run.control[k - 1], run.reference[k : k + 9]) for k in rows),
        strict=True,
    )
    np.testing.assert_allclose(run.control[rows], moves, atol=1e-5)
    assert np.mean(met) > 0.1


def test_a_bound_that_only_a_plan_can_keep_needs_one():
    with pytest.raises(InputError, match=r"needs cost\.constrained"):
        read_agent(AGENT | BOUNDS)
