"""What is kept of a run, and the fits that are drawn from it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import loop_agents
from irl_ros.config import parse_config
from irl_ros.core.learner import Learner
from irl_ros.core.samples import Samples
from irl_ros.report.history import History
from irl_ros.report.recorder import Recorder
from irl_ros.report.trace import Tape
from irl_ros.sim import Agent, load_scenario

pytestmark = pytest.mark.statistical

SIGNALS = {"signals.state": ["a", "b"], "signals.control": ["c"]}
MODEL = {"dynamics.equations": ["x2", "p*x1 + q*x2 + r*u1"], "control.hold": False}


@pytest.fixture(scope="module")
def run():
    """The paper's agent for 10 s at 200 Hz."""
    return Agent(load_scenario("paper").agent).advance(2001)


def record(blocks, parameters=MODEL, search=False):
    config = parse_config(SIGNALS | parameters)
    learner, recorder = Learner.from_config(config), Recorder(config)
    for block in blocks:
        recorder.feed(learner, block)
    recorder.finish(estimate := learner.estimate(search=search))
    return recorder, estimate


def test_recording_leaves_the_result_alone(run):
    recorder, estimate = record([run], search=True)
    alone = Learner.from_config(recorder.problem.config)
    alone.feed(run)
    assert estimate.to_dict() == alone.estimate().to_dict()
    waits = np.diff(recorder.history.time)
    assert 0 < waits[0] < waits[-2] / 4


@pytest.mark.parametrize("delay", [0, 0.015])
def test_the_curves_lead_to_the_result_with_few_searches_of_the_loop(delay, monkeypatch):
    machine, searches, estimate = loop_agents.motor(0), [], Learner.estimate
    log = loop_agents.run(machine, loop_agents.Faults(delay=delay), 12, 0)

    def counted(learner, *, search=True):
        searches.append(search)
        return estimate(learner, search=search)

    monkeypatch.setattr(Learner, "estimate", counted)
    recorder, _ = record([Samples(log.time, log.state, log.control, log.reference)], {}, True)
    assert sum(searches) <= (5 if delay else 1)
    assert len(recorder.history.time) >= (4 if delay else 12)
    assert machine.error(recorder.history.estimates[-2]) < 0.03


def test_a_long_run_has_no_point_from_before_its_delay_was_found():
    machine = loop_agents.motor(0)
    log = loop_agents.run(machine, loop_agents.Faults(delay=0.015), 400, 0)
    recorder, _ = record([Samples(log.time, log.state, log.control, log.reference)], {}, True)
    assert len(recorder.history.time) >= 4
    assert max(map(machine.error, recorder.history.estimates)) < 0.03


def test_counts_are_the_learners_and_match_the_faults_put_in(run):
    state, time = run.state.copy(), run.time.copy()
    state[100:107, 0], time[500] = np.nan, time[499]
    spoilt = replace(run, time=time, state=state)
    limits = {"control.max": [1.0], "policy.when": "t > 0.9999"}
    recorder, estimate = record([spoilt.part(0, 777), spoilt.part(777, 2001)], MODEL | limits)
    counts = recorder.trace.counts
    assert {key: counts[key] for key in estimate.samples} == estimate.samples
    assert (counts["not_finite"], counts["repeated_time"], counts["outside_when"]) == (7, 1, 193)
    spans = recorder.trace.spans()
    assert spans.time[spans.on_policy > 0].min() == pytest.approx(1.0)
    is_limited = run.control[np.round(spans.time / 0.005).astype(int), 0] >= 1
    assert is_limited.any()
    assert not spans.on_policy[is_limited].any()


def test_a_second_log_follows_on_in_time(run):
    first = replace(run, time=run.time + 1.7e9).part(0, 601)
    recorder, _ = record([first, replace(first, state=-first.state, starts_episode=True)])
    assert recorder.trace.elapsed == pytest.approx(6.005, abs=1e-4)
    assert (np.diff(recorder.history.time) > 0).all()
    assert np.isnan(recorder.trace.points().step).sum() == 1


def test_a_tape_keeps_exact_sums_and_an_even_selection():
    sums, firsts = Tape(1, summing=True), Tape(1, summing=False)
    values = np.arange(100_000.0)
    for block in np.array_split(values, 37):
        sums.add(block[None])
        firsts.add(block[None])
    assert sums.width > 1
    assert np.array_equal(firsts.columns[0], values[:: firsts.width])
    assert np.array_equal(sums.columns[0], values.reshape(-1, sums.width).sum(axis=1))


def test_twenty_minutes_at_a_kilohertz_keep_little():
    config = parse_config(SIGNALS)
    recorder, blank = Recorder(config), Learner.from_config(config).estimate()
    for start in range(0, 1_200_000, 4000):
        time = np.arange(start, start + 4000) / 1000
        state = np.column_stack([np.sin(time), np.cos(time)])
        recorder.trace.add(Samples(time, state, state[:, :1], 0 * state))
        recorder.offer(blank)
    assert len(recorder.history.time) < 100
    arrays = (recorder.trace.spans(), recorder.trace.points(), recorder.trace.tallies)
    assert len(pickle.dumps(arrays)) < 4e6  # the samples themselves are 58 MB


def test_a_change_in_the_second_log_is_placed_after_the_first():
    blank, history = Learner(1, 1).estimate(), History()
    for elapsed, logged, changes in ((5, 5, ()), (10, 10, ()), (12, 2, ()), (16, 6, (3.0,))):
        history.add(elapsed, replace(blank, time=logged, changes=changes))
    assert history.last_change() == 13
    assert History(history.time[-1:], history.estimates[-1:]).last_change() is None
