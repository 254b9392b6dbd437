"""irl_node on the simulated arm, with its URDF from /robot_description."""

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("pinocchio")

from irl_ros.config import shipped_path
from irl_ros.sim import load_scenario


def test_the_node_waits_for_the_description_and_then_learns_the_arm(ros):
    scenario = ("--params-file", shipped_path("arm"))
    ros.start("irl_node", *scenario, "-p", "dynamics.urdf:=/robot_description")
    ros.wait(
        lambda: "No URDF has come on /robot_description" in ros.detail("/irl: signals")["message"]
    )
    ros.start("agent_node", *scenario)
    result = ros.result(lambda result: result["trusted"])
    truth = load_scenario("arm").agent.truth
    assert result["arm"]["controller"] == "pd_gravity"
    assert result["arm"]["kp"] == pytest.approx(truth.w_u.diagonal(), rel=0.02)
    for weight, std, true in zip(result["w_q"], result["w_q_std"], truth.w_q, strict=True):
        assert abs(weight - true) < 4.5 * std < 0.25 * true
