"""All that the regression keeps of the samples, in bounded memory."""

from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Index
from irl_ros.core.elements.structure import Structure
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.timing import RATE_CHANGE
from irl_ros.core.regression.change_points import BRIEF, since_last_change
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
class Closed:
    """The samples that came between one change and the next."""

    sums: Moments
    visited: Visited | None
    log: int  # the ``logs`` of the statistics at its end
    margin: int  # the rows before that end which may straddle the change
    # If it ended about where a log did: the number of the next, and the times on both sides.
    seam: tuple[float, ...] = ()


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
    closed: tuple[Closed, ...] = ()  # what came before each of the newest changes
    logs: int = 0  # how often time has jumped back within the folded windows
    newest: float = -np.inf  # the time of the last of those

    @property
    def window_logs(self) -> Index:
        """The same count before the windows, and at each of them."""
        time = self.windows.time if self.windows else np.zeros(0)
        return self.logs + np.cumsum([0, *(np.diff(time, prepend=self.newest) < 0)])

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
        if windows is None:
            return self
        result = replace(
            self, windows=None, logs=int(self.window_logs[-1]), newest=windows.time[-1]
        )
        # Fewer windows say too little about their own errors to be fitted.
        if len(windows) < (2 * SHORTEST if sums else SHORTEST / 2):
            return result
        windows = windows.for_fitting(self.layout)
        sums, found = since_last_change(sums, windows, self.layout)
        if sums and not all(np.isfinite(item).all() for item in vars(sums).values()):
            raise FloatingPointError("a sum overflows")
        closed, logs = list(self.closed), replace(self, windows=windows).window_logs
        stops = [*(change.place for change in found[1:]), len(windows)]
        for (place, before), stop in zip(found, stops, strict=False):
            seam = _seam(logs, np.append(self.newest, windows.time), place)
            closed.append(Closed(before, visited, int(logs[place + 1]), 4 * windows.width, seam))
            # The new policy is known only where it was seen.
            visited = self._visit(None, windows.part(place, stop))
        changes = (*self.changes, *(float(windows.time[change.place]) for change in found))
        kept = slice(-MOST_CHANGES, None)
        return replace(
            result, sums=sums, visited=visited, changes=changes[kept], closed=tuple(closed[kept])
        )

    def sharpened(self, structure: Structure) -> "Statistics":
        """Return the same samples under a structure that only settles some more unknowns."""
        old, layout = self.layout, Layout(self.layout.policy, structure, self.layout.step)

        def settled(sums: Moments) -> Moments:
            form, count, point = layout.dynamics.equations, len(old.unknowns), sums.point.copy()
            theta = old.problem.dynamics.unknowns_for(form, form.coefficients(old.theta(point)))
            point[:count] = theta[old.unknowns]
            gone = np.flatnonzero(~np.isin(old.unknowns, layout.unknowns))
            return sums.moved_to(point).among(np.delete(np.arange(old.size), gone))

        closed = tuple(replace(each, sums=settled(each.sums)) for each in self.closed)
        return replace(self, layout=layout, sums=self.sums and settled(self.sums), closed=closed)

    def _visit(self, visited: Visited | None, windows: Windows) -> Visited | None:
        """Add the places of the windows that are mostly on the policy."""
        ones, on_policy = windows.rows[[self.layout.ones, self.layout.gates[-1].constant]]
        seen = on_policy > on_policy.max() / 2
        places = windows.rows[self.layout.plain.values][:, seen] / ones[seen]
        return visit(visited, self.layout.problem.stack(places), windows.width)


def _seam(logs: Index, time: Array, place: int) -> tuple[float, ...]:
    """A change that is too near the start of a log to be told from it came between two logs.

    Both arrays begin with an entry for what came before the windows.
    """
    firsts = np.flatnonzero(np.diff(logs))
    if not np.any(np.abs(firsts - place) < BRIEF):
        return ()
    first = firsts[np.argmin(np.abs(firsts - place))]
    return float(logs[first + 1]), float(time[first]), float(time[first + 1])
