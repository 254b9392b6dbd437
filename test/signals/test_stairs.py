"""A state that is logged faster than it is measured, and what only looks like one."""

import numpy as np
import pytest
from playback import K, T, play, topic

from irl_ros.config import parse_config
from irl_ros.logs import read_samples

TIME = np.arange(6000) * 0.002
NOISE = np.random.default_rng(0).normal(size=len(TIME))


def motion(time):
    return np.sin(time) + 0.3 * np.sin(3.7 * time)


def stairs(ratio):
    return np.floor(np.arange(len(TIME)) / ratio).astype(int)


def counted(values, count):
    return np.round(values / count) * count


def notes_on(tmp_path, angle):
    path, notes = tmp_path / "log.csv", []
    table = np.column_stack([TIME, np.cos(TIME), angle, np.sin(TIME)])
    np.savetxt(path, table, delimiter=",", header="time,speed,angle,u")
    config = parse_config({"signals.state": ["speed", "angle"], "signals.control": ["u"]})
    assert sum(len(b.time) for b in read_samples([path], config, note=notes.append)) == len(TIME)
    return [note for note in notes if "faster than it is measured" in note]


@pytest.mark.parametrize(("ratio", "noise"), [(1.05, 0), (2, 0), (2, 0.01), (3.33, 0.01), (50, 0)])
@pytest.mark.parametrize("count", [1e-12, 1e-4])
def test_a_staircase_is_named(tmp_path, ratio, noise, count):
    rows = stairs(ratio)
    angle = counted(motion(rows * ratio * 0.002) + noise * NOISE[rows], count)
    (note,) = notes_on(tmp_path, angle)
    assert "angle repeats its value" in note


ENCODER = counted(motion(TIME), 0.01)
NO_STAIRCASE = {
    "at rest": 0 * TIME,
    "coarse encoder": ENCODER,
    "fine encoder": counted(motion(TIME), 1e-4),
    "noisy encoder": counted(motion(TIME) + 0.04 * NOISE, 0.01),
    "encoder with few digits": counted(motion(TIME), 2 * np.pi / 1024).round(4),
    "noisy, with uneven counts": counted(counted(motion(TIME) + 0.03 * NOISE, 0.01), 0.0045),
    "encoder less a goal": ENCODER - 1e-4 * np.floor(TIME),
    "rate of an encoder": np.diff(ENCODER, prepend=0) / (0.002 + 1e-5 * NOISE),
    "chattering at its limits": np.clip(NOISE, -0.5, 0.5),
    "against its stops": np.clip(np.sin(8 * TIME), -0.7, 0.7),
}


@pytest.mark.parametrize("name", NO_STAIRCASE)
def test_rest_and_quantisation_are_no_staircase(tmp_path, name):
    assert notes_on(tmp_path, NO_STAIRCASE[name]) == []


def test_a_state_republished_with_new_stamps_is_named_live():
    result = play(topic("/x", motion(K // 4 * 4 * T), K * T, K * T), topic("/u", K, K * T + 0.001))
    assert "/x/data repeats its value" in result.problems
