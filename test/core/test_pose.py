"""A base that follows a path, simulated along exact arcs without the package's own code."""

from contextlib import closing
from functools import cache

import numpy as np
import pytest

from benchmarks.designs import base
from irl_ros import InputError, Learner, Status
from irl_ros.checkpoint import Checkpoint
from irl_ros.model.pose import Pose
from irl_ros.report.margins import stability

POSE = {"signals.pose": ["x1", "x2", "x3"]}


@cache
def driven(**changes):
    return base(0, 1e-4, step=0.04, seconds=32, **changes)


def learn(told, run):
    learner = Learner(3, 2, told)
    learner.update(*run)
    return learner.estimate()


@pytest.mark.parametrize(
    "equations", [None, ["u1*cos(x3)", "u1*sin(x3)", "u2"], ["a*u1", "0", "b*u2"]]
)
def test_the_cost_is_found_on_an_arc_whose_yaw_wraps(equations):
    q, told, run = driven()
    estimate = learn(told | ({"dynamics.equations": equations} if equations else {}), run)
    assert np.abs(np.diff(run[1][:, 2])).max() > 6
    assert (estimate.trusted, estimate.warnings) == (True, ())
    assert estimate.w_q == pytest.approx(q, rel=0.02)
    expected = np.array([[0, 0.3, 0], [-0.3, 0, 0.5], [0, 0, 0]])
    assert estimate.linear["A"] == pytest.approx(expected, abs=2e-3)
    assert estimate.replay.min() > 0.95


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jitter", [1e-6, 1e-4, 2e-3])
def test_a_pose_with_no_noise_bears_jittered_stamps(jitter):
    q, told, (time, *rest) = base(0, 0.0, step=0.04, seconds=32)
    stamps = time + jitter * np.random.default_rng(0).uniform(-1, 1, len(time))
    assert learn(told, (stamps, *rest)).w_q == pytest.approx(q, rel=0.02)


def test_the_reported_poles_are_those_of_the_error():
    _, told, run = driven()
    estimate = learn(told, run)
    poles = stability(estimate.model).designed
    a = np.array([[0, 0.3, 0], [-0.3, 0, 0.5], [0, 0, 0]])
    expected = np.linalg.eigvals(a - np.eye(3)[:, [0, 2]] @ estimate.w_u.T)
    assert np.sort(poles) == pytest.approx(np.sort(expected[expected.imag >= 0]), rel=0.01)


def test_a_steady_plan_needs_no_feedforward():
    q, told, run = driven()
    estimate = learn(told | {"signals.feedforward": []}, run[:4])
    assert estimate.w_q == pytest.approx(q, rel=0.02)


def test_a_straight_line_cannot_weigh_driving_against_steering():
    q, told, run = driven(turn=0.0)
    estimate = learn(told, run)
    assert (estimate.status, "r2" in estimate.free) == (Status.AMBIGUOUS, True)
    assert estimate.w_q[0] == pytest.approx(q[0], rel=0.02)


def test_a_given_r_that_no_cost_can_meet_is_named():
    _, told, run = driven()
    right = learn(told, run).w_r
    estimate = learn(told | {"reward.r": [right[0], 4 * right[1]]}, run)
    assert (estimate.status, estimate.findings[0].code) == (Status.INCONSISTENT, "given_r")
    assert f"R = ({right[0]:.4g}, {right[1]:.4g})" in estimate.reason


def test_a_delay_is_found():
    q, told, run = driven(delay=2)
    estimate = learn(told, run)
    assert estimate.loop["delay"] == pytest.approx(0.08, rel=0.05)
    assert estimate.w_q == pytest.approx(q, rel=0.02)


def test_blocks_with_a_checkpoint_between_them_give_the_same(tmp_path):
    _, told, run = driven()
    for rows in np.split(np.arange(len(run[0])), [1, 333]):
        learner = Learner(3, 2, told)
        with closing(Checkpoint(tmp_path / "kept.json", learner.problem.config, learner)) as kept:
            learner.update(*(signal[rows] for signal in run))
            kept.save(learner)
    assert learner.estimate().w_q == pytest.approx(learn(told, run).w_q, rel=1e-5)


def test_the_travel_along_an_arc_is_its_length():
    turned = np.linspace(2, 5, 4)  # on a circle of radius 2
    state = np.array([2 * np.sin(turned), -2 * np.cos(turned), np.angle(np.exp(1j * turned))])
    assert Pose(0, 1, 2).travel(state) == pytest.approx(np.array([[2] * 3, [0] * 3]))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"signals.pose": ["x1", "x2"]}, "takes x, y and yaw"),
        ({"signals.pose": ["x1", "x2", "x5"]}, "takes x, y and yaw"),
        ({"method": "paper"}, "cannot go with method: paper"),
        ({"dynamics.discrete": True}, "cannot go with dynamics.discrete"),
        ({"signals.state": ["x", "y", "yaw", "rate(x3)"]}, "cannot go with rate"),
        ({"signals.angles": ["x2"]}, "cannot go with a position"),
    ],
)
def test_what_cannot_go_with_a_pose_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        Learner(4, 2, POSE | parameters)
