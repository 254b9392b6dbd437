"""irl_node on the simulated MPC that plans within its bounds."""

import pytest

from irl_ros.config import shipped_path

pytest.importorskip("daqp")


def test_the_cost_and_the_speed_limit_of_a_constrained_mpc(ros):
    parameters = ("--params-file", shipped_path("mpc_constrained"))
    ros.start("irl_node", *parameters)
    ros.start("agent_node", *parameters)

    def speeds(result):
        return [abs(own["value"]) for own in result["mpc"]["bounds"] if own["signal"] == "x2"]

    result = ros.result(lambda own: own["trusted"] and own["mpc"] and speeds(own))
    assert result["w_q"] == pytest.approx([80, 2], rel=0.025)
    assert all(min(abs(speed - 1.2), abs(speed - 1.5)) < 0.02 for speed in speeds(result))
