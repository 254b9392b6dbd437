"""Real rigs, whose designers published their costs."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks.policies import franka_joints, joint_errors
from benchmarks.recordings import acrobot, link, pendulum

pytestmark = pytest.mark.statistical


@pytest.mark.parametrize(("stage", "precision"), [(1, 0.02), (2, 0.15)])
def test_the_link_gives_its_first_weight_with_no_model(recordings, stage, precision):
    rig = link(recordings, stage)
    estimate = rig.learner(with_model=False).estimate()
    assert estimate.w_q[0] == pytest.approx(2500, rel=precision)
    assert estimate.w_q_std[0] < precision * 2500
    assert estimate.replay[0] > 0.9
    assert np.all(np.abs(estimate.w_q - rig.q) < 3 * estimate.w_q_std)
    assert not estimate.trusted


@pytest.mark.parametrize("make", [acrobot, partial(link, stage=2)])
def test_a_rig_that_fits_no_model_gives_its_designers_cost_on_their_design(recordings, make):
    rig = make(recordings)
    estimate = rig.learner(with_model=True).estimate()
    assert estimate.w_q == pytest.approx(rig.q, rel=1e-3)
    assert estimate.trusted
    assert estimate.verdicts == {"policy": "sound", "plant": "rejected", "cost": "sound"}
    doubts = {item["code"]: item["doubt"] for item in estimate.to_dict()["findings"]}
    assert ("sensitive_cost" in doubts) == (make is acrobot)
    assert "dynamics_misfit" in doubts
    assert not any(doubts.values())


def test_the_acrobot_with_no_model_claims_nothing(recordings):
    rig = acrobot(recordings)
    estimate = rig.learner(with_model=False).estimate()
    assert (estimate.status, estimate.trusted) == ("converging", False)
    assert np.all(np.abs(estimate.w_q - rig.q) < estimate.w_q_std)


def test_the_acrobot_with_one_of_its_two_limits_left_out_is_right_or_not_trusted(recordings):
    rig = acrobot(recordings)
    told = {key: value for key, value in rig.parameters.items() if key != "policy.when"}
    told["signals.when"] = "t < 6"
    estimate = replace(rig, parameters=told).learner(with_model=True).estimate()
    assert not estimate.trusted or estimate.w_q == pytest.approx(rig.q, rel=0.01)


def test_the_pendulum_whose_controller_saw_another_state_is_not_trusted(recordings):
    estimate = pendulum(recordings).learner(with_model=True).estimate()
    assert not estimate.trusted
    assert estimate.verdicts["policy"] in ("unknown", "rejected")
    assert np.isnan(estimate.w_q).all()


def test_joints_that_follow_one_sine_give_their_gains_in_one_fit(recordings):
    estimate = franka_joints(recordings, "kp80_kd4.csv", [5, 6, 7])
    assert joint_errors(estimate, (80, 4)).max() < 0.05
    assert np.diag(estimate.w_u_std).max() < 1
    assert (estimate.verdicts["policy"], estimate.trusted) == ("sound", False)
    assert "assumed_apart" in [item.code for item in estimate.findings]
