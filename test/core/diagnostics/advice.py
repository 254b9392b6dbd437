"""Follows a finding's advice as a user would: by editing the parameters of ``irl fit``."""

import json
import re
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import write_parameters
from benchmarks.starter import printed

SIGNALS = {"state": ["angle", "speed"], "control": ["torque"], "reference": ["goal", "0"]}


def quoted(text):
    """The expressions that a finding says to write."""
    return re.findall(r'"([^"]+)"', text)


def refitted(log, columns=None, parameters=None, **signals):
    """The result for a joint's log and any further ``columns``, with these ``signals`` changed."""
    own = (log.time, *log.state.T[:2], log.control[:, 0], log.reference[:, 0])
    columns = dict(zip(("time", "angle", "speed", "torque", "goal"), own, strict=True)) | (
        columns or {}
    )
    with tempfile.TemporaryDirectory() as folder:
        table, values = Path(folder, "log.csv"), np.column_stack([*columns.values()])
        np.savetxt(table, values, "%.12g", ",", header=",".join(columns), comments="")
        file = write_parameters(Path(folder), {"signals": SIGNALS | signals} | (parameters or {}))
        return json.loads(printed("fit", table, "--params", file, "--json"))


def assert_right(result, q, within=0.03):
    """A true weight of zero is judged beside the smallest that is not."""
    assert result["trusted"], result["reason"]
    np.testing.assert_allclose(
        result["w_q"], q, rtol=within, atol=within * min(filter(None, q)) / 50
    )
