"""The commands and the rates that the report draws beside the learned ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import loop_agents
from irl_ros import Learner
from irl_ros.report.fits import comparisons
from irl_ros.sim import Agent, load_scenario

pytestmark = pytest.mark.statistical

MODEL = {"dynamics.equations": ["x2", "p*x1 + q*x2 + r*u1"], "control.hold": False}


@pytest.fixture(scope="module")
def run():
    """The paper's agent for 10 s at 200 Hz."""
    return Agent(load_scenario("paper").agent).advance(2001)


def model_of(samples, parameters=MODEL):
    learner = Learner(2, 1, parameters)
    learner.feed(samples)
    return learner.estimate().model


def misses(model):
    return {fit.name: fit.miss for fit in comparisons(model)}


def test_the_right_model_fits_and_a_wrong_one_shows_its_error(run):
    model = model_of(run)
    policy, *rates = comparisons(model)
    # The scenario's feedforward.
    np.testing.assert_allclose(policy.common, run.reference[:-2] @ [-1.5, 0.5], atol=1e-6)
    assert policy.miss < 1e-6
    assert [fit.miss < 1e-4 for fit in rates] == [True, True]

    wrong = misses(replace(model, w_u=2 * model.w_u, theta=2 * model.theta))
    assert wrong["u1"] > 0.5
    assert wrong["x2'"] == pytest.approx(1, abs=0.01)


def test_an_equation_with_an_open_unknown_has_no_learned_curve(run):
    model = replace(model_of(run), theta_std=np.array([np.nan, 0, 0]))
    assert [np.isfinite(fit.learned).any() for fit in comparisons(model)] == [True, True, False]


@pytest.mark.parametrize(
    "elements", [{"delay": 0.03}, {"filter": 0.03}, {"delay": 0.015, "lag": 0.01, "filter": 0.01}]
)
def test_an_exact_fit_leaves_no_residual_under_a_delay_or_a_filter(elements):
    machine = loop_agents.motor(0)
    log = loop_agents.run(machine, loop_agents.Faults(**elements), 12, 0)
    model = machine.learn(log).model
    assert max(misses(model).values()) < 0.005
    bare = machine.learn(loop_agents.run(machine, loop_agents.Faults(), 12, 0)).model.structure
    assert max(misses(replace(model, structure=bare)).values()) > 0.2


@pytest.mark.parametrize(("state", "noise"), [(["a", "b"], 0.01), (["a", "rate(x1)"], 1e-4)])
def test_spans_grow_until_noise_does_not_drown_the_rate(run, state, noise):
    draws = noise * np.random.default_rng(0).standard_normal(run.state.shape)
    model = model_of(replace(run, state=run.state + draws), MODEL | {"signals.state": state})
    _, *rates = comparisons(model)
    assert [fit.name for fit in rates] == (["x1'", "x2'"] if state[1] == "b" else ["x2'"])
    # From one sample to the next, the noise would be over twice the rate.
    assert all(fit.miss < 0.15 for fit in rates)
