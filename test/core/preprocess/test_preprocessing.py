"""Each numerical step of preprocessing, against a closed form."""

import numpy as np
import pytest

from benchmarks.agents import SERVO
from irl_ros import Learner
from irl_ros.core.dynamics.kinds import dynamics_of
from irl_ros.core.elements.catalogue import declared_structure
from irl_ros.core.elements.structure import Passage
from irl_ros.core.preprocess.noise import white_noise
from irl_ros.core.preprocess.outliers import out_of_range
from irl_ros.core.preprocess.spikes import mend_spikes
from irl_ros.core.preprocess.timing import Clock
from irl_ros.core.preprocess.track import Track
from irl_ros.core.samples import Samples
from irl_ros.model.stack import SignalStack

RANDOM = np.random.default_rng(0)


def clock_of(time):
    flags = np.zeros(len(time), bool)
    return Clock.of(Track(np.zeros((3, len(time))), 1, np.array(time, float), flags, flags, flags))


@pytest.mark.parametrize("resting", [0, 0.8])
def test_white_noise_is_told_from_motion_steps_and_rest(resting):
    time = np.cumsum(RANDOM.uniform(0.005, 0.015, 60_000))
    covariance = 1e-6 * np.array([[4, 1], [1, 1]])
    signals = RANDOM.multivariate_normal([0, 0], covariance, len(time)).T
    signals += [np.sin(time), np.floor(time / 20)]
    signals[:, : int(resting * len(time))] = 0
    found = white_noise(time, signals, np.ones(len(time) - 1, bool))
    np.testing.assert_allclose(found, (1 - resting) * covariance, rtol=0.12)


def test_the_means_of_a_cubic_are_exact():
    time = np.arange(10) * 0.3
    told = {"dynamics.equations": ["a*x1 + b*u1"], "control.hold": False}
    (block,) = blocks_of(told, time, time[:, None] ** 3, time[:, None], 0 * time[:, None])
    problem = Learner(1, 1, told).problem
    motion = Passage(block.record).through(declared_structure(problem), policy=False)
    channels = dynamics_of(problem.config, problem.dynamics).channels(
        motion, 0.3, False, motion.mean[:0]
    )
    means = channels[1 + problem.dynamics.terms.texts.index("x1")]
    np.testing.assert_allclose(means[1:-1], (np.diff(time**4 / 4) / 0.3)[1:-1])


def test_a_clock_knows_its_step_gaps_lost_rows_and_command_period():
    clock = clock_of([0, 1, 2, 5, 6, 7, 100, 101, 102])
    assert (clock.step, np.flatnonzero(clock.starts).tolist()) == (1, [6])
    assert clock.lost().tolist() == [0, 0, 2, 0, 0, 0, 0, 0]
    assert clock_of(range(40)).period(np.arange(40) % 4 == 0) == 4


def test_a_spike_on_a_line_is_put_back_on_it():
    line = np.linspace(0, 1, 100)
    signals = (line + 5 * (np.arange(100) == 40))[None]
    found = mend_spikes(clock_of(range(100)), signals, np.array([0.01]))
    assert np.flatnonzero(found).tolist() == [40]
    np.testing.assert_allclose(signals[0], line)


def test_a_wild_run_is_found_in_a_signal_that_mostly_rests():
    values = np.zeros((3, 2000))
    values[0, 1850:] = np.sin(np.arange(150) / 30)
    values[0, 1900:1910] = -32768
    assert out_of_range(SignalStack(values, 1), np.full(3, np.inf))[0] == [(1900, 1910, (0,))]


def blocks_of(told, time, *signals):
    """Return the finished blocks and the unfinished one."""
    learner = Learner(signals[0].shape[1], 1, told)
    done = learner.feed(Samples(time, *signals)).blocks
    return [*done, learner.preprocessor.cutter.unfinished()]


def test_angles_are_unwrapped_and_derived_signals_run_on_from_block_to_block():
    time = np.arange(9000) * 0.001
    angle, goal, zero = 2 * time + np.sin(time), 2 * time, 0 * time
    wrapped = (np.column_stack([np.angle(np.exp(1j * x)), zero, zero]) for x in (angle, goal))
    told = {
        "signals.state": ["angle", "rate(x1)", "integral(e1)"],
        "signals.reference": ["goal", "rate(x1)", "0"],
        "signals.angles": ["x1"],
    }
    blocks = blocks_of(told, time, next(wrapped), np.sin(time)[:, None], next(wrapped))
    errors = np.hstack([block.rows.error for block in blocks])
    expected = np.array([np.sin(time), np.cos(time), 1 - np.cos(time)])
    assert len(blocks) == 3
    np.testing.assert_allclose(errors[:, 1:], expected[:, 1:-1], atol=1e-6)


def test_the_rows_that_defy_the_policy_are_those_that_were_spoilt_and_none_of_its_transients():
    log = SERVO.run(8).noisy(0.003, 0.01, 0)
    assert blocks_of({}, *vars(log).values())[0].rows.on_policy.all()
    log.control[1010:1016] += 4
    (block,) = blocks_of({}, *vars(log).values())
    assert np.flatnonzero(~block.rows.on_policy).tolist() == list(range(1010, 1016))
