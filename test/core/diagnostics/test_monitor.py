"""New samples are tested against a trusted policy, with no solve."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.loop_agents import Faults, motor, run
from irl_ros.core.diagnostics.monitor import PolicyMonitor
from irl_ros.core.samples import Samples

MACHINE = motor(3)
FAULTS = {"seen noise": Faults(delay=0.015), "log's noise": Faults(filter=0.01, log_noise=2e-3)}


@cache
def trusted(name):
    learner, log = MACHINE.learner(), run(MACHINE, FAULTS[name], 12, 0)
    learner.update(*vars(log).values())
    assert learner.estimate().trusted
    return learner


def watched(name, *logs):
    """Return the estimate as it is shown after each quarter of a second of these logs."""
    learner = trusted(name)
    monitor, shown = PolicyMonitor(learner.controller), []
    monitor.follow(learner.latest())
    for log in logs:
        samples = Samples.of(2, 1, *vars(log).values())
        for start in range(0, len(log.time), 25):
            monitor.add(samples.part(start, start + 25))
            shown.append(monitor.applied(learner.latest()))
    return shown


@pytest.mark.parametrize("name", FAULTS)
def test_the_same_controller_stays_trusted_through_spikes(name):
    log = run(MACHINE, FAULTS[name], 15, 1)
    log.control[150::300] += 3
    assert all(estimate.trusted for estimate in watched(name, log))


@pytest.mark.parametrize("name", FAULTS)
def test_a_retune_loses_the_trust_within_a_move_and_rest_does_not_restore_it(name):
    retuned = replace(MACHINE, q=MACHINE.q * [1.5, 1], interval=60)
    shown = watched(name, run(retuned, FAULTS[name], 7, 2))
    assert not np.any([estimate.trusted for estimate in shown[4:]])
    assert shown[-1].findings[0].code == "stale_policy"
    assert shown[-1].verdicts["policy"] == "rejected"


def test_later_moves_under_the_old_policy_restore_it():
    faults, retuned = FAULTS["seen noise"], replace(MACHINE, q=MACHINE.q * [2, 1])
    shown = watched("seen noise", run(retuned, faults, 1.5, 2), run(MACHINE, faults, 9, 3))
    assert [shown[k].trusted for k in (5, -1)] == [False, True]


def test_a_brief_fault_among_the_trusted_samples_hides_no_retune():
    learner, estimate = trusted("seen noise"), trusted("seen noise").latest()
    record = replace(estimate.model.record, values=estimate.model.record.values.copy())
    record.control[0, 500:510] += 5
    monitor = PolicyMonitor(learner.controller)
    monitor.follow(replace(estimate, model=replace(estimate.model, record=record)))
    log = run(replace(MACHINE, q=MACHINE.q * [1.5, 1]), FAULTS["seen noise"], 1.5, 2)
    monitor.add(Samples.of(2, 1, *vars(log).values()))
    assert monitor.has_doubt
