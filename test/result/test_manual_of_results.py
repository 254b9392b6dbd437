"""docs/results.md against the product."""

import re
from pathlib import Path

from irl_ros import Learner
from irl_ros.core.findings import Code, Severity

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "results.md").read_text("utf-8")
EMPTY = Learner(2, 1).estimate().to_dict()


def names_in_table(heading):
    """Return the names in the first column of the table with this first heading."""
    table = PAGE.partition(f"\n| {heading} |")[2].partition("\n\n")[0]
    return {name for row in table.splitlines()[2:] for name in row.split("|")[1].split("`")[1::2]}


def test_every_code_is_listed_once_with_its_severity():
    pages = PAGE + (DOCS / "logs.md").read_text("utf-8")  # which has those of the readers
    listed = re.findall(r"^\| `(\w+)` \| (Yes|No) \|", pages, re.MULTILINE)
    codes = [(code.value, "Yes" if code.severity is Severity.DOUBT else "No") for code in Code]
    assert sorted(listed) == sorted(codes)


def test_every_count_of_samples_is_listed():
    assert names_in_table("Count") == set(EMPTY["samples"])


def test_every_key_is_listed():
    around_it = {"format", "version", "parameters", "closed_loop", "topics", "log", "truth"}
    assert names_in_table("Key") == set(EMPTY) | around_it
