"""Groups of states and inputs that share nothing."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import rigs
from benchmarks.loop_agents import gantry

pytestmark = pytest.mark.statistical
FIRST, SECOND = (
    {"states": ["x1", "x3"], "inputs": ["u1"]},
    {"states": ["x2", "x4"], "inputs": ["u2"]},
)


def learned(machine, log, **parameters):
    return machine.learn(log, {"reward.r": machine.r} | parameters)


@pytest.mark.parametrize("where", ["in the loop", "in the log"])
def test_an_idle_axis_leaves_only_its_own_weights_unknown(where):
    machine = replace(rigs.apart(0, 2), moves=np.array([0.5, 0]))
    log = rigs.plain_run(machine, machine.gain, 0, 8, 1e-3 * (where == "in the loop"))
    estimate = learned(machine, log.noisy(1e-3, 1e-3, 0) if where == "in the log" else log)
    assert estimate.to_dict()["axes"] == [
        FIRST | {"status": "converged", "trusted": True},
        SECOND | {"status": "uninformative", "trusted": False},
    ]
    assert estimate.w_q[::2] == pytest.approx(machine.q[::2], rel=0.01)
    assert np.isnan(estimate.w_q[1::2]).all()
    assert (estimate.status, estimate.trusted) == ("converging", False)


@pytest.mark.parametrize(
    ("moving", "codes"),
    [([1, 1, 1, 1], {"constant_command"}), ([1, 0, 1, 0], {"constant_command", "constant_state"})],
    ids=["its command", "all its signals"],
)
def test_an_idle_axis_that_is_exactly_constant_does_not_void_the_other(moving, codes):
    machine = replace(rigs.apart(0, 2), moves=np.array([0.5, 0]))
    log = rigs.plain_run(machine, machine.gain, 0, 8)
    state = np.where(moving, log.state, [0, 0.3, 0, 0])
    estimate = learned(machine, replace(log, state=state, control=log.control * [1, 0]))
    assert [axis["trusted"] for axis in estimate.axes] == [True, False] and not estimate.trusted
    assert {item.code for item in estimate.findings if "constant" in item.code} == codes
    assert estimate.w_q[::2] == pytest.approx(machine.q[::2], rel=0.01)


def test_a_dead_sensor_of_the_moving_axis_does_not_pass_for_a_part_of_the_idle_one():
    machine = replace(rigs.apart(0, 2), moves=np.array([0.5, 0]))
    log = rigs.plain_run(machine, machine.gain, 0, 4)
    log = replace(log, state=log.state * [1, 0, 0, 0], control=log.control * [1, 0])
    assert not any(axis["trusted"] for axis in learned(machine, log).axes)


def test_an_axis_that_was_tuned_by_hand_does_not_void_the_other():
    machine = rigs.apart(1, 2)
    gain = machine.gain * [[1, 1, 1, 1], [1, 1, 1, 0.3]]
    estimate = learned(machine, rigs.plain_run(machine, gain, 1, 8))
    assert [(axis["status"], axis["trusted"]) for axis in estimate.axes] == [
        ("converged", True),
        ("inconsistent", False),
    ]
    assert estimate.w_q[::2] == pytest.approx(machine.q[::2], rel=0.01)


def test_an_axis_with_no_entry_of_r_is_ambiguous_by_itself():
    machine = rigs.apart(2, 2)
    estimate = machine.learn(rigs.plain_run(machine, machine.gain, 2, 8))
    assert [axis["status"] for axis in estimate.axes] == ["converged", "ambiguous"]


def test_a_doubt_about_the_data_holds_for_every_axis():
    machine = replace(rigs.apart(3, 2), moves=np.array([0.5, 0]))
    learner, log = (
        machine.learner({"reward.r": machine.r}),
        rigs.plain_run(machine, machine.gain, 3, 6),
    )
    learner.update(log.time, log.state, log.control, log.reference)
    assert learner.estimate().axes[0]["trusted"]
    learner.note("clock", "The clock is a guess.")
    assert not learner.estimate().axes[0]["trusted"]


def test_a_coupled_machine_is_one_axis_even_if_one_goal_stands_still():
    machine = replace(gantry(4), moves=np.array([0.3, 0]))
    (axis,) = learned(machine, rigs.plain_run(machine, machine.gain, 4, 8)).axes
    assert (axis["states"], axis["inputs"]) == (["x1", "x2", "x3", "x4"], ["u1", "u2"])
