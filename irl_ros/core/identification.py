"""How the sums and the search live together.

The sums hold every sample, under one structure. The search of the reservoir says whether that
structure is still right. If it is not, the sums start again from the reservoir. Every step here
returns a new state and depends on the samples alone.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from irl_ros.core.elements.catalogue import declared_structure
from irl_ros.core.elements.structure import Structure
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.preprocessor import BLOCK
from irl_ros.core.preprocess.record import Block, Record
from irl_ros.core.regression.accumulation import MOST_CHANGES, Statistics
from irl_ros.core.regression.layout import Layout
from irl_ros.core.segments import Segment
from irl_ros.core.structure.reservoir import PIECE, Reservoir
from irl_ros.core.structure.search import Selection, search

# The search runs when the reservoir is full, and then whenever the segment has grown this much.
GROWTH = 8


@dataclass(frozen=True)
class Identification:
    statistics: Statistics
    reservoir: Reservoir = Reservoir()  # noqa: RUF009 (it is frozen)
    tail: Record | None = None  # the newest rows, as context for the next block
    confirmed: tuple[float, ...] = ()  # the changes that a search has seen
    since: int = 0  # the rows that came before the last of those
    searched: int = 0  # the rows that had come at the last search
    lost: int = 0  # rows that the sums lost when they started again
    failed: float | None = None  # the time before which some rows could not be fitted
    began: float = math.nan  # the time of the first row
    segments: tuple[Segment, ...] = ()  # those that the confirmed changes have closed

    @staticmethod
    def new(policy: Policy) -> "Identification":
        return Identification(Statistics(Layout(policy, declared_structure(policy.problem), 1.0)))

    @property
    def is_due(self) -> bool:
        """Whether the search has to run before the next block is added."""
        if not self.statistics.layout.policy.is_summed:
            return False
        room = PIECE * Reservoir.room(len(self.statistics.layout.plain.values))
        enough = max(room - BLOCK + 1, GROWTH * (self.searched - self.since))
        has_changed = self.statistics.changes != self.confirmed
        return has_changed or self.reservoir.offered - self.since >= enough

    def plus(self, block: Block) -> "Identification":
        record, own, statistics = block.record, block.own, self.statistics
        if self.tail:
            context = (
                statistics.layout.structure.context(record.step, side) for side in (False, True)
            )
            tail = self.tail[-max(own.start, *(past + 2 for past, _ in context)) :]
            record = tail.followed_by(record[own.start :])
            own = slice(len(tail), len(tail) + own.stop - own.start)
        reservoir = self.reservoir.plus(block, self.since, not statistics.layout.policy.is_summed)
        result = replace(self, reservoir=reservoir, tail=block.rows[-PIECE // 2 :])
        if not self.reservoir.offered and not self.statistics.sums:
            result = replace(result, began=float(block.rows.time[0]))
        if not statistics.layout.policy.is_summed:
            return result
        result = result._changed(lambda sums: sums.plus(record, own, block.period))
        # A search that is due may start the sums again, which would waste a fit here.
        if len(block.rows) < BLOCK or result.is_due:
            return result
        return result._changed(Statistics.trimmed)

    def folded(self) -> "Identification":
        return self._changed(Statistics.folded)

    def _changed(self, change: Callable[[Statistics], Statistics]) -> "Identification":
        try:
            return replace(self, statistics=change(self.statistics))
        except UNSOLVABLE:  # kept, these windows would fail every later solve too
            statistics = replace(self.statistics, windows=None)
            return replace(self, statistics=statistics, failed=float(self.reservoir.newest))

    def under(self, selection: Selection) -> Statistics:
        """Return the statistics of what another search saw, under what it found."""
        return _summed(
            selection.policy, selection.structure, [selection.record], self.statistics.period
        )

    def after_search(self, summarise: Callable[["Identification"], Segment]) -> "Identification":
        """Return the state from which the next block goes on."""
        revised = self.revised()[0]
        result = revised if revised.statistics.layout is not self.statistics.layout else self
        changes = result.statistics.changes
        since = result._start(result.statistics)
        return replace(
            result,
            statistics=replace(result.statistics, closed=()),
            segments=(*self.segments, *result.closed(summarise))[-MOST_CHANGES:],
            confirmed=changes,
            since=since,
            searched=self.reservoir.offered,
        )

    def closed(self, summarise: Callable[["Identification"], Segment]) -> Iterator[Segment]:
        """Yield each segment that has closed since the last search, as if no row had followed."""
        statistics, start = self.statistics, self.since
        for closed, (log, stop) in zip(statistics.closed, self._ends(statistics), strict=True):
            own = Statistics(statistics.layout, closed.sums, None, closed.visited)
            own = replace(own, period=statistics.period, step=statistics.step)
            reservoir = replace(self.reservoir.until(max(stop - closed.margin, start)), logs=log)
            segment = summarise(Identification(own, reservoir, since=start))
            if closed.seam:
                following, *times = closed.seam
                last_log = max(int(following) + log - closed.log - 1, 0)
                segment = replace(segment, last_log=last_log, seam=tuple(times))
            yield segment
            start = max(stop, start)

    def _ends(self, statistics: Statistics) -> list[tuple[int, int]]:
        """Return the log in which each closed segment ended, and the rows before that end."""
        shift = self.reservoir.logs - int(statistics.window_logs[-1])
        logs = [max(closed.log + shift, 0) for closed in statistics.closed]
        times = statistics.changes[len(statistics.changes) - len(logs) :]
        return [(log, self.reservoir.position(t, log)) for t, log in zip(times, logs, strict=True)]

    def revised(self) -> tuple["Identification", Selection | None]:
        """Return the state with all of its windows folded, under the structure that is found.

        A wrong structure can feign a change or hide one, and a change can feign an element. So the
        search follows the last change until the two agree.
        """
        result, start = self, self.since
        searched: set[int] = set()
        while start not in searched and len(searched) < 4:
            searched.add(start)
            try:
                selection = result._search(start)
                if selection and selection.is_new:
                    result = self.restarted(selection.structure)
                elif selection:
                    result = result._sharpened(selection.structure)
            except UNSOLVABLE:  # the sums stand as they are, and nothing is known of the loop
                selection = None
            result = result.folded()
            start = self._start(result.statistics)
        return result, selection

    def _start(self, statistics: Statistics) -> int:
        """Return how many rows came before the last change."""
        if statistics.changes == self.confirmed:
            return self.since
        ends = self._ends(statistics)
        return ends[-1][1] if ends else self.reservoir.position(statistics.changes[-1])

    def _search(self, start: int) -> Selection | None:
        """Search from a row on. What was found across a change is no start for what follows it."""
        layout, record = self.statistics.layout, self.reservoir.record(start)
        return search(layout.policy, record, layout.structure, afresh=start != self.since)

    def _sharpened(self, found: Structure) -> "Identification":
        """Take on what only adds precision, which is never worth the loss of a row."""
        stored = self.statistics.layout.structure
        if (structure := stored.sharpened(found)) == stored:
            return self
        if not self._unkept():
            return self.restarted(structure)
        return replace(self, statistics=self.statistics.sharpened(structure))

    def _unkept(self) -> int:
        """Return how many of the segment's rows the reservoir does not have."""
        reservoir = self.reservoir
        kept = (max(piece.end - max(piece.first, self.since), 0) for piece in reservoir.pieces)
        return reservoir.offered - self.since - sum(kept)

    def restarted(self, structure: Structure) -> "Identification":
        """Return the state with new sums, of the reservoir's rows since the last change."""
        records, old = self.reservoir.records(self.since), self.statistics
        statistics = _summed(old.layout.policy, structure, records, old.period)
        statistics = replace(statistics, changes=(*self.confirmed, *statistics.changes))
        return replace(self, statistics=statistics, lost=self._unkept())


def _summed(
    policy: Policy, structure: Structure, records: list[Record], period: float
) -> Statistics:
    """Return folded statistics of the records alone."""
    statistics = Statistics(Layout(policy, structure, records[-1].step))
    for record in records:
        statistics = statistics.plus(record, slice(-1), period).trimmed().folded()
    return statistics
