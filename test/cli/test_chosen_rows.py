"""``signals.when``, ``--from`` and ``--to`` leave rows out of everything."""

import json

import numpy as np
import pytest
import yaml

from benchmarks.agents import SERVO
from irl_ros import Learner

STOP = slice(500, 800)
SIGNALS = {"state": ["x", "v"], "control": ["u"], "reference": ["r", "0"]}


@pytest.fixture(scope="module")
def rows():
    """Time, x, v, u and r, with a stop in which the command has no effect."""
    log = SERVO.run(15)
    table = np.column_stack([log.time, log.state, log.control, log.reference[:, 0]])
    table[STOP, 1:3] = table[STOP.start, 1], 0
    return table


@pytest.fixture
def fit(irl, rows, tmp_path):
    def run(when, *flags, table=rows):
        modes = np.full(len(table), "auto")
        modes[STOP] = "stop"
        lines = (
            f"{','.join(map(str, row))},{mode}" for row, mode in zip(table, modes, strict=True)
        )
        (tmp_path / "log.csv").write_text("\n".join(["time,x,v,u,r,mode", *lines, ""]))
        parameters = {"signals": SIGNALS | ({"when": when} if when else {})}
        (tmp_path / "p.yaml").write_text(yaml.dump({"/**": {"ros__parameters": parameters}}))
        code, output, errors = irl("fit", "log.csv", "--params", "p.yaml", "--json", *flags)
        return errors if code else json.loads(output)

    return run


def test_a_stop_is_noticed_and_a_logged_word_leaves_it_out(fit):
    assert fit(None)["warnings"]
    result = fit('{mode} == "auto"')
    assert (result["trusted"], result["samples"]["excluded"]) == (True, 300)
    assert not result["changes"]
    np.testing.assert_allclose(result["w_q"], SERVO.q, rtol=0.01)


def test_the_flags_narrow_the_condition_and_empty_cells_outside_it_cast_no_doubt(fit, rows):
    table = rows.copy()
    table[:300, 3] = np.nan
    start, end = (rows[[300, 1400], 0] - rows[1, 0] / 2).tolist()
    result = fit('{mode} != "stop"', "--from", start, "--to", end, table=table)
    assert (result["trusted"], result["samples"]["not_finite"]) == (True, 0)
    assert result["samples"]["excluded"] == 600 + len(rows) - 1400


def test_a_checkpoint_refuses_other_rows_of_a_log_that_it_has(fit):
    assert "w_q" in fit(None, "--to", 1, "--checkpoint", "saved")
    assert "with the rows where t <= 1.0" in fit(None, "--from", 9, "--checkpoint", "saved")


@pytest.mark.parametrize(
    ("when", "flags", "words"),
    [
        (None, ["--from", 5, "--to", 2], "--to must be later"),
        (None, ["--from", "nan"], "0 or more"),
        ("mode > 1", [], "For a signal, write {mode}"),
        ("{absent} > 1", [], "signals.when: log.csv has no signal 'absent'"),
    ],
)
def test_a_bad_choice_is_named(fit, when, flags, words):
    assert words in fit(when, *flags)


def test_the_cuts_make_no_difference_and_the_policys_clock_runs_on(rows):
    parameters = {"signals.when": "t > 0.5 and x2 != 0", "policy.when": "t > 1"}
    found = []
    for cuts in ([], [1, 2, 499, 500, 650, 800, 801]):
        learner = Learner(2, 1, parameters)
        for part in np.split(rows, cuts):
            learner.update(part[:, 0] + 70, part[:, 1:3], part[:, 3], part[:, [4]] * [1, 0])
        found.append(learner.estimate(search=False).to_dict())
    assert found[0] == found[1]
    assert found[0]["samples"]["episodes"] == 2
    assert found[0]["samples"]["outside_when"] == pytest.approx(0.5 / rows[1, 0], abs=1)
