"""An arm's law, gains and cost, from runs whose truth the learner never sees."""

import pickle

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are, solve_discrete_are

pytest.importorskip("pinocchio")

from benchmarks import arm_agents
from benchmarks.arm_agents import Run
from irl_ros.core.diagnostics.monitor import PolicyMonitor
from irl_ros.core.samples import Samples
from irl_ros.core.structure.reservoir import PIECE, RECENT_PIECES

PD, TORQUE = "pd_gravity", "computed_torque"
SMALL = {"robot": 3, "seconds": 8.0, "step": 0.004}


def codes(estimate):
    return {str(finding.code) for finding in estimate.findings}


def assert_right(run, estimate):
    assert (estimate.arm["controller"], estimate.trusted) == (run.controller, True), estimate.reason
    gains, weights, *scores = map(np.abs, run.errors(estimate))
    assert gains.max() < 0.02
    assert weights.max() < 0.06
    assert np.concatenate(scores).max() < 4.5


def fitted(run, samples, **more):
    learner = run.learner(**more)
    learner.update(*samples)
    return learner.estimate()


@pytest.fixture(scope="module", params=[PD, TORQUE])
def small(request):
    run = Run(0, request.param, moves="both", **SMALL)
    samples = run.samples()
    return run, samples, fitted(run, samples)


@pytest.mark.parametrize(
    ("controller", "joints", "noise"), [(PD, 7, "logged"), (TORQUE, 6, "seen")]
)
def test_a_whole_arm_that_differs_from_its_urdf(controller, joints, noise):
    run = Run(1, controller, joints, noise=noise, seconds=8)
    assert_right(run, estimate := run.fit())
    arm, plant = estimate.arm, run.loop.plant
    assert abs(arm["payload"] - 1) < min(3 * arm["payload_std"], 0.5)
    for key, true in (("rotor_inertia", plant.rotors), ("viscous_friction", plant.viscous)):
        assert np.all(np.abs(arm[key] - true) < 4.5 * arm[f"{key}_std"])
        assert arm[key][-1] == pytest.approx(true[-1], rel=0.1)
    assert arm["coulomb_friction"] == pytest.approx(plant.coulomb, rel=0.2)


def test_the_cost_gives_the_gain_back_through_riccatis_equation(small):
    run, _, estimate = small
    assert_right(run, estimate)
    a, b, q, r, gain = (estimate.linear[name] for name in "ABQRK")
    p = solve_continuous_are(a, b, q, r)
    assert np.linalg.solve(r, b.T @ p) == pytest.approx(gain, abs=1e-6 * gain.max())
    assert estimate.w_v == pytest.approx(run.truth.w_v, abs=0.02 * run.truth.w_v.max())


@pytest.mark.parametrize("controller", [PD, TORQUE])
def test_gravity_inside_with_a_controller_that_knows_only_the_urdf(controller):
    run = Run(2, controller, arm={"gravity_inside": True, "model": "urdf"}, moves="both", **SMALL)
    assert_right(run, estimate := run.fit())
    assert estimate.arm["gravity"] == "inside"


@pytest.mark.parametrize(("column", "word"), [(2, "command"), (3, "goal")])
def test_a_column_that_is_a_row_late_is_allowed_for(small, column, word):
    run, samples, _ = small
    late = [own[:-1] if k == column else own[1:] for k, own in enumerate(samples)]
    assert_right(run, estimate := fitted(run, late))
    assert any(f"{word} is logged 1 row late" in text for text in estimate.warnings)


def test_a_log_with_few_digits_jitter_and_bad_rows(small):
    run, (time, state, effort, goal), _ = small
    effort, state = effort.round(2), state.round(4)
    effort[700, 1], state[900] = 300, np.nan
    time = time + 3e-4 * np.random.default_rng(0).standard_normal(len(time))
    assert_right(run, fitted(run, (time, state, effort, goal.round(4))))


@pytest.mark.parametrize(
    ("controller", "law", "strength"),
    [
        (PD, "integrator", 0.3),
        (TORQUE, "speed_filter", 0.004),
        (PD, "discrete_lqr", None),
        (PD, "no_gravity", 1.0),
        (TORQUE, "squashed", 0.1),
    ],
)
def test_any_other_law_says_so_and_has_no_cost(controller, law, strength):
    law = arm_agents.OTHER_LAWS[law][0](strength)
    estimate = Run(3, controller, law=law, moves="both", **SMALL).fit()
    assert (estimate.arm["controller"], estimate.trusted) == ("other", False)
    assert (estimate.status, estimate.verdicts["policy"]) == ("inconsistent", "rejected")
    assert np.isnan([*estimate.w_q, *estimate.arm["kp"]]).all()


def test_a_retune_gives_two_segments():
    run = Run(4, law=arm_agents.retune(1.2), moves="both", **SMALL)
    assert_right(run, estimate := run.fit())
    assert estimate.changes == pytest.approx([0.45 * run.seconds], abs=0.2)
    before, after = (segment["w_u"][0, 0] for segment in estimate.segments)
    assert before / after == pytest.approx(1.2, rel=0.01)


def test_commands_at_a_limit_are_left_out():
    run = Run(5, law=arm_agents.saturation(6.0), moves="steps", noise="none", **SMALL)
    assert_right(run, estimate := run.fit())
    assert "samples_left_out" in codes(estimate)


def test_reward_r_and_reward_discrete(small):
    run, samples, estimate = small
    discrete = fitted(run, samples, **{"reward.discrete": True})
    assert (discrete.arm["controller"], discrete.trusted) == ("other", False)
    other = fitted(run, samples, **{"reward.r": [1.0, 1.0]})
    assert not other.trusted
    if run.controller == PD:
        assert "given_r" in codes(other)
        return
    assert (other.status, other.free) == ("ambiguous", ("r3",))
    a, b = np.hsplit(expm(np.eye(3, k=1) * run.step)[:2], [2])
    p = solve_discrete_are(a, b, np.diag(estimate.alternatives[0]["w_q"][::3]), np.eye(1))
    gain = np.linalg.solve(1 + b.T @ p @ b, b.T @ p @ a)[0]
    assert gain == pytest.approx(estimate.w_u[::3, 0], rel=1e-4)


def test_too_little_damping_has_no_valid_cost():
    run = Run(6, moves="both", **SMALL)
    run.loop.kd = run.loop.kd / 3
    estimate = run.fit()
    assert (estimate.arm["controller"], estimate.status) == (PD, "inconsistent")
    assert estimate.arm["kd"] == pytest.approx(run.loop.kd, rel=0.02)


def test_one_joint_under_steps_cannot_tell_the_laws_apart():
    estimate = Run(6, TORQUE, moves="steps", **SMALL | {"robot": 1}).fit()
    assert (estimate.status, estimate.trusted) == ("ambiguous", False)


def test_an_arm_at_rest_and_states_out_of_order_are_named():
    run = Run(7, **SMALL | {"seconds": 4.0})
    time, state, effort, goal = run.samples()
    order = [0, 3, 1, 4, 2, 5]
    assert codes(fitted(run, (time, state[:, order], effort, goal[:, order]))) == {"state_order"}
    rest = np.append(run.pose, np.zeros(3))
    run.goals = lambda time: (np.tile(rest, (len(time), 1)), np.zeros((len(time), 3)))
    estimate = run.fit()
    assert (estimate.status, estimate.arm) == ("uninformative", None)
    assert "moves too little" in estimate.reason


def test_the_same_samples_give_the_same_estimate_in_any_pieces(small):
    run, samples, whole = small
    learner = run.learner()
    for start in range(0, len(samples[0]), 777):
        learner.update(*(own[start : start + 777] for own in samples))
    assert learner.estimate().to_dict() == whole.to_dict()


def test_a_long_run_keeps_the_newest_moves_and_no_rest():
    run = Run(8, **SMALL | {"robot": 1})
    learner, time = run.learner(), 0.002 * np.arange(30 * PIECE)
    size = np.select([time < 40, time < 80], [1.0, 0.7], 0.0)[:, None]
    noise = 1e-4 * np.random.default_rng(0).standard_normal((len(time), 3))
    signals = size * np.column_stack([np.sin(time), np.cos(time), np.sin(2 * time)]) + noise
    learner.update(time, signals[:, :2], signals[:, 2:])
    times = [piece.rows.time[0] for piece in learner.identification.reservoir.pieces]
    assert len(times) == RECENT_PIECES
    assert 40 < min(times) < max(times) < 80


@pytest.mark.parametrize("controller", [PD, TORQUE])
def test_a_sliding_joint_and_one_that_mimics(controller, monkeypatch):
    urdf = arm_agents.random_urdf(4, np.random.default_rng(0))
    urdf = urdf.replace('"joint3" type="revolute"', '"joint3" type="prismatic"')
    urdf = urdf.replace('<child link="link4"/>', '<child link="link4"/><mimic joint="joint2"/>')
    monkeypatch.setattr(arm_agents, "random_urdf", lambda *_: urdf)
    run = Run(9, controller, moves="both", **SMALL)
    assert_right(run, run.fit())


def test_new_samples_lose_the_trust_after_a_retune_and_before_any_solve(small):
    run, _, estimate = small
    assert pickle.loads(pickle.dumps(estimate)).to_dict() == estimate.to_dict()  # noqa: S301
    for factor, is_trusted in ((1.0, True), (1.2, False)):
        later = Run(0, run.controller, moves="both", **SMALL | {"seconds": 2.0})
        later.loop.kp, later.rng = factor * later.loop.kp, np.random.default_rng(1)
        monitor = PolicyMonitor(run.learner().controller)
        monitor.follow(estimate)
        monitor.add(Samples.of(6, 3, *later.samples()))
        assert monitor.applied(estimate).trusted == is_trusted


def test_moves_between_rests_with_no_logged_acceleration():
    def goals(time):
        share = np.clip(time % 1.6 / 0.7, 0, 1)[:, None]
        ends = run.pose + np.random.default_rng(0).uniform(-0.5, 0.5, (7, 3))
        start, span = (own[(time / 1.6).astype(int)] for own in (ends, np.diff(ends, axis=0)))
        path = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])  # that of least jerk
        q, v, a = (span * path.deriv(order)(share) / 0.7**order for order in range(3))
        return np.hstack([start + q, v]), a

    run = Run(10, TORQUE, **SMALL)
    run.goals = goals
    assert_right(run, run.fit())
