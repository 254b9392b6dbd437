"""Troubles with a known cause: how often each is named, and the error of Q after its remedy.

The second table counts the same findings on loops that have none of these troubles.
"""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.agents import Agent, Log
from benchmarks.harness import heading, options, over_seeds, percent, row
from benchmarks.loop_agents import MACHINES, Faults, LinearPlant, Machine, gantry, motor, run
from irl_ros import Learner

SECONDS = 20
NOISES = (0.001, 0.02)
CODES = {
    "state_limit",
    "no_effect",
    "unsigned_rate",
    "integrator_clamp",
    "twist_frame",
    "no_feedback",
    "thinned_signal",
}


@dataclass(frozen=True)
class Case:
    """A log, its true weights, and what the learner is told. ``mended`` follows the advice."""

    code: str
    log: Log
    q: np.ndarray
    parameters: dict = field(default_factory=dict)
    mended: "Case | None" = None

    def learn(self):
        log = self.log
        learner = Learner(log.state.shape[1], log.control.shape[1], self.parameters)
        learner.update(log.time, log.state, log.control, log.reference)
        return learner.estimate()

    def error(self, estimate):
        return float(np.abs(estimate.w_q / self.q - 1).max())


class Troubled(LinearPlant):
    """A plant whose ``drive`` changes each command, and whose ``stop`` changes its state."""

    def __init__(self, machine, faults, drive=None, stop=None):
        typical = np.abs(machine.gain[:, : len(machine.moves)]) @ machine.moves
        super().__init__(machine, faults, machine.step, faults.friction * typical)
        self._drive, self._stop, self._time = drive, stop, 0.0

    def advance(self, command, force, seconds):
        for _ in range(4):
            before = self.state.copy()
            felt = self._drive(self._time, command) if self._drive else command
            super().advance(felt, force, seconds / 4)
            if self._stop:
                self._stop(self._time, before, self.state, seconds / 4)
            self._time += seconds / 4


def noisy(noise, seed, **faults):
    """The controller sees the noise on even seeds. On odd ones only the log has it."""
    return Faults(**{"log_noise" if seed % 2 else "noise": noise}, **faults)


def _machine(seed):
    return (motor, gantry)[seed // 2 % 2](seed)


def _limited(seed, faults, stop):
    machine = _machine(seed)
    free = run(machine, Faults(), SECONDS, seed).state
    plant = Troubled(machine, faults, stop=stop(free, len(machine.moves)))
    return Case("state_limit", run(machine, faults, SECONDS, seed, plant), machine.q)


def end_stop(seed, faults):
    def stops(free, axes):
        level = free[:, 0].max() - 0.2 * np.ptp(free[:, 0])

        def stop(time, before, state, seconds):
            if state[0] > level:  # on every third seed it bounces
                state[0], state[axes] = level, -0.3 * (seed % 3 == 0) * max(state[axes], 0)

        return stop

    return _limited(seed, faults, stops)


def speed_limit(seed, faults):
    def stops(free, axes):
        level = 0.5 * np.abs(free[:, axes]).max()

        def stop(time, before, state, seconds):
            if abs(state[axes]) > level:
                state[axes] = level * np.sign(state[axes])
                state[0] = before[0] + seconds * (before[axes] + state[axes]) / 2

        return stop

    return _limited(seed, faults, stops)


def _off(seed, seconds):
    """The first, a middle or the last third of the run."""
    start = seconds * (0, 0.3, 0.67)[seed % 3]
    return lambda time: start <= time < start + seconds / 3


def drive_off(seed, faults, seconds=SECONDS):
    machine, is_off = _machine(seed), _off(seed, seconds)
    plant = Troubled(machine, faults, drive=lambda time, command: command * (not is_off(time)))
    return Case("no_effect", run(machine, faults, seconds, seed, plant), machine.q)


def brake(seed, faults):
    machine, is_off = _machine(seed), _off(seed, SECONDS)
    axes = len(machine.moves)

    def stop(time, before, state, seconds):
        if is_off(time):
            state[:axes], state[axes:] = before[:axes], 0

    log = run(machine, faults, SECONDS, seed, Troubled(machine, faults, stop=stop))
    return Case("no_effect|state_limit", log, machine.q)


def unsigned_speed(seed, faults):
    machine = motor(seed)
    log = run(machine, faults, SECONDS, seed)
    unsigned = replace(log, state=np.column_stack([log.state[:, 0], np.abs(log.state[:, 1])]))
    return Case("unsigned_rate", unsigned, machine.q, mended=Case("", log, machine.q))


def clamped_integrator(seed, faults, share=0.5):
    """An LQI on a motor with a load, whose integral term is clamped at a ``share`` of its peak."""
    machine, random = motor(seed), np.random.default_rng([seed, 20])
    a = np.block([[machine.a, np.zeros((2, 1))], [np.eye(1, 3)]])
    q = np.append(machine.q, 4 * machine.q[0])
    gain = Agent(a, np.vstack([machine.b, [0]]), q, machine.r, 0, machine.step).gain[0]
    clean = run(machine, Faults(), SECONDS, seed)
    sizes = machine.moves[0] * np.array([1, 10])
    noise, limit = faults.noise * sizes * random.standard_normal(clean.state.shape), np.inf
    for _ in range(2):  # the first run gives the peak
        plant, total, rows = LinearPlant(machine, faults, machine.step, np.zeros(1)), 0.0, []
        last = 0.0
        for goal, own in zip(clean.reference, noise, strict=True):
            error = plant.state + own - goal
            total = np.clip(total - gain[2] * machine.step * (error[0] + last) / 2, -limit, limit)
            rows.append([*(error + goal), total - gain[:2] @ error, total])
            plant.advance(rows[-1][2:3], 0.1, machine.step)
            last = error[0]
        rows = np.array(rows)
        limit = share * np.abs(rows[:, 3]).max()
    log = Log(clean.time, rows[:, :2], rows[:, 2:3], clean.reference)
    log = log.noisy(faults.log_noise * sizes, faults.log_noise * gain[0] * sizes[0], seed)
    wider = (np.pad(own, ((0, 0), (0, 1))) for own in (log.state, log.reference))
    log = replace(log, **dict(zip(("state", "reference"), wider, strict=True)))
    return Case("integrator_clamp", log, q, {"signals.state": ["x1", "x2", "integral(e1)"]})


def body_twist(seed, faults):
    """A base that moves in x and y. On every third seed it also turns."""
    x, y = motor(seed), motor(seed + 1)
    a = np.block([[np.zeros((2, 2)), np.eye(2)], [np.zeros((2, 2)), np.diag([x.a[1, 1]] * 2)]])
    b, q = np.eye(4, 2, -2) * x.b[1, 0], np.column_stack([x.q, y.q * [1, 0.4]]).ravel()
    log = run(Machine(a, b, q, np.ones(2), np.array([0.5, 0.5])), faults, SECONDS, seed)
    yaw = np.random.default_rng([seed, 21]).uniform(0.15, 1.3) + (seed % 3 == 0) * 0.3 * log.time
    twist = (log.state[:, 2] + 1j * log.state[:, 3]) * np.exp(-1j * yaw)
    turned = replace(log, state=np.column_stack([log.state[:, :2], twist.real, twist.imag]))
    told = {"reward.r": [1.0, 1.0]}
    return Case("twist_frame", turned, q, told, Case("", log, q, told))


def planned_setpoints(seed, faults):
    """The drive's own loop has the cost. On every third seed the log has no goal."""
    machine = motor(seed)
    log = run(machine, replace(faults, smooth=True), SECONDS, seed)
    sent = replace(log, control=log.reference[:, :1], reference=log.reference * bool(seed % 3))
    return Case("no_feedback", sent, machine.q, mended=Case("", log, machine.q))


def thinned_command(seed, faults):
    machine = _machine(seed)
    log = run(replace(machine, step=0.004), faults, SECONDS, seed)
    every = (2, 3, 5, 10, 25)[seed % 5]
    thinned = replace(log, control=log.control[np.arange(len(log.time)) // every * every])
    return Case("thinned_signal", thinned, machine.q, mended=Case("", log, machine.q))


TROUBLES = {
    "End stop": end_stop,
    "Speed limit": speed_limit,
    "Drive off for a third": drive_off,
    "Brake on for a third": brake,
    "Speed with no sign": unsigned_speed,
    "Clamped integrator": clamped_integrator,
    "Twist in the body's frame": body_twist,
    "Planned setpoints": planned_setpoints,
    "Thinned command": thinned_command,
}
# What the search models, and what could pass for one of the troubles.
SOUND = (
    {},
    {"smooth": True},
    {"friction": 0.05},
    {"delay": 0.02, "lag": 0.02},
    {"deadband": 0.05, "after_log": True},
    {"limit": 0.8, "after_log": True},
    {"filter": 0.02, "disturbance": 0.03},
    {"disturbance": 0.1},
)


def is_wrong(case, estimate):
    """Whether a weight is trusted, and off by both 5 % and four standard errors."""
    gap = np.abs(estimate.w_q - case.q)
    return estimate.trusted and bool(np.any(gap > np.maximum(0.05 * case.q, 4 * estimate.w_q_std)))


def outcome(trouble, noise, seed):
    """Return whether it was named, and trusted though wrong; then the error and trust at last."""
    case = TROUBLES[trouble](seed, noisy(noise, seed))
    estimate = case.learn()
    is_named = any(re.fullmatch(case.code, item.code) for item in estimate.findings)
    last = case.mended.learn() if case.mended else estimate
    wrong = is_wrong(case, estimate) or is_wrong(case, last)
    return is_named, wrong, case.error(last), last.trusted


def slow_controller(seed, faults):
    """A motor whose controller truly runs once in some rows, behind a delay."""
    machine, every = replace(motor(seed), step=0.004), (2, 3, 5, 10)[seed % 4]
    random, rows = np.random.default_rng([seed, 22]), []
    goals = run(machine, Faults(), SECONDS / 2, seed)
    plant = LinearPlant(machine, Faults(lag=0.01 * (seed % 2)), machine.step, np.zeros(1))
    for k, goal in enumerate(goals.reference):
        seen = plant.state + faults.noise * np.array([0.5, 5]) * random.standard_normal(2)
        rows.append([*seen, rows[-1][2] if k % every else machine.gain[0] @ (goal - seen)])
        plant.advance(rows[max(k - seed % 3, 0)][2:], 0, machine.step)
    log = replace(goals, state=np.array(rows)[:, :2], control=np.array(rows)[:, 2:])
    return Case("", log.noisy(faults.log_noise * np.array([0.5, 5]), 0, seed), machine.q)


def false_alarms(kind, seed):
    """Return which of the troubles' codes a sound loop raises, at any noise from 0.1 to 2 %."""
    random = np.random.default_rng([seed, 23])
    noise = float(np.exp(random.uniform(*np.log([NOISES[0], NOISES[-1]]))))
    if kind in MACHINES:
        machine, faults = MACHINES[kind](seed), noisy(noise, seed, **SOUND[seed % len(SOUND)])
        case = Case("", run(machine, faults, SECONDS, seed), machine.q)
    elif kind == "Integrator with no clamp":
        case = clamped_integrator(seed, noisy(noise, seed), share=np.inf)
    else:
        case = slow_controller(seed, noisy(noise, seed))
    return sorted(CODES & {item.code.value for item in case.learn().findings})


def main():
    arguments = options(__doc__, seeds=4)
    heading("Trouble", "Noise", "Named", "Trusted and wrong", "Median error", "Trusted at last")
    for trouble in TROUBLES:
        for noise in NOISES:
            runs = over_seeds(outcome, arguments, trouble, noise)
            named, wrong, errors, trusted = zip(*runs, strict=True)
            median = percent(np.median(errors))
            row(trouble, percent(noise), sum(named), sum(wrong), median, sum(trusted))
    arguments.seeds *= 4
    heading("Sound loop", "Runs", "With one of these findings")
    for kind in (*MACHINES, "Integrator with no clamp", "Slow controller"):
        row(kind, arguments.seeds, sum(map(bool, over_seeds(false_alarms, arguments, kind))))


if __name__ == "__main__":
    main()
