from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.agents import Log
from benchmarks.loop_agents import motor, run
from benchmarks.loops import QUIET
from irl_ros.checkpoint import Checkpoint
from irl_ros.core.structure.reservoir import MOST_PIECES

MOTOR = motor(0)
FAULTS = replace(QUIET, delay=0.015, filter=0.01)


def feed(learner, log):
    learner.update(log.time, log.state, log.control, log.reference)


def test_the_motion_outlasts_a_long_rest_in_bounded_memory():
    learner, log, count = MOTOR.learner(), run(MOTOR, FAULTS, 25, 0), 60_000
    feed(learner, log)
    rest = Log(30 + np.arange(count) * 0.01, *(np.zeros((count, k)) for k in (2, 1, 2)))
    noisy = rest.noisy(1e-5, 0, 0)
    feed(learner, replace(noisy, control=-noisy.state @ MOTOR.gain.T))
    estimate = learner.estimate()
    assert len(learner.identification.reservoir.pieces) == MOST_PIECES
    assert estimate.loop["delay"] == pytest.approx(0.015, abs=2e-4)
    assert MOTOR.error(estimate) < 0.01


def test_the_loop_is_the_same_from_any_blocks_and_after_a_checkpoint(tmp_path):
    log, learner = run(MOTOR, FAULTS, 50, 0), MOTOR.learner()
    for start in range(0, 5000, 777):
        feed(learner, log[start : start + 777])
    config, resumed = learner.problem.config, MOTOR.learner()
    with closing(Checkpoint(tmp_path / "saved", config, learner)) as stored:
        stored.save(learner)
    Checkpoint(tmp_path / "saved", config, resumed).close()
    whole = MOTOR.learn(log)
    for estimate in (learner.estimate(), resumed.estimate()):
        np.testing.assert_allclose(estimate.w_q, whole.w_q, rtol=1e-6)
        assert estimate.loop["delay"] == pytest.approx(whole.loop["delay"], rel=1e-6)
