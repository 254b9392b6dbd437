"""The parameter file and the retune in docs/robot.md, as they stand there."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import loop_agents

GUIDE = (Path(__file__).parents[2] / "docs" / "robot.md").read_text(encoding="utf-8")
COLUMNS = (
    "time,/joint_states/elbow/position,/joint_states/elbow/velocity,"
    "/effort_controller/commands/data[0],/elbow_goal/data"
)


def test_a_changed_weight_gives_the_gain_that_the_true_plant_would(irl):
    machine = loop_agents.motor(2)
    log = loop_agents.run(machine, loop_agents.Faults(), 8, 2)
    table = np.column_stack([log.time, log.state, log.control, log.reference[:, 0]])
    np.savetxt("run.csv", table, delimiter=",", header=COLUMNS, comments="")
    Path("my_robot.yaml").write_text(re.findall(r"(?s)```yaml\n(.*?)```", GUIDE)[0])
    Path("result.json").write_text(irl("fit", "run.csv", "--params", "my_robot.yaml", "--json")[1])
    (command,) = re.findall(r"\n    irl (retune .*)", GUIDE)
    answer = json.loads(irl(*command.split(), "--json")[1])
    np.testing.assert_allclose(answer["old_K"], machine.gain, rtol=0.01)
    np.testing.assert_allclose(answer["K"], replace(machine, q=[160, 0.6]).gain, rtol=0.01)
