"""A file of each released format still opens, whole. These files are never made again."""

import gzip
import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from benchmarks.agents import Agent
from irl_ros import Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.checkpoint.document import VERSION
from irl_ros.checkpoint.elements import ELEMENT
from irl_ros.config import parse_config

# Each file has learned two logs of this agent, the second at half the rate.
AGENT = Agent(
    *map(np.array, ([[-1.0]], [[2.0]], [2.0], [1.0], [1.0])), step=0.01, steps=1.0, interval=2.0
)
PARAMETERS = {
    "signals": {"state": ["x"], "control": ["u"], "reference": ["goal"], "angles": ["x1"]},
    "control.max": 9,
    "method": "paper",
}


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_it_opens_with_all_it_had_learned_and_goes_on(tmp_path, version):
    path = Path(shutil.copy(Path(__file__).with_name(f"format_{version}.json"), tmp_path))
    assert json.loads(path.read_text())["version"] == version
    config = parse_config(PARAMETERS)
    learner = Learner.from_config(config)
    with closing(Checkpoint(path, config, learner)) as checkpoint:
        assert [source.samples for source in checkpoint.sources] == [4096, 4116]
        before = learner.estimate()
        learner.update(*vars(AGENT.run(5, seed=9)).values())
        assert checkpoint.save(learner) is None
    for estimate, samples, episodes in ((before, 8212, 2), (learner.estimate(), 8712, 3)):
        assert (estimate.status, estimate.warnings) == ("converged", ())
        assert (estimate.samples["received"], estimate.samples["episodes"]) == (samples, episodes)
        # For x' = −x + 2u, Q = 2 and R = 1, the Riccati equation gives P = 1/2 and K = 1.
        np.testing.assert_allclose([*estimate.w_q, *estimate.w_v], [2, 0.5], rtol=0.005)
        assert estimate.w_u[0, 0] == pytest.approx(1, rel=1e-6)


SAMPLES = {version: Path(__file__).with_name(f"format_{version}") for version in (1, 2, 3)}
# What the release that wrote each file estimated from it.
RELEASED = {key: json.loads((path / "estimates.json").read_text()) for key, path in SAMPLES.items()}


def resumed(version, name, folder):
    path = folder / "kept.json"
    if not path.exists():
        path.write_bytes(gzip.decompress((SAMPLES[version] / f"{name}.json.gz").read_bytes()))
    config = parse_config(RELEASED[version][name]["parameters"])
    learner = Learner.from_config(config)
    with closing(Checkpoint(path, config, learner)) as checkpoint:
        assert checkpoint.save(learner) is None
    return learner.estimate().to_dict()


@pytest.mark.parametrize("name", RELEASED[1])
def test_format_1_gives_the_estimate_that_it_gave_then(tmp_path, name):
    then, now = RELEASED[1][name], resumed(1, name, tmp_path)
    assert (now["status"], now["time"]) == (then["status"], then["time"])
    assert now["samples"].items() >= then["samples"].items()
    assert np.all(np.abs(np.subtract(now["w_q"], then["w_q"])) < np.array(then["w_q_std"]) / 2)
    assert now["w_q_std"] == pytest.approx(then["w_q_std"], rel=0.1)
    for key, value in then["theta"].items():
        assert abs(now["theta"][key] - value) < 1.5 * now["theta_std"][key] + 1e-9
    assert resumed(1, name, tmp_path) == now  # from the present format this time


def test_format_2_keeps_the_raw_samples_that_show_a_loop_and_the_warnings(tmp_path):
    """A PID with a filter, a chirp and a delay, whose log has some bad rows."""
    then, now = RELEASED[2]["pid"], resumed(2, "pid", tmp_path)
    assert (now["status"], now["time"]) == (then["status"], then["time"])
    assert now["samples"].items() >= then["samples"].items()
    assert np.all(np.abs(np.subtract(now["w_q"], then["w_q"])) < then["w_q_std"])
    for key in ("delay", "filter"):
        assert now["loop"][key] == pytest.approx(then["loop"][key], rel=0.02)
    assert len(now["warnings"]) == len(then["warnings"]) == 2


@pytest.mark.parametrize("name", RELEASED[3])
def test_format_3_keeps_the_elements_that_its_sums_were_made_under(tmp_path, name):
    """A PID; a change, then a shift, a limit, friction and three lags; and a run that repeats."""
    then, now = RELEASED[3][name], resumed(3, name, tmp_path)
    assert [now[key] for key in ("status", "time", "changes")] == [
        then[key] for key in ("status", "time", "changes")
    ]
    assert now["samples"].items() >= then["samples"].items()
    assert np.all(np.abs(np.subtract(now["w_q"], then["w_q"])) < then["w_q_std"])
    assert now["loop"].keys() >= then["loop"].keys()
    for key in ("delay", "lag", "filter"):
        margin = max(1e-4, then["loop"][f"{key}_std"] or 0)
        assert now["loop"][key] == pytest.approx(then["loop"][key], abs=margin)


def test_format_3_keeps_the_elements_that_leave_rows_out():
    stored = json.loads((SAMPLES[3] / "troubles.json").read_text())
    limit, drive, clamp = elements = [ELEMENT.to_value(item) for item in stored]
    assert (limit.index, limit.level, limit.rate) == (0, 0.35, 1)
    assert [stretch[:2] for stretch in drive.stretches] == [(5, 12.75), (21, np.inf)]
    assert (clamp.low, clamp.high, clamp.gains[0]) == (-0.875, np.inf, -6.5)
    assert [ELEMENT.store(item) for item in elements] == stored
