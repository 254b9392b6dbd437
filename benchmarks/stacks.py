"""Whole stacks: path followers message by message, and a controller's own node over real DDS."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.harness import FIRST_SEED, heading, percent, row
from benchmarks.path_agents import base
from irl_ros.config import shipped_path
from irl_ros.nodes.private import isolate, running

FOLLOWERS = {
    "LQR on arcs": {},
    "On winding paths": {"wave": 0.5},
    "With the plan in `map`": {"frame": "map"},
    "With stops": {"rests": True},
    "With no feedforward": {"reading": "no feedforward"},
    "With noise of 2 mm and 2 mrad": {"noise": 2e-3},
    "Pure pursuit on straight paths": {"lookahead": 0.7, "bend": 0},
    "Pure pursuit on winding paths": {"lookahead": 0.7, "wave": 0.4},
}


def paths(seeds):
    heading("Follower", "Trusted", "Median error", "Worst trusted error")
    for name, options in FOLLOWERS.items():
        runs = [(each := base(seed, **options), each.learned()) for seed in seeds]
        errors = np.array([run.error(estimate) for run, estimate in runs])
        trusted = np.array([estimate.trusted for _, estimate in runs])
        worst = errors[trusted].max() if trusted.any() else np.nan
        row(name, f"{trusted.sum()} of {len(runs)}", percent(np.median(errors)), percent(worst))


@contextmanager
def role(*arguments):
    command = [sys.executable, "-m", "benchmarks.stack_nodes", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


def heard(seed, seconds, driver=(), controller=(), node=()):
    """Run the stack. Return each result with the time that it came, and that of any retune."""
    import rclpy

    from irl_ros.nodes.main import ros_node
    from irl_ros.nodes.results import hear_results

    isolate()
    results = []
    with ExitStack() as stack:
        log = stack.enter_context(tempfile.TemporaryFile("w"))
        learner = stack.enter_context(
            running("irl_node", ["--params-file", str(shipped_path("joint")), *node], log)
        )
        stack.enter_context(role("driver", "--seed", seed, *driver))
        tuned = stack.enter_context(role("controller", *controller))
        listener, end = stack.enter_context(ros_node("listener")), time.time() + 60
        hear_results(listener, lambda text: results.append((time.time(), json.loads(text))))
        executor = rclpy.executors.SingleThreadedExecutor()
        stack.callback(executor.shutdown)
        executor.add_node(listener)
        is_started = False
        while time.time() < end:
            executor.spin_once(timeout_sec=0.1)
            if not is_started and results and results[-1][1]["samples"]["received"]:
                is_started, end = True, time.time() + seconds
        if learner.poll() is not None:
            raise SystemExit("The node stopped before the end of the run.")
        tuned.terminate()
        return results, float(tuned.stdout.read() or "nan")


def error(result, q):
    return np.abs(np.array(result["w_q"], float) / q - 1).max()


def own_node(seeds, resets=()):
    from benchmarks.stack_nodes import Q

    title = "With three resets" if resets else "Run"
    heading(title, "Trusted after 30 s", "Error", "Worst error while trusted", "Findings", "Load")
    for number, seed in enumerate(seeds, 1):
        options = {"driver": ["--resets", *resets], "node": ["-p", "use_sim_time:=true"]}
        results = [result for _, result in heard(seed, 30, **(options if resets else {}))[0]]
        last, errors = results[-1], [error(each, Q) for each in results if each["trusted"]]
        codes = ", ".join(f"`{finding['code']}`" for finding in last["findings"])
        load = Path("/proc/loadavg").read_text().split()[0]
        worst = max(errors, default=np.nan)
        row(
            number,
            "yes" if last["trusted"] else "no",
            *map(percent, (error(last, Q), worst)),
            codes,
            load,
        )


def retune(seeds, seconds=300):
    heading("Retune", "Not trusted in the minute before", "Until not trusted")
    for number, seed in enumerate(seeds, 1):
        results, at = heard(seed, seconds + 20, ["--delay", 0.02], ["--retune", seconds])
        before = [not each["trusted"] for when, each in results if at - 60 < when < at]
        lost = next((when for when, each in results if when > at and not each["trusted"]), np.nan)
        row(number, f"{sum(before)} of {len(before)} results", f"{lost - at:.1f} s")


def main():
    tables = {
        "paths": paths,
        "node": own_node,
        "resets": lambda seeds: own_node(seeds, (8, 8.3, 17)),
        "retune": retune,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables, help="what to run")
    parser.add_argument("--seeds", type=int, default=5, help="runs for each figure")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED, help="the first of them")
    args = parser.parse_args()
    for name in args.only:
        tables[name](range(args.first_seed, args.first_seed + args.seeds))


if __name__ == "__main__":
    main()
