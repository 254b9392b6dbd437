"""The reason names the true cause and a remedy that works, and names none on clean data."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from advice import assert_right, quoted, refitted

from benchmarks.agents import PAPER, SERVO, random_agent
from benchmarks.loop_agents import MACHINES, Faults, gantry, motor, run
from benchmarks.mishaps import troubled_run
from irl_ros import Learner
from irl_ros.core.estimate import Status

pytestmark = pytest.mark.statistical

JOINT = {"dynamics.equations": ["x2", "b*u1 - d*x2"]}
NAMES = ["angle", "speed", "third", "fourth", "fifth"]
# The cost of the gain (6, 1) on the plant of ``by_hand``: q1 = k1², q2 = k2² + (2 k2 d − 2 k1) / b.
BY_HAND = [36, 0]
CODES = (
    "constant",
    "tied",
    "wrong_unit",
    "state_order",
    "idle",
    "unlogged",
    "policy_nonlinear",
    "second",
    "shifted_command",
    "integr",
    "logged_integrator",
)


@cache
def joint(faults=Faults()):  # noqa: B008
    return run(motor(2), faults, 12, 2)


def learned(log, parameters=None, **changes):
    log = replace(log, **changes)
    n, m = log.state.shape[1], log.control.shape[1]
    names = {"signals.state": NAMES[:n], "signals.control": ["torque", "other", "spare"][:m]}
    learner = Learner(n, m, names | (parameters or {}))
    learner.update(log.time, log.state, log.control, log.reference)
    return learner.estimate()


@cache
def as_it_was():
    """What is left of the joint's log once a needless signal is removed, or an order put right."""
    return refitted(joint())


def causes(estimate):
    return [each.code for each in estimate.findings if each.code.startswith(CODES)]


def by_hand(policy, count=1500):
    """The joint under any policy of the row, the error and the speed."""
    log, state = joint(), np.zeros(2)
    goal, rows = np.repeat(np.random.default_rng(0).uniform(-1, 1, count // 100), 100), []
    for k in range(count):
        command = policy(k, state[0] - goal[k], state[1])
        rows.append([*state, command])
        rate = 8 * command - 2 * state[1]
        state = state + np.array([state[1] + rate / 200, rate]) / 100
    rows = np.array(rows)
    parts = {"state": rows[:, :2], "control": rows[:, 2:], "reference": np.outer(goal, [1, 0])}
    return replace(log, time=np.arange(count) / 100, **parts)


def test_a_dead_velocity_is_named_with_its_replacement():
    estimate = learned(joint(), JOINT, state=joint().state * [1, 0])
    assert "x2 (speed) is constant" in estimate.reason and "write rate(x1)" in estimate.reason
    assert not any("does not fit" in warning for warning in estimate.warnings)
    differenced = joint(Faults(encoder=1e-5))  # as by a controller that has no such sensor either
    assert_right(refitted(differenced, parameters=JOINT, state=["angle", "rate(x1)"]), motor(2).q)


def test_a_dead_position_does_not_pass_for_an_integrator():
    agent, log, _ = troubled_run(100014)
    estimate = agent.learn(log)
    assert "x1 is constant" in estimate.reason
    assert not any("integral" in warning for warning in estimate.warnings)


def test_a_command_that_is_always_zero():
    estimate = learned(joint(), control=0 * joint().control)
    assert "u1 (torque) is always zero" in estimate.reason and "reference" not in estimate.reason


def test_a_command_that_is_constant():
    assert (
        "u1 (torque) is constant while" in learned(joint(), control=0 * joint().control + 2).reason
    )


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (lambda log: 0 * log.time, "u2 (other) is always zero"),
        (lambda log: 24 + np.sin(log.time), "u2 (other) changes, but no state answers"),
        (lambda log: 2 * log.control[:, 0], "u2 = 2·u1"),
    ],
    ids=["zero", "no effect", "twice"],
)
def test_an_unused_input(second, said):
    estimate = learned(joint(), control=np.column_stack([joint().control, second(joint())]))
    assert said in estimate.reason and not estimate.trusted
    assert re.search("[Rr]emove it from signals.control", estimate.reason)
    assert_right(as_it_was(), motor(2).q)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_mimic_joint_gives_no_cost_and_both_names(noise):
    log = joint()
    mimic = 0.1 - log.state[:, 0] + noise * np.random.default_rng(0).standard_normal(len(log.time))
    state, reference = np.column_stack([log.state, mimic]), log.reference[:, [0, 1, 0]] * [1, 1, -1]
    estimate = learned(log, state=state, reference=reference)
    assert "x1 (angle) and x3 (third) move as one: x3 = -" in estimate.reason
    assert estimate.status is Status.UNINFORMATIVE and np.isnan(estimate.w_q).all()
    assert "remove it from signals.state" in estimate.reason
    assert_right(as_it_was(), motor(2).q)


def test_a_state_that_is_the_difference_of_two_others():
    log = run(gantry(0), Faults(), 10, 0)
    extended = (
        np.column_stack([each, each[:, 0] - each[:, 1]]) for each in (log.state, log.reference)
    )
    estimate = learned(log, **dict(zip(("state", "reference"), extended, strict=True)))
    assert "x1 (angle), x2 (speed) and x5 (fifth) move as one" in estimate.reason


@pytest.mark.parametrize(
    ("factor", "cure"),
    [(180 / np.pi, "* pi / 180"), (0.5 / np.pi, "* 2 * pi"), (-1, "* (-1)"), (3.5, "/ 3.5")],
)
def test_a_rate_in_another_unit_gets_its_conversion(factor, cure):
    estimate = learned(joint(), JOINT, state=joint().state * [1, factor])
    assert f'"{{speed}} {cure}"' in estimate.reason and not estimate.trusted
    columns, state = {"speed": joint().state[:, 1] * factor}, ["angle", *quoted(estimate.reason)]
    assert_right(refitted(joint(), columns, JOINT, state=state), motor(2).q)


@pytest.mark.parametrize("factor", [0.5 / np.pi, 3.5])
def test_with_no_equations_only_a_filtered_rate_needs_converting(factor):
    plain = learned(joint(), state=joint().state * [1, factor])
    assert plain.trusted
    np.testing.assert_allclose(plain.w_q * [1, factor**2], motor(2).q, rtol=0.02)
    log = joint(Faults(filter=0.02, encoder=2e-4))
    filtered = learned(log, state=log.state * [1, factor])
    assert not filtered.trusted and 'Write "{speed} ' in " ".join(filtered.warnings)
    columns, state = {"speed": log.state[:, 1] * factor}, ["angle", *quoted(filtered.warnings[0])]
    assert_right(refitted(log, columns, state=state), motor(2).q)


def test_states_in_the_wrong_order():
    log = joint()
    estimate = learned(log, JOINT, state=log.state[:, ::-1], reference=log.reference[:, ::-1])
    assert "the other way round" in estimate.reason
    assert_right(as_it_was(), motor(2).q)


@pytest.mark.parametrize("machine", MACHINES)
def test_a_goal_that_is_not_logged(machine):
    log = run(MACHINES[machine](2), Faults(delay=0.01), 20, 2)
    estimate = learned(log, reference=0 * log.reference)
    assert "signals.reference" in estimate.reason and "no logged cause" in estimate.reason
    assert np.isnan(estimate.w_q).all()
    if machine == "Motor":
        assert_right(refitted(log), motor(2).q)


def test_a_smooth_goal_that_is_not_logged_is_the_first_suspect():
    log = joint(Faults(smooth=True))
    estimate = learned(log, reference=0 * log.reference)
    assert "Look for a goal that moves" in estimate.reason


def test_a_goal_that_is_logged_is_no_suspect():
    estimate = learned(by_hand(lambda k, e, v: -6 * e - v + np.sin(k / 7)))
    assert "signals.feedforward" in estimate.reason and "reference" not in estimate.reason


def test_a_nonlinear_policy_gets_its_term():
    log = by_hand(lambda k, e, v: -3 * e - 4 * e**3 - v)
    term = re.search(r"one with (\S+) gives", learned(log).reason)[1]
    result = refitted(log, parameters={"policy.features": ["e1", "e2", term]})
    assert (term, result["verdicts"]["policy"]) == ("e1^3", "sound")
    np.testing.assert_allclose(np.ravel(result["w_u"]), [3, 1, 4], rtol=1e-3)


def test_an_integrator_that_is_not_declared():
    errors = []
    log = by_hand(lambda k, e, v: errors.append(e) or -6 * e - v - 0.1 * sum(errors))
    assert "Add integral(e1) to signals.state" in learned(log).reason
    wider = {
        "state": np.column_stack([log.state, np.cumsum(errors)]),
        "reference": log.reference[:, [0, 1, 1]],
    }
    assert "x3 (third) is the integral of the error of x1" in learned(log, **wider).reason
    signals = {"state": ["angle", "speed", "integral(e1)"], "reference": ["goal", "0", "0"]}
    result = refitted(log, parameters={"policy.integration": "backward"}, **signals)
    assert result["verdicts"]["policy"] == "sound"
    np.testing.assert_allclose(np.ravel(result["w_u"]), [6, 1, 10], rtol=1e-3)


@pytest.mark.parametrize("rows", [4, 10, -6])
def test_a_command_that_is_logged_within_half_a_second_of_its_state_is_fitted(rows):
    estimate = learned(joint(), control=np.roll(joint().control, rows, axis=0))
    assert (estimate.trusted, estimate.loop["rows_late"]) == (True, rows)


def test_a_command_that_is_logged_further_from_its_state():
    log = joint()
    estimate = learned(log, time=20 * log.time, control=np.roll(log.control, 25, axis=0))
    assert causes(estimate) == ["shifted_command"] and "is logged 5 s after" in estimate.reason
    assert_right(as_it_was(), motor(2).q)


def test_a_second_controller():
    log = by_hand(lambda k, e, v: -2 * e + np.sin(k / 9) if 500 < k < 900 else -6 * e - v)
    assert "another controller or a limit takes over" in learned(log).reason
    assert_right(refitted(log, parameters={"policy.when": "not 5 <= t <= 9"}), BY_HAND)


@pytest.mark.parametrize(
    ("added", "said"),
    [
        (lambda k, v: 0.3 * np.sign(v), "0.3 times the sign of x2 (speed)"),
        (lambda k, v: 0.5 * (k // 130 % 2), "with no logged cause. If a goal"),
    ],
    ids=["friction", "steps"],
)
def test_a_term_that_is_added_to_the_command_is_not_taken_for_a_goal(added, said):
    log = by_hand(lambda k, e, v: -6 * e - v + added(k, v))
    assert said in learned(log).reason
    columns = {"added": added(np.arange(len(log.time)), log.state[:, 1])}
    assert_right(refitted(log, columns, feedforward=["added"]), BY_HAND)


@pytest.mark.parametrize("seconds", [2.5, 6])
def test_sound_data_that_are_too_few_or_too_noisy_raise_no_cause(seconds):
    agents = [PAPER, SERVO, *(random_agent(seed, 3 + seed % 2, 1 + seed // 2) for seed in range(4))]
    for agent in agents:
        assert causes(agent.learn(agent.run(seconds).noisy(0.02, 0.02, 0))) == []
