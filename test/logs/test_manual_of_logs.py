"""docs/logs.md against the product."""

import re
from itertools import takewhile
from pathlib import Path

from irl_ros.core.findings import Code, Severity

ROOT = Path(__file__).parents[2]


def test_every_code_of_the_readers_is_listed_with_its_severity():
    source = (ROOT / "irl_ros/core/findings.py").read_text(encoding="utf-8")
    lines = source.partition("# Reading a log or the topics\n")[2].splitlines()
    codes = [Code[line.split()[0]] for line in takewhile(bool, lines)]
    page = (ROOT / "docs/logs.md").read_text(encoding="utf-8")
    listed = dict(re.findall(r"^\| `(\w+)` \| (Yes|No) \|", page, re.MULTILINE))
    assert listed == {code: "Yes" if code.severity is Severity.DOUBT else "No" for code in codes}
