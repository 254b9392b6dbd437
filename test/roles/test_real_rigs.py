"""Logs as rigs write them: rounded, with a plan, an error or a PID's terms, or with many joints."""

import numpy as np
import pytest
from rigs import guess_of
from scipy.linalg import hadamard

import irl_ros
from benchmarks import roles
from benchmarks.causes import clamped_integrator
from benchmarks.loop_agents import Faults, motor, run
from benchmarks.rigs import apart, plain_run
from benchmarks.starter import lagged
from irl_ros.cli.main import main
from irl_ros.config import load_config
from irl_ros.roles import search

pytestmark = pytest.mark.statistical


@pytest.fixture
def untested(monkeypatch):
    """The search alone, with no fit to choose among its guesses."""
    monkeypatch.setattr(search, "passes", lambda *_: False)


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        *((roles.printed_pid, seed) for seed in (0, 2, 3, 5, 7)),
        *((roles.pid_with_its_terms, seed) for seed in (0, 1)),
        (roles.regulator, 0),
        *((roles.error_only, seed) for seed in range(4)),
        *((roles.helicopter, seed) for seed in (0, 5)),
        (roles.drone, 0),
    ],
)
def test_every_role_is_found_with_no_names(untested, make, seed):
    rig = make(seed)
    assert roles.judged(rig, *roles.guessed(rig, seed)) == (True, True)


def test_a_setpoint_that_is_not_logged_follows_from_the_integral(untested):
    rig = roles.regulator(1)
    del rig.columns["setpoint"]
    assert float(guess_of(rig.time, rig.columns).reference[0].entry) == pytest.approx(1.5, abs=0.01)


def test_a_state_in_degrees_beside_a_plan_in_radians():
    rig = roles.helicopter(1)
    states = {name: np.degrees(rig.columns[name])[:2500] for name in rig.goals}
    guess = guess_of(rig.time[:2500], {k: own[:2500] for k, own in rig.columns.items()} | states)
    pairs = zip(guess.state, guess.reference, strict=True)
    assert all(goal.entry == f"{{{state.entry}_opt}} * 180 / pi" for state, goal in pairs)
    assert len(guess.state) == 4 and not guess.doubts


@pytest.mark.parametrize("words", ["123", ("shoulder", "elbow", "wrist")])
def test_joints_that_are_named_alike_are_all_taken_though_gravity_hides_their_laws(words):
    rig, columns = roles.arm(0, joints=3), {}
    for name, values in rig.columns.items():
        columns[f"{name[:-1]}_{words[int(name[-1]) - 1]}"] = values
    lists = guess_of(rig.time, columns).lists()
    expected = {"state": ["q", "dq"], "control": ["tau"], "reference": ["q_des"]}
    for key, stems in expected.items():
        entries = [own.entry for own in lists[key] if own.entry != "0"]
        assert entries == [f"{stem}_{word}" for stem in stems for word in words]


def test_the_starter_writes_loops_that_share_nothing_as_one(tmp_path):
    machine = apart(0, 2)
    log, starter = plain_run(machine, machine.gain, 0, 8), tmp_path / "a.yaml"
    table = np.column_stack([log.time, log.state, log.control, log.reference[:, :2]])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header="t,a,b,c,d,e,f,g,h", comments="")
    assert main(["inspect", str(tmp_path / "a.csv"), "--starter", str(starter)]) == 0
    signals = load_config(starter).signals
    assert (signals.state, signals.control) == (tuple("abcd"), tuple("ef"))
    estimate = irl_ros.fit(tmp_path / "a.csv", starter)
    assert estimate.trusted and machine.error(estimate) < 0.02


def test_an_error_in_place_of_the_goal_gives_the_cost():
    rig = roles.error_only(0)
    estimate = irl_ros.fit({"time": rig.time} | rig.columns)
    assert estimate.trusted and estimate.w_q == pytest.approx([50, 0.8], rel=0.02)


def columns_of(log):
    own = (log.time, *log.state.T[:2], log.control[:, 0], log.reference[:, 0])
    return dict(zip(("time", "p", "v", "u", "goal"), own, strict=True))


def unsure(estimate):
    return [item.to_dict()["doubt"] for item in estimate.findings if item.code == "unsure_roles"]


def test_the_policys_test_chooses_an_integrator_that_its_clamp_hides():
    case = clamped_integrator(0, Faults(noise=1e-3), share=0.2)
    estimate = irl_ros.fit(columns_of(case.log[:800]))
    assert estimate.config.signals.state == ("p", "v", "integral(e1)")
    assert estimate.trusted and case.error(estimate) < 0.05
    assert unsure(estimate) == [False]  # it is still said


def test_an_unsure_guess_whose_law_fails_the_test_is_not_trusted(untested):
    columns = columns_of(run(motor(0), Faults(), 5, 0))
    columns["u"] += 0.2 * np.sin(9 * columns["time"])
    estimate = irl_ros.fit(columns)
    assert not estimate.trusted and unsure(estimate) == [True]


def test_the_best_guess_is_written_even_if_nothing_behaves_as_a_command():
    random, time = np.random.default_rng(0), np.arange(1000) / 100
    walks = [lagged(row.cumsum(), 20) for row in random.standard_normal((2, len(time)))]
    guess = guess_of(time, {"angle": walks[0], "command": walks[1]})
    assert [own.entry for own in guess.control] == ["command"]
    assert "comes nearest" in guess.doubts[0] and not guess.of_fit


def test_the_rate_under_an_inner_loop_is_no_command_where_the_plan_lacks_its_own(untested):
    rig = roles.helicopter(0)
    del rig.columns["pitch_ref_opt"]
    guess = guess_of(rig.time, rig.columns)
    assert [own.entry for own in guess.control] == ["pitch_ref"] and guess.doubts


@pytest.mark.parametrize("has_torques", [False, True])
def test_a_drones_motors_are_its_commands_unless_it_logs_the_torques_too(has_torques):
    rig = roles.drone(0)
    torques = {name: rig.columns.pop(name) for name in sorted(rig.commands)}
    mixed = 1e4 * (3 + hadamard(4) @ [*torques.values()])
    motors = {f"m{k}": own.round() for k, own in enumerate(mixed, 1)}
    guess = guess_of(rig.time, rig.columns | motors | (torques if has_torques else {}))
    assert {own.entry for own in guess.control} == {*(torques if has_torques else motors)}
    assert len(guess.state) == 12
