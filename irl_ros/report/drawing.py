"""The look that every plot shares, and text that matplotlib leaves alone."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure  # not pyplot, which would look for a display

from irl_ros.core.estimate import Status
from irl_ros.report.text import printable

INK, GREY, BLUE, ORANGE = "#1f2933", "#9aa5b1", "#0b69b7", "#d9730d"
STATUS_COLOURS = {
    Status.WAITING: "#e4e7eb",
    Status.UNINFORMATIVE: "#cbd2d9",
    Status.CONVERGING: "#f5c451",
    Status.CONVERGED: "#4caf7d",
    Status.AMBIGUOUS: "#a98fd9",
    Status.INCONSISTENT: "#e06c64",
}
# Inches. A page shows 100 pixels to the inch, and a fine screen gets more.
WIDTH = 9.6
_DPI = 144
_MOST_COLUMNS = 4
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),
    "grid.color": "#edf0f2",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "text.color": INK,
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
}


@contextmanager
def new_figure(height: float, width: float = WIDTH) -> Iterator[Figure]:
    """Yield a figure, to be drawn and saved before the block ends."""
    # From the defaults, since a user's matplotlibrc may send every label through LaTeX.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and in full on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), dpi=_DPI, constrained_layout=True)


@contextmanager
def panels(count: int, end: float, width: float = WIDTH) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure and a grid of this many small plots, each over time."""
    rows = math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    with new_figure(0.75 + rows * (2.1 if rows == 1 else 1.45), width) as figure:
        grid = figure.add_gridspec(rows, columns)
        plots = [figure.add_subplot(grid[index]) for index in range(count)]
        for index, axes in enumerate(plots):
            time_axis(axes, end, labelled=index // columns == rows - 1)
        yield figure, plots


def png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def literal(text: str) -> str:
    """Keep ``$`` from starting a formula, and a leading ``_`` from hiding a legend's entry."""
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + printable(text).replace("$", r"\$")


def remark(axes: Any, text: str) -> None:
    """Say why a plot is empty."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color="#616e7c", transform=axes.transAxes)
    axes.set_yticks([])


def time_axis(axes: Any, end: float, labelled: bool = True) -> None:
    axes.set_xlim(0, end or 1)
    if labelled:
        axes.set_xlabel("time (s)")


def top_legend(figure: Figure, entries: Mapping[str, Any]) -> None:
    """Put one legend above all the plots, with a sample for each label."""
    # An empty title makes room: before matplotlib 3.7, the layout ignores a figure's legend.
    figure.suptitle(" ", fontsize=14)
    spacing = {"borderaxespad": 0.1, "columnspacing": 1.4, "handlelength": 1.6}
    figure.legend(entries.values(), entries, loc="upper center", ncol=len(entries), **spacing)
