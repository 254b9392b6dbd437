"""The estimates over time as CSV, for PlotJuggler and spreadsheets."""

import math
import re

import numpy as np

from irl_ros.core.estimate import Status
from irl_ros.report.history import History

# PlotJuggler guesses the delimiter by counting commas, semicolons, tabs and spaces in the header,
# and knows no escaped quote. A spreadsheet that splits at one could start a cell with "=".
_UNSAFE = re.compile(r"[^\w^*/+\-().]")
# Nanoseconds, as in a ROS stamp. Finer figures are only rounding.
_TIME_DECIMALS = 9
_CODES = {status: code for code, status in enumerate(Status)}


def estimates_csv(history: History) -> str:
    """Return a row for each estimate. Every name starts with its group, so none is a formula."""
    columns = {
        "time": [_cell(round(time, _TIME_DECIMALS)) for time in history.time],
        "status": [estimate.status.value for estimate in history.estimates],
        "status_code": [str(_CODES[estimate.status]) for estimate in history.estimates],
    }
    for curve in history.curves():
        name = _spelt(curve.key, curve.last.name)
        while f"{curve.key}/{name}" in columns:
            name += "_"
        columns[f"{curve.key}/{name}"] = [_cell(value) for value in curve.value]
        columns[f"{curve.key}_std/{name}"] = [_cell(value) for value in curve.std]
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "".join(",".join(row) + "\n" for row in rows)


def _spelt(key: str, name: str) -> str:
    """Return the name without μ, which a spreadsheet may not decode, or any delimiter."""
    if key == "w_r":
        name = name.removesuffix("^2")
    if key == "w_u":
        feature, _, control = name.rpartition(" in μ")
        name = f"u{control}/{feature}"
    return _UNSAFE.sub("_", name.replace(" ", "").replace("μ", "u"))


def _cell(value: float) -> str:
    """No exponent: some versions of PlotJuggler take a column that starts with 1e-05 for text."""
    return np.format_float_positional(value, trim="0") if math.isfinite(value) else ""
