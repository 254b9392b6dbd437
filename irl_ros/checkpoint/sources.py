"""Which logs have been learned. One counted twice would halve the variances."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations
from pathlib import Path

from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.logs import log_files

_CHUNK = 1 << 20
# The most files beside a bag's data that an old source is searched for.
_MOST_STRAYS = 12


@dataclass(frozen=True)
class Source:
    """A log as it was when it was learned. It may have grown since."""

    size: int  # bytes
    sha256: str
    samples: int
    when: str | None = None  # the signals.when that chose its rows


def unlearned(
    log: Path | Sequence[Path],
    blocks: Iterable[Samples],
    sources: list[Source],
    note: Callable[[str], None],
    when: str | None = None,
) -> Iterator[Samples]:
    """Yield the samples of ``log`` that no source covers, then add it to ``sources``.

    Several paths are the columns of one run. Only a log's data count, not the name it is given by.
    """
    logs = [log] if isinstance(log, Path) else sorted(log, key=lambda path: path.name)
    files = [file for each in logs for file in log_files(each)]
    if not files:  # a pipe, which can be read only once
        yield from blocks
        return
    whole = _look_up(files, sources)
    learned, count, parts = whole.samples, 0, []
    if len(logs) == 1:
        parts = _look_up_parts(files, sources)
        old = _as_first_stored(logs[0], files, sources)
        learned = max(learned, old or _by_parts(logs[0], parts, whole))
    for other in {used for each in (whole, *parts) for used in each.conditions} - {when}:
        rows = f"the rows where {other}" if other else "all of its rows"
        raise InputError(
            f"{logs[0]} is in the checkpoint already, with {rows}. It cannot be learned again "
            "with other rows. Name another checkpoint."
        )
    for block in blocks:
        skipped, count = max(learned - count, 0), count + len(block.time)
        if skipped < len(block.time):
            yield block.part(skipped)
    if learned:
        note(
            f"{' and '.join(map(str, logs))}: the learner already has its first "
            f"{min(learned, count)} samples. They count once."
        )
    if count > learned:
        # A part gets the count of the whole, which is enough to pass over all of it.
        sources += [Source(each.size, each.sha256, count, when) for each in (whole, *parts)]


@dataclass(frozen=True)
class _Content:
    """Some files end to end, and how much of their start the sources cover."""

    name: str
    size: int
    sha256: str
    known_size: int
    samples: int
    conditions: set[str | None]  # the signals.when of those sources


def _look_up(files: Sequence[Path], sources: list[Source]) -> _Content:
    size = _size(files)
    digests = _digests(files, {size, *(source.size for source in sources if source.size < size)})
    known = [source for source in sources if digests.get(source.size) == source.sha256]
    return _Content(
        files[0].name,
        size,
        digests[size],
        max((source.size for source in known), default=0),
        max((source.samples for source in known), default=0),
        {source.when for source in known},
    )


def _look_up_parts(files: list[Path], sources: list[Source]) -> list[_Content]:
    """Look up each file of a split bag, since it can be given by itself too."""
    parts: list[list[Path]] = []
    for file in files:
        if parts and file.name.endswith("-wal"):  # SQLite's newest pages
            parts[-1].append(file)
        else:
            parts.append([file])
    return [_look_up(part, sources) for part in parts] if len(parts) > 1 else []


def _by_parts(log: Path, parts: list[_Content], whole: _Content) -> int:
    """Return how many leading samples were learned from a bag's files, given one by one."""
    starts = accumulate((part.size for part in parts), initial=0)
    later = [
        part
        for part, start in zip(parts, starts, strict=False)
        if part.samples and start >= whole.known_size
    ]
    if not later:
        return 0
    if new := [part.name for part in parts if not part.samples]:
        raise InputError(
            f"{log}: its file {later[0].name} has been learned already, and would count twice. "
            f"Give the others by name: {', '.join(new)}."
        )
    return sum(part.samples for part in parts)


def _as_first_stored(log: Path, files: list[Path], sources: list[Source]) -> int:
    """Return how many samples of a bag are covered by a source that the first release stored.

    It took a bag for its metadata.yaml if so named, and else for all other files in its folder.
    """
    if not log.is_dir() and not (log.parent / "metadata.yaml").is_file():
        return 0
    folder = log if log.is_dir() else log.parent
    data = log_files(folder)
    if not {file.name for file in files} <= {file.name for file in data}:
        return 0  # a table that lies in a bag's folder
    strays = [
        file
        for file in sorted(folder.iterdir())
        if file.is_file() and file.suffix != ".yaml" and file not in data
    ][:_MOST_STRAYS]
    sizes = {file: file.stat().st_size for file in strays}
    spare = {source.size - _size(data) for source in sources}
    readings = [
        sorted([*data, *some])
        for count in range(len(strays) + 1)
        for some in combinations(strays, count)
        if sum(map(sizes.__getitem__, some)) in spare
    ]
    readings += [[file] for file in folder.glob("metadata.yaml")]
    found = [_look_up(each, sources) for each in readings if each != files]
    return max((each.samples for each in found if each.known_size == each.size), default=0)


def _size(files: Sequence[Path]) -> int:
    return sum(file.stat().st_size for file in files)


def _digests(files: Sequence[Path], sizes: set[int]) -> dict[int, str]:
    """Return the checksum of the files' first so many bytes, for each of ``sizes``."""
    digest, done = hashlib.sha256(), 0
    found = {0: digest.hexdigest()}
    for path in files:
        with path.open("rb") as file:
            while chunk := file.read(min([_CHUNK, *(s - done for s in sizes if s > done)])):
                digest.update(chunk)
                done += len(chunk)
                if done in sizes:
                    found[done] = digest.hexdigest()
    return found
