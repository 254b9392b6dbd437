"""A scenario: one parameter file with a learner under ``irl:`` and an agent under ``agent:``."""

import os
from dataclasses import dataclass
from pathlib import Path

from irl_ros.config import Config, load_config
from irl_ros.config.arm import described, urdf_topic
from irl_ros.config.files import agent_section, naming
from irl_ros.config.foreign import Note
from irl_ros.config.shipped import find_file
from irl_ros.errors import InputError
from irl_ros.model.problem import build_problem
from irl_ros.sim.arm import ArmLoop
from irl_ros.sim.loop import Loop
from irl_ros.sim.recording import uses_feedforward
from irl_ros.sim.schema import AgentConfig, read_agent
from irl_ros.sim.truth import Truth, find_truth


@dataclass(frozen=True)
class AgentModel:
    """All that is true of an agent. No learner may see it."""

    loop: Loop | ArmLoop
    truth: Truth


@dataclass(frozen=True)
class Scenario:
    """An agent, and the parameters of the learner that watches it."""

    agent: AgentModel
    config: Config
    path: Path
    duration: float  # seconds


def loop_of(agent: AgentConfig, theta: dict[str, float]) -> Loop | ArmLoop:
    return ArmLoop(agent, theta) if agent.arm.urdf else Loop(agent, theta)


def load_scenario(name_or_path: str | os.PathLike[str], note: Note | None = None) -> Scenario:
    """Read a scenario from a file, or from the shipped file of that name."""
    path = find_file(name_or_path)
    section = agent_section(path)
    config = load_config(path, note=note)
    with naming(f"{path}, under agent"):
        agent, theta = read_agent(section)
        loop = loop_of(agent, theta)
    with naming(path):
        seen, true = (config.states, config.inputs), (loop.plant.states, loop.plant.inputs)
        if seen != true:
            raise InputError(
                f"signals.state and signals.control have {seen[0]} and {seen[1]} entries, but the "
                f"agent's equations have {true[0]} and {true[1]}."
            )
        if uses_feedforward(config) and not agent.reference.log_feedforward:
            raise InputError(
                "signals names the agent's feedforward, which it does not publish. Set "
                "reference.log_feedforward to true, under agent."
            )
        if isinstance(loop, ArmLoop) != bool(config.dynamics.urdf):
            raise InputError("dynamics.urdf goes with arm.urdf, under agent. Give both or neither.")
        if isinstance(loop, ArmLoop):
            config = described(config, loop.robot.text) if urdf_topic(config) else config
            truth = loop.truth(config)
        else:
            truth = find_truth(loop, theta, build_problem(config))
    return Scenario(AgentModel(loop, truth), config, path.resolve(), agent.duration)
