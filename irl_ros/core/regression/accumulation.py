"""All that the regression keeps of the samples, in bounded memory."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.core.elements.structure import Structure
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.timing import RATE_CHANGE
from irl_ros.core.regression.change_points import since_last_change
from irl_ros.core.regression.change_scan import SHORTEST
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments
from irl_ros.core.regression.visited import Visited, visit
from irl_ros.core.regression.weak_form import WIDEST, Windows
from irl_ros.core.thresholds import ROWS_EACH

# Past this many, windows are widened, or else folded into the sums.
MOST_WINDOWS = 2048
# A small model's fit takes little longer on more of them, so they wait until they hold this many
# numbers.
FEWEST_FOLDED = 1 << 17
MOST_CHANGES = 100


@dataclass(frozen=True)
class Statistics:
    """Running sums for the older samples, and windows for the newer, all under one layout."""

    layout: Layout
    sums: Moments | None = None
    windows: Windows | None = None
    visited: Visited | None = None
    changes: tuple[float, ...] = ()  # the times at which the agent changed
    period: float = np.nan  # seconds between commands
    step: float = np.nan  # seconds between samples

    def plus(self, record: Record, own: slice, period: float) -> "Statistics":
        """Return the statistics with the ``own`` intervals of a record added."""
        layout, recent, result = self.layout, self.windows, self
        if recent and abs(np.log(record.step / recent.step)) > np.log(RATE_CHANGE):
            result, recent = self.folded(), None
        new = Windows.of(record, layout, recent.step if recent else record.step, own)
        seen = record.with_values(record.values[:, own][:, new.rows[layout.gates[-1].constant] > 0])
        # A brief stretch, or one at rest, does not show the controller's rate.
        moves = np.ptp(record.error[:, own], axis=1)
        if not result.visited or (
            seen.values.shape[1] > SHORTEST / 2
            and np.any(moves > np.ptp(result.visited.error, axis=1) / 10)
        ):
            result = replace(result, period=period, step=record.step)
        if recent:
            known = recent.variation(layout)
            while new.width < recent.width and new.can_widen(layout, known):
                new = new.widened()
            if new.width == recent.width:
                new = recent.followed_by(new)
            else:
                result = result.folded()
        new = new.widened_to(MOST_WINDOWS, layout)
        return replace(result, windows=new, visited=visit(result.visited, seen))

    def trimmed(self) -> "Statistics":
        """Fold the older windows if there are many. Some stay: a short run misses slow errors."""
        windows = self.windows
        # A fit's time goes with its windows only if they far outnumber its parameters.
        fewest = max(FEWEST_FOLDED // self.layout.plain.values[-1], ROWS_EACH * self.layout.size)
        if not windows or len(windows) <= WIDEST + max(MOST_WINDOWS, fewest):
            return self
        cut = windows.intervals // windows.width - WIDEST
        older = replace(self, windows=windows.part(0, cut)).folded()
        newer = windows.part(cut, len(windows))
        visited = (
            older.visited if older.changes == self.changes else self._visit(older.visited, newer)
        )
        return replace(older, windows=newer, visited=visited)

    def folded(self) -> "Statistics":
        """Fit the windows, and add them to the sums, less all that came before a change."""
        sums, windows, visited = self.sums, self.windows, self.visited
        # Fewer windows say too little about their own errors to be fitted.
        if windows is None or len(windows) < (2 * SHORTEST if sums else SHORTEST / 2):
            return replace(self, windows=None)
        windows = windows.for_fitting(self.layout)
        sums, found = since_last_change(sums, windows, self.layout)
        if sums and not all(np.isfinite(item).all() for item in vars(sums).values()):
            raise FloatingPointError("a sum overflows")
        if found:  # the new policy is known only where it was seen
            start = int(np.flatnonzero(windows.time == found[-1])[-1])
            visited = self._visit(None, windows.part(start, len(windows)))
        changes = (*self.changes, *found)[-MOST_CHANGES:]
        return replace(self, sums=sums, windows=None, visited=visited, changes=changes)

    def sharpened(self, structure: Structure) -> "Statistics":
        """Return the same samples under a structure that only settles some more unknowns."""
        old, sums = self.layout, self.sums
        layout = Layout(old.policy, structure, old.step)
        if sums:
            form, count, point = layout.dynamics.equations, len(old.unknowns), sums.point.copy()
            theta = old.problem.dynamics.unknowns_for(form, form.coefficients(old.theta(point)))
            point[:count] = theta[old.unknowns]
            settled = np.flatnonzero(~np.isin(old.unknowns, layout.unknowns))
            sums = sums.moved_to(point).among(np.delete(np.arange(old.size), settled))
        return replace(self, layout=layout, sums=sums)

    def _visit(self, visited: Visited | None, windows: Windows) -> Visited | None:
        """Add the places of the windows that are mostly on the policy."""
        ones, on_policy = windows.rows[[self.layout.ones, self.layout.gates[-1].constant]]
        seen = on_policy > on_policy.max() / 2
        places = windows.rows[self.layout.plain.values][:, seen] / ones[seen]
        return visit(visited, self.layout.problem.stack(places), windows.width)
