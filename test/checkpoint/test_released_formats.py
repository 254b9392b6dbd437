"""A file of each released format still opens, whole. These files are never made again."""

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
