"""irl_node beside a simulator in a process of its own: resets, stalls, and a result to keep."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

import ros_drone
from ros_simulator import Q
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from irl_ros import Learner
from irl_ros.config import load_config, parse_config, shipped_path
from irl_ros.core.findings import Code
from irl_ros.nodes.feed import DEPTH
from irl_ros.nodes.intake import Intake
from irl_ros.nodes.results import weight_names
from irl_ros.nodes.saving import save
from irl_ros.result import from_json, to_json

JOINT = ("--params-file", shipped_path("joint"))


def codes(result):
    return {finding["code"] for finding in result["findings"]}


def test_a_simulator_that_is_reset_three_times_gives_a_trusted_cost(ros):
    ros.start("irl_node", *JOINT, "-p", "use_sim_time:=true")
    ros.simulate(3, 0.3, 3, 60, "--speed", 2)
    result = ros.result(lambda result: result["samples"]["received"] > 900)
    assert result["trusted"], result["warnings"]
    assert result["samples"]["episodes"] >= 3
    np.testing.assert_allclose(result["w_q"], Q, rtol=0.02)


def test_a_node_that_was_held_up_blames_itself_and_trusts_the_rest(ros):
    node = ros.start("irl_node", *JOINT)
    ros.simulate(120)
    ros.result(lambda result: result["trusted"])
    node.send_signal(signal.SIGSTOP)
    ros.pause(2.5)
    node.send_signal(signal.SIGCONT)
    before = ros.result(lambda result: "queue_overflow" in codes(result))["samples"]["received"]
    result = ros.result(lambda result: result["samples"]["received"] > before + 200)
    assert result["trusted"], result["warnings"]
    np.testing.assert_allclose(result["w_q"], Q, rtol=0.02)


def test_what_is_left_in_a_queue_that_overflowed_is_not_paired(ros):
    intake = Intake(ros.node, load_config(shipped_path("joint")), False)
    timer = ros.node.create_timer(0.05, intake.discover)
    simulator = ros.simulate(2 * DEPTH * 0.01, "--speed", 50)
    topics = ("/elbow_goal", "/joint_states", "/effort_controller/commands")
    ros.wait(lambda: all(map(ros.node.count_subscribers, topics)))
    timer.cancel()
    assert simulator.stdout.readline() == "done\n"
    ros.pause(1)  # for what is still on its way
    assert intake.drain(final=True) == []
    assert [finding.code for finding in intake.findings()] == [Code.QUEUE_OVERFLOW]


def test_the_result_and_each_weight_are_published_and_saved(ros, tmp_path):
    pytest.importorskip("matplotlib")
    ros.start("irl_node", *JOINT, "-p", f"checkpoint:={tmp_path / 'elbow.json'}")
    assert ros.latest("/irl/weights/q_joint_states_elbow_position", Float64).data == 0
    ros.simulate(120)
    result = ros.result(lambda result: result["trusted"] and result["topics"]["sample_rate"])
    assert from_json(json.dumps(result)).config == load_config(shipped_path("joint"))
    assert result["topics"]["sample_rate"] == result["topics"]["rates"]["/joint_states"]
    ros.wait(ros.trusted)
    names = ("q_joint_states_elbow_position", "q_joint_states_elbow_velocity")
    weights = [ros.latest(f"/irl/weights/{name}", Float64).data for name in names]
    np.testing.assert_allclose(weights, Q, rtol=0.05)

    answer = ros.call("/irl/save", Trigger)
    saved, page = tmp_path / "elbow.result.json", tmp_path / "elbow.result.html"
    assert (answer.success, answer.message) == (True, f"Saved {saved} and {page}")
    np.testing.assert_allclose(from_json(saved.read_text()).estimate.w_q, Q, rtol=0.05)
    assert "Closed-loop poles" in page.read_text("utf-8")
    assert "elbow.json.before-reset" in ros.call("/irl/reset", Trigger).message


def test_a_save_replaces_only_its_own_files_and_names_what_is_wrong(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))

    def saving(**given):
        config = parse_config({"signals.state": ["x"], "signals.control": ["u"], **given})
        blank = Learner.from_config(config).estimate()
        return save("/left/irl", config, blank, to_json(blank, config))

    assert saving()[0]
    assert saving()[0]
    assert {path.name for path in (tmp_path / "ros").iterdir()} == {
        "left.irl.result.json",
        "left.irl.result.html",
    }
    (tmp_path / "mine.html").write_text("mine")
    for given, said in (
        ({"save_as": f"{tmp_path}/mine"}, "mine.json was saved: save_as would overwrite"),
        ({"save_as": f"{tmp_path}/no/such"}, "Create its folder first"),
        ({"save_as": f"{tmp_path}/a", "checkpoint": f"{tmp_path}/a.json"}, "the checkpoint"),
    ):
        is_saved, message = saving(**given)
        assert not is_saved
        assert said in message
    assert (tmp_path / "mine.html").read_text() == "mine"


def test_any_signal_gives_a_weight_a_topic_of_its_own():
    from rclpy.validate_topic_name import validate_topic_name

    signals = {"state": ["/arm/coude é", "/arm/coude è", "x" * 300], "control": ["/cmd/data[0]"]}
    features = ["e1^2", "e2^2", "e1*e2", "e3^2", "e3^4"]
    config = parse_config({"signals": signals, "reward.features": features})
    names = weight_names(config, Learner.from_config(config).estimate())
    assert names[:3] == ["q_arm_coude", "q_arm_coude_2", "q_arm_coude_x_arm_coude"]
    assert names[-1] == "r_cmd_data_0"
    assert len(set(names)) == 6
    assert all(validate_topic_name(f"/irl/weights/{name}") for name in names)


def test_a_drone_is_learned_from_its_odometry(ros, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    ros.start("irl_node", "--params-file", shipped_path("drone"))
    ros.spawn(ros_drone.__file__)
    result = ros.result(lambda result: result["samples"]["received"] > 900 and result["trusted"])
    misses = np.abs(result["w_q"] - ros_drone.DRONE.q)
    assert np.all(misses < np.minimum(4 * np.array(result["w_q_std"]), 0.3 * ros_drone.DRONE.q))
