"""One file compressed with gzip, bzip2, xz or Zstandard."""

import bz2
import gzip
import lzma
from pathlib import Path
from typing import IO, Any

from irl_ros.core.findings import Code
from irl_ros.logs.limits import check_unpacked
from irl_ros.logs.recording import Log

# Bytes unpacked at once. A file that is cut off loses at most this many that could be had.
PIECE = 1 << 16


def open_log(log: Log) -> Path:
    return unpack(log, log.path)


def unpack(log: Log, packed: Path) -> Path:
    """Return an unpacked copy of one of the log's files."""
    copy = log.scratch() / packed.stem
    with packed.open("rb") as file, _opened(file) as source:
        try:
            copy_within_limits(log, source, copy, packed.stat().st_size)
        except EOFError:
            if not copy.stat().st_size:
                raise
            log.remark(
                "packed", f"{packed.name} is cut off. What came before is read.", Code.CUT_OFF
            )
    return copy


def copy_within_limits(log: Log, source: Any, copy: Path, packed_size: int) -> None:
    with copy.open("wb") as target:
        while piece := source.read1(PIECE):
            target.write(piece)
            check_unpacked(log, packed_size, target.tell())


def _opened(file: IO[bytes]) -> Any:
    mark = file.read(1)
    file.seek(0)
    if mark == b"\x28":
        import zstandard

        return zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
    return {b"\x1f": gzip, b"B": bz2, b"\xfd": lzma}[mark].open(file)
