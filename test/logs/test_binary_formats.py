"""Workbooks, Parquet, HDF5 and ULog, each written by its own library or to its specification."""

import datetime
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from small_run import NAMES, ROWS, TABLE, K, N, Read

from irl_ros.errors import InputError
from irl_ros.model.expression import text_code

START = datetime.datetime(2025, 10, 9, 8, 53, 20)
DATES = [START + datetime.timedelta(milliseconds=10 * k) for k in range(N)]
WHOLE = [NAMES, *ROWS]


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(list(row))
        book.save(tmp_path / "log")
        return tmp_path / "log"

    return write


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": WHOLE},
        {"data": [["Step test"], ["Gain", 3], [], *([None, *row] for row in WHOLE)]},
        {"notes": [["By"], ["Ada"]], "gains": [["kp", "kd"], [1, 2], [3, 4]], "data": WHOLE},
        {"data": [NAMES, *([date, *row[1:]] for date, row in zip(DATES, ROWS, strict=True))]},
        {"data": list(zip(*WHOLE, strict=True))},
        {"state": [row[:3] for row in WHOLE], "command": [row[::3] for row in WHOLE]},
    ],
    ids=["plain", "title", "later sheet", "dates", "in rows", "two sheets"],
)
def test_a_workbook_is_read(workbook, sheets):
    Read(workbook(**sheets)).assert_is()


def test_of_two_sheets_alike_the_first_is_taken_with_a_doubt_or_one_is_named(workbook):
    path = workbook(a=WHOLE, b=[NAMES, *(TABLE * [1, 2, 2, 2]).tolist()])
    Read(path).assert_is(warning="'b', which has the same signals")
    Read(path, state=["b/angle", "b/speed"], control=["b/torque"]).assert_is(TABLE * [1, 2, 2, 2])


@pytest.mark.parametrize("compression", ["snappy", "zstd", "none"])
@pytest.mark.parametrize("times", [TABLE[:, 0], DATES], ids=["seconds", "dates"])
def test_parquet_is_read_in_pieces_with_its_lists_and_structures(
    tmp_path, monkeypatch, compression, times
):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    monkeypatch.setattr("irl_ros.logs.formats.parquet.CHUNK_ROWS", 25)
    columns = {
        "time": times,
        "x": [row[1:3] for row in ROWS],
        "drive": [{"torque": row[3], "on": True} for row in ROWS],
        "mode": arrow.array(["auto"] * N).dictionary_encode(),
        "image": [b"\xff"] * N,
    }
    parquet.write_table(arrow.table(columns), tmp_path / "log", 20, compression=compression)
    when = '{mode} == "auto" and {drive/on}'
    result = Read(tmp_path / "log", state=["x[0]", "x[1]"], control=["drive/torque"], when=when)
    result.assert_is()
    assert (result.extra("mode") == text_code("auto")).all() and result.extra("drive/on").all()


@pytest.fixture(params=[10, 10_000], ids=["in pieces", "whole"])
def h5py(request, monkeypatch):
    module = pytest.importorskip("h5py")
    monkeypatch.setattr("irl_ros.logs.formats.arrays.hdf5.SMALL", request.param)
    monkeypatch.setattr("irl_ros.logs.formats.arrays.matrices.BATCH", 25)
    return module


def put(group, name, value):
    """Store an array as MATLAB does: transposed, and text as 16-bit codes."""
    text = isinstance(value, str)
    array = (
        np.array([[ord(c) for c in value]], "u2") if text else np.reshape(value, (len(value), -1))
    )
    dataset = group.create_dataset(name, data=array.T, compression="gzip")
    dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    return dataset.ref


def test_matlab_7_3_is_read_with_its_structures(tmp_path, h5py):
    with h5py.File(tmp_path / "log", "w", userblock_size=512) as file:
        put(file, "t", TABLE[:, 0])
        put(file, "x", TABLE[:, 1:3])
        put(file, "rows", TABLE[:, 1:].T)
        put(file.create_group("scope"), "time", TABLE[:, 0])
        signals, hidden = file.create_group("scope/signals"), file.create_group("#refs#")
        for field, values in {"values": TABLE.T[2:], "label": ["speed", "torque"]}.items():
            references = [[put(hidden, f"{field}{n}", each)] for n, each in enumerate(values)]
            signals.create_dataset(field, data=references, dtype=h5py.ref_dtype)
        file.create_dataset("series", data=[[1, 2]]).attrs["MATLAB_object_decode"] = 3
    Read(tmp_path / "log", state=["x[0]", "x[1]"], control=["rows[2]"]).assert_is()
    result = Read(tmp_path / "log", state=["x[0]", "scope/speed"], control=["scope/torque"])
    result.assert_is()
    assert "cannot be read: series" in result.notes


def test_hdf5_follows_no_link_to_another_file_and_no_loop(tmp_path, h5py):
    with h5py.File(tmp_path / "other", "w") as file:
        file["torque"] = TABLE[:, 3]
    with h5py.File(tmp_path / "log", "w") as file:
        file.update(dict(zip(NAMES, TABLE.T, strict=True)))
        file["outside"], file["loop"] = h5py.ExternalLink("other", "/torque"), h5py.SoftLink("/")
    Read(tmp_path / "log").assert_is()
    with pytest.raises(InputError, match="no signal 'outside'"):
        Read(tmp_path / "log", control=["outside"])


def ulog(*extra, profile=1, step=10_000):
    """An attitude, and a command of two instances that is published 4 ms after it."""

    def record(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    parts = [
        b"ULog\x01\x12\x35\x01" + bytes(8),
        record("F", b"attitude:uint64_t timestamp;uint64_t timestamp_sample;double[4] q;double r;"),
        record("F", b"motors:uint64_t timestamp;double[2] output;"),
        record("P", b"\x15int32_t SDLOG_PROFILE" + struct.pack("<i", profile)),
        record("A", b"\0\0\0attitude"),
        record("A", b"\0\1\0motors"),
        record("A", b"\1\2\0motors"),
    ]
    for k, (_, yaw, rate, torque) in enumerate(ROWS):
        x, y, z, w = Rotation.from_euler("xyz", [0.2, -0.1, yaw]).as_quat()
        at, late = 5_000_000 + step * k, 300 * (k % 3)
        parts.append(record("D", struct.pack("<HQQ5d", 0, at + late, at, w, x, y, z, rate)))
        parts.append(record("D", struct.pack("<HQ2d", 1, at + 4000, 0, 0)))
        parts.append(record("D", struct.pack("<HQ2d", 2, at + 4000, 0, torque)))
    return b"".join([*parts, *(record(*each) for each in extra)])


FLIGHT = {"state": ["attitude/q/yaw", "attitude/r"], "control": ["motors.1/output[1]"]}


@pytest.mark.parametrize(("profile", "codes"), [(1, {"thinned_signal"}), (17, set())])
def test_slow_topics_are_a_doubt_unless_px4_logged_at_the_full_rate(save, profile, codes):
    pytest.importorskip("pyulog")
    assert Read(save(ulog(profile=profile, step=20_000)), **FLIGHT).codes == codes


def test_a_ulog_gives_yaw_and_is_timed_by_its_samples(save):
    pytest.importorskip("pyulog")
    Read(save(ulog()), **FLIGHT).assert_is()
    Read(save(ulog()[:-70]), **FLIGHT).assert_is(TABLE[K < N - 1])
    Read(save(ulog(("O", struct.pack("<H", 40)))), **FLIGHT).assert_is(warning="40 ms of messages")
    with pytest.raises(InputError, match="nearest are 'attitude/q/yaw'"):
        Read(save(ulog()), **{**FLIGHT, "state": ["atitude/q/yaw"]})
