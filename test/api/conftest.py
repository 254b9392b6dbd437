"""One motor with a delay of 15 ms, fitted once."""

from dataclasses import replace

import pandas as pd
import pytest

import irl_ros
from benchmarks.loop_agents import motor
from benchmarks.uses import in_stages

PARAMETERS = {
    "signals": {"state": ["angle", "speed"], "control": ["torque"], "reference": ["goal", "0"]},
    "reward.discrete": False,
}


def frame_of(machine, gain, seed, seconds=8):
    log = in_stages([(machine, gain, seconds)], seed, noise=0.001)
    columns = log.time, *log.state.T, log.control[:, 0], log.reference[:, 0]
    names = "time", "angle", "speed", "torque", "goal"
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


@pytest.fixture(scope="session")
def machine():
    return motor(3)


@pytest.fixture(scope="session")
def record():
    """Return a DataFrame of a machine under a gain, from a seed."""
    return frame_of


@pytest.fixture(scope="session")
def parameters():
    return PARAMETERS


@pytest.fixture(scope="session")
def frame(machine):
    return frame_of(machine, machine.gain, 1)


@pytest.fixture(scope="session")
def fitted(frame):
    return irl_ros.fit(frame, PARAMETERS)


@pytest.fixture(scope="session")
def saved(fitted, tmp_path_factory):
    fitted.save(path := tmp_path_factory.mktemp("result") / "result.json")
    return path


@pytest.fixture(scope="session")
def loaded_machine(machine):
    """The machine with a payload of 20 %."""
    return replace(machine, b=machine.b / 1.2)


@pytest.fixture(scope="session")
def with_payload(machine, loaded_machine):
    return irl_ros.fit(frame_of(loaded_machine, machine.gain, 2), PARAMETERS)
