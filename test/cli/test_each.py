"""``irl fit --each``."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.harness import write_parameters
from benchmarks.loop_agents import motor
from benchmarks.uses import in_stages

MACHINE = replace(motor(0), delay=0)
LOGS = {"long.csv": (3, 8), "bad.csv": None, "short.csv": (1, 3)}


@pytest.fixture
def each(irl, tmp_path):
    Path("bad.csv").write_text("time,other\n0,1\n1,2\n")
    for name in ("long.csv", "short.csv"):
        factor, seconds = LOGS[name]
        log = in_stages([(MACHINE, replace(MACHINE, q=MACHINE.q * factor).gain, seconds)], 0, 1e-4)
        table = np.column_stack([log.time, log.state, log.control, log.reference[:, 0]])
        np.savetxt(name, table, delimiter=",", header="time,x,v,u,r", comments="")
    signals = {"state": ["x", "v"], "control": ["u"], "reference": ["r", "0"]}
    path = write_parameters(tmp_path, {"signals": signals})
    return lambda *more: irl("fit", "--each", "--params", path, *more)


def test_each_log_has_a_line_in_order_and_a_bad_one_stops_no_other(each):
    code, output, errors = each(*LOGS, "--json")
    long, bad, short = results = list(map(json.loads, output.splitlines()))
    assert [result["log"] for result in results] == list(LOGS)
    np.testing.assert_allclose([long["w_q"], short["w_q"]], np.outer([3, 1], MACHINE.q), rtol=0.01)
    assert "'x'" in bad["error"]
    assert (code, "1 of 3 logs" in errors) == (2, True)


def test_the_table_has_a_row_for_each_log(each):
    code, output, _ = each("short.csv")
    heading, row = output.splitlines()
    assert (code, heading.split()[:2], row.split()[0]) == (0, ["Log", "Status"], "short.csv")
    assert f"{MACHINE.q[0]:.3g}"[:3] in row


def test_a_flag_for_one_result_is_refused(each):
    code, _, errors = each("short.csv", "--report", "one.html")
    assert (code, "--report is for one result" in errors) == (2, True)
