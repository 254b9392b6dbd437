"""A short table, for each format's tests to save in their own way and read back."""

import numpy as np

from irl_ros.config import parse_config
from irl_ros.core.findings import Severity
from irl_ros.logs import read_samples

N = 60
K = np.arange(N)
NAMES = ["time", "angle", "speed", "torque"]
TABLE = np.column_stack([K / 100, np.sin(K / 5), 1500 * np.cos(K / 5), -np.sin(K / 3)]).round(4)
ROWS = TABLE.tolist()


def as_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


TEXT = as_text([NAMES, *ROWS])


class Read:
    """What a log gave: `table` of time, state and control, its blocks, and what was said."""

    def __init__(self, *paths, when=None, join=False, **signals):
        signals = {"state": ["angle", "speed"], "control": ["torque"], **signals}
        parameters = {f"signals.{key}": value for key, value in signals.items() if value}
        config = parse_config(parameters | ({"policy.when": when} if when else {}))
        notes, findings = [], []
        self.blocks = list(read_samples(paths, config, None, notes.append, join, findings.append))
        self.table = np.vstack([np.column_stack([b.time, b.state, b.control]) for b in self.blocks])
        self.notes = " ".join(notes)
        self.codes = {finding.code for finding in findings}
        self.warnings = " ".join(finding.text for finding in findings)
        self.doubts = " ".join(each.text for each in findings if each.severity is Severity.DOUBT)

    def extra(self, name):
        return np.concatenate([block.extra[name] for block in self.blocks])

    def assert_is(self, expected=TABLE, warning=None):
        """Times are compared from their first. With no `warning`, none may have been raised."""
        table, expected = self.table.copy(), np.array(expected)
        for each in (table, expected):
            each[:, 0] -= each[0, 0]
        np.testing.assert_allclose(table, expected, rtol=1e-9, atol=1e-6)
        assert warning in self.warnings if warning else not self.warnings, self.warnings
