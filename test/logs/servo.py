"""A servo under an LQR with a known cost, a bag of it, and the result of ``irl fit``."""

import io
import json
import struct
from contextlib import redirect_stdout

import numpy as np
import pytest
import yaml
from scipy.linalg import expm, solve_continuous_are

from irl_ros.cli.main import main

A, B = np.array([[0.0, 1.0], [-6.0, -1.0]]), np.array([[0.0], [7.0]])
Q = (30.0, 1.0)
STEP = 0.01
CDR = b"\0\1\0\0"
SIGNALS = {"state": ["x", "v"], "control": ["u"], "reference": ["r", 0]}


def simulate(rows=1200, q=Q, counts=None, hold=1):
    """Rows of time, position, velocity, command and goal. The sensors resolve their `counts`."""
    gain = (B.T @ solve_continuous_are(A, B, np.diag(q), np.eye(1)))[0]
    step = expm(np.block([[A, B], [np.zeros((1, 3))]]) * STEP)[:2]
    x, table = np.zeros(2), []
    for k, goal in enumerate(np.repeat(np.random.default_rng(0).uniform(-1, 1, 99), 200)[:rows]):
        seen = x if counts is None else np.round(x / counts) * counts
        u = table[-1][3] if k % hold else -gain @ (seen - [goal, 0])
        table.append([k * STEP, *seen, u, goal])
        x = step @ [*x, u]
    return np.array(table)


def floats(*values):
    return CDR + struct.pack(f"<{len(values)}d", *values)


def stamped(seconds, *values):
    return CDR + struct.pack(f"<iI{len(values)}d", *divmod(round(seconds * 1e9), 10**9), *values)


def write_bag(path, types, events):
    """`types` has each topic's type, definition and syntax; `events` are (seconds, topic, data)."""
    with path.open("wb") as file:
        writer = pytest.importorskip("mcap.writer").Writer(file)
        writer.start("ros2")
        channels = {}
        for topic, (kind, text, *syntax) in types.items():
            schema = writer.register_schema(kind, *syntax or ["ros2msg"], text.encode())
            channels[topic] = writer.register_channel(topic, "cdr", schema)
        for seconds, topic, data in sorted(events):
            writer.add_message(channels[topic], round(seconds * 1e9), data, 0)
        writer.finish()
    return path


def fit(*logs, signals=SIGNALS, **parameters):
    """The result, with its `codes`, and with the worst relative `error` of the cost."""
    parameters = {"signals": signals, "reward": {"discrete": False}, **parameters}
    path = logs[0].parent / "parameters.yaml"
    path.write_text(yaml.dump({"/**": {"ros__parameters": parameters}}))
    with redirect_stdout(io.StringIO()) as output:
        assert main(["fit", *map(str, logs), "--params", str(path), "--json"]) == 0
    result = json.loads(output.getvalue())
    assert result["warnings"] == [finding["text"] for finding in result["findings"]]
    error = np.abs(np.array(result["w_q"], float) / Q - 1).max()
    return result | {"codes": {finding["code"] for finding in result["findings"]}, "error": error}


def assert_right(result, *codes, within=0.02):
    assert (result["trusted"], result["codes"]) == (True, set(codes)), result["warnings"]
    assert result["error"] < within
