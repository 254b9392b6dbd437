"""Troubles of real robots are named with their signal and value, and each remedy gives the cost."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from advice import assert_right, quoted, refitted

from benchmarks import causes
from benchmarks.loop_agents import Faults, motor, run
from irl_ros import Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.core.diagnostics.causes.speeds import turned_rates

pytestmark = pytest.mark.statistical
NOISY = Faults(noise=1e-3)


def said(estimate, code):
    return " ".join(item.text for item in estimate.findings if item.code == code)


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"(-?\d+\.?\d*)"), text)[1])


@pytest.mark.parametrize(("trouble", "index"), [(causes.end_stop, 0), (causes.speed_limit, 1)])
def test_rows_at_a_states_limit_are_left_out(trouble, index):
    case = trouble(1, NOISY)
    estimate, top = case.learn(), case.log.state[:, index].max()
    assert estimate.trusted and case.error(estimate) < 0.01
    found = number(f"x{index + 1} does not go above #", said(estimate, "state_limit"))
    assert [found, estimate.loop["state_max"][f"x{index + 1}"]] == pytest.approx([top] * 2, 0.02)


@pytest.mark.parametrize("trouble", [causes.drive_off, causes.brake])
def test_rows_at_which_the_drive_is_off_are_left_out(trouble):
    case = trouble(4, NOISY)  # from 6 s to 12.7 s
    estimate = case.learn()
    assert estimate.trusted and case.error(estimate) < 0.01
    text = said(estimate, "no_effect")
    # Until the next goal comes, a drive that is off looks like one that is at rest.
    assert 5.9 < number("from t = #", text) < 7.6 and 11.2 < number("s to #", text) < 12.9


def test_a_drive_that_comes_on_again_after_a_checkpoint_counts_again(tmp_path):
    machine = replace(motor(0), step=0.005)
    plant = causes.Troubled(machine, NOISY, drive=lambda time, u: u * (not 14 < time < 44))
    log = run(machine, NOISY, 50, 0, plant)
    for part, times in ((log[:8400], r"s on,"), (log[8400:], r"s to 4[34]\.")):
        learner = Learner(2, 1)
        with closing(Checkpoint(tmp_path / "kept.json", learner.problem.config, learner)) as kept:
            learner.update(part.time, part.state, part.control, part.reference)
            estimate = learner.estimate()
            assert kept.save(learner) is None
        assert re.search(times, said(estimate, "no_effect"))
        assert estimate.trusted and machine.error(estimate) < 0.01


def test_a_drive_that_is_never_on_gives_no_cost():
    log = run(motor(0), NOISY, 5, 0, causes.Troubled(motor(0), NOISY, drive=lambda time, u: 0 * u))
    estimate = motor(0).learn(log)
    assert "No state answers to u1" in estimate.reason and np.isnan(estimate.w_q).all()


def test_rows_at_an_integrators_clamp_are_left_out():
    case = causes.clamped_integrator(0, NOISY)
    estimate = case.learn()
    assert estimate.trusted and case.error(estimate) < 0.04
    assert "integrates the error of x1 is clamped at" in said(estimate, "integrator_clamp")


def test_a_speed_with_no_sign_needs_its_sign_or_gives_a_rough_cost():
    case = causes.unsigned_speed(0, Faults())
    log = case.log[:500]
    text = said(replace(case, log=log).learn(), "unsigned_rate")
    assert "x2 has no sign" in text
    assert_right(refitted(case.mended.log[:500]), case.q)
    rough = refitted(log, state=["angle", re.search(r"write (\S+)", text)[1]])
    np.testing.assert_allclose(rough["w_q"], case.q, rtol=0.08)


def test_a_twist_in_the_bodys_frame_is_turned_by_the_expressions_that_are_given():
    case = causes.body_twist(1, NOISY)
    log, true = case.log[:800], case.mended.log[:800]
    yaw = np.angle((true.state[:, 2:] @ [1, 1j]) / (log.state[:, 2:] @ [1, 1j]))
    pose, twist = "/odom/pose/pose/", "/odom/twist/twist/linear/"
    names = [f"{pose}position/x", f"{pose}position/y", f"{twist}x", f"{twist}y"]
    columns = dict(zip(names, log.state.T, strict=True)) | {f"{pose}orientation/yaw": yaw}
    columns |= {"other": log.control[:, 1], "goal_y": log.reference[:, 1]}
    signals = {"control": ["torque", "other"], "reference": ["goal", "goal_y", "0", "0"]}
    result = refitted(log, columns, case.parameters, state=names, **signals)
    assert not result["trusted"] and result["findings"][0]["code"] == "twist_frame"
    assert number("turned by #", result["reason"]) == pytest.approx(yaw[0], abs=0.05)
    state = [*names[:2], *quoted(result["reason"])]
    assert_right(refitted(log, columns, case.parameters, state=state, **signals), case.q)


def test_a_small_motion_beside_a_large_one_is_no_twist():
    time = np.arange(2000) / 100
    (a, da), (b, db) = (
        (s * np.sin(w * time), s * w * np.cos(w * time)) for s, w in ((1, 2), (0.1, 3))
    )
    state = np.array([a, b, da, db, 0.07 * da + 0.05 * np.sin(time)]).T
    learner = Learner(5, 1)
    learner.update(time, state, a)
    record = learner.preprocessor.cutter.unfinished().record
    assert [*turned_rates(learner.problem, record, is_trusted=False)] == []


@pytest.mark.parametrize("seed", [0, 1], ids=["no goal", "a goal"])
def test_a_setpoint_is_no_command_but_the_drives_effort_is(seed):
    case = causes.planned_setpoints(seed, NOISY)
    estimate = replace(case, log=case.log[:800]).learn()
    assert "in signals.control, and its setpoint in" in said(estimate, "no_feedback")
    assert np.isnan(estimate.w_q).all()
    assert_right(refitted(case.mended.log[:800], {"goal": case.log.control[:800, 0]}), case.q)


def test_a_thinned_command_is_named_even_where_the_fit_looks_sound():
    case = causes.thinned_command(0, NOISY)
    estimate = replace(case, log=case.log[:2000]).learn()
    assert not estimate.trusted and "u1 is logged at 125 Hz" in said(estimate, "thinned_signal")
    assert_right(refitted(case.mended.log[:2000]), case.q)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("Motor", 2), ("Motor", 5), ("Integrator with no clamp", 0), ("Slow controller", 0)],
    ids=["friction", "a limit after the log", "integrator", "slow controller"],
)
def test_what_looks_like_a_trouble_raises_none(kind, seed):
    assert causes.false_alarms(kind, seed) == []


def test_a_disturbance_that_peaks_at_the_states_extreme_is_no_end_stop():
    estimate = motor(1).learn(run(motor(1), replace(NOISY, disturbance=0.03), 20, 1))
    assert said(estimate, "disturbance") and not said(estimate, "state_limit")


def test_a_misfit_with_no_known_cause_says_so_and_gives_no_advice_by_default():
    def stop(time, before, state, seconds):  # a spring that comes and goes
        state[1] -= seconds * 150 * state[0] * np.sin(5 * time)

    log = run(motor(0), NOISY, 6, 0, causes.Troubled(motor(0), NOISY, stop=stop))
    estimate = motor(0).learn(log)
    assert "No cause is known. The tests found no sign of an end stop" in estimate.reason
    assert not re.search("Keep recording|[Aa]dd the missing", estimate.reason)
