"""Two results side by side, and one result on another log."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import irl_ros
from benchmarks.controllers import QUBE
from benchmarks.loop_agents import motor
from irl_ros import InputError, Learner
from irl_ros.cli.main import main

OLD = Path(__file__).parents[1] / "result" / "format_1.json"


@pytest.fixture(scope="module")
def stiffer(machine):
    return replace(machine, q=machine.q * [1.3, 1]).gain


def test_another_run_of_the_same_loop_shows_no_change(machine, fitted, record, parameters):
    answer = irl_ros.compare(fitted, irl_ros.fit(record(machine, machine.gain, 5), parameters))
    assert (answer.policy_changed, answer.plant_changed, answer.warnings) == (False, False, ())
    assert np.all(np.abs(answer.w_q_ratio - 1) < 4 * answer.w_q_ratio_std)


def test_a_retune_changes_the_policy_alone(machine, stiffer, saved, record, parameters, capsys):
    second = saved.with_name("retuned.json")
    irl_ros.fit(record(machine, stiffer, 6), parameters | {"reward.r": [10]}).save(second)
    assert main(["compare", str(saved), str(second), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["policy_changed"], answer["plant_changed"]) == (True, False)
    assert answer["w_q_ratio"] == pytest.approx([1.3, 1], rel=0.01)


def test_a_payload_moves_the_cost_and_changes_the_plant_alone(fitted, with_payload):
    answer = irl_ros.compare(fitted, with_payload)
    assert (answer.policy_changed, answer.plant_changed) == (False, True)
    assert answer.w_q_ratio[1] < 0.9
    assert "Nobody retuned" in str(answer)


def test_what_cannot_be_compared_is_not_called_the_same(fitted):
    answer = irl_ros.compare(fitted, Learner(2, 1).estimate())
    assert (answer.policy_changed, answer.plant_changed) == (None, None)
    assert answer.to_dict()["w_q_ratio"] == [None, None]
    with pytest.raises(InputError, match="different states"):
        irl_ros.compare(fitted, Learner(3, 1).estimate())


def test_a_longer_delay_is_a_change_of_the_plant_unless_it_is_not_known(fitted):
    def with_delay(seconds, std):
        return replace(fitted, loop={**fitted.loop, "delay": seconds, "delay_std": std})

    assert irl_ros.compare(fitted, with_delay(0.03, 1e-4)).plant_changed
    assert irl_ros.compare(fitted, with_delay(0.0, np.nan)).plant_changed is False


def test_a_result_predicts_its_own_loop_and_not_another(machine, saved, record, capsys, tmp_path):
    def predicted(gain):
        record(machine, gain, 7).to_csv(log := tmp_path / "log.csv", index=False)
        assert main(["predict", str(saved), str(log), "--json"]) == 0
        answer = json.loads(capsys.readouterr().out)
        return min(answer["replay"]), answer["policy_fit"][0]

    assert min(predicted(machine.gain)) > 0.999
    assert max(predicted(machine.gain * [2, 1])) < 0.9


def test_a_payload_spoils_the_replay_and_not_the_policy(machine, loaded_machine, fitted, record):
    answer = fitted.predict(record(loaded_machine, machine.gain, 7))
    assert answer.replay[1] < 0.995 < 0.9999 < answer.policy_fit[0]


def test_a_result_with_no_stored_loop_predicts_and_is_compared(record):
    machine, old = motor(1), irl_ros.load(OLD)
    signals = old.config.signals
    names = {"torque": signals.control[0], "goal": signals.reference[0]}
    answer = old.predict(record(machine, machine.gain, 7).rename(columns=names))
    assert answer.replay.min() > 0.999
    assert "earlier release" in answer.warnings[0]
    assert irl_ros.compare(OLD, OLD).plant_changed is False


def test_a_log_without_the_signals_is_refused(fitted, frame):
    with pytest.raises(InputError, match="speed"):
        fitted.predict(frame.drop(columns="speed"))


@pytest.mark.statistical
def test_one_real_qube_recording_predicts_the_other(recordings):
    first, second = sorted((recordings / "qube").glob("*.csv"))
    answer = irl_ros.fit(second, QUBE).predict(first)
    assert answer.replay[:2].min() > 0.9
    assert answer.policy_fit[0] > 0.999
