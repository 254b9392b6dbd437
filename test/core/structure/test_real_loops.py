"""Loops with faults that nobody declared. The truth is the Q that the gain was designed for."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.agents import equations
from benchmarks.controllers import outcome
from benchmarks.loop_agents import MACHINES, LinearPlant, motor, run
from benchmarks.loop_mixtures import mixture
from benchmarks.loops import QUIET, cases
from benchmarks.problems import random_problem

MOTOR = motor(0)
TOLERANCES = {
    "Delay": 0.02,
    "Command a row late": 0.02,
    "Filtered rates": 0.02,
    "Limit": 0.02,
    "Every fourth cycle logged": 0.03,
    "The same, with steps between rows": 0.03,
    "Lag and delay": 0.05,
    "Delay, lag, filter and limit": 0.05,
    "Differenced encoder": 0.08,
    "Delay and a slow disturbance": 0.08,
    "Friction": 0.15,
}


def learned(seconds=15, parameters=None, **faults):
    return MOTOR.learn(run(MOTOR, replace(QUIET, **faults), seconds, 0), parameters)


@pytest.mark.parametrize(
    ("plant", "case"),
    [("Motor", case) for case in TOLERANCES]
    + [(plant, "Delay, lag, filter and limit") for plant in ("Gantry", "Cart-pole")],
)
def test_a_fault_is_found_and_leaves_the_designers_cost(plant, case):
    machine = MACHINES[plant](1)
    faults = cases(machine)[case]
    estimate = machine.learn(run(machine, faults, 20, 1))
    assert machine.error(estimate) < TOLERANCES[case]
    assert (estimate.trusted, estimate.changes) == (True, ())
    late = faults.delay + faults.lag - faults.rows_late * machine.step
    assert estimate.loop["delay"] + estimate.loop["lag"] == pytest.approx(late, abs=0.002)
    assert estimate.replay[0] > 0.98


@pytest.mark.parametrize(("seed", "friction", "seconds"), [(476, 0.06, 30), (623, 0.1, 20)])
def test_steps_that_all_start_from_rest_feign_no_delay(seed, friction, seconds):
    machine = MACHINES["Gantry"](seed)
    estimate = machine.learn(run(machine, replace(QUIET, friction=friction), seconds, seed))
    assert estimate.loop["delay"] == 0
    assert "delays" not in estimate.loop
    assert machine.error(estimate) < 0.01


def test_a_clean_loop_has_no_fault():
    estimate = learned()
    assert {key: value for key, value in estimate.loop.items() if "_std" not in key} == {
        "delay": 0,
        "lag": 0,
        "filter": 0,
    }
    assert MOTOR.error(estimate) < 0.001
    assert np.all(estimate.replay > 0.999)


def test_each_fault_is_reported_at_its_size():
    typical = MOTOR.gain[0, 0] * MOTOR.moves[0]
    loop = learned(filter=0.012, limit=0.4, friction=0.03).loop
    assert loop["filter"] == pytest.approx(0.012, rel=0.1)
    assert (loop["min"]["u1"], loop["max"]["u1"]) == pytest.approx((-0.4 * typical, 0.4 * typical))
    assert loop["friction"]["x2"] == pytest.approx(0.03 * typical * MOTOR.b[1, 0], rel=0.1)
    assert learned(encoder=2e-4, noise=0).loop["encoder_step"]["x1"] == pytest.approx(2e-4)


@pytest.mark.parametrize("after_log", [False, True])
@pytest.mark.parametrize(("name", "size"), [("deadband", 0.1), ("rate_limit", 0.3), ("limit", 0.4)])
def test_the_command_is_shaped_on_either_side_of_the_log(name, size, after_log):
    estimate = learned(after_log=after_log, **{name: size})
    assert MOTOR.error(estimate) < 0.02
    value = size * MOTOR.gain[0, 0] * MOTOR.moves[0] / (MOTOR.step if name == "rate_limit" else 1)
    assert estimate.loop["max" if name == "limit" else name] == {
        "u1": pytest.approx(value, rel=0.05)
    }


@pytest.mark.parametrize("after_log", [False, True])
def test_a_declared_rate_limit_is_a_clip(after_log):
    rate = 0.3 * MOTOR.gain[0, 0] * MOTOR.moves[0] / MOTOR.step
    estimate = learned(8, {"control.rate_limit": rate}, after_log=after_log, rate_limit=0.3)
    assert MOTOR.error(estimate) < 0.02
    assert estimate.loop["rate_limit"]["u1"] == pytest.approx(rate, rel=0.05 * after_log)


def test_the_states_may_come_in_any_order_or_mixture():
    log = run(MOTOR, replace(QUIET, delay=0.015, filter=0.01), 15, 0)
    swapped = replace(log, state=log.state[:, ::-1], reference=log.reference[:, ::-1])
    assert MOTOR.learn(swapped).w_q == pytest.approx(MOTOR.q[::-1], rel=0.02)
    log, mixing = run(MOTOR, replace(QUIET, delay=0.015), 15, 0), np.array([[1, 0.3], [-2, 0.1]])
    mixed = MOTOR.learn(replace(log, state=log.state @ mixing, reference=log.reference @ mixing))
    assert mixed.loop["delay"] == pytest.approx(0.015, abs=5e-4)
    assert mixed.theta["b1_1"] == pytest.approx((MOTOR.b.T @ mixing)[0, 0], rel=0.01)


def test_a_declared_delay_is_taken_as_true():
    loop = learned(delay=0.015, parameters={"control.delay": 0.012, "control.lag": 0}).loop
    assert (loop["delay"], loop["delay_std"], loop["lag"]) == (0.012, 0, 0)


def test_a_right_model_is_not_blamed_for_the_loop():
    told = {"dynamics.equations": equations(MOTOR.a, MOTOR.b)}
    estimate = learned(delay=0.015, filter=0.01, parameters=told)
    assert estimate.trusted
    assert estimate.loop["delay"] == pytest.approx(0.015, abs=5e-4)


@pytest.mark.parametrize("delay", [0, 0.015])
def test_a_model_with_twice_the_gain_is_not_trusted(delay):
    told = {"dynamics.equations": equations(MOTOR.a, 2 * MOTOR.b)}
    estimate = learned(delay=delay, parameters=told)
    assert not estimate.trusted
    assert "given model does not fit" in estimate.reason[:80]
    (measured,) = (item for item in estimate.alternatives if item["reading"] == "measured")
    assert measured["w_q"] == pytest.approx(MOTOR.q, rel=0.02)


@pytest.mark.statistical
def test_a_change_of_the_agent_is_told_from_a_fault_of_the_loop():
    new, faults = replace(MOTOR, q=MOTOR.q * [3, 1]), replace(QUIET, delay=0.015, filter=0.01)
    learner = MOTOR.learner()
    for seed, machine in enumerate((MOTOR, new)):
        log = run(machine, faults, 30, seed)
        learner.update(log.time + 31 * seed, log.state, log.control, log.reference)
    estimate = learner.estimate()
    assert estimate.changes == pytest.approx([31], abs=2)
    assert new.error(estimate) < 0.02


@pytest.mark.statistical
def test_a_long_run_with_faults_shows_no_change():
    estimate = learned(seconds=150, delay=0.012, lag=0.01, filter=0.01, limit=0.5)
    assert (estimate.trusted, estimate.changes) == (True, ())
    assert MOTOR.error(estimate) < 0.02


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.statistical
def test_the_intervals_hold_under_a_mixture_of_faults(seed):
    machine, _, log = mixture(seed)
    estimate = machine.learn(log)
    assert np.all(np.abs(estimate.w_q - machine.q) < 3 * estimate.w_q_std)


def test_the_replay_scores_what_a_plain_simulation_would():
    quiet = run(MOTOR, replace(QUIET, delay=0.015), 30, 0)
    pushed = run(MOTOR, replace(QUIET, delay=0.015, disturbance=0.15), 30, 0)
    expected = 1 - np.mean((pushed.state - quiet.state) ** 2, axis=0) / pushed.state.var(axis=0)
    assert 1 - MOTOR.learn(pushed).replay == pytest.approx(1 - expected, rel=0.25)


def test_a_swing_far_from_the_goal_under_another_controller_is_left_out():
    log, wild = run(MOTOR, replace(QUIET, delay=0.015), 15, 0), np.arange(500) * 0.01
    learner = MOTOR.learner({"policy.when": "abs(x1) < 2"})
    swing = np.column_stack([6 + np.sin(3 * wild), 3 * np.cos(3 * wild)])
    learner.update(wild - 6, swing, np.sign(swing[:, 1:]), np.zeros(2))
    learner.update(log.time, log.state, log.control, log.reference)
    estimate = learner.estimate()
    assert MOTOR.error(estimate) < 0.01
    assert estimate.replay[0] > 0.99


def test_each_input_may_have_its_own_delay():
    machine = MACHINES["Gantry"](0)
    estimate = machine.learn(run(machine, replace(QUIET, delay=0.004, skew=1), 20, 0))
    assert estimate.loop["delays"] == pytest.approx({"u1": 0.004, "u2": 0.014}, abs=2e-4)
    assert machine.error(estimate) < 0.01
    assert np.all(estimate.replay > 0.999)


class Dragged(LinearPlant):
    def advance(self, command, force, seconds):
        for _ in range(10):
            speed = self.state[1]
            super().advance(command, force - 0.012 * speed * abs(speed), seconds / 10)


def test_drag_that_the_linear_model_lacks_widens_the_deviations_until_it_is_given():
    log = run(MOTOR, QUIET, 20, 0, Dragged(MOTOR, QUIET, MOTOR.step, np.zeros(1)))
    estimate = MOTOR.learn(log)
    assert "not be linear in x2" in estimate.warnings[0]
    assert np.all(np.abs(estimate.w_q - MOTOR.q) < 3 * estimate.w_q_std)
    given = MOTOR.learn(log, {"dynamics.equations": ["x2", "a*x2 + b*u1 + c*x2*abs(x2)"]})
    assert given.theta["c"] == pytest.approx(-0.012 * MOTOR.b[1, 0], rel=0.02)
    assert given.theta["a"] == pytest.approx(MOTOR.a[1, 1], rel=0.02)


def test_the_replay_keeps_to_declared_limits():
    limit = 0.4 * MOTOR.gain[0, 0] * MOTOR.moves[0]
    estimate = learned(limit=0.4, parameters={"control.min": -limit, "control.max": limit})
    assert np.all(estimate.replay > 0.999)


def test_pulses_across_a_deadband_are_no_spikes():
    estimate = learned(seconds=36, deadband=0.12, noise=0)
    width = 0.12 * MOTOR.gain[0, 0] * MOTOR.moves[0]
    assert estimate.loop["deadband"]["u1"] == pytest.approx(width, rel=0.005)
    assert MOTOR.error(estimate) < 1e-4


def test_the_deviations_cover_a_term_that_the_law_lacks():
    log = run(MOTOR, QUIET, 15, 0)
    extra = 0.01 * log.state[:, 1:] ** 3
    told = {"dynamics.equations": equations(MOTOR.a, MOTOR.b)}
    estimate = MOTOR.learn(replace(log, control=log.control + extra), told)
    assert not estimate.trusted
    assert np.all(np.abs(estimate.w_u.T - MOTOR.gain) < 3 * estimate.w_u_std.T)


def test_a_pendulum_that_only_its_limit_excites_gets_no_false_confidence():
    a, b, q = np.array([[0, 1], [15.0, 0]]), np.array([[0], [3.0]]), np.array([100.0, 10])
    machine, random = replace(MOTOR, a=a, b=b, q=q), np.random.default_rng(0)
    learner, gain = machine.learner(), machine.gain
    for _ in range(20):
        state, rows = random.uniform(-0.3, 0.3, 2), []
        for _ in range(150):
            seen = state + 1e-3 * random.standard_normal(2)
            rows.append([*seen, push := np.clip(-gain[0] @ seen, -2, 2)])
            for _ in range(4):
                halfway = np.sin(state[0] + 0.0025 * state[1])
                change = 0.005 * (15 * halfway + 3 * push)
                state = state + np.array([0.005 * (state[1] + change / 2), change])
        learner.update(np.arange(150) * 0.02, *np.hsplit(np.array(rows), [2]))
    estimate = learner.estimate()
    assert np.all(np.abs(estimate.w_q - q) < 2.5 * estimate.w_q_std)


def test_a_step_in_the_last_rows_is_not_mended_into_a_fault():
    # In this run the goal steps just before the end, which looks like a spike.
    error, scores, trusted = outcome("Logged integrator, under a load", 100_006)
    assert trusted and error < 0.002 and scores.max() < 3


def test_a_search_that_runs_away_on_unexcited_data_raises_nothing():
    # In this run the plant's unknowns pass 1e100, and the next step is not a number.
    problem = random_problem("unexcited", 300_011)
    estimate = problem.agent.learn(problem.log)
    assert estimate.status == "uninformative" and not estimate.trusted


@pytest.mark.parametrize("seed", [300019, 300053])
def test_a_slow_log_that_a_lag_hides_is_in_the_standard_errors(seed):
    machine, faults, log = mixture(seed)
    assert faults.lag > 0
    assert faults.cycles > 1
    estimate = machine.learn(log)
    assert np.all(np.abs(estimate.w_q - machine.q) < 3 * estimate.w_q_std)
