"""Which format a file has, by its content. Only that format's module, and library, are loaded.

Each module has ``open_log(log)``. It returns a recording, or the path of a copy that it has
unpacked or rewritten as a plain table, which is then looked up in its turn.
"""

import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

from irl_ros.errors import InputError
from irl_ros.logs.formats.bag.files import MAGIC, METADATA
from irl_ros.logs.formats.faults import Guarded, faults_named
from irl_ros.logs.formats.text import sniff
from irl_ros.logs.quaternions import WithAngles
from irl_ros.logs.recording import InMemory, Log, Place, Recording, Timing
from irl_ros.signals.streams import Remark

# Copies of copies, as from a pipe of a .tar.gz of a .lvm.
MAX_LAYERS = 6

Test = Callable[[Path, bytes], object]


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    matches: Test
    libraries: str = ""  # that pip must add for it


def _starts(pattern: bytes) -> Test:
    return lambda path, head: re.match(pattern, head, re.DOTALL)


def _zip_with(pattern: str, quantifier: Callable[[Iterator[object]], bool]) -> Test:
    def matches(path: Path, head: bytes) -> bool:
        if not head.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return quantifier(re.fullmatch(pattern, name) for name in archive.namelist())

    return matches


def _is_matlab(path: Path, head: bytes) -> bool:
    """Version 4, which dSPACE and OpenModelica write, has no mark but a small number."""
    return bool(re.match(rb".{124}(\x00\x01IM|\x01\x00MI)", head, re.DOTALL)) or (
        path.suffix.lower() == ".mat" and bool(re.match(rb".[\0-\x13]\0\0|\0\0", head, re.DOTALL))
    )


BAG = Format("bag", "bag.bag", _starts(MAGIC), "rosbags mcap zstandard")
FORMATS = (
    BAG,
    Format("ULog file", "ulog", _starts(rb"ULog\x01\x12\x35"), "pyulog"),
    Format("Parquet file", "parquet", _starts(rb"PAR1\x15"), "pyarrow"),
    Format("HDF5 or MATLAB 7.3 file", "arrays.hdf5", _starts(rb"(.{512})?\x89HDF\r\n"), "h5py"),
    Format("MATLAB file", "arrays.matlab", _is_matlab),
    Format("numpy file", "arrays.npz", _zip_with(r".*\.npy", all)),
    Format("workbook", "workbook", _zip_with(r"xl/workbook\.xml", any), "openpyxl"),
    Format("archive", "archive", _starts(rb"PK\x03\x04|.{257}ustar[\0 ]")),
    Format(
        "compressed file",
        "compressed",
        _starts(rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5/\xfd"),
        "zstandard",
    ),
    Format("LabVIEW file", "labview", sniff.is_labview),
    Format("Foxglove export", "foxglove", sniff.is_foxglove),
    Format("serial log", "serial", sniff.is_serial),
    Format("table", "transposed", sniff.is_transposed),
    Format("table", "text.rows", lambda path, head: True),
)


def check_exists(path: Place) -> None:
    if isinstance(path, Path) and not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")


@contextmanager
def open_recording(path: Place, timing: Timing, remark: Remark) -> Iterator[Recording]:
    """Open a log of any format. Nothing is written but in a temporary folder."""
    check_exists(path)
    with ExitStack() as stack:
        log = Log(str(path), Path(str(path)), timing, remark, stack)
        yield WithAngles(path.open(log)) if isinstance(path, InMemory) else _open(log)


def _open(log: Log) -> Recording:
    for _ in range(MAX_LAYERS):
        with faults_named(log, "file"):
            if not (log.path.is_file() or log.path.is_dir()):
                log = replace(log, path=_copy_of_pipe(log))
            found = _identify(log)
        with faults_named(log, found.name, found.libraries):
            opened = import_module(f"{__package__}.{found.module}").open_log(log)
        if not isinstance(opened, Path):
            opened = opened if found is BAG else WithAngles(opened)
            return Guarded(opened, log, found.name, found.libraries)
        log = replace(log, path=opened)
    raise InputError(f"{log}: it is packed over and over. Unpack it, and give the log itself.")


def _identify(log: Log) -> Format:
    if log.path.is_dir() or log.path.name == METADATA:
        return BAG
    with log.path.open("rb") as file:
        head = file.read(sniff.HEAD)
    if not head:
        raise InputError(f"{log}: the file is empty.")
    return next(each for each in FORMATS if each.matches(log.path, head))


def _copy_of_pipe(log: Log) -> Path:
    """A pipe can be read only once, and most formats are read twice or out of order."""
    if not log.path.is_fifo():
        raise InputError(f"{log}: this is a device. Record it to a file, and give that.")
    copy = log.scratch() / "piped"
    with log.path.open("rb") as pipe, copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy
