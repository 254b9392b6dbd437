"""Several sources with times of their own as one run: files, sheets, arrays or columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from irl_ros.core.findings import Code
from irl_ros.errors import InputError
from irl_ros.logs.recording import Batch
from irl_ros.signals.streams import Messages, Remark, typical_step

# Tables of one length hold the same samples if they start within this share of a step,
SAME_START = 0.25
# and their clocks drift apart by no more than this share, as a loop does from its nominal times.
MAX_DRIFT = 0.01
# Seconds by which a time may go back among its neighbours.
DISORDER = 0.1

Source = Callable[[], Iterator[Batch]]


def combine(sources: Sequence[Source], log: object, remark: Remark) -> Iterator[Batch]:
    """Join tables row for row if their rows match, on the first one's time, and else by time."""
    if len(sources) == 1:
        yield from sources[0]()
        return
    apart = _rows_apart(sources)
    if apart is None:
        yield from _by_time(sources, log)
        return
    if apart > 0.5:
        remark(
            "drift",
            "The signals have equally many rows, and are joined row for row, though their "
            f"times drift {apart:.1f} steps apart. Check that one loop wrote them all.",
            Code.UNSURE_PAIRING,
        )
    for batch, tables in filter(None, _side_by_side(sources)):
        names = tuple(name for table in tables for name in table.names)
        values = np.hstack([table.values for table in tables])
        yield replace(batch, messages=[replace(tables[0], names=names, values=values)])


def _side_by_side(sources: Sequence[Source]) -> Iterator[tuple[Batch, list[Messages]] | None]:
    """Equally many rows of each source, on one clock. None ends it if they do not come out even."""
    streams = [source() for source in sources]
    held: list[Batch | None] = [None] * len(streams)
    while True:
        for index, stream in enumerate(streams):
            while (batch := held[index]) is None or (batch.aligned and not len(batch.messages[0])):
                held[index] = next(stream, None)
                if held[index] is None:
                    break
        batches = [batch for batch in held if batch and batch.aligned]
        if len(batches) < len(streams):
            if any(held):
                yield None
            return
        count = min(len(batch.messages[0]) for batch in batches)
        zero = batches[0].zero
        yield batches[0], [_shifted(b.messages[0][:count], b.zero - zero) for b in batches]
        held = [replace(batch, messages=[batch.messages[0][count:]]) for batch in batches]


def _rows_apart(sources: Sequence[Source]) -> float | None:
    """By how many steps the times of one row differ at most; None if the rows do not match."""
    step, apart, done = np.inf, 0.0, 0
    for piece in _side_by_side(sources):
        if piece is None:
            return None
        times = np.array([table.received for table in piece[1]])
        if not done:
            steps = np.diff(times[0])
            step = typical_step(np.cumsum(steps[steps > 0]))
        gaps = np.ptp(times, axis=0) / step
        allowed = 0.5 + MAX_DRIFT * (done + np.arange(len(gaps)))
        if (gaps > allowed).any() or (not done and gaps[0] > SAME_START):
            return None
        # A row that one table lost and a later one that the other lost would shift those between.
        if np.abs(np.diff(gaps, prepend=gaps[0])).max() > 0.5:
            return None
        apart, done = max(apart, float(gaps.max())), done + len(gaps)
    return apart


def _shifted(messages: Messages, seconds: float) -> Messages:
    if not seconds:
        return messages
    return replace(messages, received=messages.received + seconds, origin=messages.origin + seconds)


def _by_time(sources: Sequence[Source], log: object) -> Iterator[Batch]:
    """Read on in the source that is furthest behind, and pass on what all have reached."""
    streams = [source() for source in sources]
    reached, shares = np.full(len(streams), -np.inf), np.zeros(len(streams))
    waiting: list[Messages] = []
    zero = None
    while reached.min() < np.inf:
        index = int(reached.argmin())
        batch = next(streams[index], None)
        if batch is None:
            reached[index], shares[index] = np.inf, 1.0
        else:
            zero, shares[index] = batch.zero if zero is None else zero, batch.progress
            before = reached[index]
            for messages in filter(len, batch.messages):
                messages = _shifted(messages, batch.zero - zero)
                latest = np.maximum.accumulate(np.maximum(messages.received, before))
                if batch.restarts or (latest - messages.received).max() > DISORDER:
                    raise InputError(
                        f"{log}: the time of '{messages.names[0]}' jumps back, so it cannot be "
                        "matched with the times of other signals. Save each run by itself."
                    )
                waiting.append(
                    replace(messages, source=f"{index} {messages.source}", received=latest)
                )
                reached[index] = max(reached[index], latest[-1])
        cuts = [int(np.searchsorted(each.received, reached.min())) for each in waiting]
        if any(cuts):
            ready = [each[:cut] for each, cut in zip(waiting, cuts, strict=True) if cut]
            waiting = [
                each[cut:] for each, cut in zip(waiting, cuts, strict=True) if cut < len(each)
            ]
            yield Batch(ready, float(shares.mean()), zero=zero or 0.0)
