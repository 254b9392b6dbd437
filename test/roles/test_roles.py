"""The roles are found from the values alone, and what is not sure is called so."""

from functools import cache

import numpy as np
import pytest
from rigs import guess_of, roles_of

from benchmarks.agents import PAPER, random_agent
from benchmarks.loop_agents import MACHINES, Faults, motor, run
from benchmarks.starter import columns_of, lagged
from irl_ros.logs.recording import Timing
from irl_ros.logs.survey import survey
from irl_ros.roles import excerpt as excerpts
from irl_ros.roles.excerpt import Excerpt
from irl_ros.roles.search import guess_roles

JOINT = {"state": ["x1", "x2"], "control": ["u1"], "reference": ["goal1", "0"]}
REAL = Faults(delay=0.01, lag=0.01, filter=0.01, encoder=2e-4, limit=0.6)


@cache
def _joint(faults):
    return run(motor(3), faults, 12, 3)


def joint(faults=None):
    log = _joint(faults or Faults())
    return log.time, columns_of(log)


def servo(command, order=2, count=1500):
    """Return time, position, speed, command and goal of a plant that is stepped by hand."""
    random = np.random.default_rng(5)
    goal = np.repeat(random.uniform(-1, 1, count // 150), 150)
    rows, p, v, total = [], 0.0, 0.0, 0.0
    for k in range(count):
        seen = p + 1e-5 * random.standard_normal()
        u = command(goal[k] - seen, v, total)
        rows.append([k / 100, seen, v, u, goal[k], total])
        total += (goal[k] - seen) / 100
        new = v + (8 * u - 2 * v) / 100 if order == 2 else v + 0.6 * (u - v)
        p, v = p + (v + new) / 200, new
    return np.transpose(rows)


@pytest.mark.parametrize("faults", [REAL, Faults(smooth=True), Faults(rows_late=1)], ids=range(3))
@pytest.mark.parametrize("machine", MACHINES)
def test_every_role_is_found_among_needless_columns(machine, faults):
    machine = MACHINES[machine](4)
    log, count = run(machine, faults, 15, 4), len(machine.moves)
    roles, doubts = roles_of(log.time, columns_of(log, 4), 4)
    numbers = [int(name[1:]) for name in roles["state"][:count]]
    assert sorted(numbers) == list(range(1, count + 1))
    assert roles["state"][count:] == [f"x{number + count}" for number in numbers]
    goals = [f"goal{number}" if machine.moves[number - 1] else "0" for number in numbers]
    assert roles["reference"] == goals + ["0"] * count
    assert sorted(roles["control"]) == [f"u{index + 1}" for index in range(len(machine.r))]
    assert (len(roles), doubts) == (3, [])


def test_the_papers_agent_follows_a_sine_with_feedforward():
    log = PAPER.run(15)
    expected = JOINT | {"reference": ["goal1", "goal2"]}
    assert roles_of(log.time, columns_of(log)) == (expected, [])


def test_a_command_that_makes_most_of_a_states_rate_is_no_state():
    log = random_agent(4, 3, 1).run(15, 4)
    roles, _ = roles_of(log.time, columns_of(log, 4), 1)
    assert (sorted(roles["state"]), roles["control"]) == (["x1", "x2", "x3"], ["u1"])


def test_a_rate_that_is_not_logged_is_derived():
    time, columns = joint(REAL)
    del columns["x2"]
    assert roles_of(time, columns) == (JOINT | {"state": ["x1", "rate(x1)"]}, [])


@pytest.mark.parametrize(
    ("factor", "cure"),
    [(180 / np.pi, "pi / 180"), (0.5 / np.pi, "2 * pi"), (30 / np.pi, "pi / 30")],
)
def test_a_rate_in_another_unit_is_converted(factor, cure):
    time, columns = joint()
    columns["x2"] = factor * columns["x2"]
    assert roles_of(time, columns) == (JOINT | {"state": ["x1", f"{{x2}} * {cure}"]}, [])


@pytest.mark.parametrize("seed", range(3))
def test_what_a_controller_logs_for_debugging_is_passed_over(seed):
    time, columns = joint()
    error = columns["goal1"] - columns["x1"]
    columns |= {
        "error": error,
        "p_term": motor(3).gain[0, 0] * error,
        "degrees": np.degrees(columns["x1"]),
        "smoothed": lagged(columns["x1"], 5),
        "acceleration": np.gradient(columns["x2"], time),
        "sequence": np.arange(len(time), dtype=float),
        "drift": np.random.default_rng(seed).standard_normal(len(time)).cumsum(),
    }
    assert roles_of(time, columns, seed) == (JOINT, [])


def test_names_that_mislead_lose_to_the_data():
    time, columns = joint()
    names = {"u1": "effort_2", "effort": "cmd", "goal1": "position", "x1": "reference"}
    guess = guess_of(time, {names.get(name, name): values for name, values in columns.items()})
    assert [each.entry for each in guess.control] == ["effort_2"]


def test_an_integrator_is_a_state_whether_it_is_logged_or_not():
    time, p, v, u, goal, total = servo(lambda e, v, total: 6 * e - v + 5 * total)
    columns = {"p": p, "v": v, "u": u, "goal": goal}
    assert roles_of(time, columns)[0]["state"] == ["p", "v", "integral(e1)"]
    roles, _ = roles_of(time, columns | {"i_term": 5 * total})
    assert roles["state"] == ["p", "v", "integral(e1)"] and "feedforward" not in roles


def test_a_commanded_speed_is_the_control_and_the_measured_one_no_state():
    time, p, v, u, goal, _ = servo(lambda e, v, total: 3 * e, order=1)
    roles, _ = roles_of(time, {"p": p, "v": v, "u": u, "goal": goal})
    assert roles == {"state": ["p"], "control": ["u"], "reference": ["goal"]}


def test_a_flag_that_says_who_is_in_charge_becomes_a_condition():
    rows = iter(range(1500))
    time, p, v, u, goal, _ = servo(
        lambda e, v, total: np.sin(k / 11) if (k := next(rows)) < 500 else 6 * e - v
    )
    roles, _ = roles_of(time, {"x1": p, "x2": v, "u1": u, "goal1": goal, "mode": 1.0 + (time >= 5)})
    assert roles == JOINT | {"when": "{mode} == 2"}


@pytest.mark.parametrize("missing", ["goal1", "u1", "x1"])
def test_a_missing_signal_is_never_passed_over_in_silence(missing):
    time, columns = joint(Faults(noise=1e-3, lag=0.02))
    del columns[missing]
    if missing == "u1":
        del columns["effort"]
    assert roles_of(time, columns)[1]


@pytest.mark.parametrize("seed", range(4))
def test_signals_that_are_no_loop_give_no_sure_guess(seed):
    random, time = np.random.default_rng(seed), np.arange(2000) / 100
    walks = [lagged(row.cumsum(), 20) for row in random.standard_normal((4, len(time)))]
    columns = {"a": walks[0], "b": np.gradient(walks[0], time), "c": walks[1], "d": walks[2]}
    columns |= {"sum": walks[1] + walks[2], "w": np.cos(walks[3] / 30), "z": np.sin(walks[3] / 30)}
    assert roles_of(time, columns, seed)[1]


def test_topics_with_clocks_of_their_own_are_lined_up():
    time, columns = joint()
    changes = np.flatnonzero(np.diff(columns["goal1"], prepend=np.nan))
    excerpt = Excerpt()
    excerpt.add({"a": (time + 0.004, columns["u1"]), "b": (time[::50], columns["battery"][::50])})
    excerpt.add({"c": (time[changes] - 0.003, columns["goal1"][changes])})
    excerpt.add({"d": (time, columns["x2"]), "e": (time, columns["x1"])})
    guess = guess_roles(excerpt)
    assert [[c.entry for c in each] for each in guess.lists().values()] == [
        ["e", "d"],
        ["a"],
        ["c", "0"],
    ]
    assert not guess.doubts


def test_a_long_idle_log_keeps_the_part_that_moves(monkeypatch):
    monkeypatch.setattr(excerpts, "MOST_VALUES", 60_000)
    time, columns = joint()
    excerpt, random = Excerpt(), np.random.default_rng(0)
    for part in range(40):
        idle = {name: 1e-5 * random.standard_normal(len(time)) for name in ("x1", "x2", "u1")}
        values = columns if part == 30 else idle | {"goal1": 0 * time}
        excerpt.add({name: (time + 12 * part, values[name]) for name in (*idle, "goal1")})
    (table,) = excerpt.tables()
    assert np.isin(time + 360, table.time).all() and table.values.size <= 60_000


def real(recordings, path):
    excerpt = Excerpt()
    survey(recordings / path, Timing(), keep=excerpt.add)
    guess = guess_roles(excerpt)
    return guess, {key: [c.entry for c in each] for key, each in guess.lists().items()}


def test_the_real_qube(recordings):
    guess, roles = real(recordings, "qube/qube_20230828T150615_434_696_394.csv")
    assert not guess.doubts and roles == {
        "state": ["theta", "alpha", "rate(x1)", "rate(x2)"],
        "control": ["plant_input"],
        "reference": ["target_theta", "target_alpha", "rate(x1)", "rate(x2)"],
        "feedforward": ["feedforward"],
    }


@pytest.mark.statistical
def test_the_real_flexible_link_has_two_loops(recordings):
    guess, roles = real(recordings, "flexible_link/lqr_full_10deg.mat")
    stages = "stage1_X1_meas", "stage2_X2_sim"  # the second one's names mislead
    assert not guess.doubts and roles == {
        "state": [f"{name}[{k + rate}]" for rate in (0, 2) for name in stages for k in (0, 1)],
        "control": ["data_Im1[1]", "data_Im2[1]"],
        "reference": ["stage1_X1_ref[0]", "0", "stage2_X2_meas[0]", *"00000"],
    }


def test_the_real_franka_has_seven(recordings):
    roles, joints = real(recordings, "franka/kp120_kd10.csv")[1], range(1, 8)
    assert roles == {
        "state": [f"{name}{k}" for name in ("qpos", "qvel") for k in joints],
        "control": [f"ctrl{k}" for k in joints],
        "reference": [*(f"qdes{k}" for k in joints), *"0" * 7],
    }


def test_the_real_acrobot(recordings):
    guess, roles = real(recordings, "acrobot/trajectory.csv")
    assert not guess.doubts and roles == {
        "state": ["pos_filt1", "pos_filt2", "vel_filt1", "vel_filt2"],
        "control": ["tau_con2"],
        "feedforward": ["tau_fric2"],
    }


@pytest.mark.parametrize("path", ["turtlebot_bag", "arm_mcap/joint_states.csv"])
def test_a_real_log_with_no_feedback_law_gives_no_sure_guess(recordings, path):
    pytest.importorskip("rosbags")
    assert real(recordings, path)[0].doubts
