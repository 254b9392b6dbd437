"""The error of Q for controllers as robots run them, and how often a missing term is named.

The rows for the real QUBE need IRL_ROS_TEST_DATA, laid out as docs/benchmarks.md says.
"""

import os
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from benchmarks import pid
from benchmarks.designs import base, coupled, joint, pendulum
from benchmarks.harness import heading, options, over_seeds, percent, row
from irl_ros import Learner
from irl_ros.config import parse_config
from irl_ros.logs import read_samples

# On each measured state, which the controller sees too, and on the logged command. The goals step
# by up to 0.5. In the cases from ``pid``, the state's noise is this share of a move.
NOISE = 1e-3
SECONDS = 20
DIGITAL = {"discrete": True, "step": 0.02}
FULL_R = {"reward.control_features": ["u1*u2"]}
CROSS = np.array([[3, 0], [0, 2], [0.3, 0], [0, 0.4]])
# The pendulum only regulates, so unless B is given, only its few saturated commands show that.
PENDULUM_WITH_B = ["x1 + 0.05*x2 + a*sin(x1) + 0.0075*u1", "x2 + c*sin(x1) + 0.15*u1"]
PENDULUM = ["x1 + 0.05*x2 + a*sin(x1) + b*u1", "x2 + c*sin(x1) + d*u1"]
QUBE = {
    "signals.state": ["theta", "alpha", "rate(x1)", "rate(x2)"],
    "signals.reference": ["target_theta", "target_alpha", "rate(x1)", "rate(x2)"],
    "signals.control": ["plant_input"],
    "signals.feedforward": ["feedforward"],
}
QUBE_GAINS = -np.array([6, 30, 1.8, 2.5])


def designed(make, seed, noise, **kind):
    design = make(seed, **kind)
    log = design.run(SECONDS, seed, noise=noise)
    return design.q, design.told, (log.time, log.state, log.control, log.reference)


def motor(name, seed, noise):
    """One of the cases of ``pid``, whose noise is a share of a move."""
    case = replace(pid.CASES[name], noise=noise, log_noise=0, seconds=SECONDS)
    machine, q, _ = case.design(seed)
    return q, case.told(machine), case.episode(seed, 0)


def in_gymnasium(seed, noise, equations=None):
    q, log = pendulum(seed, noise=noise)
    told = {"dynamics.discrete": True, "reward.r": [0.1]}
    told |= {"dynamics.equations": equations} if equations else {}
    return q, told, (log.time, log.state, log.control)


# Each has the error that it should stay within, and a function of the seed and the noise.
CASES = {
    "Feedforward: a chirp": (0.02, partial(motor, "A chirp, and no goal")),
    "Discount": (0.02, partial(designed, joint, discount=0.5)),
    "MPC of 10 moves": (0.03, partial(designed, joint, horizon=10, **DIGITAL)),
    "Increments": (0.03, partial(designed, joint, increments=True, **DIGITAL)),
    "MPC with increments, two axes": (
        0.03,
        partial(designed, coupled, horizon=15, increments=True, **DIGITAL),
    ),
    "Full R, two axes": (0.03, partial(designed, coupled, coupling=0.1, parameters=FULL_R)),
    "Pendulum-v1, with B given": (0.03, partial(in_gymnasium, equations=PENDULUM_WITH_B)),
    "Pendulum-v1, with its equations' form": (0.03, partial(in_gymnasium, equations=PENDULUM)),
    "Pendulum-v1, with no model": (0.03, in_gymnasium),
    "Unlogged filtered rate": (0.05, partial(motor, "A first-order filter")),
    "Logged integrator, under a load": (0.06, partial(motor, "A logged integrator, under load")),
    "Base on an arc, with new plans": (0.06, base),
    "Unlogged integrator, under a load": (0.08, partial(motor, "An unlogged one, summed backward")),
}
# What the two axes' cost has beyond what the learner is told.
UNDECLARED = {
    "Nothing": {},
    "A discount of 0.3 a second": {"discount": 0.3},
    "0.2 μ1 μ2": {"coupling": 0.1},
    "Four cross terms": {"cross": CROSS},
}
NAMES = ("A discount", "A full R", "A cross term", "Cross terms")


def learn(told, run, seed):
    time, state, control, *rest = run
    control = control + NOISE * np.random.default_rng([seed, 1]).standard_normal(control.shape)
    learner = Learner(state.shape[1], control.shape[1], told)
    learner.update(time, state, control, *rest)
    return learner.estimate()


def outcome(case, seed):
    """Return the error of the worst weight, each error in deviations, and the trust."""
    q, told, run = CASES[case][1](seed, NOISE)
    estimate = learn(told, run, seed)
    scores = np.abs(estimate.w_q - q) / estimate.w_q_std
    return np.abs(estimate.w_q / q - 1).max(), scores, estimate.trusted


def named(case, seed):
    """Return which of ``NAMES`` a warning starts with, and the trust."""
    _, told, run = designed(coupled, seed, NOISE, **UNDECLARED[case])
    estimate = learn(told | {"reward.discount": 0}, run, seed)
    found = [any(text.startswith(name) for text in estimate.warnings) for name in NAMES]
    return *found, estimate.trusted


def qube(path):
    """Return the estimate from a recording of the QUBE, and the error of its worst gain."""
    config = parse_config(QUBE)
    learner = Learner.from_config(config)
    for samples in read_samples([path], config):
        learner.feed(samples)
    estimate = learner.estimate()
    return estimate, np.abs(estimate.w_u[:, 0] / QUBE_GAINS - 1).max()


def main():
    arguments = options(__doc__, seeds=20)
    heading(
        "Controller",
        "Target",
        "Median",
        "Worst",
        "Worst `trusted`",
        "Intervals that held",
        "`trusted`",
    )
    for case, (target, _) in CASES.items():
        if "Pendulum" in case and not find_spec("gymnasium"):
            continue
        errors, scores, trusted = zip(*over_seeds(outcome, arguments, case), strict=True)
        worst = np.nanmax(errors), max(np.compress(trusted, errors), default=np.nan)
        shares = target, np.nanmedian(errors), *worst, np.mean(np.concatenate(scores) < 1.96)
        row(case, *map(percent, shares), f"{sum(trusted)} of {len(trusted)}")
    heading("Not declared", *(f"{name} named" for name in NAMES), "`trusted`")
    for case in UNDECLARED:
        row(case, *np.sum(over_seeds(named, arguments, case), axis=0))
    if folder := os.environ.get("IRL_ROS_TEST_DATA"):
        heading("QUBE recording", "Worst gain", "Replay of θ", "Status")
        for path in sorted(Path(folder, "qube").glob("*.csv")):
            estimate, error = qube(path)
            row(path.stem, percent(error), f"{estimate.replay[0]:.3f}", f"`{estimate.status}`")


if __name__ == "__main__":
    main()
