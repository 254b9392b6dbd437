"""A scenario: one parameter file with a learner under ``irl:`` and an agent under ``agent:``."""

import os
from dataclasses import dataclass
from pathlib import Path

from irl_ros.config import Config, load_config
from irl_ros.config.files import naming, read_sections
from irl_ros.config.shipped import find_file
from irl_ros.errors import InputError
from irl_ros.model.problem import build_problem
from irl_ros.sim.loop import Loop
from irl_ros.sim.schema import read_agent
from irl_ros.sim.truth import Truth, find_truth


@dataclass(frozen=True)
class AgentModel:
    """All that is true of an agent. No learner may see it."""

    loop: Loop
    truth: Truth


@dataclass(frozen=True)
class Scenario:
    """An agent, and the parameters of the learner that watches it."""

    agent: AgentModel
    config: Config
    path: Path
    duration: float  # seconds


def load_scenario(name_or_path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario from a file, or from the shipped file of that name."""
    path = find_file(name_or_path)
    sections = read_sections(path)
    # Wildcard sections are the learner's: the two share names such as control.hold.
    agents = [values for name, values in sections.items() if name.split("/")[-1] == "agent"]
    if len(agents) != 1:
        raise InputError(
            f"{path}: a scenario needs one 'agent:' section that describes the simulated agent, "
            f"and this file has {len(agents)}. To learn from a recording, use irl fit."
        )
    config = load_config(path)
    with naming(f"{path}, under agent"):
        agent, theta = read_agent(agents[0])
        loop = Loop(agent, theta)
    with naming(path):
        seen, true = (config.states, config.inputs), (loop.plant.states, loop.plant.inputs)
        if seen != true:
            raise InputError(
                f"signals.state and signals.control have {seen[0]} and {seen[1]} entries, but the "
                f"agent's equations have {true[0]} and {true[1]}."
            )
        truth = find_truth(loop, theta, build_problem(config))
    return Scenario(AgentModel(loop, truth), config, path.resolve(), agent.duration)
