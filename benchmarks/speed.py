"""Speed and memory without ROS, each beside what a user would otherwise run."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.agents import PAPER, random_agent
from benchmarks.harness import heading, options, row, write_parameters
from benchmarks.output_error import output_error_fit

REPEATS = 5
NOISE = 0.01
SPELLINGS = {"numpy's default digits": "%.18e", "six decimals": "%.6f"}
SIGNALS = {
    "signals.state": ["x1", "x2"],
    "signals.control": ["u1"],
    "signals.reference": ["d1", "d2"],
}
# A child's peak memory starts from its parent's, so a small parent stands between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def measured(*arguments):
    """Return the seconds and the peak megabytes of one Python process."""
    command = [sys.executable, "-c", MEASURE, sys.executable, *map(str, arguments)]
    return list(map(float, subprocess.check_output(command).split()))


def fit_beside_loadtxt(folder):
    agent = replace(PAPER, step=0.001)
    table = np.column_stack(list(vars(agent.run(1200).noisy(NOISE / 10, NOISE / 10, 0)).values()))
    parameters = write_parameters(folder, SIGNALS | agent.told)
    whole, tenth = folder / "whole.csv", folder / "tenth.csv"
    fit = ("-m", "irl_ros.cli.main", "fit", "--params", parameters)
    load = f"import numpy; numpy.loadtxt({os.fspath(whole)!r}, delimiter=',', skiprows=1)"
    heading("20 minutes at 1 kHz", "`irl fit`", "`loadtxt`", "Ratio", "Peak", "A tenth", "Ratio")
    for name, spelling in SPELLINGS.items():
        for path, rows in ((whole, table), (tenth, table[: len(table) // 10])):
            np.savetxt(path, rows, spelling, ",", header="time,x1,x2,u1,d1,d2", comments="")
        runs = [
            [measured(*fit, whole), measured("-c", load), measured(*fit, tenth)]
            for _ in range(REPEATS)
        ]
        (ours, peak), (theirs, _), (_, small) = np.median(runs, axis=0)
        seconds = f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"
        row(name, *seconds, f"{peak:.0f} MB", f"{small:.0f} MB", f"{peak / small:.2f}")


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def answer_beside_output_error(seeds):
    clean = PAPER.run(30)
    logs = [clean.noisy(NOISE, NOISE, seed) for seed in range(seeds)]
    ways = {"irl_ros": lambda log: PAPER.learn(log).w_q, "Output error": output_error_fit}
    runs = [[timed(way, log) for way in ways.values()] for log in logs]
    heading("The paper's agent, 30 s, noise of 0.01", "Median time", "RMS error of Q")
    figures = []
    for name, own in zip(ways, zip(*runs, strict=True), strict=True):
        seconds, found = map(np.array, zip(*own, strict=True))
        figures.append([np.median(seconds), np.sqrt(np.mean((found - PAPER.q) ** 2))])
        row(name, f"{1000 * figures[-1][0]:.0f} ms", f"{figures[-1][1]:.4f}")
    (ours, our_error), (theirs, their_error) = figures
    row("Ratio", f"{theirs / ours:.0f} times faster", f"{our_error / their_error:.2f}")


def growth():
    counts = (10**4, 10**5, 10**6)
    heading("States, inputs", *(f"{count:,} samples" for count in counts))
    for states, inputs in ((2, 1), (4, 2), (8, 3), (12, 4)):
        agent = replace(random_agent(0, states, inputs), step=0.001)
        log = agent.run(counts[-1] * agent.step).noisy(NOISE / 10, NOISE / 10, 0)
        seconds = [timed(agent.learn, log[:count])[0] for count in counts]
        row(f"{states}, {inputs}", *(f"{each:.2f} s" for each in seconds))


def main():
    arguments = options(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        fit_beside_loadtxt(Path(folder))
    answer_beside_output_error(arguments.seeds)
    growth()


if __name__ == "__main__":
    main()
