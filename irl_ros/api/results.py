"""An estimate to and from files, and as a person sees it."""

import html
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from irl_ros.api.answer import FilePath
from irl_ros.api.loops import known_loop, parameters_of
from irl_ros.core.closed_loop.response import responses, settling_time
from irl_ros.core.estimate import Estimate
from irl_ros.errors import InputError
from irl_ros.report import outputs
from irl_ros.report.loop import loop_lines
from irl_ros.report.names import signals
from irl_ros.report.text import printable, rounded
from irl_ros.report.weights import NO_ANSWER, cost_weights, weights
from irl_ros.report.wording import trust
from irl_ros.result import from_json, to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Bytes. A larger file is a log or a checkpoint that was named by mistake.
_LARGEST = 1 << 25


def load(path: FilePath) -> Estimate:
    """Open a result that ``irl fit --json`` printed, or that ``Estimate.save`` wrote."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(_LARGEST)
    except TypeError:
        raise InputError(f"a result is an Estimate or a path, not {type(path).__name__}.") from None
    except OSError as error:
        raise InputError(f"{path}: the result cannot be read: {error.strerror}.") from None
    if (count := data.count(b'{"format": "irl_ros result"')) > 1:
        raise InputError(f"{path} holds {count} results. Put one of its lines in a file.")
    try:
        return from_json(data).estimate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def opened(result: Estimate | FilePath) -> Estimate:
    return result if isinstance(result, Estimate) else load(result)


def save(estimate: Estimate, path: FilePath) -> None:
    _write("--json", path, "save", f"{to_json(estimate, parameters_of(estimate))}\n")


def report(estimate: Estimate, path: FilePath) -> None:
    outputs.check_libraries("--report", "A report")
    from irl_ros.report.page import page
    from irl_ros.report.run import Run

    source = outputs.Source("result", [Path(path).stem], "the result")
    _write("--report", path, "report", page(Run(parameters_of(estimate), estimate), source))


def _write(kind: str, path: FilePath, name: str, text: str) -> None:
    outputs.check({kind: (file := Path(path).expanduser())}, [], name)
    file.write_text(text, "utf-8", "backslashreplace")


def plot(estimate: Estimate, path: FilePath | None) -> "Figure":
    """Draw the replay over the log, or the step response if the estimate has no samples."""
    outputs.check_libraries("--plot", "A plot")
    from irl_ros.report.replay_chart import replay_figure
    from irl_ros.report.step_chart import step_figure

    config = parameters_of(estimate)
    if estimate.model and estimate.model.replay:
        return written(replay_figure(estimate.model.replay, signals(config, "x")), path)
    loop = known_loop(estimate, "plot")
    own = responses(loop.model, loop.moves, settling_time([loop.model]))
    return written(step_figure(config, {"learned loop": own}, loop.model.point, loop.limits), path)


def written(figure: "Figure", path: FilePath | None) -> "Figure":
    """Return the figure, and write it as a PNG if there is a path."""
    from irl_ros.report.drawing import png

    if path is not None:
        outputs.check({"--plot": (file := Path(path).expanduser())}, [], "plot")
        file.write_bytes(png(figure))
    return figure


def as_html(estimate: Estimate) -> str:
    """Return the verdict, and a table of the cost and the gain."""

    def tag(name: str, text: str) -> str:
        return f'<{name} style="text-align: left">{html.escape(printable(text))}</{name}>'

    cost = [] if estimate.status in NO_ANSWER else cost_weights(estimate, parameters_of(estimate))
    named = [(label.matrix, str(label), weight) for label, weight in cost]
    named += [("w_u", weight.name, weight) for weight in weights(estimate)["w_u"]]
    rows = ["".join(tag("th", text) for text in ("", "Term", "Weight", "Standard error"))]
    for matrix, name, weight in (each for each in named if np.isfinite(each[2].value)):
        error = rounded(weight.std, weight.std) if weight.std else "given"
        cells = (matrix, name, rounded(weight.value, weight.std), "free" if weight.free else error)
        rows.append("".join(tag("td", cell) for cell in cells))
    warnings = (f"Warning: {text}" for text in estimate.warnings if text not in estimate.reason)
    return "\n".join(
        [
            tag("b", f"{estimate.status} ({trust(estimate)})") + tag("p", estimate.reason),
            *[f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"] * (len(rows) > 1),
            *(tag("p", line) for line in (*loop_lines(estimate), *warnings)),
        ]
    )
