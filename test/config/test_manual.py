"""The manual's parameter tables come from the schemas. Run this file to write them afresh."""

import json
import re
from pathlib import Path

import pytest

from irl_ros.config import Config
from irl_ros.config.fields import declared
from irl_ros.sim.schema import AgentConfig

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = {"parameters.md": Config, "simulation.md": AgentConfig}
TABLE = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)


def current(page):
    rows = ["| Name | Type | Default | Meaning |", "|---|---|---|---|"]
    for name, field in declared(PAGES[page]):
        default = field.metadata["absent"] or "`" + json.dumps(field.default).strip('"') + "`"
        kind, doc = field.metadata["kind"], field.metadata["doc"]
        rows.append(f"| `{name}` | {kind.label} | {default} | {doc} |")
    text, count = TABLE.subn(lambda _: "\n".join(rows) + "\n", (DOCS / page).read_text("utf-8"))
    assert count == 1, f"{page} needs one generated table"
    return text


@pytest.mark.parametrize("page", PAGES)
def test_table_matches_the_schema(page):
    assert (DOCS / page).read_text("utf-8") == current(page), f"run python {__file__}"


if __name__ == "__main__":
    for page in PAGES:
        (DOCS / page).write_text(current(page), "utf-8")
