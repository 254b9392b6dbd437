from dataclasses import replace

import numpy as np
import pytest

from benchmarks.agents import PAPER, SERVO, equations, slow_disturbance
from benchmarks.problems import is_confidently_wrong, random_problem

pytestmark = pytest.mark.statistical

REGULATOR = replace(PAPER, generator=None, reference_start=0.0, hold=True)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "statuses"),
    [
        ("well-posed", {"converged"}),
        ("unexcited", {"uninformative"}),
        ("non-unique", {"ambiguous"}),
        ("non-optimal", {"inconsistent", "converging", "uninformative"}),
    ],
)
def test_random_problems_get_their_status(kind, statuses, seed):
    problem = random_problem(kind, seed)
    estimate = problem.agent.learn(problem.log)
    if kind == "non-optimal" and problem.truth is not None:
        # Optimal behind an undeclared limit, which may leave too few rows to show the policy.
        statuses = {"converged", "uninformative"}
    assert estimate.status.value in statuses
    assert not is_confidently_wrong(problem, estimate)
    if estimate.status == "ambiguous":
        assert estimate.free
        assert estimate.gain_error < 0.01
        assert np.all(estimate.w_r > 0)


def regulation(noise):
    if noise == "seen":
        return REGULATOR.run(60, seen_noise=0.05).noisy(0, 0.01, 0)
    log = REGULATOR.run(120)
    if noise == "slow":
        return replace(log, control=log.control + slow_disturbance(24000, 1, 0.02, 20, 0))
    if noise == "rounding":
        return replace(log, state=log.state.round(4), control=log.control.round(4))
    return log.noisy(noise, noise, 0)


@pytest.mark.parametrize("noise", [0, 1e-4, 0.05, "seen", "slow", "rounding"])
def test_noise_is_not_excitation(noise):
    estimate = REGULATOR.learn(regulation(noise))
    assert estimate.status == "uninformative"
    assert "give B" in estimate.reason
    assert np.isnan(estimate.w_q).all()


def test_a_known_b_or_saturation_makes_regulation_informative():
    given = REGULATOR.learn(REGULATOR.run(20), {"dynamics.equations": ["x2", "a*x1 + b*x2 + u1"]})
    limited = REGULATOR.learn(
        REGULATOR.run(20, limit=0.12), {"control.min": -0.12, "control.max": 0.12}
    )
    for estimate in (given, limited):
        assert estimate.w_q == pytest.approx([1, 1], rel=1e-4)


def test_a_rough_cost_is_converging():
    assert PAPER.learn(PAPER.run(8).noisy(0.2, 0.2, 0)).status == "converging"


def test_a_true_zero_is_valid_under_noise():
    agent = replace(SERVO, q=np.array([12.0, 0]))
    estimates = [agent.learn(agent.run(4).noisy(0.01, 0.01, seed)) for seed in range(6)]
    assert {item.status.value for item in estimates} == {"converged"}
    assert all(0 <= item.w_q[1] < 4 * item.w_q_std[1] for item in estimates)


def test_a_gain_with_too_little_damping_is_inconsistent():
    agent = replace(SERVO, given_gain=np.array([[3.0, 0.05]]))
    estimate = agent.learn(agent.run(4))
    assert estimate.status == "inconsistent"
    assert "add a feature" in estimate.reason


def test_a_model_that_the_policy_does_not_stabilise_is_inconsistent():
    told = {"dynamics.equations": equations(SERVO.a, -SERVO.b)}
    assert "does not stabilise" in SERVO.learn(SERVO.run(4), told).reason


def test_a_wrong_given_model_is_named_and_its_cost_still_returned():
    wrong = replace(SERVO, b=1.3 * SERVO.b)
    estimate = SERVO.learn(SERVO.run(4), {"dynamics.equations": equations(wrong.a, wrong.b)})
    assert "given model does not fit" in estimate.warnings[0]
    assert replace(wrong, q=estimate.w_q).gain == pytest.approx(SERVO.gain, rel=1e-4)


def test_a_policy_that_misses_the_control_is_named():
    log = SERVO.run(6)
    extra = 0.5 * np.sign(log.state[:, 1:]) * (np.abs(log.state[:, 1:]) > 2)
    log = replace(log, control=log.control + extra)
    estimate = SERVO.learn(log, {"dynamics.equations": equations(SERVO.a, SERVO.b)})
    assert "added to the command" in estimate.reason
    assert estimate.status != "converged"
