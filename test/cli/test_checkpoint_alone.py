"""``irl fit --checkpoint FILE`` with no log."""

import json
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from irl_ros import Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.config import load_config, shipped_path

ROBUST = shipped_path("paper").read_text("utf-8").replace("method: paper", "method: robust")
ALONE = ("fit", "--checkpoint", "kept.json", "--json")


@pytest.fixture
def fitted(irl):
    Path("robust.yaml").write_text(ROBUST)
    irl("simulate", "robust.yaml", "--duration", 5, "--log", "run.csv")
    return json.loads(irl(*ALONE, "run.csv", "--params", "robust.yaml")[1])


def test_it_gives_the_result_and_a_report_while_another_program_holds_the_file(irl, fitted):
    pytest.importorskip("matplotlib")
    config, before = load_config("robust.yaml"), Path("kept.json").stat().st_mtime_ns
    with closing(Checkpoint("kept.json", config, Learner.from_config(config))):
        code, out, err = irl(*ALONE, "--report", "page.html")
    assert (code, json.loads(out)) == (0, fitted), err
    assert Path("kept.json").stat().st_mtime_ns == before
    page = Path("page.html").read_text("utf-8")
    assert "has had 1,001 samples" in page
    assert 'data-matrix="Q"' in page
    assert "The weights over time" not in page


def test_parameters_may_rescale_the_cost_but_not_change_the_model(irl, fitted):
    Path("scaled.yaml").write_text(ROBUST.replace("r: [10.0]", "r: [20.0]"))
    scaled = json.loads(irl(*ALONE, "--params", "scaled.yaml")[1])
    np.testing.assert_allclose(scaled["w_q"], [2, 2], rtol=0.001)
    code, _, err = irl(*ALONE, "--params", "joint")
    assert (code, "another model" in err) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "said"), [(ALONE, "kept.json is not a file"), (["fit"], "LOG")]
)
def test_with_nothing_to_read_it_says_so_and_makes_no_file(irl, arguments, said):
    code, _, err = irl(*arguments)
    assert (code, said in err, list(Path().iterdir())) == (2, True, [])
