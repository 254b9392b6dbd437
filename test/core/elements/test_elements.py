"""What each element does to the signals, against a closed form, scipy or a plain simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.loop_agents import Faults, motor, run
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.catalogue import ELEMENTS, declared_structure
from irl_ros.core.elements.deadband import Deadband
from irl_ros.core.elements.encoder import encoder_step
from irl_ros.core.elements.hold import held_filters, moments
from irl_ros.core.elements.pairs import logged_pairs
from irl_ros.core.elements.rate_filter import RateFilter
from irl_ros.core.elements.rate_limit import RateLimit
from irl_ros.core.elements.rate_sensor import RateSensor
from irl_ros.core.elements.saturation import Saturation
from irl_ros.core.elements.shift import Shift
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.filters import Filter
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.residuals import Residuals
from irl_ros.core.structure.attempt import Attempt

MOTOR, STEP = motor(0), 0.01
NOISE = np.random.default_rng(0).normal(size=400)
RAMP = np.arange(400.0)


def record_of(time, state, control, reference):
    values, true = np.column_stack([state, control, reference]).T, np.ones(len(time), bool)
    return Record(values, state.shape[1], time, true, true, time == time[0], true)


def behind(element, position=0 * RAMP, rate=0 * RAMP, command=0 * RAMP):
    """Return what the element makes of one joint's signals."""
    state = np.column_stack([position, rate])
    record = record_of(STEP * RAMP, state, command, 0 * state)
    return Passage(record).through(Structure((element,)), element.site.faces_policy)


def finely_simulated(ticks, command, delay, lag):
    """Return the input's mean and first moment over each interval. Times are in fine steps."""
    felt = np.repeat(command[:-1], np.diff(ticks))
    felt = np.append(np.full(delay, felt[0]), felt)
    if lag:
        pole = np.exp(-1 / lag)
        felt = felt[0] + signal.lfilter([(1 - pole) / 2] * 2, [1, -pole], felt - felt[0])
    parts = np.split(felt, ticks)[1:-1]
    tilts = [np.mean(part * ((np.arange(len(part)) + 0.5) / len(part) - 0.5)) for part in parts]
    return [part.mean() for part in parts], tilts


@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (1370, 0), (0, 2000), (400, 800)])
def test_the_actuators_moments_are_those_of_a_fine_simulation(delay, lag):
    uneven = np.append(0, np.cumsum(np.random.default_rng(0).integers(700, 1300, 40)))
    command, fine = NOISE[None, :41], 1e-5
    found = np.vstack(moments(uneven * fine, command, 0 * command, delay * fine, lag * fine))
    np.testing.assert_allclose(found, finely_simulated(uneven, command[0], delay, lag), atol=1e-5)
    found = [own(command[0])[:-1] for own in held_filters(delay / 1000, lag / 1000)]
    expected = finely_simulated(1000 * np.arange(41), command[0], delay, lag)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_limiting_a_whole_command_is_limiting_it_step_by_step():
    command = np.cumsum(NOISE)
    last, stepped = command[0], []
    for value in command:
        last = min(max(value, last - 0.7), last + 0.7)
        stepped.append(last)
    np.testing.assert_allclose(behind(RateLimit(0, False, 70), command=command).input[0], stepped)
    clipped = behind(Saturation(0, False, low=-2, limit=5), command=3 * NOISE).input[0]
    np.testing.assert_allclose(clipped, np.clip(3 * NOISE, -2, 5))


@pytest.mark.parametrize(("shrinks", "expected"), [(True, [-2, 0, 1]), (False, [-3, 0, 2])])
def test_a_deadband_ignores_small_commands(shrinks, expected):
    band = Deadband(0, False, 1.0, shrinks)
    assert list(band.shaped(np.array([-3, 0.5, 2]), np.ones(2))) == expected


def test_a_limit_before_the_log_only_keeps_its_rows_from_the_policy():
    command = np.clip(NOISE, -1, 1)
    signals = behind(Saturation(0, True, -1, 1), command=command)
    np.testing.assert_array_equal(signals.on_policy[:-1], np.abs(NOISE[:-1]) < 1)
    np.testing.assert_array_equal(signals.input[0], command)


def test_a_shift_gives_the_policy_an_earlier_state_and_no_row_that_lacks_one():
    signals = behind(Shift(2, STEP, "commands", (0, 1)), position=NOISE)
    np.testing.assert_allclose(signals.seen[0, 2:], NOISE[:-2], atol=1e-12)
    assert signals.on_policy[:4].tolist() == [False, False, True, True]


def test_an_unlogged_rate_is_the_filtered_backward_difference():
    seen = behind(RateFilter(1, 0, kind="first", lag=2.5 * STEP), position=NOISE).seen[1]
    difference = np.diff(NOISE, prepend=NOISE[0]) / STEP
    np.testing.assert_allclose(seen, signal.lfilter([1], [3.5, -2.5], difference), atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "rows", "shape"),
    [("first", -0.3, ()), ("first", 4, ()), ("biquad", 4, (-0.5, 0.2, 0.6)), ("mean", 3.2, ())],
)
def test_a_rates_filter_delays_a_ramp_by_its_lag(kind, rows, shape):
    element = RateFilter(1, None, kind=kind, lag=rows * STEP, biquad=shape)
    assert behind(element, rate=RAMP).seen[1, 200] == pytest.approx(200 - rows)


def test_a_sensors_first_order_filter_is_undone():
    true = NOISE - NOISE[0]
    logged = signal.lfilter([1], [3.5, -2.5], true)
    found = behind(RateSensor(1, 0, lag=2.5 * STEP, order=1), rate=logged).state[1]
    np.testing.assert_allclose(found, true, atol=1e-12)


def test_a_filter_runs_steps_and_responds_as_scipys_does():
    own = Filter((0.2, 0.3), (2.0, -1.2, 0.4), delay=2) * Filter.low_pass(1.5)
    top, bottom = [0, 0, 0.2, 0.3], np.convolve([2.0, -1.2, 0.4], [2.5, -1.5])
    values = NOISE - NOISE[0]
    expected = signal.lfilter(top, bottom, values)
    np.testing.assert_allclose(own(values), expected, atol=1e-12)
    memory = np.zeros((own.order, 1))
    for value, wanted in zip(values[:20], expected, strict=False):
        output, memory = own.stepped(np.array([value]), memory)
        assert output == pytest.approx([wanted])
    angles, response = signal.freqz(top, bottom, 16)
    np.testing.assert_allclose(own.response(np.exp(1j * angles)), response)
    assert own.group_delay == pytest.approx(signal.group_delay((top, bottom), [0.0])[1][0])


@pytest.mark.parametrize("is_derived", [False, True])
def test_the_true_plant_leaves_no_residual_behind_its_actuator(is_derived):
    record = record_of(*vars(run(MOTOR, Faults(delay=0.013, lag=0.02, noise=0), 6, 0)).values())
    policy = MOTOR.learner({"dynamics.equations": ["x2", "a*x2 + b*u1"]}).controller
    elements = Actuator((0.0,), 0.013, 0.02), RateSensor(1, 0, is_derived=is_derived)
    layout = Layout(policy, Structure().with_elements(elements), STEP)
    theta = np.array([MOTOR.a[1, 1], MOTOR.b[1, 0]])
    parameters = layout.packed(theta, MOTOR.gain.T, np.zeros((2, 1)))
    rows = Residuals.of(layout, Passage(record), parameters, np.zeros(3))
    acceleration = np.abs(np.diff(record.state[1])).max() / STEP
    assert rows.weights[1].mean() > 0.9
    assert np.abs(rows.residual * rows.weights).max() < 2e-3 * acceleration


def pairs_of(log):
    policy, record = MOTOR.learner().controller, record_of(*vars(log).values())
    return logged_pairs(Attempt(policy, record, declared_structure(policy.problem)))


@pytest.mark.parametrize(
    ("faults", "late"), [({}, 0), ({"filter": 0.02}, 0.02), ({"encoder": 1e-5}, 0.005)]
)
def test_a_rate_is_paired_with_its_position_and_timed(faults, late):
    log = run(MOTOR, Faults(**faults, smooth=True, noise=0), 20, 0)
    (pair,) = pairs_of(log)
    assert (pair.position, pair.rate) == (0, 1)
    assert pair.lag == pytest.approx(late, abs=5e-4)
    assert not pairs_of(replace(log, state=log.state * [1, 57.3]))


def test_an_encoders_step_is_not_the_last_written_digit():
    angle = np.sin(np.linspace(0, 20, 5000))
    assert encoder_step(np.round(angle / 3e-3) * 3e-3) == pytest.approx(3e-3)
    assert encoder_step(angle.round(6)) == encoder_step(angle) == 0


def test_each_kind_has_a_name_of_its_own_for_checkpoints():
    assert len({kind.name for kind in ELEMENTS}) == len(ELEMENTS)
