"""The sums and the search give one answer: with a delay or not, however long or large the log."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from benchmarks.agents import SERVO, Log
from benchmarks.loop_agents import chain, motor, run
from benchmarks.loops import QUIET

pytestmark = pytest.mark.statistical

MOTOR = motor(3)
DELAYED = replace(QUIET, delay=0.015)


def scores(estimate, truth):
    return np.abs(estimate.w_q - truth) / estimate.w_q_std


def test_a_declared_delay_is_as_exact_as_one_that_is_found():
    log = run(MOTOR, DELAYED, 30, 0)
    found, told = MOTOR.learn(log), MOTOR.learn(log, {"control.delay": 0.015})
    assert told.trusted and np.all(scores(told, MOTOR.q) < 4)
    assert np.all(told.w_q_std < 1.1 * found.w_q_std)


def changed_under_a_delay(later):
    """One run without a pause, so that only the fit can show the change."""
    first, second = run(MOTOR, DELAYED, 30, 0), run(later, DELAYED, 30, 1)
    learner = MOTOR.learner()
    for start, log in ((0, first), (30, second)):
        learner.update(log.time + start, log.state, log.control, log.reference)
    return learner.estimate()


def test_a_small_retune_is_found_under_a_delay():
    later = replace(MOTOR, q=MOTOR.q * [1.04, 1])
    estimate = changed_under_a_delay(later)
    assert estimate.trusted and estimate.changes == pytest.approx([30], abs=2)
    assert later.error(estimate) < 0.001


def test_a_payload_is_found_under_a_delay():
    later = replace(MOTOR, b=0.8 * MOTOR.b)
    estimate = changed_under_a_delay(later)
    assert estimate.trusted and estimate.changes == pytest.approx([30], abs=2)
    assert estimate.theta["b2_1"] == pytest.approx(later.b[1, 0], rel=0.001)


def test_under_a_delay_sixteen_times_the_rows_give_far_smaller_errors():
    log, learner, estimates = SERVO.run(960, 5, delay=4).noisy(1e-3, 1e-3, 5), SERVO.learner(), []
    for part in (log[:30_000], log[30_000:]):
        learner.update(*vars(part).values())
        estimates.append(learner.estimate())
    short, long = estimates
    assert np.all(long.w_q_std < 0.4 * short.w_q_std)
    assert long.theta_std["theta3"] < 0.4 * short.theta_std["theta3"]
    assert long.trusted and np.all(scores(long, SERVO.q) < 4)
    assert abs(long.theta["theta3"] - SERVO.b[1, 0]) < 4 * long.theta_std["theta3"]


def test_under_a_slow_disturbance_a_long_log_is_more_precise_than_a_short_one():
    short, long = (faults.drift(0, seconds).learn() for seconds in (30, 480))
    assert np.all(long.w_q_std < 0.4 * short.w_q_std)
    assert np.all(scores(long, SERVO.q) < 4)


def test_a_delay_is_found_among_more_than_300_entries_of_a_and_b():
    machine = chain(0, 8)
    estimate = machine.learn(run(machine, DELAYED, 30, 0))
    assert machine.a.size + machine.b.size > 300
    assert estimate.loop["delay"] == pytest.approx(0.015, rel=0.01)
    assert estimate.trusted and machine.error(estimate) < 0.005


def test_snapshots_that_get_different_logs_find_their_own_delays():
    learner = MOTOR.learner()
    for delay, snapshot in [(delay, learner.snapshot()) for delay in (0.005, 0.02)]:
        snapshot.update(*vars(run(MOTOR, replace(QUIET, delay=delay), 15, 0)).values())
        assert snapshot.estimate().loop["delay"] == pytest.approx(delay, rel=0.01)
    assert learner.estimate().status == "waiting"


def test_the_cuts_of_a_delayed_log_do_not_change_its_estimate():
    log = SERVO.run(70, delay=4).noisy(1e-3, 1e-3, 0)
    learner = SERVO.learner()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(log.time), 9))
    for start, stop in zip([0, *cuts], [*cuts, len(log.time)], strict=True):
        learner.update(*vars(log[start:stop]).values())
        learner.estimate(search=stop % 3 == 0)
    assert learner.estimate().to_dict() == SERVO.learn(log).to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("state", [["x", "v"], ["x", "rate(x1)"]])
@pytest.mark.parametrize("seed", range(3))
def test_a_controller_on_a_timer_of_its_own_raises_nothing(state, seed):
    """Each command answers a state that is a random few rows old, and is held for five."""
    log, random = SERVO.run(8, seed), np.random.default_rng(seed)
    answered = np.repeat(np.arange(0, 4000, 5) - random.integers(0, 3, 800), 5).clip(0)
    stale = Log(log.time, log.state, log.control[answered], log.reference)
    result = SERVO.learn(stale, {"signals.state": state}).to_dict()
    assert not json.loads(json.dumps(result, allow_nan=False))["trusted"]
