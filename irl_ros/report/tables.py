"""Tables of plain text, which no terminal's width cuts short."""

from collections.abc import Mapping, Sequence

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate
from irl_ros.report.text import printable, with_std
from irl_ros.report.weights import NO_ANSWER, cost_weights


def plain_table(rows: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the lines of a table whose rows have their cells by heading."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [headings, *([row.get(heading, "") for heading in headings] for row in rows)]
    cells = [[printable(cell).replace("\n", "\\n") for cell in row] for row in cells]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def cost_cells(estimate: Estimate, config: Config) -> dict[str, str]:
    """Return the learned weights of the cost by their headings, if they are a result."""
    return {
        f"{label.matrix}: {label.feature}": with_std(weight.value, weight.std)
        for label, weight in cost_weights(estimate, config)
        if not (label.is_given or estimate.status in NO_ANSWER)
    }
