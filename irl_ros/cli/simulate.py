"""``irl simulate``: learn from a simulated agent, with no ROS."""

import argparse
import json
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.config.kinds import POSITIVE, SEED
from irl_ros.errors import InputError

if TYPE_CHECKING:
    from irl_ros.core.estimate import Estimate
    from irl_ros.sim import Scenario, Truth

# Samples handled at once: enough for numpy to pay off, and few enough to keep memory flat.
_BLOCK = 4096
# Each point of a figure costs two estimates.
_FIGURE_POINTS = 150
# Over a week at 1 kHz. More is a slip, and would never end.
_MAX_SAMPLES = 10**9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a shipped scenario, such as paper, or a file")
    add("--duration", metavar="SECONDS", help="simulated time (default: the scenario's)")
    add("--seed", metavar="N", default="0", help="seed of the agent's noise and steps (default: 0)")
    add("--method", choices=("robust", "paper"), help="in place of the scenario's method")
    add("--no-query", action="store_true", help="learn the cost from the observed states only")
    add("--json", action="store_true", help="print the result and the truth as one JSON object")
    add("--log", metavar="FILE", type=Path, help="write the agent's samples as CSV")
    add("--figures", metavar="FOLDER", type=Path, help="write the paper's five figures as PNG")


def run(args: argparse.Namespace) -> int:
    from irl_ros.sim import load_scenario

    seed = SEED.read(args.seed, "--seed")
    scenario = load_scenario(args.scenario)
    if args.duration is not None:
        scenario = replace(scenario, duration=POSITIVE.read(args.duration, "--duration"))
    if args.log and args.log.exists() and args.log.samefile(scenario.path):
        raise InputError(f"--log would overwrite the scenario {args.log}. Name another file.")
    config = replace(scenario.config, method=args.method or scenario.config.method)
    queries = config.query.enabled and not args.no_query

    estimate = _learn(replace(scenario, config=config), seed, queries, args.log, args.figures)
    _print(estimate, scenario.agent.truth, args.json)
    return 0


def _learn(
    scenario: "Scenario", seed: int, queries: bool, log: Path | None, figures: Path | None
) -> "Estimate":
    from irl_ros.config.files import naming
    from irl_ros.core.learner import Learner
    from irl_ros.report.figures import History, prepare_figures, write_figures
    from irl_ros.report.progress import progress_bar
    from irl_ros.sim import Agent
    from irl_ros.sim.recording import Observer, log_writer

    config, agent, history = scenario.config, Agent(scenario.agent, seed), History()
    if scenario.duration / agent.step_size > _MAX_SAMPLES:
        raise InputError(f"the duration comes to over {_MAX_SAMPLES:,} samples. Shorten it.")
    total = round(scenario.duration / agent.step_size) + 1
    with naming(scenario.path):
        observe = Observer(config)
        # The figures compare a learner that queries with one that does not.
        learners = {
            on: Learner.from_config(replace(config, query=replace(config.query, enabled=on)))
            for on in ((True, False) if figures else (queries,))
        }
    if figures:
        prepare_figures(figures)
    size = max(1, total // _FIGURE_POINTS) if figures else _BLOCK

    with ExitStack() as stack:
        write = stack.enter_context(log_writer(log, config)) if log else None
        progress = stack.enter_context(progress_bar("Simulating"))
        for done in range(0, total, size):
            block = agent.advance(min(size, total - done))
            if write:
                write(block)
            samples = observe(block)
            for learner in learners.values():
                learner.feed(samples)
            if figures:
                history.add(block, learners[True].estimate(), learners[False].estimate())
            progress((done + size) / total)
    if figures:
        write_figures(figures, history, agent.truth)
    return learners[queries].estimate()


def _print(estimate: "Estimate", truth: "Truth", as_json: bool) -> None:
    from rich.console import Console

    from irl_ros.report.terminal import describe, truth_table

    if as_json:
        # The truth has the estimate's shapes, so it can take the same way to JSON.
        true = replace(estimate, **asdict(truth)).to_dict()
        result = estimate.to_dict() | {"truth": {key: true[key] for key in asdict(truth)}}
        print(json.dumps(result, allow_nan=False))
    else:
        print(describe(estimate))
        Console().print(truth_table(estimate, truth))
