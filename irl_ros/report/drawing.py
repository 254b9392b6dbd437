"""The look that every plot shares, and text that matplotlib leaves alone."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure  # not pyplot, which would look for a display

from irl_ros.core.estimate import Status
from irl_ros.report.text import printable

INK, GREY, BLUE, ORANGE = "#1f2933", "#9aa5b1", "#0b69b7", "#d9730d"
MEASURED = "#b8c1cb"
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
# Inches around the plots. Margins that matplotlib fits to the labels would double the time.
_LEFT, _RIGHT, _TOP, _BOTTOM, _BESIDE, _BETWEEN = 0.7, 0.15, 0.6, 0.5, 0.7, 0.55
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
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


class _ShownFigure(Figure):  # type: ignore[misc]
    """A figure that a notebook shows, with no pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


@contextmanager
def _styled() -> Iterator[None]:
    # From the defaults, since a user's matplotlibrc may send every label through LaTeX.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and in full on the page.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def new_figure(height: float, width: float = WIDTH, fitted: bool = True) -> Iterator[Figure]:
    """Yield a figure, to be drawn before the block ends."""
    with _styled():
        yield _ShownFigure(figsize=(width, height), dpi=_DPI, constrained_layout=fitted)


@contextmanager
def rows_of_plots(
    rows: int, ratios: Sequence[float], height: float, width: float = WIDTH, left: float = _LEFT
) -> Iterator[tuple[Figure, list[list[Any]]]]:
    """Yield a figure and its plots, which are ``height`` inches high and as wide as ``ratios``."""
    total = _TOP + rows * (height + _BETWEEN) - _BETWEEN + _BOTTOM
    mean_width = (width - left - _RIGHT + _BESIDE) / len(ratios) - _BESIDE
    layout = {"left": left / width, "right": 1 - _RIGHT / width, "width_ratios": ratios}
    layout |= {"top": 1 - _TOP / total, "bottom": _BOTTOM / total}
    layout |= {"wspace": _BESIDE / mean_width, "hspace": _BETWEEN / height}
    with new_figure(total, width, fitted=False) as figure:
        grid = figure.subplots(rows, len(ratios), squeeze=False, gridspec_kw=layout)
        for axes in grid.flat:
            axes.locator_params(axis="y", nbins=4)
            axes.yaxis.set_major_formatter("{x:g}")  # a common factor would lie on the title
        yield figure, grid.tolist()


@contextmanager
def panels(count: int, end: float, width: float = WIDTH) -> Iterator[tuple[Figure, list[Any]]]:
    """Yield a figure and a grid of this many small plots, each over time."""
    rows = math.ceil(count / _MOST_COLUMNS)
    columns = math.ceil(count / rows)
    with rows_of_plots(rows, (1,) * columns, 1.7 if rows == 1 else 1.0, width) as (figure, grid):
        plots = [axes for row in grid for axes in row]
        for index, axes in enumerate(plots):
            time_axis(axes, end, labelled=index + columns >= count)
            axes.locator_params(axis="x", nbins=5)
            axes.set_visible(index < count)
        yield figure, plots[:count]


def png(figure: Figure, legend: Mapping[str, Any] | None = None) -> bytes:
    """Return the picture, with any ``legend`` above it."""
    if legend:
        add_legend(figure, legend)
    file = io.BytesIO()
    with _styled():
        figure.savefig(file, format="png", metadata={"Software": None})
    return file.getvalue()


def add_legend(figure: Figure, legend: Mapping[str, Any]) -> None:
    """``legend`` has a sample for each label."""
    spacing = {"borderaxespad": 0.1, "columnspacing": 1.4, "handlelength": 1.6}
    figure.legend(legend.values(), legend, loc="upper center", ncol=len(legend), **spacing)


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
