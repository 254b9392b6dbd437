"""What a log holds: each signal with its rate and range."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irl_ros.arrays import Array
from irl_ros.errors import InputError
from irl_ros.logs.read import open_run
from irl_ros.logs.recording import Batch, Place, Timing

# The next times and values of some signals, by name.
Listed = dict[str, tuple[Array, Array]]


@dataclass(frozen=True)
class Summary:
    """One signal of a log."""

    name: str
    count: int = 0  # of finite values
    steps: int = 0  # between them, forward in time
    duration: float = 0.0  # of those steps, in seconds
    last: float = np.nan  # the time of the latest
    low: float = np.inf
    high: float = -np.inf

    @property
    def rate(self) -> float | None:
        """The mean rate in Hz."""
        return self.steps / self.duration if self.duration else None

    def extended(self, times: np.ndarray, values: np.ndarray) -> "Summary":
        finite = np.isfinite(values)
        if not finite.any():
            return self
        times, values = times[finite], values[finite]
        steps = np.diff(times, prepend=self.last)
        steps = steps[steps > 0]
        return Summary(
            self.name,
            self.count + len(values),
            self.steps + len(steps),
            self.duration + float(steps.sum()),
            float(times[-1]),
            min(self.low, float(values.min())),
            max(self.high, float(values.max())),
        )


def survey(
    paths: Path | Sequence[Place],
    timing: Timing,
    progress: Callable[[float], None] | None = None,
    note: Callable[[str], None] | None = None,
    keep: Callable[[Listed], None] | None = None,
) -> list[Summary]:
    """Read a whole log, or the files of one run, and sum up each signal. `keep` sees them too."""
    paths = [paths] if isinstance(paths, Path) else paths
    with open_run(paths, timing, note) as recording:
        found = summarise(recording.read(None), progress, keep)
    if not found:
        raise InputError(f"{paths[0]}: the log holds no signal with numbers.")
    return found


def summarise(
    batches: Iterable[Batch],
    progress: Callable[[float], None] | None = None,
    keep: Callable[[Listed], None] | None = None,
) -> list[Summary]:
    found: dict[str, Summary] = {}
    zero = None
    for batch in batches:
        zero = batch.zero if zero is None else zero
        listed = _by_name(batch, batch.zero - zero)
        for name, (times, values) in listed.items():
            found[name] = found.get(name, Summary(name)).extended(times, values)
        if keep:
            keep(listed)
        if progress:
            progress(batch.progress)
    return list(found.values())


def _by_name(batch: Batch, shift: float) -> Listed:
    """The times and values of each signal. One frame of /tf may be in several kinds of message."""
    found: Listed = {}
    for messages in filter(len, batch.messages):
        for name, values in zip(messages.names, messages.values.T, strict=True):
            times = messages.received + shift
            if name in found and np.isnan(values).all():
                continue
            if name in found:
                times, values = np.append(found[name][0], times), np.append(found[name][1], values)
                order = np.argsort(times, kind="stable")
                times, values = times[order], values[order]
            found[name] = times, values
    return found
