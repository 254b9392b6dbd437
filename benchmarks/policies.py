"""The error of the gain where a signal is logged early or late, or the controller has a filter.

The controller sees the logged noise. The folder of public recordings, given as an argument or in
IRL_ROS_TEST_DATA, adds a real Franka arm. ``shifted_or_filtered`` gives the log of any run.
"""

import argparse
import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.departures import Departure, log_uniform, simulate
from benchmarks.harness import FIRST_SEED, heading, over_seeds, percent, row
from benchmarks.loop_agents import MACHINES
from benchmarks.surprises import GOALS, NOISE
from irl_ros import Learner

SECONDS = 20
# Rows by which a signal is logged late.
SHIFTS = (-1, 1, 2, 3)
# Each recording's gains on the position and on the rate, which all seven joints share.
FRANKA = {"kp80_kd4.csv": (80, 4), "kp120_kd10.csv": (120, 10)}
JOINTS = range(1, 8)


class Shifted(Departure):
    """The log has one signal, or one group of them, that many rows late."""

    def __init__(self, machine, random, part, rows):
        self.part, self.rows = part, rows
        super().__init__(machine, random)

    def record(self, log):
        field, columns = {
            "Goal": ("reference", slice(None)),
            "One position": ("state", 0),
            "One rate": ("state", -1),
            "Whole state": ("state", slice(None)),
            "One command": ("control", -1),
        }[self.part]
        values = getattr(log, field).copy()
        values[:, columns] = np.roll(values[:, columns], self.rows, axis=0)
        kept = slice(max(self.rows, 0), len(values) + min(self.rows, 0))
        return replace(log, **{field: values})[kept]


class Filter:
    """A digital filter on each of several signals, fed one row at a time."""

    def __init__(self, numerator, denominator, signals):
        self._coefficients = numerator, denominator
        self._memory = np.zeros((max(len(numerator), len(denominator)) - 1, signals))

    def __call__(self, values):
        result, self._memory = signal.lfilter(*self._coefficients, [values], 0, self._memory)
        return result[0]


class FilteredCommand(Departure):
    """The command passes a filter of unit gain at rest before it is sent and logged."""

    def __init__(self, machine, random, design):
        super().__init__(machine, random)
        self._filter = Filter(*design(machine, random), len(self.gain))

    def command(self, state, goal):
        return self._filter(super().command(state, goal))


class SmoothedGoal(Departure):
    """The controller follows a low-pass of the logged goal."""

    def draw(self, random):
        seconds = log_uniform(random, 0.03, 0.2)
        self._filter = Filter(*_first_order(seconds, self.machine.step), 2 * self.axes)
        return f"time constant {1000 * seconds:.0f} ms"

    def command(self, state, goal):
        return super().command(state, self._filter(goal))


def low_pass(machine, random):
    return _first_order(machine.delay * random.uniform(0.5, 1.3), machine.step)


def lead(machine, random):
    """(1 + Ts)/(1 + τs) by backward differences, with T from 1.5 to 3 times τ."""
    lag = machine.delay / machine.step * random.uniform(0.3, 0.7)
    ahead = lag * random.uniform(1.5, 3)
    return np.array([1 + ahead, -ahead]) / (1 + lag), [1, -lag / (1 + lag)]


def notch(machine, random):
    return signal.iirnotch(random.uniform(12, 25), random.uniform(1, 3), fs=1 / machine.step)


def _first_order(seconds, step):
    kept = seconds / (seconds + step)
    return [1 - kept], [1, -kept]


CASES = {
    "None": Departure,
    **{
        f"{part} {rows:+d}": partial(Shifted, part=part, rows=rows)
        for part in ("Goal", "One position", "One rate", "Whole state", "One command")
        for rows in SHIFTS
    },
    "Low-pass": partial(FilteredCommand, design=low_pass),
    "Lead": partial(FilteredCommand, design=lead),
    "Notch": partial(FilteredCommand, design=notch),
    "Smoothed goal": SmoothedGoal,
}


def shifted_or_filtered(plant, case, seed):
    """Return a machine, a description and a log. Each case draws its own goals and noise."""
    random = np.random.default_rng([seed, 15, list(MACHINES).index(plant), list(CASES).index(case)])
    machine = MACHINES[plant](seed)
    shape, share = random.choice(list(GOALS)), log_uniform(random, *NOISE)
    reference = GOALS[shape](machine, round(SECONDS / machine.step), random)
    bare = simulate(Departure(machine, random), reference, np.zeros_like(reference))
    noise = (
        share * np.sqrt(np.mean(bare.state**2, axis=0)) * random.standard_normal(reference.shape)
    )
    departure = CASES[case](machine, random)
    log = departure.record(simulate(departure, reference, noise))
    return machine, f"{shape}; noise of {percent(share)}", log


def gain_error(estimate, gain):
    """Return the relative error of the worst entry of the gain, which is (inputs, states)."""
    return float(np.max(np.abs(estimate.w_u.T / gain - 1)))


def outcome(plant, case, seed):
    machine, _, log = shifted_or_filtered(plant, case, seed)
    estimate = machine.learn(log)
    return gain_error(estimate, machine.gain), estimate.trusted


def franka_joints(folder, name, joints):
    """Return one estimate from these joints' positions, rates, goals and torques alone."""
    table = np.genfromtxt(folder / "franka" / name, delimiter=",", names=True)
    position, rate, goal, torque = (
        np.column_stack([table[f"{key}{joint}"] for joint in joints])
        for key in ("qpos", "qvel", "qdes", "ctrl")
    )
    learner = Learner(2 * len(joints), len(joints))
    learner.update(table["t"], np.c_[position, rate], torque, np.c_[goal, 0 * goal])
    return learner.estimate()


def joint_errors(estimate, gain):
    """Return the relative error of the worse of each joint's two gains on its own state."""
    own = [np.diag(block) for block in np.split(estimate.w_u, 2)]
    return np.abs(np.transpose(own) / gain - 1).max(axis=1)


def _cell(results):
    errors, trusted = np.transpose(results)
    return f"{percent(errors.max())}, {trusted.sum():.0f} of {len(trusted)} trusted"


def _options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=os.environ.get("IRL_ROS_TEST_DATA"))
    parser.add_argument("--seeds", type=int, default=2, help="runs for each figure")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="the first of them")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    return parser.parse_args()


def main():
    arguments = _options()
    heading("Case, with the rows late", *MACHINES)
    for case in CASES:
        row(case, *(_cell(over_seeds(outcome, arguments, plant, case)) for plant in MACHINES))
    if not arguments.folder:
        return

    heading("Franka", *(f"Joint {joint}" for joint in JOINTS), "Worst")
    for name, gain in FRANKA.items():
        estimates = [franka_joints(Path(arguments.folder), name, [joint]) for joint in JOINTS]
        errors = [gain_error(estimate, np.array([gain])) for estimate in estimates]
        row(name, *map(percent, errors), percent(np.max(errors)))
        errors = joint_errors(franka_joints(Path(arguments.folder), name, JOINTS), gain)
        row("The same, in one fit", *map(percent, errors), percent(np.max(errors)))


if __name__ == "__main__":
    main()
