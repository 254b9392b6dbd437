"""Speed and memory without ROS, each beside what a user would otherwise run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.agents import PAPER, SERVO, random_agent
from benchmarks.harness import FIRST_SEED, heading, percent, row, write_parameters
from benchmarks.loop_agents import chain, run
from benchmarks.loops import QUIET
from benchmarks.output_error import output_error_fit

NOISE = 0.01
# The ratio depends on the file: short cells are quick to load, and no quicker to learn from.
# The servo's goal is held between steps, and its goal for the velocity is a column of zeros.
FILES = {
    "`%.18e`, the paper's agent": (PAPER, "%.18e", 0),
    "`%.6f`, the paper's agent": (PAPER, "%.6f", 0),
    "`%.7g`, the servo": (SERVO, "%.7g", 0),
    "`%.18e`, the servo with a delay of four rows": (SERVO, "%.18e", 4),
    "`%.7g`, the servo with a delay of four rows": (SERVO, "%.7g", 4),
}
SIGNALS = {
    "signals.state": ["x1", "x2"],
    "signals.control": ["u1"],
    "signals.reference": ["d1", "d2"],
}
# A child's peak memory starts from its parent's, so a small parent stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def measured(*arguments):
    """Return the seconds of CPU and the peak megabytes of one Python process."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *map(str, arguments)]
    return list(map(float, subprocess.check_output(command).split()))


def fit_beside_loadtxt(folder, rows, repeats):
    whole, tenth = folder / "whole.csv", folder / "tenth.csv"
    load = f"import numpy; numpy.loadtxt({os.fspath(whole)!r}, delimiter=',', skiprows=1)"
    heading(
        f"{rows:,} rows, CPU time", "`irl fit`", "`loadtxt`", "Ratio", "Peak", "A tenth", "Ratio"
    )
    for name, (agent, spelling, delay) in FILES.items():
        log = replace(agent, step=0.001).run(rows / 1000, delay=delay)
        log = log.noisy(NOISE / 10, NOISE / 10, 0)
        table = np.column_stack([log.time, log.state, log.control, log.reference])
        for path, part in ((whole, table), (tenth, table[: rows // 10])):
            np.savetxt(path, part, spelling, ",", header="time,x1,x2,u1,d1,d2", comments="")
        parameters = write_parameters(folder, SIGNALS | agent.told)
        fit = ("-m", "irl_ros.cli.main", "fit", "--params", parameters)
        runs = [
            [measured(*fit, whole), measured("-c", load), measured(*fit, tenth)]
            for _ in range(repeats)
        ]
        (ours, peak), (theirs, _), (_, small) = np.median(runs, axis=0)
        seconds = f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"
        row(name, *seconds, f"{peak:.0f} MB", f"{small:.0f} MB", f"{peak / small:.2f}")


def short_log(folder, repeats):
    """Most of a short run is the loading of libraries, so that stands beside it."""
    log, path = SERVO.run(600 * SERVO.step), folder / "short.csv"
    table = np.column_stack([log.time, log.state, log.control, log.reference])
    np.savetxt(path, table, "%.8g", ",", header="time,x1,x2,u1,d1,d2", comments="")
    fit = ("-m", "irl_ros.cli.main", "fit", path)
    commands = {
        "`irl fit`": (*fit, "--params", write_parameters(folder, SIGNALS | SERVO.told)),
        "`irl fit`, which finds the roles": fit,
        "Loading numpy and scipy alone": ("-c", "import scipy.linalg, scipy.special"),
    }
    heading("600 rows", "CPU time", "Peak")
    for name, command in commands.items():
        seconds, peak = np.median([measured(*command) for _ in range(repeats)], axis=0)
        row(name, f"{seconds:.2f} s", f"{peak:.0f} MB")


def chains(folder, repeats, seed):
    """A chain of masses with a delay of 15 ms, at 100 Hz for 60 s, with no model given."""
    heading("States, inputs", "CPU time", "Over the first", "Peak", "Error of Q", "Delay")
    path, first = folder / "chain.csv", None
    for masses in (1, 3, 6, 12):
        machine = chain(seed, masses)
        log = run(machine, replace(QUIET, delay=machine.delay), 60, seed)
        counts = {"state": 2 * masses, "control": masses, "reference": 2 * masses}
        names = {role: [f"{role}{k}" for k in range(count)] for role, count in counts.items()}
        table = np.column_stack([log.time, log.state, log.control, log.reference])
        header = ",".join(["time", *(name for own in names.values() for name in own)])
        np.savetxt(path, table, "%.9g", ",", header=header, comments="")
        told = {"signals": names, "reward.discrete": False}
        fit = ("-m", "irl_ros.cli.main", "fit", path, "--params", write_parameters(folder, told))
        seconds, peak = np.median([measured(*fit) for _ in range(repeats)], axis=0)
        first, estimate = first or seconds, machine.learn(log)
        found = percent(machine.error(estimate)), f"{1000 * estimate.loop['delay']:.2f} ms"
        cost = f"{seconds:.1f} s", f"{seconds / first:.1f}", f"{peak:.0f} MB"
        row(f"{2 * masses}, {masses}", *cost, *found)


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def answer_beside_output_error(seeds, first_seed):
    clean = PAPER.run(30)
    logs = [clean.noisy(NOISE, NOISE, seed) for seed in range(first_seed, first_seed + seeds)]
    ways = {"irl_ros": lambda log: PAPER.learn(log).w_q, "Output error": output_error_fit}
    runs = [[timed(way, log) for way in ways.values()] for log in logs]
    heading("The paper's agent, 30 s, noise of 0.01", "Median time", "RMS error of Q")
    figures = []
    for name, own in zip(ways, zip(*runs, strict=True), strict=True):
        seconds, found = map(np.array, zip(*own, strict=True))
        figures.append([np.median(seconds), np.sqrt(np.mean((found - PAPER.q) ** 2))])
        row(name, f"{1000 * figures[-1][0]:.0f} ms", f"{figures[-1][1]:.4f}")
    (ours, our_error), (theirs, their_error) = figures
    row("irl_ros over output error", f"{ours / theirs:.2f}", f"{our_error / their_error:.2f}")


def growth(most):
    counts = (most // 100, most // 10, most)
    heading("States, inputs", *(f"{count:,} samples" for count in counts))
    for states, inputs in ((2, 1), (4, 2), (8, 3), (12, 4)):
        agent = replace(random_agent(0, states, inputs), step=0.001)
        log = agent.run(counts[-1] * agent.step).noisy(NOISE / 10, NOISE / 10, 0)
        seconds = [timed(agent.learn, log[:count])[0] for count in counts]
        row(f"{states}, {inputs}", *(f"{each:.2f} s" for each in seconds))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add, parts = parser.add_argument, ("loadtxt", "short", "output-error", "growth", "chains")
    add("--only", nargs="+", choices=parts, default=parts, help="the tables to make")
    add("--rows", type=int, default=1_200_000, help="rows of each file beside loadtxt")
    add("--repeats", type=int, default=5, help="runs on each file, of which the median counts")
    add("--seeds", type=int, default=100, help="runs beside the output-error fit")
    add("--first-seed", type=int, default=FIRST_SEED, help="the first of them")
    add("--samples", type=int, default=10**6, help="the longest run in the table of growth")
    arguments = parser.parse_args()
    if "loadtxt" in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            fit_beside_loadtxt(Path(folder), arguments.rows, arguments.repeats)
    if "short" in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            short_log(Path(folder), arguments.repeats)
    if "output-error" in arguments.only:
        answer_beside_output_error(arguments.seeds, arguments.first_seed)
    if "growth" in arguments.only:
        growth(arguments.samples)
    if "chains" in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            chains(Path(folder), arguments.repeats, arguments.first_seed)


if __name__ == "__main__":
    main()
