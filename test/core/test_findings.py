"""Findings about the data, and what a change of the agent leaves behind."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.agents import PAPER, SERVO, Log
from irl_ros import Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.core.preprocess.repeats import count_repeats, is_repeated

pytestmark = pytest.mark.statistical

TIME = np.arange(4000) * 0.002
NOISE = np.random.default_rng(0).normal(size=len(TIME))


def motion(time):
    return np.sin(time) + 0.3 * np.sin(3.7 * time)


def counted(values, count):
    return np.round(values / count) * count


def repeats(values):
    steps = np.abs(np.diff(values))
    return is_repeated(count_repeats(values[None], [steps[steps > 0].min(initial=np.inf)]))[0]


@pytest.mark.parametrize(("ratio", "noise"), [(1.05, 0), (2, 0), (2, 0.01), (3.33, 0.01), (50, 0)])
@pytest.mark.parametrize("count", [1e-12, 1e-4])
def test_a_state_logged_faster_than_it_is_measured_repeats(ratio, noise, count):
    rows = np.floor(np.arange(len(TIME)) / ratio).astype(int)
    assert repeats(counted(motion(rows * ratio * 0.002) + noise * NOISE[rows], count))


ENCODER = counted(motion(TIME), 0.01)
HONEST = {
    "at rest": 0 * TIME,
    "coarse encoder": ENCODER,
    "fine encoder": counted(motion(TIME), 1e-4),
    "noisy encoder": counted(motion(TIME) + 0.04 * NOISE, 0.01),
    "encoder with few digits": counted(motion(TIME), 2 * np.pi / 1024).round(4),
    "noisy, with uneven counts": counted(counted(motion(TIME) + 0.03 * NOISE, 0.01), 0.0045),
    "encoder less a goal": ENCODER - 1e-4 * np.floor(TIME),
    "rate of an encoder": np.diff(ENCODER, prepend=0) / (0.002 + 1e-5 * NOISE),
    "chattering at its limits": np.clip(NOISE, -0.5, 0.5),
    "against its stops": np.clip(np.sin(8 * TIME), -0.7, 0.7),
}


@pytest.mark.parametrize("name", HONEST)
def test_rest_and_quantisation_are_no_repeats(name):
    assert not repeats(HONEST[name])


def test_findings_come_from_update_and_outlive_a_checkpoint(tmp_path):
    log, learner = SERVO.run(9), SERVO.learner()
    log.state[1::2, 1] = log.state[::2, 1]
    log.state[700:705, 0] = -32768
    learner.update(*vars(log).values())
    learner.note("clock", "The clock jumps.")
    resumed = SERVO.learner()
    for each in (learner, resumed):
        with closing(Checkpoint(tmp_path / "kept.json", each.problem.config, each)) as checkpoint:
            checkpoint.save(each)
    estimate = resumed.estimate()
    assert {"repeated_state", "outliers", "data_doubt"} <= {item.code for item in estimate.findings}
    assert estimate.warnings == learner.estimate().warnings


def test_a_constant_signal_is_named_once_another_moves():
    log, learner = SERVO.run(1), Learner(2, 1, {"signals.state": ["angle", "speed"]})
    learner.update(log.time - 1, np.zeros((500, 2)), np.zeros(500))
    assert learner.estimate().warnings == ()
    learner.update(log.time, log.state * [1, 0], log.control, log.reference)
    assert "x2 (speed) is constant while other signals move" in learner.estimate().warnings[0]


def joined(old, new):
    new = replace(new, time=new.time + old.time[-1])
    return Log(*map(np.concatenate, zip(vars(old[:-1]).values(), vars(new).values(), strict=True)))


@pytest.mark.parametrize("seconds", [45, 70])
def test_the_papers_stacks_forget_the_agent_before_a_change(seconds):
    old = replace(PAPER, step=0.02, generator=None, feedforward=None, steps=1.0, interval=3.0)
    first = old.run(24)
    new = replace(old, q=old.q * [3, 1], start=first.state[-1])
    told = {"method": "paper", "query.range": 1, "paper.step": 0.02}
    log, learner = joined(first, new.run(seconds, 1)), new.learner(told)
    for part in np.array_split(np.arange(len(log.time)), 2):
        learner.update(*vars(log[part]).values())
    estimate = learner.estimate()
    assert (estimate.status, len(estimate.changes), len(estimate.warnings)) == ("converged", 1, 1)
    assert estimate.w_q == pytest.approx(new.q, rel=0.02)


def test_a_policy_is_queried_only_where_it_was_seen_since_a_change():
    first = SERVO.run(6)
    new = replace(SERVO, q=SERVO.q * [3, 1], steps=0.02 * SERVO.steps, start=np.zeros(2))
    second, learner = new.run(6, 1), SERVO.learner()
    for log in (first, second, replace(second, time=second.time + 10)):
        learner.update(*vars(log).values())
    estimate = learner.estimate()
    assert len(estimate.changes) == 1
    reach = np.abs(second.state - second.reference).max(axis=0)
    ratio = np.abs(estimate.model.visited).max(axis=1) / reach
    assert np.all((ratio > 0.5) & (ratio < 1.01))
