"""Feedforward, filtered rates and integral action, against gains from scipy's Riccati solver."""

import json
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.pid import CASES, PI, Pid
from irl_ros import InputError, Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.cli.main import main

pytestmark = pytest.mark.statistical

SHORT = {name: replace(case, seconds=15) for name, case in CASES.items()}
LOGGED = SHORT["A logged integrator, under load"]
EVERYTHING = replace(PI, filter="first", on_error=True, added="chirp", seconds=45)


def learned(case, told=None, edit=lambda *run: run, states=None):
    """Learn from an edited log, with only the first so many ``states``."""
    machine, q, _ = case.design(0)
    parameters = case.told(machine) | (told or {})
    for name in ("signals.state", "signals.reference"):
        parameters[name] = parameters[name][:states]
    learner = Learner(states or len(q), len(machine.r), parameters)
    for index in range(case.episodes):
        time, state, control, reference, added = edit(*case.episode(0, index))
        added = added if parameters.get("signals.feedforward") else None
        learner.update(time, state[:, :states], control, reference[:, :states], added)
    return learner.estimate()


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("A chirp, and no goal", 0.002),
        ("White noise added, and no goal", 0.02),
        ("Gravity compensation from the state", 0.002),
        ("A Butterworth filter", 0.01),
        ("A moving average", 0.005),
        ("A filter on a rate that is logged raw", 0.005),
        ("A logged integrator, under load", 0.002),
        ("The same, summed forward", 0.04),
        ("The same, with anti-windup", 0.04),
        ("Two integrators on two axes", 0.04),
    ],
)
def test_the_designers_cost_is_found(name, tolerance):
    case = SHORT[name]
    estimate = case.learn(0)
    assert estimate.trusted
    assert case.error(0, estimate) < tolerance
    assert np.all(np.abs(estimate.w_q - case.design(0)[1]) < 4 * estimate.w_q_std)
    assert estimate.replay[0] > 0.99


def test_a_pid_from_its_position_bears_episodes_gaps_and_lost_rows():
    def damaged(*run):
        kept = np.random.default_rng(0).random(len(run[0])) > 0.02
        kept[400:500] = False
        return [None if item is None else item[kept] for item in run]

    case = replace(PI, filter="first", episodes=3)
    estimate = learned(case, edit=damaged)
    assert (estimate.trusted, estimate.changes) == (True, ())
    assert case.error(0, estimate) < 0.04
    # Two rows of filter, and half a row for the difference.
    assert estimate.loop["filter"] == pytest.approx(0.025, rel=0.05)


@pytest.mark.parametrize("told", [{}, {"signals.state": ["angle", "speed"]}])
def test_a_derivative_kick_is_no_spike_and_no_excuse_for_another_gain(told):
    case = Pid(filter="none", on_error=True, seconds=15)
    estimate = learned(case, told)
    assert (estimate.samples["spikes"], estimate.samples["outliers"]) == (0, 0)
    assert case.error(0, estimate) < 0.01


@pytest.mark.parametrize(
    ("case", "told", "advice"),
    [
        (PI, {}, "Add integral(e1) to signals.state"),
        (replace(PI, filter="first", limit=0.8), {}, "Add integral(e1) to signals.state"),
        (Pid(filter="first", on_error=True), {"signals.reference": ["a", "0"]}, "rate(x1) for x2"),
        (Pid(goals="none", added="chirp"), {"signals.feedforward": []}, "signals.feedforward"),
    ],
)
def test_the_advice_names_what_is_missing_and_no_integrator_where_there_is_none(case, told, advice):
    estimate = learned(replace(case, seconds=15), told, states=2)
    text = " ".join(estimate.warnings)
    assert not estimate.trusted
    assert advice in text
    assert ("integral" in text) == bool(case.integral)
    mended = learned(short := replace(case, seconds=15))  # with all that the advice names
    assert mended.trusted and short.error(0, mended) < 0.04


def test_a_logged_integrator_of_another_scale_than_its_equation_is_named():
    estimate = learned(LOGGED, edit=lambda time, state, *rest: (time, state * [1, 1, 3], *rest))
    assert not estimate.trusted
    assert any("moves by 3 times" in warning for warning in estimate.warnings)
    *plant, own = LOGGED.told(LOGGED.design(0)[0])["dynamics.equations"]
    told = {"dynamics.equations": [*plant, f"3*{own}"]}
    mended = learned(LOGGED, told, lambda time, state, *rest: (time, state * [1, 1, 3], *rest))
    assert mended.trusted
    assert mended.w_q * [1, 1, 9] == pytest.approx(LOGGED.design(0)[1], rel=0.01)


@pytest.mark.parametrize("case", [CASES["A chirp, and no goal"], replace(LOGGED, seconds=30)])
def test_the_papers_method_takes_a_feedforward_and_a_logged_integrator(case):
    assert case.error(0, learned(case, {"method": "paper"})) < 0.02


@pytest.mark.parametrize(
    ("told", "message"),
    [
        ({"method": "paper"}, "method: paper has no law for .* integral"),
        ({"signals.state": ["a", "b", "integral(e3)"]}, "takes a measured state: e1, e2"),
        ({"signals.state": ["a", "b", "integral(x1)"]}, "takes an error"),
        ({"signals.reference": ["a", "b", "c"]}, "Write 0 there"),
        ({"signals.reference": ["rate(x1)", "0", "0"]}, "takes a measured state: x2"),
        ({"signals.feedforward": ["f", "g"]}, "signals.feedforward has 2"),
        ({"signals.feedforward": ["f"]}, "Give both or neither"),
        ({"dynamics.equations": ["x2", "u1", "e2"]}, "its equation must be e1"),
        ({"dynamics.equations": ["x2", "u1 + x3", "e1"]}, "uses x3"),
        ({"dynamics.equations": ["x2", "u1", "sin(e1)"]}, "numbers times errors"),
        ({"dynamics.discrete": True}, "cannot go with integral"),
    ],
)
def test_a_description_that_cannot_hold_is_refused_by_name(told, message):
    with pytest.raises(InputError, match=message):
        learner = Learner(3, 1, {"signals.state": ["a", "b", "integral(e1)"]} | told)
        learner.update(0, [0, 0, 0], 0)


def test_a_run_in_parts_through_a_checkpoint_is_the_whole_run(tmp_path):
    run, told = EVERYTHING.episode(0, 0), EVERYTHING.told(EVERYTHING.design(0)[0])
    whole = Learner(3, 1, told)
    whole.update(*run)
    for part in np.split(np.arange(len(run[0])), [1000, 4300]):
        learner = Learner(3, 1, told)
        with closing(Checkpoint(tmp_path / "kept.json", learner.problem.config, learner)) as kept:
            learner.update(*(item[part] for item in run))
            kept.save(learner)
    assert learner.estimate().to_dict() == whole.estimate().to_dict()
    assert EVERYTHING.error(0, whole.estimate()) < 0.04


def fit(capsys, folder, log, signals, *options):
    (folder / "p.yaml").write_text(json.dumps({"/**": {"ros__parameters": {"signals": signals}}}))
    assert main(["fit", str(log), "--params", str(folder / "p.yaml"), "--json", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_irl_fit_takes_all_of_them_from_four_columns(tmp_path, capsys):
    case = replace(EVERYTHING, seconds=15)
    time, state, control, reference, added = case.episode(0, 0)
    table = np.column_stack([time, state[:, 0], reference[:, 0], control, added])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,x,goal,u,f", comments="")
    signals = {
        "state": ["x", "rate(x1)", "integral(e1)"],
        "reference": ["goal", "rate(x1)", "0"],
        "control": ["u"],
        "feedforward": ["f"],
    }
    result = fit(capsys, tmp_path, tmp_path / "log.csv", signals)
    assert result["trusted"]
    assert result["w_q"] == pytest.approx(case.design(0)[1], rel=0.04)


@pytest.mark.skipif("IRL_ROS_TEST_DATA" not in os.environ, reason="IRL_ROS_TEST_DATA is not set")
def test_the_real_qube_has_its_hand_tuned_gains_and_no_cost(tmp_path, capsys):
    signals = {
        "state": ["theta", "alpha", "rate(x1)", "rate(x2)"],
        "reference": ["target_theta", "target_alpha", "rate(x1)", "rate(x2)"],
        "control": ["plant_input"],
        "feedforward": ["feedforward"],
    }
    log = max((Path(os.environ["IRL_ROS_TEST_DATA"]) / "qube").glob("*.csv"))
    result = fit(capsys, tmp_path, log, signals)
    assert np.ravel(result["w_u"]) == pytest.approx([-6, -30, -1.8, -2.5], rel=0.002)
    assert result["loop"]["filter"] == pytest.approx(0.021, rel=0.01)
    assert (result["status"], result["replay"][0] > 0.95) == ("inconsistent", True)
