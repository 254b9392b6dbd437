"""``irl demo``: a simulated agent and the learner as two ROS 2 nodes, with no ros2 command."""

import argparse
import sys
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from irl_ros.cli import simulate
from irl_ros.config.kinds import POSITIVE
from irl_ros.errors import EVERYTHING, install_command
from irl_ros.report import outputs
from irl_ros.report.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

    from irl_ros.sim import Scenario

# The estimates that are kept for the files, however long the run.
_ESTIMATES = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    about = "a shipped scenario or a file (default: paper)"
    add("scenario", metavar="SCENARIO", nargs="?", default="paper", help=about)
    add("--duration", metavar="SECONDS", help="how long to run (default: the scenario's)")
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from irl_ros.sim import load_scenario

    scenario = load_scenario(args.scenario, lambda note: print(printable(note), file=sys.stderr))
    if args.duration is not None:
        scenario = replace(scenario, duration=POSITIVE.read(args.duration, "--duration"))
    files = outputs.chosen(args)
    saved = outputs.checkpoints(scenario.config.checkpoint)
    outputs.check(files, [("the scenario", scenario.path), *saved])
    try:
        from irl_ros.nodes.demo import run_nodes  # noqa: F401
    except ImportError as error:
        print(
            f"ROS 2 does not load here ({error}), so the demo runs without ROS. For the nodes, "
            "source ROS 2, or on x86-64 Linux with Python 3.10 to 3.13 run: "
            f"{install_command(EVERYTHING)}",
            file=sys.stderr,
        )
        return _simulate(args.scenario, scenario.duration, files)
    return _run_nodes(args.scenario, scenario, files)


def _simulate(name: str, duration: float, files: dict[str, Path]) -> int:
    parser = argparse.ArgumentParser()
    simulate.add_arguments(parser)
    flags = [f"{flag}={path}" for flag, path in files.items()]
    return simulate.run(parser.parse_args([f"--duration={duration}", *flags, "--", name]))


def _run_nodes(name: str, scenario: "Scenario", files: dict[str, Path]) -> int:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    from irl_ros.core.learner import Learner
    from irl_ros.nodes.demo import run_nodes
    from irl_ros.report.run import Run
    from irl_ros.report.terminal import describe, truth_table
    from irl_ros.result import from_json

    truth, step = scenario.agent.truth, scenario.agent.loop.config.step_size
    total = max(1, round(scenario.duration / step))
    run, board = Run(scenario.config), None
    estimate, seconds = Learner.from_config(scenario.config).estimate(), 0.0

    def hear(text: str) -> int:
        nonlocal estimate, seconds
        estimate = from_json(text).estimate
        seconds = estimate.samples["received"] * step
        if seconds > len(run.history.time) * scenario.duration / _ESTIMATES:
            run.history.add(seconds, estimate)
        if board:
            board.hear(text)
        return estimate.samples["received"]

    def render() -> "RenderableType":
        heading = Text(f"{seconds:.0f} of {scenario.duration:g} s: {estimate.status}", "bold")
        return Group(heading, truth_table(estimate, truth))

    print(
        f"Running agent_node and irl_node over DDS on loopback, for {scenario.duration:g} s. "
        "Ctrl-C ends it sooner.",
        file=sys.stderr,
    )
    with ExitStack() as stack:
        if find_spec("jinja2"):
            from irl_ros.watch.board import Board
            from irl_ros.watch.server import serving

            board = Board("/irl", truth)
            address = stack.enter_context(serving(board.view))
            print(f"Watch the weights converge at {address}", file=sys.stderr, flush=True)
        with Live(get_renderable=render, console=Console(stderr=True), transient=True):
            run_nodes(scenario, total, hear)
    run.history.add(seconds, estimate)
    source = outputs.Source("demo", [name], scenario.path, truth=truth)
    with outputs.written_after(files, run, source):
        print(describe(estimate), flush=True)  # or rich meets a closed pipe, and exits with 1
        Console().print(truth_table(estimate, truth))
    return 0
