"""The closed loop's poles, response, residuals and replay, against scipy and plain simulations."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks.loop_agents import Faults, motor, run
from irl_ros.core.closed_loop.cycle import Cycle
from irl_ros.core.closed_loop.replay import Replay
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.rate_filter import RateFilter
from irl_ros.core.elements.saturation import Saturation
from irl_ros.core.elements.structure import Structure
from irl_ros.core.preprocess.record import Record

MOTOR, STEP = motor(0), 0.01
FLOW, DRIVE = signal.cont2discrete((MOTOR.a, MOTOR.b, np.eye(2), np.zeros((2, 1))), STEP)[:2]
LIMIT = 0.4 * MOTOR.gain[0, 0] * MOTOR.moves[0]


def cycle_with(*elements):
    """Return the true motor's cycle."""
    policy, structure = MOTOR.learner().controller, Structure().with_elements(elements)
    coefficients = np.hstack([np.zeros((2, 1)), MOTOR.a, MOTOR.b])
    return Cycle(policy, structure, coefficients, MOTOR.gain.T, np.zeros(3), STEP, STEP)


def record_of(log):
    values = np.column_stack([log.state, log.control, log.reference]).T
    true = np.ones(len(log.time), bool)
    return Record(values, 2, log.time, true, true, log.time == 0, true)


@cache
def learned(faults):
    return MOTOR.learn(run(MOTOR, faults, 12, 0)).model


def test_the_poles_under_a_delay_are_those_of_the_loop_with_a_queue_of_commands():
    queued = np.zeros((4, 4))  # x, and the commands of two rows and of one row ago
    queued[:2, :3], queued[2, 3], queued[3, :2] = np.hstack([FLOW, DRIVE]), 1, -MOTOR.gain
    cycle = cycle_with(Actuator((0.0,), delay=2 * STEP))
    found = np.exp(cycle.poles() * STEP)
    np.testing.assert_allclose(np.poly(found[np.abs(found) > 1e-9]), np.poly(queued), atol=1e-9)
    designed = np.poly(MOTOR.a - MOTOR.b @ MOTOR.gain)
    np.testing.assert_allclose(np.poly(cycle.designed_poles()), designed)
    assert cycle.delay == pytest.approx(2 * STEP)


def test_the_response_is_that_of_the_sampled_plant_behind_the_delay():
    top, bottom = signal.ss2tf(FLOW, DRIVE, MOTOR.gain, [[0]])
    angles = np.geomspace(0.01, 3, 12)
    z, plain = np.exp(1j * angles), signal.freqz(top[0], bottom, angles)[1]
    found = cycle_with(Actuator((0.0,), delay=3 * STEP)).response(z)[:, 0, 0]
    np.testing.assert_allclose(found, plain / z**3, rtol=1e-8)


def test_each_pole_is_a_root_of_one_plus_the_response():
    cycle = cycle_with(Actuator((0.0,), delay=0.013), RateFilter(1, None, kind="first", lag=0.01))
    z = np.exp(cycle.poles() * STEP)
    z = z[np.abs(z) > 0.3]
    assert len(z) > 2
    np.testing.assert_allclose(cycle.response(z)[:, 0, 0], -1, atol=1e-6)


@pytest.mark.parametrize(
    ("faults", "elements", "tolerance"),
    [
        ({}, [], 1e-9),
        ({"delay": 0.013, "lag": 0.02}, [Actuator((0.0,), 0.013, 0.02)], 1e-4),
        ({"filter": 0.02}, [RateFilter(1, None, kind="first", lag=0.02)], 1e-9),
        ({"limit": 0.4}, [Saturation(0, True, -LIMIT, LIMIT)], 1e-9),
    ],
)
def test_stepping_gives_the_positions_of_an_independent_simulation(faults, elements, tolerance):
    log, cycle = run(MOTOR, Faults(**faults, noise=0), 3, 0), cycle_with(*elements)
    now, positions = cycle.at_rest(np.zeros((2, 1)), np.zeros((1, 1))), []
    for goal in log.reference[:, :, None]:
        positions.append(now[0, 0])
        now = cycle.advanced(now, goal, goal, np.zeros((1, 1)))
    assert np.ptp(positions) > 0.1
    np.testing.assert_allclose(positions, log.state[:, 0], atol=tolerance)


@pytest.mark.parametrize("limit", [np.inf, 0.4])
def test_a_learned_loop_replays_and_explains_a_log_that_it_has_not_seen(limit):
    faults = Faults(delay=0.013, limit=limit, noise=0)
    model, log = learned(faults), run(MOTOR, faults, 8, 1)
    replay = model.simulate(record_of(log))
    assert np.isfinite(replay.replayed).mean() > 0.95
    assert np.nanmax(np.abs(replay.replayed[0] - log.state[:, 0])) < 1e-3
    rows = model.residuals(record_of(log))
    left, whole = (np.sum(own**2 * rows.weights, axis=1) for own in (rows.residual, rows.observed))
    assert np.all(left < 1e-3**2 * whole)


def test_another_gain_shows_in_the_policys_residual_alone():
    faults = Faults(delay=0.013, noise=0)
    log = run(replace(MOTOR, q=MOTOR.q * [2, 1]), faults, 8, 1)
    rows = learned(faults).residuals(record_of(log))
    expected = (log.control + (log.state - log.reference) @ MOTOR.gain.T)[:-1, 0]
    assert np.std(expected) > 0.05
    np.testing.assert_allclose(rows.residual[2], expected - expected.mean(), atol=1e-3)
    assert np.abs(rows.residual * rows.weights)[1].max() < 1e-3 * np.abs(rows.observed[1]).max()


def test_a_score_is_the_share_of_the_variance_that_the_replay_gives():
    wave = np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    logged = np.array([wave, wave, 0 * wave])
    scores = Replay(np.arange(100.0), logged, logged * [[1], [0.5], [1]], 0 * logged).scores
    np.testing.assert_allclose(scores, [1, 0.75, np.nan])
