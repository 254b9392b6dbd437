"""A cost on the designer's model, whatever the real plant is like."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import rigs
from benchmarks.loop_agents import gantry, motor
from irl_ros import InputError, Learner
from irl_ros.config import load_config

STEP = motor(0).step


def codes(estimate, doubt):
    return {f["code"] for f in estimate.to_dict()["findings"] if f["doubt"] == doubt}


@pytest.mark.statistical
@pytest.mark.parametrize("form", ["continuous", "zoh", "euler", "discrete"])
def test_the_designers_cost_is_trusted_on_a_plant_that_is_far_from_the_design(form):
    machine = motor(1)
    design, gain = rigs.designed(machine, form, 10 * STEP)
    estimate = machine.learn(rigs.worn_run(machine, gain, 1, 8), {"design": design})
    assert estimate.trusted
    assert estimate.w_q == pytest.approx(machine.q, rel=1e-4)
    assert estimate.linear["K"] == pytest.approx(gain, rel=1e-6)
    assert (estimate.verdicts["policy"], estimate.verdicts["cost"]) == ("sound", "sound")
    measured = next(item for item in estimate.alternatives if item["reading"] == "measured")
    assert np.abs(measured["w_q"] / machine.q - 1).max() > 0.1
    assert "design_differs" in codes(estimate, False)
    assert estimate.theta["b2_1"] == pytest.approx(0.7 * machine.b[1, 0], rel=0.1)


def test_a_form_and_a_period_serve_on_the_measured_plant_too():
    machine = motor(2)
    design, gain = rigs.designed(machine, "euler", 5 * STEP)
    log = rigs.plain_run(machine, gain, 2, 6)
    estimate = machine.learn(log, {"design.form": "euler", "design.period": design["period"]})
    assert estimate.trusted
    assert np.all(np.abs(estimate.w_q - machine.q) < 4 * estimate.w_q_std)
    assert np.all(estimate.w_q_std < 0.02 * machine.q)


def test_a_robot_that_only_holds_its_position_gives_its_designers_cost():
    machine = replace(motor(3), moves=np.zeros(1))
    log = rigs.plain_run(machine, machine.gain, 3, 4, start=[0.5, 0])
    estimate = machine.learn(log, {"design": {"a": machine.a, "b": machine.b}})
    assert (estimate.trusted, estimate.verdicts["plant"]) == (True, "unknown")
    assert estimate.w_q == pytest.approx(machine.q, rel=1e-4)


@pytest.mark.parametrize(("make", "factor"), [(motor, [[1, 0.3]]), (gantry, [[1], [2.5]])])
def test_a_gain_that_no_cost_gives_on_the_design_is_sound_and_its_cost_rejected(make, factor):
    machine = make(4)
    gain = machine.gain * factor
    parameters = {"design": {"a": machine.a, "b": machine.b}, "reward.r": machine.r}
    estimate = machine.learn(rigs.plain_run(machine, gain, 4, 5), parameters)
    assert not estimate.trusted
    assert (estimate.verdicts["policy"], estimate.verdicts["cost"]) == ("sound", "rejected")
    assert "on this design" in estimate.reason


MATRICES = {"design.a": [0, 1, 0, 0], "design.b": [0, 1]}


@pytest.mark.parametrize(
    ("parameters", "text"),
    [
        ({"design.a": [0, 1, 0, 0]}, "go together"),
        (MATRICES | {"design.a": [0, 1, 0]}, "design.a needs 4 numbers, and has 3"),
        (MATRICES | {"design.a": [[0, 1, 0], [0]]}, "different lengths"),
        (MATRICES | {"design.b": [0, "nan"]}, "finite number"),
        (MATRICES | {"design.period": 0.1}, "for a discrete design"),
        (MATRICES | {"design.form": "euler", "reward.discrete": False}, "contradicts"),
        (MATRICES | {"dynamics.discrete": True}, "set design.form"),
        (MATRICES | {"method": "paper"}, "takes no design"),
        ({"design.form": "discrete"}, "needs design.a and design.b"),
        ({"policy.integration": "backward"}, "there is none"),
    ],
)
def test_a_design_that_cannot_be_is_refused_with_the_fix(parameters, text):
    with pytest.raises(InputError, match=text):
        Learner(2, 1, parameters)


def test_another_nodes_keys_under_design_are_only_noted(tmp_path):
    path, notes = tmp_path / "shared.yaml", []
    keys = "signals: {state: [p], control: [u]}, design: {c: 1, form: zoh}"
    path.write_text(f"/**: {{ros__parameters: {{{keys}}}}}")
    assert load_config(path, note=notes.append).reward.discrete is True
    assert "design.c" in notes[0]


@pytest.mark.statistical
@pytest.mark.parametrize("rule", ["forward", "trapezoid", "backward"])
def test_an_unlogged_integrator_is_exact_once_its_rule_is_given(rule):
    machine, design, log = rigs.integrating(5, rule, 10)
    learner = Learner(3, 1, rigs.WITH_INTEGRAL | {"design": design, "policy.integration": rule})
    learner.update(log.time, log.state, log.control, log.reference)
    estimate = learner.estimate()
    assert estimate.trusted
    assert estimate.w_q == pytest.approx(machine.q, rel=1e-4)


@pytest.mark.statistical
def test_a_pendulum_that_is_caught_on_different_turns_gives_one_cost():
    a, b = np.array([[0, 1], [9.81, -0.1]]), np.array([[0.0], [1]])
    machine = replace(motor(0), a=a, b=b, q=np.array([70.0, 2]), moves=np.array([0.05]))
    caught = rigs.plain_run(machine, machine.gain, 6, 16, noise=1e-4, kind=rigs.HeldAgainstGravity)
    # Halfway, the pendulum is carried once round, and is then caught again.
    turn = np.linspace(0, 2 * np.pi, 100)
    swing = np.column_stack([turn, np.full(100, 2 * np.pi)]) + caught.state[800]
    state, control, goal = (
        np.insert(own, 800, between, axis=0)
        for own, between in (
            (caught.state, swing),
            (caught.control, np.zeros((100, 1))),
            (caught.reference, np.zeros((100, 2))),
        )
    )
    state[:, 0] = (state[:, 0] + np.pi) % (2 * np.pi) - np.pi
    learner = Learner(2, 1, {"signals.angles": ["x1"], "policy.when": "abs(u1) > 0"})
    learner.update(np.arange(len(state)) * STEP, state, control, goal)
    estimate = learner.estimate()
    assert estimate.trusted, estimate.reason
    assert estimate.w_q == pytest.approx(machine.q, rel=0.03)
    assert estimate.replay[0] > 0.95
