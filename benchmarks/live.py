"""``irl_node`` on a 1 kHz topic over real DDS: CPU, memory, timers and SIGKILL. For Linux."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.agents import SERVO, random_agent
from benchmarks.bystanders import RATE, TOPIC
from benchmarks.harness import heading, row, write_parameters
from irl_ros.nodes.private import isolate, running

JOINT = replace(SERVO, step=1 / RATE, interval=2.0)
LARGE = replace(random_agent(0, 12, 4), step=1 / RATE)
NOISE = 0.001
# Seconds given to imports and discovery before anything is measured.
SETTLING = 10
KILLS = 20


@contextmanager
def bystander(*arguments):
    command = [sys.executable, "-m", "benchmarks.bystanders", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


def figure(process):
    """Stop a bystander, and return what it printed."""
    process.terminate()
    return float(process.stdout.read())


@contextmanager
def scene(agent, seconds, listeners, told=None):
    """Start a robot. Yield it, a parameter file for its learner, and a file for that one's log."""
    log = agent.run(seconds).noisy(NOISE, NOISE, 0)
    n, m = agent.b.shape
    names = [f"{TOPIC}/s{index}/position" for index in range(2 * n + m)]
    signals = {"signals": {"state": names[:n], "control": names[n:-n], "reference": names[-n:]}}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        np.save(folder / "rows.npy", np.hstack([log.state, log.control, log.reference]))
        kept = {"checkpoint": str(folder / "checkpoint.json")}
        isolate()
        yield (
            stack.enter_context(bystander("robot", folder / "rows.npy", listeners)),
            write_parameters(folder, signals | agent.told | kept | (told or {})),
            folder / "node.log",
        )


@contextmanager
def learner(parameters, log):
    with log.open("w") as file, running("irl_node", ["--params-file", parameters], file) as node:
        yield node


def usage(process):
    """Return the seconds of CPU so far, and the resident megabytes."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def cpu_and_memory(minutes):
    with scene(JOINT, 60 * minutes + 2 * SETTLING, 2) as (robot, parameters, log):
        with learner(parameters, log) as node, bystander("bare") as bare:
            time.sleep(SETTLING)
            readings = [[usage(node), usage(bare)]]
            for _ in range(10):
                time.sleep(6 * minutes)
                readings.append([usage(node), usage(bare)])
            sent, heard = figure(robot), figure(bare)
        received = re.findall(r"received (\d+)", log.read_text())[-1]
    seconds, megabytes = np.array(readings).T
    ours, theirs = (seconds[:, -1] - seconds[:, 0]) / (60 * minutes)
    heading(f"{minutes:g} minutes at 1 kHz", "`irl_node`", "A bare node", "Ratio")
    row("Share of a core", f"{ours:.1%}", f"{theirs:.1%}", f"{ours / theirs:.2f}")
    row(f"Samples got, of {sent:.0f}", received, f"{heard:.0f}", "")
    heading("Minute", *(f"{minutes * tenth / 10:g}" for tenth in range(1, 11)))
    row("`irl_node`, MB", *(f"{each:.0f}" for each in megabytes[0, 1:]))


def timers(minutes):
    with (
        scene(LARGE, 60 * minutes, 1) as (robot, parameters, _),
        bystander("timed", parameters) as node,
    ):
        robot.wait()
        slowest = figure(node)
    heading("12 states and 4 inputs at 1 kHz", "99th percentile", "Publishing period", "Ratio")
    row(
        "The slowest timer's callback", f"{1000 * slowest:.0f} ms", "100 ms", f"{slowest / 0.1:.2f}"
    )


def kills():
    """Kill a node that saves all the time, at random moments, and start it again."""
    random, counts, in_saves = np.random.default_rng(0), [], 0
    with scene(LARGE, 300, 1, {"checkpoint_period": 0.001}) as (_, parameters, log):
        for index in range(KILLS + 1):
            with learner(parameters, log) as node:
                while not re.search("Resumed" if index else "converg", log.read_text()):
                    if node.poll() is not None:
                        raise SystemExit(f"The node did not resume:\n{log.read_text()}")
                    time.sleep(0.05)
                counts += map(int, re.findall(r"with (\d+) samples", log.read_text()))
                if index < KILLS:
                    time.sleep(random.uniform(2, 5))
                    node.kill()
                    node.wait()
                    in_saves += any(log.parent.glob(".*.draft"))
    heading("SIGKILLs", "While writing", "Resumed whole", "With fewer samples than the time before")
    row(KILLS, in_saves, len(counts), np.sum(np.diff(counts) < 0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10, help="length of the long run")
    minutes = parser.parse_args().minutes
    cpu_and_memory(minutes)
    timers(minutes / 5)
    kills()


if __name__ == "__main__":
    main()
