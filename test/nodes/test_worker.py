"""The node's feeding, solving and saving, which need no ROS."""

import threading
import time
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from benchmarks import loop_agents
from irl_ros import Learner, Status
from irl_ros.checkpoint import Checkpoint
from irl_ros.core import identification
from irl_ros.core.findings import Code, Finding
from irl_ros.core.samples import Samples
from irl_ros.nodes import worker
from irl_ros.nodes.schedule import Schedule
from irl_ros.sim import Agent, load_scenario

SCENARIO = load_scenario("paper")
RUN = Agent(SCENARIO.agent).advance(2000)
BLANK = Learner(2, 1).estimate()


class Rig:
    def __init__(self, folder, method="robust"):
        path = str(folder / "kept.json")
        self.config = replace(
            SCENARIO.config, method=method, checkpoint=path, checkpoint_period=0.01
        )
        self.log = []
        self.worker = worker.Worker(self.config, Learner.from_config(self.config), self.log.append)

    def tick(self, *blocks):
        """Offer the blocks, and return the estimate once they have been taken."""
        self.worker.offer(list(blocks), [])
        self.worker._job.result()
        time.sleep(0.02)
        return self.worker.estimate

    def until(self, condition, *blocks):
        estimate, deadline = self.tick(*blocks), time.monotonic() + 60
        while not condition(estimate):
            assert time.monotonic() < deadline, estimate
            estimate = self.tick()
        return estimate

    def stored(self):
        learner = Learner.from_config(self.config)
        with closing(Checkpoint(self.config.checkpoint, self.config, learner)):
            return learner.estimate()


def converged(estimate):
    return estimate.status is Status.CONVERGED


def fail(*_, **__):
    raise IndexError("unforeseen")


@pytest.fixture
def stall(monkeypatch):
    """Yield a function after which no solve on a thread ends before the test does."""
    released = threading.Event()
    yield lambda: monkeypatch.setattr(worker.Solve, "run", lambda _: released.wait())
    released.set()


@pytest.mark.parametrize("step", ["feed", "estimate"])
def test_a_failure_takes_converged_down_until_new_samples_solve(tmp_path, monkeypatch, step):
    rig = Rig(tmp_path)
    assert rig.until(converged, RUN.part(0, 1000)).trusted
    with monkeypatch.context() as patch:
        patch.setattr(Learner, step, fail)
        failed = rig.until(lambda estimate: estimate.warnings, RUN.part(1000, 1100))
    assert "unforeseen" in failed.warnings[0]
    assert failed.findings == (Finding(Code.LEARNER_FAILED, failed.warnings[0]),)
    assert np.isnan(failed.w_q).all()
    assert not failed.trusted
    assert failed.status is rig.tick().status is Status.UNINFORMATIVE
    cured = rig.until(converged, RUN.part(1100))
    assert cured.samples["received"] == {"feed": 1900, "estimate": 2000}[step]
    np.testing.assert_allclose(cured.w_q, [1, 1], rtol=0.01)


def test_only_the_solves_thread_searches_and_the_result_is_that_of_a_log(tmp_path, monkeypatch):
    machine, threads, search = loop_agents.motor(0), set(), identification.search
    log = loop_agents.run(machine, loop_agents.Faults(delay=0.015), 330, 0)
    samples = Samples(log.time, log.state, log.control, log.reference)
    expected, learner = machine.learn(log), machine.learner()

    def watched(policy, record, *arguments, **options):
        if record:  # an empty learner has nothing to search
            threads.add(threading.current_thread().name)
        return search(policy, record, *arguments, **options)

    monkeypatch.setattr(identification, "search", watched)
    rig = Rig(tmp_path)
    rig.worker.close([], [])
    rig.worker = worker.Worker(learner.problem.config, learner, rig.log.append)
    blocks = [samples.part(start, start + 1000) for start in range(0, len(log.time), 1000)]
    estimate = rig.until(lambda estimate: estimate.time == log.time[-1], *blocks)
    assert threads == {"solve"}
    assert estimate.to_dict() == expected.to_dict()


def test_a_solve_from_before_a_reset_is_never_shown(tmp_path, monkeypatch):
    rig, released, run = Rig(tmp_path), threading.Event(), worker.Solve.run
    assert rig.until(converged, RUN.part(0, 1000)).trusted
    monkeypatch.setattr(worker.Solve, "run", lambda solve: (released.wait(), run(solve)))
    rig.until(lambda _: rig.worker._solve, RUN.part(1000, 1100))
    old = rig.worker._solve
    rig.worker.reset()
    released.set()
    old.join()
    assert (rig.tick().status, rig.tick().trusted) == (Status.WAITING, False)


@pytest.mark.parametrize("lasts", [False, True])
def test_samples_that_cannot_be_solved_are_not_kept(tmp_path, monkeypatch, lasts):
    rig, estimate = Rig(tmp_path), Learner.estimate
    rig.until(converged, RUN.part(0, 1000))

    def fail_on_the_bad_block(learner):
        result = estimate(learner)
        return fail() if result.samples["received"] % 100 else result

    monkeypatch.setattr(Learner, "estimate", fail_on_the_bad_block)
    monkeypatch.setattr(worker, "PATIENCE", -1 if lasts else 1000)
    rig.until(lambda estimate: estimate.warnings, RUN.part(1000, 1007))
    if lasts:
        assert "left out" in rig.until(converged, RUN.part(1100)).warnings[-1]
    rig.worker.close([], [])
    assert rig.stored().samples["received"] == (1900 if lasts else 1000)


def test_a_stop_saves_every_sample_and_doubt_without_waiting_for_a_solve(
    tmp_path, monkeypatch, stall
):
    rig = Rig(tmp_path)
    stall()
    rig.tick(RUN.part(0, 1000))
    rig.worker.close([RUN.part(1000)], [Finding(Code.BURSTS, "The clock jumps.")])
    assert "no time to solve" in rig.log[-1]
    stored = rig.stored()
    assert (stored.samples["received"], stored.warnings) == (2000, ("The clock jumps.",))


def test_before_the_first_solve_ends_the_estimate_has_all_its_counts(tmp_path, stall):
    rig = Rig(tmp_path)
    stall()
    assert rig.tick(RUN.part(0, 10)).samples == BLANK.samples
    rig.worker.reset()
    assert rig.tick().samples == BLANK.samples != {}


def test_the_time_of_an_estimate_is_that_of_the_newest_sample_solved(tmp_path, stall):
    rig = Rig(tmp_path)
    rig.until(converged, RUN.part(0, 1000))
    stall()
    assert rig.tick(RUN.part(1000)).time == RUN.time[999]


def test_a_reset_keeps_the_old_checkpoint_or_does_not_happen(tmp_path):
    rig, kept = Rig(tmp_path), tmp_path / "kept.json.before-reset"
    rig.until(converged, RUN.part(0, 1000))
    kept.symlink_to(tmp_path / "kept.json" / "nowhere")
    assert rig.worker.reset()[0] is False
    assert rig.tick().trusted
    kept.unlink()
    assert str(kept) in rig.worker.reset()[1]
    assert rig.worker.reset()[0] is True  # which has nothing to keep
    rig.worker.close([], [])
    assert rig.stored().samples["received"] == 0
    kept.replace(rig.config.checkpoint)
    assert rig.stored().samples["received"] == 1000


def test_a_checkpoint_is_solved_before_any_new_sample_comes(tmp_path):
    Rig(tmp_path).worker.close([RUN.part(0, 1000)], [])
    resumed = Rig(tmp_path).until(lambda estimate: "being solved" not in estimate.reason)
    assert (resumed.trusted, resumed.samples["received"]) == (True, 1000)


def test_the_papers_weights_move_at_every_tick_while_a_solve_runs(tmp_path, stall):
    rig = Rig(tmp_path, "paper")
    rig.until(lambda estimate: estimate.samples["received"] == 600, RUN.part(0, 600))
    stall()
    seen = []
    for start in range(600, 1100, 50):
        seen += [rig.tick(RUN.part(start, start + 50)), rig.tick(), rig.tick()]
    # A slow machine may find nothing left to feed at the last tick of a block.
    assert len({estimate.w_q[0] for estimate in seen}) == len({estimate.time for estimate in seen})
    assert len({estimate.time for estimate in seen}) > 20


def solve_times(cost, status_at, until):
    schedule, times = Schedule(0, 5), []
    while (now := schedule.next_solve) < until:
        times.append(now)
        schedule.solved(now, cost, replace(BLANK, status=status_at(now)))
    return np.array(times)


@pytest.mark.parametrize("rest", [0, 3600])
def test_estimates_are_fresh_in_the_first_minute_of_motion_and_cheap_later(rest):
    def status_at(now):
        return Status.UNINFORMATIVE if now < rest else Status.CONVERGING

    times = solve_times(2.0, status_at, rest + 7200)
    moving = times[times >= rest]
    assert max(b - a for a, b in pairwise(moving[moving < moving[0] + 60])) <= 4.001
    assert 2.0 * np.sum(times > rest + 3600) / 3600 == pytest.approx(0.05, abs=0.001)


def test_a_slow_save_is_made_less_often():
    schedule = Schedule(0, 5)
    schedule.saved(10, 10.1)
    assert schedule.next_save == 15.1
    schedule.saved(20, 24)
    assert schedule.next_save == 100
