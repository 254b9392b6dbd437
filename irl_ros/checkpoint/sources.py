"""Which logs a checkpoint has learned. One counted twice would halve the variances."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from irl_ros.core.samples import Samples

_CHUNK = 1 << 20


@dataclass(frozen=True)
class Source:
    """A log as it was when it was learned. It may have grown since."""

    size: int  # bytes
    sha256: str
    samples: int


def unlearned(
    log: Path, blocks: Iterable[Samples], sources: list[Source], note: Callable[[str], None]
) -> Iterator[Samples]:
    """Yield the samples of ``log`` that no source covers, then add it to ``sources``."""
    size = sum(file.stat().st_size for file in _files(log))
    digests = _digests(log, {size, *(source.size for source in sources if source.size < size)})
    known = [source.samples for source in sources if digests.get(source.size) == source.sha256]
    learned, count = max(known, default=0), 0
    if learned:
        note(f"{log}: the checkpoint already has its first {learned} samples. They count once.")
    for block in blocks:
        skipped, count = max(learned - count, 0), count + len(block.time)
        if skipped < len(block.time):
            yield block.part(skipped)
    if count > learned:
        sources.append(Source(size, digests[size], count))


def _files(log: Path) -> list[Path]:
    """A bag's folder and its one data file are the same log."""
    if not log.is_dir():
        return [log]
    return sorted(file for file in log.iterdir() if file.is_file() and file.suffix != ".yaml")


def _digests(log: Path, sizes: set[int]) -> dict[int, str]:
    """Return the checksum of the log's first so many bytes, for each of ``sizes``."""
    digest, done = hashlib.sha256(), 0
    found = {0: digest.hexdigest()}
    for path in _files(log):
        with path.open("rb") as file:
            while chunk := file.read(min([_CHUNK, *(s - done for s in sizes if s > done)])):
                digest.update(chunk)
                done += len(chunk)
                if done in sizes:
                    found[done] = digest.hexdigest()
    return found
