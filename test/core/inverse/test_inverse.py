"""The optimality conditions and their solution, against Riccati solvers and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

from benchmarks.agents import SERVO, random_agent
from irl_ros import Learner
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.elements.structure import Structure
from irl_ros.core.inverse.conditions import Operating
from irl_ros.core.inverse.cost import fit_cost, optimality_of
from irl_ros.core.inverse.distance import is_beyond_chance
from irl_ros.core.inverse.explanation import explain
from irl_ros.core.inverse.queries import draw_queries
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.validity import ValidSet

RANDOM = np.random.default_rng(0)
NONLINEAR = {
    "dynamics.equations": ["x2 + a*u2", "b*sin(x1) + c*cos(x1)*u1 + x2*u2"],
    "value.features": ["monomials(4)"],
}
MPC = NONLINEAR | {"value.features": ["monomials(2)"], "reward.discrete": True, "reward.horizon": 4}


def exact_model(agent, std):
    """The true plant and gain, as the default linear model names them."""
    n, m = agent.b.shape
    theta = np.hstack([agent.a, agent.b, np.zeros((n, 1))]).ravel()
    fits = Misfit(np.zeros(1), np.zeros(1))
    return ClosedLoop(
        policy=agent.learner().controller,
        structure=Structure(),
        theta=theta,
        theta_std=0 * theta,
        drift=np.zeros(n),
        w_u=agent.gain.T,
        w_u_std=0 * agent.gain.T,
        errors=std * np.ones((len(theta) + n * m + m, 1)),
        reference=np.zeros(n),
        feedforward=np.zeros(m),
        feedforward_gain=np.zeros((n, m)),
        given_feedforward=0.0,
        visited=np.ones((n, 1)),
        period=agent.step,
        step=agent.step,
        open_dynamics=np.zeros(len(theta), bool),
        reference_moves=True,
        policy_rows=1e4,
        dynamics_misfit=fits,
        policy_misfit=fits,
    )


@pytest.mark.parametrize("discrete", [False, True])
def test_the_riccati_solution_is_found_from_its_gain(discrete):
    agent = replace(random_agent(0, 3, 2), discrete=discrete, step=0.1)
    problem = agent.learner().problem
    cost = fit_cost(problem, exact_model(agent, 0))
    assert cost.weights[problem.q] == pytest.approx(agent.q, rel=1e-8)
    assert cost.weights[problem.r] == pytest.approx(agent.r, rel=1e-8)
    assert (cost.is_valid, cost.is_stable, cost.gain_error < 1e-8) == (True, True, True)
    if not discrete:
        value = linalg.solve_continuous_are(agent.a, agent.b, np.diag(agent.q), np.diag(agent.r))
        assert cost.weights[:3] == pytest.approx(np.diag(value), rel=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_standard_error_of_the_model_becomes_the_change_that_it_makes_in_the_cost(discrete):
    agent = replace(random_agent(0, 2, 1), discrete=discrete, step=0.1)
    problem, model = agent.learner().problem, exact_model(agent, 1e-3)
    ends = [
        fit_cost(problem, replace(model, theta=model.theta + h, w_u=model.w_u + h)).weights
        for h in (1e-3, -1e-3)
    ]
    expected = np.abs(ends[0] - ends[1]) / 2
    assert fit_cost(problem, model).std == pytest.approx(expected, rel=0.01, abs=1e-12)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_jacobians_of_the_conditions_are_their_finite_differences(discrete):
    problem = Learner(2, 2, NONLINEAR | {"reward.discrete": discrete}).problem
    optimality, weights = optimality_of(problem), RANDOM.normal(size=problem.r.stop)
    coefficients = problem.dynamics.coefficients(np.array([0.5, -2, 1.5]))
    errors, feedback = RANDOM.normal(size=(2, 2, 5))

    def at(by_coefficient=0, by_feedback=0, by_feedforward=0):
        feedforward = np.array([0.2, -0.4]) + by_feedforward
        operating = Operating(coefficients + by_coefficient, np.full(2, 0.3), feedforward, 0.05)
        return optimality.conditions(operating, errors, feedback + by_feedback)

    shapes = {"by_coefficient": coefficients.shape, "by_feedback": (2, 1), "by_feedforward": (2,)}
    if discrete:  # its plant is linearised once, at the mean u_d
        del shapes["by_feedforward"]
    for (name, shape), jacobian in zip(shapes.items(), at().jacobians(weights), strict=False):
        change = RANDOM.normal(size=shape)
        ends = [at(**{name: h * change}).rows @ weights for h in (1e-6, -1e-6)]
        expected = (ends[0] - ends[1]) / 2e-6
        np.testing.assert_allclose(jacobian @ change.ravel(), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    "parameters",
    [
        NONLINEAR | {"reward.discount": 0.7, "reward.control_features": ["u1*u2", "e1^2*u2^2"]},
        NONLINEAR | {"reward.discount": 0.7, "dynamics.discrete": True},
        MPC | {"reward.control_features": ["e1*u2"]},
        MPC | {"reward.increments": True, "reward.discount": 0.7},
        MPC | {"reward.increments": True, "dynamics.discrete": True},
    ],
)
def test_the_jacobians_of_the_wider_conditions_are_their_finite_differences(parameters):
    random, problem = np.random.default_rng(1), Learner(2, 2, parameters).problem
    step = 0.025 if problem.config.reward.horizon else 0.05
    optimality = controller_of(problem).optimality(problem)
    weights = random.uniform(0.5, 1, problem.r.stop)
    if problem.config.reward.horizon:
        optimality = replace(optimality, about=weights[problem.cost])
    coefficients = problem.dynamics.coefficients(np.array([0.5, -2, 1.5]))
    errors, feedback = (
        random.normal(size=(2 + len(problem.previous), 5)),
        random.normal(size=(2, 5)),
    )

    def at(by_coefficient=0, by_feedback=0):
        operating = Operating(
            coefficients + by_coefficient, np.full(2, 0.3), np.ones(2), 0.05, step
        )
        return optimality.conditions(operating, errors, feedback + by_feedback)

    shapes = {"by_coefficient": coefficients.shape, "by_feedback": (2, 1)}
    for (name, shape), jacobian in zip(shapes.items(), at().jacobians(weights), strict=False):
        change = random.normal(size=shape)
        ends = [at(**{name: h * change}).rows @ weights for h in (1e-6, -1e-6)]
        expected = (ends[0] - ends[1]) / 2e-6
        np.testing.assert_allclose(jacobian @ change.ravel(), expected, rtol=1e-3, atol=1e-4)


def test_the_nearest_valid_cost_is_the_projection_on_the_semidefinite_cone():
    problem = Learner(2, 1, {"reward.features": ["monomials(2)"]}).problem
    valid = ValidSet(problem, np.ones((2, 1)), np.ones(2), np.ones(1))
    # Q = [1 2; 2 1] has the eigenvalues 3 and −1. With these moves, distance is Frobenius's.
    weights, moves = np.array([0, 0, 0, 1, 1, 4, 1.0]), np.diag([1, 1, 1, 1, 1, 2**0.5, 1])
    moved = weights + moves @ valid.nearest(weights, moves, 1e-9, 0)
    assert not valid.contains(weights)
    assert moved[problem.q] == pytest.approx([1.5, 1.5, 3], rel=1e-6)


def rough_model(agent, std, draw):
    """The true model, with each entry of A and B off by ``draw`` times its standard error."""
    model = exact_model(agent, 0)
    errors = np.eye(len(model.errors), len(model.theta)) * std
    theta = model.theta + std * draw
    return replace(model, theta=theta, errors=errors, is_excited=True)


@pytest.mark.parametrize("seed", range(12))
def test_a_rough_model_does_not_disprove_a_true_lqr(seed):
    agent = random_agent(seed, 2 + seed % 3, 1 + seed % 2)
    problem, (n, m) = agent.learner().problem, agent.b.shape
    model = rough_model(agent, 0.4, np.random.default_rng(seed).normal(size=n * (n + m + 1)))
    weights = fit_cost(problem, model, may_be_free=False).weights
    regulator = Regulator.of(problem, model, optimality_of(problem))
    assert not is_beyond_chance(problem, model, regulator, weights)


@pytest.mark.parametrize(("damping_std", "is_disproved"), [(1, True), (5, False)])
def test_a_rough_model_disproves_a_gain_that_no_plant_near_it_makes_optimal(
    damping_std, is_disproved
):
    # For x2' = −a·x2 + b·u, q2 = k2² + 2(a·k2 − k1)/b. So q2 ≥ 0 needs a + b·k2/2 ≥ k1/k2 = 20,
    # and here it is 3 + 2.5, with b known to 20 %.
    a = np.array([[0, 1], [0, -3.0]])
    agent = replace(SERVO, a=a, given_gain=np.array([[4, 0.2]]), parameters={})
    model = rough_model(agent, np.array([0, 0, 0, 0, 0, damping_std, 5, 0]), 0)
    cost = explain(replace(model, visited=np.array([[1.0], [10]])), optimality_of).cost
    assert (cost.is_rough, cost.is_inconsistent) == (True, is_disproved)


def test_a_nonlinear_policy_is_queried_only_within_the_errors_that_were_seen():
    visited = RANDOM.uniform([[0], [-1]], [[2], [3]], (2, 100))
    queries = draw_queries(Learner(2, 2, NONLINEAR).problem, visited)
    assert np.all((queries >= [[0], [-1]]) & (queries <= [[2], [3]]))
    assert np.linalg.matrix_rank(queries) == 2
