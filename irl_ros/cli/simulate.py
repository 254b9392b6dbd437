"""``irl simulate``: learn from a simulated agent, with no ROS."""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.config.kinds import POSITIVE, SEED
from irl_ros.errors import InputError
from irl_ros.report import outputs
from irl_ros.report.text import printable

if TYPE_CHECKING:
    from irl_ros.config import Config
    from irl_ros.core.estimate import Estimate
    from irl_ros.report.recorder import Recorder
    from irl_ros.sim import Scenario, Truth

# Samples handled at once: enough for numpy to pay off, and few enough to keep memory flat.
_BLOCK = 4096
# Fewer where estimates are taken on the way, so that the progress bar keeps moving.
_RECORDED_BLOCK = 512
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
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from irl_ros.sim import load_scenario

    notes: list[str] = []
    seed = SEED.read(args.seed, "--seed")
    scenario = load_scenario(args.scenario, notes.append)
    if args.duration is not None:
        scenario = replace(scenario, duration=POSITIVE.read(args.duration, "--duration"))
    files = outputs.chosen(args)
    logged = {"--log": args.log} if args.log else {}
    saved = outputs.checkpoints(scenario.config.checkpoint)
    outputs.check(logged | files, [("the scenario", scenario.path), *saved])
    if args.figures:
        outputs.check_libraries("--figures")
        args.figures.mkdir(parents=True, exist_ok=True)
    config = replace(scenario.config, method=args.method or scenario.config.method)
    queries = config.query.enabled and not args.no_query
    # The figures compare a learner that queries with one that does not.
    variants = (True, False) if args.figures else (queries,)
    configs = {on: replace(config, query=replace(config.query, enabled=on)) for on in variants}
    truth, record = scenario.agent.truth, bool(files or args.figures)

    estimates, recorders = _learn(scenario, seed, configs, args.log, record)
    source = outputs.Source("simulate", [args.scenario], scenario.path, truth=truth)
    try:
        with outputs.written_after(files, recorders.get(queries), source):
            for note in notes:
                print(printable(note), file=sys.stderr)
            _print(estimates[queries], configs[queries], truth, args.json)
    finally:
        if args.figures:
            from irl_ros.report.figures import write_figures

            write_figures(args.figures, recorders[True], recorders[False], truth)
    return 0


def _learn(
    scenario: "Scenario", seed: int, configs: dict[bool, "Config"], log: Path | None, record: bool
) -> tuple[dict[bool, "Estimate"], dict[bool, "Recorder"]]:
    """Run a learner for each of ``configs``, by its ``query.enabled``, on the same samples."""
    from irl_ros.config.files import naming
    from irl_ros.core.learner import Learner
    from irl_ros.report.progress import progress_bar
    from irl_ros.report.recorder import Recorder
    from irl_ros.sim import Agent
    from irl_ros.sim.recording import Observer, log_writer

    config, agent = scenario.config, Agent(scenario.agent, seed)
    if scenario.duration / agent.step_size > _MAX_SAMPLES:
        raise InputError(f"the duration comes to over {_MAX_SAMPLES:,} samples. Shorten it.")
    total = round(scenario.duration / agent.step_size) + 1
    with naming(scenario.path):
        observe = Observer(config)
        learners = {on: Learner.from_config(configs[on]) for on in configs}
    recorders = {on: Recorder(configs[on], total) for on in configs if record}
    size = _RECORDED_BLOCK if record else _BLOCK

    with ExitStack() as stack:
        write = stack.enter_context(log_writer(log, config)) if log else None
        progress = stack.enter_context(progress_bar("Simulating"))
        for done in range(0, total, size):
            block = agent.advance(min(size, total - done))
            if write:
                write(block)
            samples = observe(block)
            for on, learner in learners.items():
                if record:
                    recorders[on].feed(learner, samples)
                else:
                    learner.feed(samples)
            progress((done + size) / total)
    estimates = {on: learner.estimate() for on, learner in learners.items()}
    for on, recorder in recorders.items():
        recorder.finish(estimates[on])
    return estimates, recorders


def _print(estimate: "Estimate", config: "Config", truth: "Truth", as_json: bool) -> None:
    from rich.console import Console

    from irl_ros.report.terminal import describe, truth_table
    from irl_ros.result import to_json

    if as_json:
        # The truth has the estimate's shapes, so it can take the same way to JSON.
        true = replace(estimate, **asdict(truth)).to_dict()
        print(to_json(estimate, config, truth={key: true[key] for key in asdict(truth)}))
    else:
        print(describe(estimate), flush=True)  # or rich meets a closed pipe, and exits with 1
        Console().print(truth_table(estimate, truth))
