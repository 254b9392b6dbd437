"""A table's rows in the order of time, by the rules that hold for a topic's stamps."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.findings import Code
from irl_ros.logs.recording import Batch
from irl_ros.signals.bursts import find_bursts, spread_remark
from irl_ros.signals.order import runs
from irl_ros.signals.streams import Messages, Remark, loss

# Rows of the neighbouring batches by which a batch's ends are judged: more than any burst.
CONTEXT = 500
# With fewer times than this share of the different rows, the time has too few digits.
FEW_TIMES = 0.9


def in_sequence(batches: Iterable[Batch], remark: Remark) -> Iterator[Batch]:
    """Leave out aligned rows that are out of order, and spread the times of those in bursts."""
    before: Messages | None = None
    latest, dropped, total = -np.inf, 0, 0
    for batch, following in pairwise(chain(batches, [None])):
        assert batch is not None
        if not batch.aligned:
            yield batch
            continue
        (table,) = batch.messages
        total += len(table)
        before = table[:0] if before is None else before
        after = following.messages[0][:CONTEXT] if following and following.aligned else table[:0]
        around = before.followed_by(table).followed_by(after)
        own = slice(len(before), len(before) + len(table))
        before = around[: own.stop][-CONTEXT:]
        times, kept, restarts = _judge(around, remark)
        times, kept = times[own], kept[own]
        if not restarts[own].any():  # bursts may have been found in this batch, but not in the last
            times = np.maximum(times, latest)
        table = replace(table, received=times, stamps=times)
        if not kept.all():
            dropped += int((~kept).sum())
            table = table[kept]
        if len(table):
            latest = table.stamps[-1]
            yield replace(batch, messages=[table])
    if dropped:
        text = f"Left out {dropped:,} of {total:,} rows, since their times are out of order."
        remark("disorder", text, loss(dropped, total))


def _judge(table: Messages, remark: Remark) -> tuple[Array, Mask, Mask]:
    """Each row's time, whether it is kept, and whether time jumps back at it."""
    times = table.stamps.copy()
    kept, restarts = np.zeros((2, len(times)), dtype=bool)
    for number, rows in enumerate(runs(times)):
        restarts[rows[0]] = number > 0
        run = times[rows]
        if (run[1:] > run[:-1]).all() and len(rows) == len(times):  # as nearly always
            distinct, values = run, table.values
        else:
            rows = rows[run >= np.maximum.accumulate(run)]
            # A repeated row is no burst. It keeps its twin's time, and the learner counts it.
            distinct, firsts = np.unique(times[rows], return_index=True)
            values = table.values[rows[firsts]]
            if len(distinct) < FEW_TIMES * len(rows):
                moved = (table.values[rows[1:]] != table.values[rows[:-1]]).any(axis=1)
                if len(distinct) < FEW_TIMES * moved.sum():
                    remark(
                        "coarse",
                        "Many different rows share a time, and all but the first are left "
                        "out. The rest may be mistimed: save the time with more digits.",
                        Code.REPEATED_TIMES,
                    )
        kept[rows] = True
        if bursts := find_bursts(distinct, values):
            remark("bursts", spread_remark("the rows", bursts), Code.BURSTS)
            times[rows] = bursts.times[np.searchsorted(distinct, times[rows])]
    return times, kept, restarts
