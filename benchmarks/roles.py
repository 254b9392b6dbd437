"""How often the roles are right with no parameters, on logs as real rigs write them.

Each log is read under its own names, and again with its columns shuffled and called ch0, ch1...
"""

import re
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from benchmarks.departures import held
from benchmarks.harness import heading, options, over_seeds, row
from benchmarks.starter import anonymous, lagged
from irl_ros.roles.excerpt import Excerpt
from irl_ros.roles.search import guess_roles


@dataclass(frozen=True)
class Rig:
    """A log, and its true roles. Each is the set of columns that its entry is made of."""

    time: np.ndarray
    columns: dict
    commands: set
    goals: dict  # for each logged state, the columns of its reference
    derived: list = field(default_factory=list)  # "rate" and "integral", for each that is unlogged
    added: set = field(default_factory=set)


def _steps(random, count, every, size=1.0):
    return np.repeat(size * random.uniform(-1, 1, count // every + 1), every)[:count]


def _sines(random, time, size=1.0):
    speeds = np.geomspace(0.5, 5, 4) * random.uniform(0.8, 1.2, 4)
    return size * np.sin(np.outer(time, speeds) + random.uniform(0, 7, 4)).mean(axis=1)


def _lqr(a, b, q, r):
    return b.T @ linalg.solve_continuous_are(a, b, np.diag(q), np.diag(r)) / np.array(r)[:, None]


def _pid(random, goal, step, gains, second=True, weights=(1, 0), limit=np.inf, push=0.0):
    """Return y, u and the three terms. ``weights`` are the goal's in the P and the D term."""
    (kp, ki, kd), speed = gains * random.uniform(0.8, 1.2, 3), random.uniform(0.8, 1.2)
    a, b = ([[0, 1], [0, -2.0]], [[0], [20.0]]) if second else ([[-4.0, 4], [0, -60]], [[0], [60]])
    flow = held(np.array(a) * speed, np.array(b) * speed, step)
    memory, load = random.choice([0, 0.5, 0.8]), random.uniform(0.05, 0.2)
    noise, forces = random.standard_normal((2, len(goal)))
    forces = load + push * lagged(forces, 20)
    state, total, slope, last, rows = np.zeros(2), 0.0, 0.0, None, []
    for wanted, own, force in zip(goal, noise, forces, strict=True):
        y = state[0] + 1e-3 * own
        total, now = (
            np.clip(total + ki * step * (wanted - y), -limit, limit),
            weights[1] * wanted - y,
        )
        slope += (1 - memory) * ((now - (now if last is None else last)) / step - slope)
        terms, last = (kp * (weights[0] * wanted - y), total, kd * slope), now
        rows.append([y, np.clip(sum(terms), -limit, limit), *terms])
        state = flow @ [*state, rows[-1][1] - force]
    return np.transpose(rows)


def printed_pid(seed):
    """t, r, y and u to two decimals. The seed chooses the form of the controller."""
    random, step = np.random.default_rng([seed, 30]), 0.02
    goal = _steps(random, 1500, 130, 2.0).round(1)
    gains, form = [
        ((2, 3, 0.4), {}),
        ((2, 3, 0.4), {"weights": (0, 0)}),
        ((2, 3, 0.4), {"weights": (1, 1), "limit": 4.0}),
        ((2, 0, 0.4), {"limit": 3.0}),
        ((1.5, 6, 0), {"second": False}),
        ((1.5, 6, 0), {"second": False, "limit": 2.5}),
    ][seed % 6]
    y, u, *_ = _pid(random, goal, step, np.array(gains), **form)
    derived = ["rate"] * bool(gains[2]) + ["integral"] * bool(gains[1])
    columns = {"r": goal, "y": y.round(2), "u": u.round(2)}
    return Rig(step * np.arange(len(y)), columns, {"u"}, {"y": {"r"}}, derived)


def pid_with_its_terms(seed):
    """The same, with the error and each term printed too."""
    random, step = np.random.default_rng([seed, 31]), 0.02
    goal = _steps(random, 1500, 130, 2.0).round(1)
    y, u, *terms = _pid(random, goal, step, np.array([2, 3, 0.4]), limit=(np.inf, 4)[seed % 2])
    names = "setpoint", "input", "output", "error", "P", "I", "D"
    columns = dict(zip(names, np.round([goal, y, u, goal - y, *terms], 2), strict=True))
    time = step * np.arange(len(y))
    return Rig(time, columns, {"output"}, {"input": {"setpoint"}}, ["rate", "integral"])


def regulator(seed):
    """A PID that holds one setpoint against pushes."""
    random, step = np.random.default_rng([seed, 32]), 0.02
    goal = np.full(1700, 1.5)
    y, u, *_ = _pid(random, goal, step, np.array([2, 3, 0.4]), push=6.0)[:, 200:]
    columns = {"setpoint": goal[200:], "angle": y.round(3), "pwm": (100 * u).round()}
    time = step * np.arange(len(y))
    return Rig(time, columns, {"pwm"}, {"angle": {"setpoint"}}, ["rate", "integral"])


def error_only(seed):
    """A servo that logs its error, of either sign, in place of the goal or of the position."""
    random, time = np.random.default_rng([seed, 33]), np.arange(1500) / 100
    goal = _sines(random, time) if seed % 3 == 1 else _steps(random, len(time), 140)
    a, b = np.array([[0, 1], [0, -2.0]]), np.array([[0], [random.uniform(8, 25)]])
    gain, flow, state, rows = _lqr(a, b, [50, 0.8], [1])[0], held(a, b, 0.01), np.zeros(2), []
    for wanted, noise in zip(goal, random.standard_normal((len(time), 2)), strict=True):
        seen = state + 1e-3 * noise
        rows.append([*seen, gain @ ([wanted, 0] - seen)])
        state = flow @ [*state, rows[-1][2]]
    position, velocity, command = np.transpose(rows)
    columns = {"velocity": velocity, "error": (-1) ** seed * (goal - position), "command": command}
    if seed % 3 == 2:
        goals = {frozenset({"goal", "error"}): {"goal"}, "velocity": set()}
        return Rig(time, columns | {"goal": goal}, {"command"}, goals)
    goals = {"position": {"position", "error"}, "velocity": set()}
    return Rig(time, columns | {"position": position}, {"command"}, goals)


def helicopter(seed):
    """An LQR about a plan for a weaker model. Encoders give the angles and, filtered, the rates."""
    random, step, every = np.random.default_rng([seed, 34]), 0.004, 60
    a = np.array([[0, 1, 0, 0], [0, 0, -0.57, 0], [0, 0, 0, 1], [0, 0, -3.2, -3.6]])
    b = np.array([[0], [0], [0], [3.2]])
    gain, time = _lqr(a, b, [5, 1, 1, 0.5], [1])[0], step * np.arange(5000)
    # The plan is made in long steps, and is held or interpolated between them.
    plan, coarse = [np.array([np.pi, 0, 0, 0, 0])], held(a, b, every * step)
    for k in range(len(time) // every + 1):
        plan[-1][4] = np.clip(-gain @ plan[-1][:4], -0.5, 0.5) * (k > 12)
        plan.append(np.append(coarse @ plan[-1], 0))
    places = np.arange(len(time)) / every
    places = np.floor(places) if seed % 2 else places
    plan = np.array([np.interp(places, range(len(plan)), own) for own in np.transpose(plan)])
    flow = held(a * random.uniform(0.8, 1.2, a.shape) ** (a < 0), b, step)
    state, seen, rows = plan[:4, 0], plan[:4, 0].copy(), []
    for planned in plan.T:
        angles = np.round(state[::2] / 8e-4) * 8e-4
        seen[1::2] += 0.17 * ((angles - seen[::2]) / step - seen[1::2])
        seen[::2] = angles
        rows.append([*seen, planned[4] - gain @ (seen - planned[:4])])
        state = flow @ [*state, rows[-1][4] + 0.08]
    names = ["travel", "travel_rate", "pitch", "pitch_rate", "pitch_ref"]
    planned = [f"{name}_opt" for name in names]
    columns = dict(zip([*names, *planned], [*np.transpose(rows), *plan], strict=True))
    if seed % 3 == 2:  # the other axis, which only wanders
        elevation = lagged(lagged(random.standard_normal(len(time)), 200), 200)
        columns |= {"elevation": elevation, "elevation_rate": np.gradient(elevation, time)}
    goals = {name: {goal} for name, goal in zip(names[:4], planned, strict=False)}
    return Rig(time, columns, {"pitch_ref"}, goals, added={planned[4]})


def arm(seed, joints=6):
    """A PD on each joint at 500 Hz, logged at 50 Hz with the goal a row early.

    On even seeds all joints follow one sine. On every third, gravity is made up for.
    """
    random, time = np.random.default_rng([seed, 35]), np.arange(3000) / 500
    goal = np.array([_sines(random, time, 0.4) if seed % 2 else np.sin(3 * time) / 5] * joints)
    goal = np.array([_sines(random, time, 0.4) for _ in goal]) if seed % 2 else goal
    goal = np.repeat(goal[:, ::10], 10, axis=1) + random.uniform(-1, 1, (joints, 1))
    inertia, friction = np.geomspace(1.5, 0.1, joints), random.uniform(0.2, 0.8, joints)
    q, v, rows = goal[:, 0].copy(), np.zeros(joints), []
    for wanted, noise in zip(goal.T, random.standard_normal((len(time), 2, joints)), strict=True):
        gravity = (seed % 3 == 0) * 4 * inertia * np.sin(np.cumsum(q))
        torque = 80 * (wanted - q) - 5 * (v + 2e-3 * noise[0])
        rows.append([q, v + 2e-3 * noise[1], wanted, torque + gravity])
        v = v + (torque - friction * np.tanh(50 * v)) / inertia / 500
        q = q + v / 500
    q, v, goal, torque = np.transpose(rows[9::10], (1, 2, 0))
    parts = {"q": q[:, :-1], "dq": v[:, :-1], "q_des": goal[:, 1:], "tau": torque[:, :-1]}
    columns = {f"{key}{k + 1}": own for key, part in parts.items() for k, own in enumerate(part)}
    numbers = range(1, joints + 1)
    goals = {f"q{k}": {f"q_des{k}"} for k in numbers} | {f"dq{k}": set() for k in numbers}
    return Rig(time[9::10][:-1], columns, {f"tau{k}" for k in numbers}, goals)


def drone(seed):
    """An LQR about hover, in gusts, to four decimals. The yaw has no goal, and hardly moves."""
    random, step, count = np.random.default_rng([seed, 36]), 0.01, 2000
    names = ["x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "wx", "wy", "wz"]
    inputs = ["thrust", "torque_x", "torque_y", "torque_z"]
    a, b = np.eye(12, k=6), np.zeros((12, 4))
    a[6, 4], a[7, 3], b[8:] = 9.81, -9.81, np.diag([10, 60, 60, 30] * random.uniform(0.8, 1.2, 4))
    gain = _lqr(a, b, [4, 4, 8, 2, 2, 1, 1, 1, 1, 0.05, 0.05, 0.05], [1, 4, 4, 4])
    time, flow = step * np.arange(count), held(a, b, step)
    goal = np.zeros((count, 12))
    for k in range(3):
        goal[:, k] = (
            _sines(random, time / 2) if seed % 2 else _steps(random, count, 310 + 40 * k) / 2
        )
    gusts = np.transpose([lagged(own, 30) for own in random.standard_normal((4, count))]) / 30
    state, rows = np.zeros(12), []
    for wanted, gust, noise in zip(goal, gusts, random.standard_normal((count, 12)), strict=True):
        seen = state + 1e-3 * noise
        rows.append([*seen, *gain @ (wanted - seen), *wanted[:3]])
        state = flow @ [*state, *(rows[-1][12:16] + gust)]
    targets = [f"target_{name}" for name in names[:3]]
    columns = dict(zip([*names, *inputs, *targets], np.transpose(rows).round(4), strict=True))
    columns["thrust"] += 0.3
    goals = {name: {f"target_{name}"} & {*targets} for name in names}
    return Rig(time, columns, {*inputs}, goals)


RIGS = {
    "A PID that prints t, r, y and u": printed_pid,
    "The same, with its error and terms": pid_with_its_terms,
    "A PID with one setpoint": regulator,
    "An error in place of the goal or the state": error_only,
    "A helicopter that follows a plan": helicopter,
    "An arm with six joints": arm,
    "A drone under an LQR": drone,
}


def guessed(rig, seed=None):
    """Return the guess, and each of its lists as sets of true names. A ``seed`` hides those."""
    columns, true = (rig.columns, {name: name for name in rig.columns})
    if seed is not None:
        columns, true = anonymous(columns, seed)
    excerpt = Excerpt()
    excerpt.add({name: (rig.time, values) for name, values in columns.items()})
    guess = guess_roles(excerpt)

    def named(entry):
        return frozenset(
            true[own] for own in re.findall(r"\{(.*?)\}", entry) or [entry] if own in true
        )

    keys = "state", "control", "reference", "feedforward"
    return guess, {key: [named(own.entry) for own in getattr(guess, key)] for key in keys}


def judged(rig, guess, lists):
    """Return whether the commands are right, and whether all the roles are."""
    commands = {frozenset({name}) for name in rig.commands} == {*lists["control"]}
    goals = {frozenset({k} if isinstance(k, str) else k): own for k, own in rig.goals.items()}
    found = {
        state: goal for state, goal in zip(lists["state"], lists["reference"], strict=True) if state
    }
    derived = [
        own.entry.partition("(")[0]
        for own, state in zip(guess.state, lists["state"], strict=True)
        if not state
    ]
    rest = (found, derived, set().union(*lists["feedforward"])) == (goals, rig.derived, rig.added)
    return commands, commands and rest


def outcome(name, is_named, seed):
    rig = RIGS[name](seed)
    guess, lists = guessed(rig, None if is_named else seed)
    commands, whole = judged(rig, guess, lists)
    return commands, whole, not (whole or guess.doubts)


def main():
    arguments = options(__doc__, seeds=6)
    heading("Log", "Names", "Commands right", "All roles right", "Wrong, with no doubt")
    for name in RIGS:
        for is_named in (True, False):
            counts = np.sum(over_seeds(outcome, arguments, name, is_named), axis=0)
            row(name, "Its own" if is_named else "None", *counts)


if __name__ == "__main__":
    main()
