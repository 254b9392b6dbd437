"""Lines such as ``angle:0.8,rate:0.1`` from a serial monitor, rewritten as a plain table."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from irl_ros.core.findings import Code
from irl_ros.logs.formats.text.lines import as_table, lines
from irl_ros.logs.formats.text.sniff import BETWEEN_PAIRS, MONITOR_CLOCK
from irl_ros.logs.limits import check_columns
from irl_ros.logs.recording import Log
from irl_ros.logs.tables.cells import is_value, to_seconds
from irl_ros.logs.tables.times import likeliest_time

PAIR = re.compile(r"([^\s:=>]+) ?[:=]\s*([^\s:=]+)")
# A name on fewer lines than this share of the commonest is sent on change, or is garbled.
RARE_SHARE = 0.5
# The monitor's clock is uneven if its steps vary by this share over the first lines.
UNEVEN = 0.1
JUDGED_LINES = 500

Line = tuple[str, dict[str, str]]  # the monitor's clock, if any, and the values by name


def open_log(log: Log) -> Path:
    counts: Counter[str] = Counter()
    numeric: set[str] = set()
    clocked = False
    for clock, values in _lines(log):
        counts.update(values.keys())
        numeric.update(name for name in values.keys() - numeric if is_value(values[name]))
        clocked |= bool(clock)
        check_columns(log, len(counts))
    most = max(counts.values(), default=0)
    regular = {name for name, count in counts.items() if count >= RARE_SHARE * most}
    names = [name for name in counts if name in numeric or name in regular or counts[name] > 1]
    own = log.timing.column if log.timing.column in regular else likeliest_time(sorted(regular))
    if clocked and not own and log.timing.period is None:
        _check_clock(log, regular)
    # The board's own clock is the better one, so the monitor's then gets a name that is no time's.
    title = ["monitor" if own else "time"] * clocked
    rows = (
        [*[clock] * clocked, *(values.get(name, "") for name in names)]
        for clock, values in _records(log, regular, own)
    )
    return as_table(log, chain([title + names], rows))


def _lines(log: Log) -> Iterator[Line]:
    titles: list[str] = []
    for line in lines(log):
        if not line.endswith("\n"):  # the monitor was closed within it
            log.remark("cut", "The last line has no end, and is left out.")
            return
        stamp = MONITOR_CLOCK.match(line)
        clock, text = (stamp[1] or stamp[2], line[stamp.end() :]) if stamp else ("", line)
        values = dict(pair for piece in BETWEEN_PAIRS.split(text) for pair in _pairs(piece))
        if not values and stamp:  # bare values, perhaps under a line of names
            cells = re.split(r"\s*[,;\t]\s*|\s+", text.strip())
            if all(map(is_value, cells)):
                named = titles if len(titles) == len(cells) else None
                names = named or [f"column{number + 1}" for number in range(len(cells))]
                values = dict(zip(names, cells, strict=True))
            elif not titles or len(cells) == len(titles):
                titles = cells if "," in text or "\t" in text else titles
        if values:
            yield clock, values


def _pairs(piece: str) -> list[tuple[str, str]]:
    """One pair may have blanks in its name. Several are told apart by them."""
    name, *rest = re.split(r"[:=]", piece)
    if len(rest) == 1 and rest[0].split() and name.strip("> "):
        return [(name.strip("> "), rest[0].split()[0])]
    return PAIR.findall(piece)


def _records(log: Log, regular: set[str], time: str | None) -> Iterator[Line]:
    """Gather the lines of one sample. It starts at its time, or else where a name comes again."""
    clock, record, rare = "", dict[str, str](), dict[str, str]()
    for stamp, values in _lines(log):
        if not regular & values.keys():  # a new goal holds from the next sample on
            rare |= values
            continue
        if time in values or regular & values.keys() & record.keys():
            if record:
                yield clock, record
            record = {}
        if not record:
            clock, record, rare = stamp, rare, {}
        elif time is None and regular <= (record | values).keys():
            first = next(name for name in record if name in regular)
            text = f"Each sample takes several lines, and is taken to start at '{first}'."
            log.remark("lines", f"{text} To be sure, print it on one line.", Code.UNSURE_PAIRING)
        record |= values
    if record:
        yield clock, record


def _check_clock(log: Log, regular: set[str]) -> None:
    clocks = [clock for clock, _ in islice(_records(log, regular, None), JUDGED_LINES)]
    steps = np.diff([to_seconds(clock) for clock in clocks if clock])
    if len(steps) and np.median(np.abs(steps - steps.mean())) > UNEVEN * steps.mean():
        log.remark(
            "monitor",
            "The time is the serial monitor's, which is uneven and may bias the dynamics. "
            "Print the board's own time, such as t:millis(), or set signals.period.",
            Code.GUESSED_TIME,
        )
