"""The statistics of formats 1 and 2, as sums under the declared structure.

Those formats summed the samples with no element but a declared delay, and with no channel for an
input's first moment. So their windows are fitted that way once more, and only the sums go on.
"""

from dataclasses import replace

import numpy as np

from irl_ros.checkpoint.labels import OF_GATE, labels
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.structure import Structure
from irl_ros.core.identification import Identification
from irl_ros.core.regression.layout import Layout


def old_layout(declared: Layout) -> Layout:
    """Return the layout under which the samples were summed."""
    (actuator,) = (item for item in declared.structure if isinstance(item, Actuator))
    return Layout(declared.policy, Structure((replace(actuator, lag=0.0),)), declared.step)


def old_labels(layout: Layout) -> dict[str, list[str]]:
    return {
        axis: [name for name in names if not ("channels" in axis and name.startswith("moment "))]
        for axis, names in labels(layout).items()
    }


def inherited(old: Identification, declared: Layout) -> Identification:
    """Return the ``old`` state, whose arrays have the old labels, under the declared layout."""
    problem, statistics = declared.problem, old.statistics
    if old.reservoir.records() and (problem.config.control.lag or problem.derived.integrals):
        return old.restarted(declared.structure)  # such sums never gave a result
    before = old_labels(statistics.layout)

    def moved(values: np.ndarray, axis: str, layout: Layout) -> np.ndarray:
        """Give each gate of the layout the same channels, with zero for those that are new."""
        places = {name: index for index, name in enumerate(before[axis])}
        padded = np.concatenate([values, np.zeros_like(values[:1])])
        return padded[[places.get(name.split(OF_GATE)[0], -1) for name in labels(layout)[axis]]]

    for layout in statistics.layout, declared:
        sums, windows = statistics.sums, statistics.windows
        if sums:
            squares = moved(sums.squares, "equation_channels", layout)
            sums = replace(sums, sums=moved(sums.sums, "channels", layout), squares=squares)
        if windows:
            windows = replace(windows, rows=moved(windows.rows, "channels", layout))
        statistics = replace(statistics, layout=layout, sums=sums, windows=windows).folded()
        before = labels(layout)
    return replace(old, statistics=statistics)
