"""A shifted or filtered policy gives its gain, and one that is not modelled is never trusted."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks import policies
from benchmarks.departures import (
    CableSpring,
    Cascade,
    Departure,
    Drag,
    FadingTorque,
    FlexibleMode,
    GainByError,
    LeakyIntegrator,
    MedianRate,
    Observer,
    OneWayBoost,
    Scheduled,
    SmoothedStates,
    Squash,
    simulate,
)
from benchmarks.loop_agents import Faults, motor, run
from benchmarks.policies import FilteredCommand, Shifted, SmoothedGoal, gain_error
from benchmarks.surprises import noisy_mixture, steps, surprise
from benchmarks.uses import in_stages
from irl_ros import Learner

pytestmark = pytest.mark.statistical

MOTOR = motor(0)
# Of the position and the rate: about 0.3 % of each one's RMS.
NOISE = np.array([1e-3, 2e-3])


class Backlash(Departure):
    """The plant's input stays where it is until the command drags it."""

    width, _input = 0.1, 0.0

    def apply(self, command, state):
        self._input = np.clip(self._input, command - self.width / 2, command + self.width / 2)
        return self._input


class Operator(Departure):
    """Acts on what it saw some rows ago, with an unsteady hand."""

    def __init__(self, machine, random, rows, tremor):
        super().__init__(machine, random)
        self._planned, self._random, self._tremor = [np.zeros(1)] * rows, random, tremor

    def command(self, state, goal):
        self._planned.append(super().command(state, goal))
        return self._planned.pop(0) + self._tremor * self._random.standard_normal(1)


def logged(kind=Departure, *arguments, machine=MOTOR, seconds=15, noise=NOISE):
    """Return the log of steps under this departure. The controller sees the noise."""
    random = np.random.default_rng(0)
    reference = steps(machine, round(seconds / machine.step), random)
    departure = kind(machine, random, *arguments)
    seen_noise = noise * random.standard_normal(reference.shape)
    return departure.record(simulate(departure, reference, seen_noise))


def codes(estimate):
    return {finding.code for finding in estimate.findings}


def assert_right_and_trusted(estimate):
    assert gain_error(estimate, MOTOR.gain) < 0.01
    assert estimate.w_q == pytest.approx(MOTOR.q, rel=0.03)
    assert (estimate.trusted, estimate.verdicts["policy"]) == (True, "sound")


def test_a_plain_policy_is_sound_with_no_shift_and_no_filter():
    estimate = MOTOR.learn(logged())
    assert_right_and_trusted(estimate)
    assert not {"shifts", "rows_late", "command_filter", "goal_filter"} & set(estimate.loop)


@pytest.mark.parametrize(("part", "name"), [("Goal", "xd1"), ("One position", "x1")])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_late_signal_is_reported_and_allowed_for(part, name, rows):
    estimate = MOTOR.learn(logged(Shifted, part, rows))
    assert_right_and_trusted(estimate)
    assert estimate.loop["shifts"] == {name: rows}
    assert "shifted_signal" in codes(estimate)


def test_a_row_may_hold_an_action_and_the_state_after_it():
    estimate = MOTOR.learn(logged(Shifted, "Whole state", -1))
    assert_right_and_trusted(estimate)
    assert estimate.loop["shifts"] == {"x1": -1, "x2": -1}


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [([0.4], [1, -0.6]), ([1.5, -0.8], [1, -0.3]), signal.iirnotch(15, 2, fs=100)],
    ids=["low-pass", "lead", "notch"],
)
def test_a_filter_on_the_command_is_reported_and_allowed_for(numerator, denominator):
    estimate = MOTOR.learn(logged(FilteredCommand, lambda *_: (numerator, denominator)))
    assert_right_and_trusted(estimate)
    found = estimate.loop["command_filter"]
    response = signal.freqz(found["numerator"], found["denominator"])[1]
    assert response == pytest.approx(signal.freqz(numerator, denominator)[1], abs=0.01)
    assert "policy_filter" in codes(estimate)


def test_a_smoothed_goal_is_reported_and_allowed_for():
    estimate = MOTOR.learn(logged(SmoothedGoal))
    assert_right_and_trusted(estimate)
    assert 0.03 < estimate.loop["goal_filter"]["delay"] < 0.2


def test_a_slow_operator_with_an_unsteady_hand_gives_the_gain_and_the_reaction_time():
    gentle = replace(MOTOR, b=MOTOR.b / 8, q=np.array([2, 0.3]), step=0.02, interval=4)
    estimate = gentle.learn(logged(Operator, 10, 0.03, machine=gentle, seconds=60))
    assert gain_error(estimate, gentle.gain) < 0.05
    assert estimate.loop["rows_late"] == pytest.approx(10, abs=0.5)
    assert estimate.verdicts["policy"] == "sound"


def test_backlash_is_reported_and_allowed_for():
    estimate = MOTOR.learn(logged(Backlash))
    assert_right_and_trusted(estimate)
    assert estimate.loop["backlash"] == pytest.approx({"u1": Backlash.width}, rel=0.1)


def test_an_observer_is_rejected_as_memory():
    estimate = MOTOR.learn(logged(Observer))
    assert (estimate.trusted, estimate.verdicts["policy"]) == (False, "rejected")
    assert "policy_memory" in codes(estimate)


def test_logging_what_the_observer_gave_the_gain_is_a_remedy():
    class Published(Observer):
        def command(self, state, goal):
            seen = self._predicted + self._correction @ (state - self._predicted)[: self.axes]
            command, state[:] = super().command(state, goal), seen  # which is the log's row
            return command

    estimate = MOTOR.learn(logged(Published))
    assert gain_error(estimate, MOTOR.gain) < 0.01
    assert estimate.verdicts["policy"] == "sound"
    assert np.all(np.abs(estimate.w_q - MOTOR.q) < 4 * estimate.w_q_std) or not estimate.trusted


def test_a_squashed_command_is_rejected():
    estimate = MOTOR.learn(logged(Squash))
    assert (estimate.trusted, estimate.verdicts["policy"]) == (False, "rejected")


@pytest.mark.parametrize("seed", range(3))
def test_a_squashed_agent_that_explores_without_a_goal_is_nonlinear(seed):
    random, step = np.random.default_rng(seed), 0.05
    a, b = np.array([[1, step], [0, 1]]), np.array([step**2 / 2, step])
    learner = Learner(2, 1, {"dynamics.discrete": True})
    for _ in range(120):
        states, commands = [random.uniform(-1, 1, 2)], []
        for _ in range(40):
            commands.append(2 * np.tanh(-states[-1] @ [1.4, 1.2]) + 0.2 * random.standard_normal(1))
            states.append(a @ states[-1] + b * commands[-1])
        learner.update(step * np.arange(40), np.array(states[:-1]), np.array(commands))
    estimate = learner.estimate()
    assert (estimate.trusted, estimate.verdicts["policy"]) == (False, "rejected")
    assert "policy_nonlinear" in codes(estimate)


def test_a_test_with_too_few_rows_has_not_passed():
    log = logged()
    moved = log.time[np.flatnonzero(np.diff(log.reference[:, 0]))[2]]
    estimate = MOTOR.learn(log, {"policy.when": f"{moved - 0.1:.3f} < t < {moved + 0.3:.3f}"})
    assert (estimate.trusted, estimate.verdicts["policy"]) == (False, "unknown")
    assert "few_rows" in codes(estimate)
    assert_right_and_trusted(MOTOR.learn(log, {"policy.when": f"t > {moved - 0.1:.3f}"}))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("seconds", [1.2, 1.7])
def test_friction_under_one_move_is_in_the_standard_errors(seed, seconds):
    machine = motor(seed)
    estimate = machine.learn(run(machine, Faults(friction=0.05), seconds, seed))
    is_covered = np.all(np.abs(estimate.w_q - machine.q) < 4 * estimate.w_q_std)
    assert is_covered or not estimate.trusted


@pytest.mark.parametrize(
    ("kind", "seed", "seconds"),
    [
        (Drag, 1044, 2),
        (LeakyIntegrator, 1026, 2),
        (Observer, 300048, 14),
        (SmoothedStates, 300054, 8),
        (CableSpring, 2013, 20),
        (FlexibleMode, 500259, 20),
        (Drag, 500036, 20),
        (Cascade, 500266, 8),
        (MedianRate, 600055, 4),
        (LeakyIntegrator, 900022, 4),
        (GainByError, 810018, 2),
        (OneWayBoost, 800047, 20),
        (FadingTorque, 800200, 20),
        (SmoothedStates, 810078, 14),
    ],
)
def test_what_the_noise_hides_is_in_the_standard_errors_or_forbids_trust(kind, seed, seconds):
    machine, _, log = surprise(seed, kind)
    estimate = machine.learn(log[: round(seconds / machine.step)])
    scores = np.abs(estimate.w_q - machine.q) / estimate.w_q_std
    assert machine.error(estimate) > 0.05
    assert scores.max() < 4 or not estimate.trusted


def test_a_gain_that_steps_up_for_large_errors_is_nonlinear_though_it_leaves_little():
    machine, _, log = surprise(800010, GainByError)
    estimate = machine.learn(log)
    assert estimate.model.policy_misfit.total.max() < 0.01 < 0.5 < machine.error(estimate)
    assert "policy_nonlinear" in codes(estimate)


def test_short_runs_under_another_gain_are_evidence_and_no_outliers():
    machine, _, log = surprise(800154, GainByError)
    estimate = machine.learn(log[:400])
    assert (estimate.trusted, estimate.samples["outliers"]) == (False, 0)


def test_a_search_that_fails_leaves_nothing_trusted(monkeypatch):
    def failing(*arguments, **options):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("irl_ros.core.identification.search", failing)
    estimate = MOTOR.learn(logged())
    assert (estimate.status, estimate.trusted) == ("converged", False)
    assert "unfitted_element" in codes(estimate)


def test_noise_at_the_edges_of_frictions_rests_is_no_misfit():
    log = run(MOTOR, Faults(friction=0.03, noise=0), 12, 0)
    estimate = MOTOR.learn(log.noisy(0.015 * log.state.std(axis=0), 0, 0))
    assert "friction" in estimate.loop
    assert estimate.model.dynamics_misfit.total[0] < 0.002


def test_friction_behind_a_filtered_encoder_and_a_delay_is_kept_and_trusted():
    machine, _, log = noisy_mixture(2034)
    estimate = machine.learn(log)
    assert estimate.trusted
    assert "friction" in estimate.loop
    assert estimate.w_q == pytest.approx(machine.q, rel=0.04)


def test_a_law_with_a_slower_part_is_rejected_though_only_the_log_has_noise():
    machine, _, log = surprise(1018, Cascade)
    estimate = machine.learn(log[:400])
    assert estimate.verdicts["policy"] == "rejected"
    assert "every 2 rows" in estimate.warnings[0]


def test_a_filtered_rate_is_found_after_a_single_move():
    log = run(MOTOR, Faults(filter=0.015, noise=0, log_noise=1e-4), 1.7, 0)
    estimate = MOTOR.learn(log)
    assert estimate.loop["filter"] == pytest.approx(0.015, rel=0.1)
    assert estimate.w_q == pytest.approx(MOTOR.q, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_coloured_noise_in_the_log_alone_is_not_rejected(seed):
    log, kept = logged(noise=0), 0.8
    white = np.random.default_rng(seed).standard_normal((len(log.time), 3))
    noise = 0.005 * signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, axis=0)
    state = log.state + noise[:, :2] * log.state.std(axis=0)
    control = log.control + noise[:, 2:] * log.control.std(axis=0)
    estimate = MOTOR.learn(replace(log, state=state, control=control))
    assert estimate.verdicts["policy"] == "sound"
    assert gain_error(estimate, MOTOR.gain) < 0.02


def test_noise_on_the_logged_state_alone_is_not_rejected():
    machine = motor(6)
    log = in_stages([(machine, machine.gain, 20)], 6, 0.003, is_seen=False)
    assert machine.learn(log).trusted


def test_a_gain_that_is_scheduled_on_a_states_size_is_nonlinear():
    machine, _, log = surprise(600016, Scheduled)
    assert "policy_nonlinear" in codes(machine.learn(log[:1400]))


def test_a_policy_that_passes_with_an_imprecise_gain_is_rough():
    log = logged(seconds=4)
    estimate = MOTOR.learn(log.noisy(0, log.control.std(), seed=0))
    assert (estimate.trusted, estimate.verdicts["policy"]) == (False, "rough")


def test_the_policy_is_unknown_before_any_sample():
    assert set(Learner(2, 1).estimate().verdicts.values()) == {"unknown"}


@pytest.mark.parametrize("joint", policies.JOINTS)
@pytest.mark.parametrize(("name", "gain"), policies.FRANKA.items())
def test_each_joint_of_a_real_arm_gives_its_gains(recordings, name, gain, joint):
    estimate = policies.franka_joints(recordings, name, [joint])
    assert gain_error(estimate, np.array([gain])) < 0.05
