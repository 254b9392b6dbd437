"""Simulated agents with a known cost, each described by a parameter file."""

from irl_ros.sim.agent import Agent
from irl_ros.sim.scenario import Scenario, load_scenario
from irl_ros.sim.truth import Truth

__all__ = ["Agent", "Scenario", "Truth", "load_scenario"]
