"""A format is told by content, unpacked within limits, and needs only its own library."""

import bz2
import gzip
import io
import lzma
import os
import re
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
from small_run import NAMES, TABLE, TEXT, Read

from irl_ros.errors import InputError
from irl_ros.logs import limits

DATA = TEXT.encode()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo("run/log.csv")
        member.size = len(content)
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def arrays():
    np.savez(buffer := io.BytesIO(), **dict(zip(NAMES, TABLE.T, strict=True)))
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pytest.importorskip("zstandard").compress(content),
    "zip": lambda content: zipped(**{"../run/log": content, "__MACOSX/._log": "", "README": "x"}),
    "tar": tarred,
}


@pytest.mark.parametrize("packer", PACKERS)
@pytest.mark.parametrize("content", [DATA, arrays()], ids=["text", "arrays"])
def test_a_packed_log_is_read_whatever_its_name_and_leaves_nothing(
    save, tmp_path, monkeypatch, packer, content
):
    path = save(PACKERS[packer](content), "log.mat")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Read(path).assert_is()
    assert list(tmp_path.iterdir()) == [path]


def test_what_a_cut_off_gzip_holds_is_read(save):
    result = Read(save(gzip.compress(DATA)[:-200]))
    assert 30 < len(result.table) < 60
    result.assert_is(TABLE[: len(result.table)], "is cut off")


def test_an_archive_of_several_logs_is_refused_with_their_names(save):
    with pytest.raises(InputError, match="2 files, such as a and b"):
        Read(save(zipped(a=DATA, b=DATA)))


def test_a_pipe_is_read_and_a_device_is_refused(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(DATA)], daemon=True).start()
    Read(pipe).assert_is()
    with pytest.raises(InputError, match="is a device"):
        Read(os.devnull)


@pytest.mark.parametrize(
    ("content", "library", "module"),
    [
        (b"ULog\x01\x12\x35", "pyulog", "ulog"),
        (b"PAR1\x15", "pyarrow", "parquet"),
        (b"\x89HDF\r\n", "h5py", "arrays.hdf5"),
        (zipped(**{"xl/workbook.xml": ""}), "openpyxl", "workbook"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_missing_library_is_named_with_its_command(save, monkeypatch, content, library, module):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"irl_ros.logs.formats.{module}", raising=False)
    with pytest.raises(InputError, match=f"pip install {library} numpy=={np.__version__}$"):
        Read(save(content))


def test_a_plain_table_loads_no_other_formats_library(save):
    code = "import sys; from irl_ros.cli.main import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", code, "inspect", save(TEXT)]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "torque" in loaded
    assert not {"rosbags", "mcap", "h5py", "openpyxl", "pyulog", "pyarrow.parquet"} & set(loaded)


@pytest.mark.parametrize("packer", ["gzip", "zip"])
def test_a_file_that_unpacks_beyond_reason_is_refused(save, monkeypatch, packer):
    monkeypatch.setattr(limits, "LARGE", 100_000)
    with pytest.raises(InputError, match="over 500 times its size"):
        Read(save(PACKERS[packer](bytes(2_000_000))))


def test_too_many_columns_or_too_long_a_line_is_refused(save, monkeypatch):
    with pytest.raises(InputError, match="over 50,000 columns"):
        Read(save("a," * 60_000 + "\n" + "1," * 60_000 + "\n"))
    monkeypatch.setattr("irl_ros.logs.formats.text.lines.MAX_LINE", 100_000)
    with pytest.raises(InputError, match="a line has over"):
        Read(save(TEXT + "x" * 2_000_000))


@pytest.mark.parametrize("cut", [0, 4])
def test_the_zeros_of_a_power_cut_are_never_held_in_memory(save, cut):
    path = save(TEXT[: len(TEXT) - cut])
    os.truncate(path, 40 << 20)
    Read(path)  # which loads the libraries
    tracemalloc.start()
    result = Read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    result.assert_is(TABLE[:-1] if cut else TABLE)
    assert peak < 15 << 20


def test_ci_pins_the_lowest_version_that_is_allowed_of_each_library():
    root = Path(__file__).parents[2]
    lowest = dict(re.findall(r'"(\w+)>=([\d.]+)"', (root / "setup.py").read_text()))
    pinned = dict(re.findall(r"^(\w+)==(\S+)", (root / ".ci/humble.txt").read_text(), re.M))
    assert lowest.keys() == pinned.keys()
    assert all(f"{pinned[name]}.".startswith(f"{version}.") for name, version in lowest.items())
