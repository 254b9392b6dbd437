"""A new gain against Riccati solutions on the true plant, and its loop against a simulation."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import irl_ros
from benchmarks import pid
from benchmarks.designs import JOINT, coupled, joint
from benchmarks.loop_agents import motor
from benchmarks.uses import Pendulum, in_stages, stays_bounded
from irl_ros import InputError, Learner
from irl_ros.cli.main import main

RESULTS = Path(__file__).parents[1] / "result"
KINDS = {
    "discrete": joint(0, discrete=True, step=0.02),
    "discount": joint(0, discount=3.0),
    "discrete discount": joint(0, discrete=True, discount=3.0),
    "horizon": joint(0, discrete=True, horizon=8, step=0.02),
    "increments": joint(0, discrete=True, increments=True, step=0.02),
    "two inputs": coupled(0),
}


def reopened(estimate, folder):
    estimate.save(folder / "result.json")
    return irl_ros.load(folder / "result.json")


def test_the_command_gives_the_riccati_gain_and_the_poles_of_the_delayed_loop(
    machine, saved, capsys, tmp_path
):
    flags = "--q", "160,0.6", "--r", "2", "--json", "--plot", str(tmp_path / "steps.png")
    assert main(["retune", str(saved), *flags]) == 0
    answer = json.loads(capsys.readouterr().out)
    true = replace(machine, q=np.array([160, 0.6]), r=np.array([2.0])).gain
    np.testing.assert_allclose(answer["K"], true, rtol=0.005)
    assert (answer["stable"], answer["warnings"]) == (True, [])
    assert (tmp_path / "steps.png").read_bytes().startswith(b"\x89PNG")
    # The hold adds half a period to the delay.
    for s in (complex(*pole) for pole in answer["poles"]):
        plant = np.linalg.solve(s * np.eye(2) - machine.a, machine.b)
        assert abs(1 + (true @ plant).item() * np.exp(-s * (machine.delay + 0.005))) < 0.02


def test_the_gain_and_delay_margins_are_where_the_true_loop_turns_unstable(machine, fitted):
    answer = fitted.retune(r=0.5)
    (margins,) = answer.margins
    for share, is_stable in ((0.95, True), (1.05, False)):
        later = replace(machine, delay=machine.delay + share * margins["delay"])
        assert stays_bounded(machine, share * margins["highest_gain"] * answer.K) == is_stable
        assert stays_bounded(later, answer.K) == is_stable


def test_a_gain_that_only_the_delay_destabilises_is_called_unstable(machine, fitted):
    answer = fitted.retune(r=0.03)
    assert stays_bounded(replace(machine, delay=0), answer.K)
    assert not stays_bounded(machine, answer.K)
    assert (answer.stable, answer.margins, answer.poles[0].real > 0) == (False, [], True)
    assert "UNSTABLE" in str(answer)
    assert "delay" in answer.warnings[0]


def test_a_gain_that_bears_less_than_a_row_of_delay_is_warned_of():
    design = KINDS["discrete"]
    answer = design.learn(design.run(6, 0)).retune(r=1e-6)
    assert (answer.stable, answer.margins[0]["delay"] < design.step) == (True, True)
    assert "less than one row" in answer.warnings[0]


def test_the_step_response_is_that_of_the_true_loop(machine, fitted):
    answer = fitted.retune(r=0.3)
    (step,) = answer.responses["new gain"]
    log = in_stages([(machine, answer.K, 1.5)], 0)
    first = np.flatnonzero(log.reference[:, 0])[0]
    rows, size = slice(first, first + 40), step.size[0] / log.reference[first, 0]
    np.testing.assert_allclose(step.state[0, :40], size * log.state[rows, 0], atol=0.002)
    assert answer.peak_command[0] == pytest.approx(abs(size * log.control[rows]).max(), rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_cost_gives_its_own_optimum(kind, tmp_path):
    design = KINDS[kind]
    estimate = reopened(design.learn(design.run(6, 0)), tmp_path)
    new = replace(design, q=design.q * np.resize([4, 0.5], len(design.q)), r=design.r / 2)
    answer = estimate.retune(new.q, np.diag(new.r))
    # The design's gain gives the change of the command, and ours the command.
    true = new.gain - np.eye(*new.gain.shape, 2) * design.increments
    np.testing.assert_allclose(answer.K, true, atol=0.005 * np.abs(true).max())
    assert answer.stable
    if estimate.linear:
        assert estimate.linear["period"] == (pytest.approx(0.02) if design.discrete else None)


def test_an_integrator_that_is_not_logged_gets_its_gain_too(tmp_path):
    case = replace(pid.CASES["An unlogged one, summed backward"], seconds=8)
    machine, q, _ = case.design(0)
    a = np.block([[machine.a, np.zeros((2, 1))], [np.eye(1, 3)]])
    b, q = np.vstack([machine.b, 0]), q * [1, 1, 9]
    answer = reopened(case.learn(0), tmp_path).retune(q)
    true = b.T @ linalg.solve_continuous_are(a, b, np.diag(q), 1)
    np.testing.assert_allclose(answer.K, true, rtol=0.02)
    assert answer.stable


def test_a_discrete_pendulum_is_retuned_about_its_reference(tmp_path):
    pendulum = Pendulum(0)
    log = pendulum.run(pendulum.optimal(pendulum.q), 8, 0, noise=0.001)
    estimate = reopened(motor(0).learn(log, pendulum.parameters), tmp_path)
    assert estimate.changes == ()  # though its feedforward has another slope at each goal
    assert estimate.linear["period"] == pytest.approx(pendulum.step)
    answer, q = estimate.retune(pendulum.q * [4, 1]), pendulum.q * [4, 1]
    np.testing.assert_allclose(answer.K, pendulum.optimal(q), rtol=0.03)
    assert answer.stable
    assert np.ptp(pendulum.run(answer.K, 1.4, 0).state[-20:, 1]) < 0.01


def test_the_same_cost_on_another_plant(fitted, with_payload, loaded_machine):
    np.testing.assert_allclose(fitted.retune(plant=with_payload).K, loaded_machine.gain, rtol=0.005)


@pytest.mark.parametrize("discount", [0, 2])
def test_a_design_gives_the_gain_and_the_real_plant_the_margins(frame, parameters, discount):
    """The designer used Euler's rule at 40 ms, on a model that is not the machine."""
    (a, b), q = JOINT, np.array([90, 0.4])
    told = {"a": a.ravel().tolist(), "b": b.ravel().tolist(), "form": "euler", "period": 0.04}
    told = {"signals": parameters["signals"], "design": told, "reward.discount": discount}
    answer = irl_ros.fit(frame[:500], told).retune(q)
    a, b = (np.exp(-discount * 0.02) * own for own in (np.eye(2) + 0.04 * a, 0.04 * b))
    value = linalg.solve_discrete_are(a, b, np.diag(q), 1)
    np.testing.assert_allclose(answer.K, b.T @ value @ a / (1 + b.T @ value @ b), rtol=1e-6)
    assert stays_bounded(motor(3), 0.95 * answer.margins[0]["highest_gain"] * answer.K)
    assert not stays_bounded(motor(3), 1.05 * answer.margins[0]["highest_gain"] * answer.K)


def test_with_a_design_and_no_measured_plant_the_stability_is_unknown():
    design, (a, b) = joint(0), JOINT
    time, closed = np.arange(200) * 0.005, a - b @ design.gain
    state = np.array([linalg.expm(closed * t) @ [1, 0] for t in time])
    told = {"design.a": a.ravel().tolist(), "design.b": b.ravel().tolist(), "control.hold": False}
    learner = Learner(2, 1, told)
    learner.update(time, state, -state @ design.gain.T)
    answer = learner.estimate().retune(4 * design.q)
    np.testing.assert_allclose(answer.K, replace(design, q=4 * design.q).gain, rtol=1e-6)
    assert answer.stable is None
    assert "cannot be checked" in str(answer)


def test_a_command_that_would_pass_a_limit_is_warned_of(frame, parameters):
    limit = 1.2 * frame.torque.abs().max()
    estimate = irl_ros.fit(frame, parameters | {"control.min": -limit, "control.max": limit})
    assert estimate.retune(r=0.9).warnings == ()
    assert "would pass its limit" in estimate.retune(r=0.5).warnings[0]


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ({"q": [1]}, "2 finite numbers"),
        ({"q": [1, np.nan]}, "2 finite numbers"),
        ({"q": "big"}, "2 finite numbers"),
        ({"q": [160, -0.6]}, "less than nothing"),
        ({"r": 0}, "above zero"),
        ({"plant": 3}, "an Estimate or a path"),
    ],
)
def test_bad_weights_are_refused(fitted, weights, said):
    with pytest.raises(InputError, match=said):
        fitted.retune(**weights)


def test_a_result_with_no_gain_is_refused():
    with pytest.raises(InputError, match="nothing to retune"):
        Learner(2, 1).estimate().retune([1, 1])


@pytest.mark.parametrize("name", ["format_1.json", "format_1_with_loop.json"])
def test_a_stored_result_is_retuned_with_or_without_its_loop(name):
    """Both are of a motor with a delay of 15 ms."""
    estimate = irl_ros.load(RESULTS / name)
    a, b, q = (estimate.linear[key] for key in "ABQ")
    answer = estimate.retune(r=0.5)
    true = 2 * b.T @ linalg.solve_continuous_are(a, b, q, 0.5)
    np.testing.assert_allclose(answer.K, true, rtol=1e-6)
    assert (answer.stable, estimate.retune(r=0.01).stable) == (True, False)
    assert any("earlier release" in text for text in answer.warnings) == ("loop" not in name)


def test_a_damaged_loop_is_refused(saved, tmp_path):
    result = json.loads(saved.read_text())
    result["closed_loop"]["period"] = "soon"
    (tmp_path / "odd.json").write_text(json.dumps(result))
    with pytest.raises(InputError, match="damaged"):
        irl_ros.load(tmp_path / "odd.json").retune()
