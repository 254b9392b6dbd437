"""Bags as their recorders leave them: killed, split, compressed, or at odds with their metadata."""

import os
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
import yaml
from small_run import ROWS, TABLE, K, N, Read

from irl_ros.cli.main import main
from irl_ros.errors import InputError
from irl_ros.logs import log_files

pytest.importorskip("rosbags")
mcap = pytest.importorskip("mcap.writer")
zstandard = pytest.importorskip("zstandard")

TYPE, DEFINITION = "lab/msg/Loop", "int8 LIMIT=3\nfloat64 X\nfloat64 v\nfloat64 U\nbyte level"
SIGNALS = {"state": ["/loop/X", "/loop/v"], "control": ["/loop/U"]}
CDR = b"\0\1\0\0"
MESSAGES = [
    (10**18 + k * 10**7, CDR + struct.pack("<3dB", *row[1:], 200)) for k, row in enumerate(ROWS)
]


def read(path, **signals):
    return Read(path, **SIGNALS | signals)


def database(path, messages=MESSAGES, qos=""):
    """Jazzy's schema, with an action's feedback that it has no definition for. Left open."""
    connection = sqlite3.connect(path, isolation_level=None)
    connection.executescript(f"""
        PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF;
        CREATE TABLE topics(id, name, type, serialization_format, offered_qos_profiles);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
        CREATE TABLE message_definitions(topic_type, encoding, encoded_message_definition);
        INSERT INTO topics VALUES (1, '/loop', '{TYPE}', 'cdr', '{qos}'),
            (2, '/go/_action/feedback', 'lab/action/Go_FeedbackMessage', 'cdr', '');
        INSERT INTO message_definitions VALUES ('{TYPE}', 'ros2msg', '{DEFINITION}'),
            ('lab/action/Go_FeedbackMessage', 'unknown', '');
    """)
    feedback = (None, 2, messages[0][0], CDR + bytes(16) + struct.pack("<d", 0.5))
    rows = [feedback, *((None, 1, *message) for message in messages)]
    connection.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows[:10])
    connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    connection.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows[10:])
    return connection


def write(path, messages=MESSAGES, **options):
    if path.suffix == ".db3":
        database(path, messages, **options).close()
        return path
    with path.open("wb") as file:
        writer = mcap.Writer(file, chunk_size=500, **options)
        writer.start("ros2")
        schema = writer.register_schema(TYPE, "ros2msg", DEFINITION.encode())
        channel = writer.register_channel("/loop", "cdr", schema)
        writer.register_channel("/notes", "json", writer.register_schema("Note", "unknown", b""))
        for received, data in messages:
            writer.add_message(channel, received, data, received)
        writer.finish()
    return path


def describe(folder, files, count=N):
    topic = {"name": "/loop", "type": TYPE, "offered_qos_profiles": ""}
    information = {
        "storage_identifier": "",
        "relative_file_paths": files,
        "topics_with_message_count": [{"topic_metadata": topic, "message_count": count}],
    }
    (folder / "metadata.yaml").write_text(yaml.dump({"rosbag2_bagfile_information": information}))


def test_a_write_ahead_log_is_read_and_the_folder_is_left_as_it_was(tmp_path):
    (folder := tmp_path / "why? 100% #1").mkdir()
    with closing(database(tmp_path / "run_0.db3")):
        for file in tmp_path.glob("run_0.db3*"):
            shutil.copy(file, folder)
    before = {file: file.read_bytes() for file in folder.iterdir()}
    folder.chmod(0o555)
    read(folder).assert_is()
    read(folder / "run_0.db3").assert_is()
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    assert [file.name for file in log_files(folder)] == ["run_0.db3", "run_0.db3-wal"]
    folder.chmod(0o755)
    (folder / "run_0.db3-wal").unlink()
    read(folder).assert_is(TABLE[:9])


@pytest.mark.parametrize("compression", ["NONE", "ZSTD", "LZ4", None])
@pytest.mark.parametrize("zeros", [0, 100_000])
def test_every_whole_chunk_of_a_cut_mcap_is_read(tmp_path, compression, zeros):
    options = {"use_chunking": False}
    if compression:
        options = {"compression": mcap.CompressionType[compression]}
    path = write(tmp_path / "run.mcap", **options)
    read(path).assert_is()
    with path.open("rb") as file:
        chunks = pytest.importorskip("mcap.reader").make_reader(file).get_summary().chunk_indexes
    if chunks:
        cut, last = chunks[-2].chunk_start_offset + 70, chunks[-3].message_end_time
    else:
        cut, last = path.read_bytes().index(MESSAGES[50][1]) + 9, MESSAGES[49][0]
    os.truncate(path, cut)
    os.truncate(path, cut + zeros)
    read(path).assert_is(TABLE[[received <= last for received, _ in MESSAGES]], "is cut off")


@pytest.mark.parametrize("suffix", [".db3", ".mcap"])
@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("stem", ["run_{}", "{0}_my_run_2026_06_01-10_00_{0:02}"])
def test_split_files_with_no_metadata_are_read_in_numeric_order(tmp_path, suffix, packed, stem):
    for number in range(12):
        path = write(tmp_path / (stem.format(number) + suffix), MESSAGES[5 * number :][:5])
        if packed:
            path.with_name(f"{path.name}.zstd").write_bytes(zstandard.compress(path.read_bytes()))
            if number != 3:  # as playing it leaves one unpacked
                path.unlink()
    (tmp_path / "estimates.csv").write_text("time\n")
    read(tmp_path).assert_is()
    assert "no part of a bag: estimates.csv." in read(tmp_path).notes
    assert len(log_files(tmp_path)) == 12
    (tmp_path / (stem.format(12) + suffix)).touch()
    read(tmp_path).assert_is(warning="holds no message")
    next(tmp_path.glob(f"{stem.format(7)}.*")).unlink()
    read(tmp_path).assert_is(TABLE[K // 5 != 7], "missing: number 7")


@pytest.mark.parametrize("name", ["b_0.mcap", "a_1.mcap.part", "a_1.mcap.gz", "later/a_1.mcap"])
def test_a_bag_that_is_left_out_of_its_folder_is_a_doubt_until_it_is_given(tmp_path, name):
    (folder := tmp_path / "bag").mkdir()
    (other := folder / name).parent.mkdir(exist_ok=True)
    write(folder / "a_0.mcap", MESSAGES[:30]), write(other, MESSAGES[30:])
    describe(folder, ["a_0.mcap"], count=30)
    assert read(folder).codes == {"file_left_out"} and name.split("/")[0] in read(folder).doubts
    if "/" not in name:
        assert name in read(shutil.make_archive(tmp_path / "packed", "zip", folder)).doubts
    both = Read(folder, other.rename(tmp_path / other.name), **SIGNALS)
    assert not both.codes
    np.testing.assert_array_equal(both.table[:, 1:], TABLE[:, 1:])


def test_a_part_that_cannot_be_read_is_a_doubt_until_it_is_replaced_or_removed(tmp_path):
    write(tmp_path / "a_0.mcap", MESSAGES[:30])
    (last := tmp_path / "a_1.mcap").write_bytes(bytes(range(256)) * 100)
    assert read(tmp_path).codes == {"file_left_out"} and "a_1.mcap" in read(tmp_path).doubts
    write(last, MESSAGES[30:])
    read(tmp_path).assert_is()
    last.unlink()
    read(tmp_path).assert_is(TABLE[:30])


@pytest.mark.parametrize(
    "absent", ["repeat_channels", "repeat_schemas", "use_statistics", "counts"]
)
def test_an_mcap_may_leave_out_any_part_of_its_summary(tmp_path, monkeypatch, absent):
    if absent == "counts":
        written = mcap.Statistics.write

        def without_counts(self, stream):
            self.channel_message_counts = {}
            written(self, stream)

        monkeypatch.setattr(mcap.Statistics, "write", without_counts)
    read(write(tmp_path / "a.mcap", **{} if absent == "counts" else {absent: False})).assert_is()


def test_unrelated_bags_in_one_folder_are_not_merged(tmp_path):
    write(tmp_path / "left_0.mcap"), write(tmp_path / "right_0.mcap")
    with pytest.raises(InputError, match="holds several bags"):
        read(tmp_path)


def test_metadata_with_no_storage_name_and_another_qos_loses_no_message(tmp_path):
    write(tmp_path / "a_0.db3", MESSAGES[:30])
    write(tmp_path / "a_1.db3", MESSAGES[30:], qos="- reliability: 2")
    describe(tmp_path, ["a/a_0.db3", "a/a_1.db3"])
    read(tmp_path).assert_is()
    read(tmp_path / "metadata.yaml").assert_is()
    read(shutil.make_archive(tmp_path.parent / "packed_bag", "zip", tmp_path)).assert_is()
    describe(tmp_path, ["a_0.db3", "a_1.db3"], count=70)
    read(tmp_path).assert_is(warning="lists 70 messages on /loop, but holds 60")


@pytest.mark.parametrize("suffix", [".db3", ".mcap"])
def test_a_lone_compressed_file_and_compressed_messages_are_read(tmp_path, save, suffix):
    path = write(tmp_path / f"a{suffix}", [(at, zstandard.compress(data)) for at, data in MESSAGES])
    read(path).assert_is()
    read(save(zstandard.compress(path.read_bytes()))).assert_is()


def test_a_byte_is_unsigned_and_feedback_is_decoded_by_its_installed_action(tmp_path, monkeypatch):
    path = write(tmp_path / "a.db3")
    reference = ["/loop/level", "/go/_action/feedback/feedback/left"]
    with pytest.raises(InputError, match="no definition of lab/action/Go_FeedbackMessage"):
        read(path, reference=reference)
    (folder := tmp_path / "share/lab/action").mkdir(parents=True)
    (folder / "Go.action").write_text("float64 goal\n---\nbool done\n---\nfloat64 left\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    np.testing.assert_array_equal(
        read(path, reference=reference).blocks[-1].reference[-1], [200, 0.5]
    )


def test_inspect_lists_a_frame_that_starts_late(tmp_path, capsys):
    from rosbags import rosbag1, typesys

    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(typesys.get_types_from_msg("string child_frame_id\nfloat64 X", "lab/msg/Frame"))
    store.register(typesys.get_types_from_msg("Frame[] transforms", "lab/msg/Frames"))
    frame, frames = store.types["lab/msg/Frame"], store.types["lab/msg/Frames"]
    with rosbag1.Writer(tmp_path / "tf.bag") as writer:
        link = writer.add_connection("/tf", "lab/msg/Frames", typestore=store)
        for k in range(500):
            message = frames([frame(name, k) for name in ["mast", "cart"][: 1 + (k >= 450)]])
            writer.write(link, 10**18 + k * 10**7, store.serialize_ros1(message, link.msgtype))
    assert main(["inspect", str(tmp_path / "tf.bag")]) == 0
    assert [line.split() for line in capsys.readouterr().out.splitlines()[1:]] == [
        ["/tf/transforms/mast/X", "500", "100", "0", "499"],
        ["/tf/transforms/cart/X", "50", "100", "450", "499"],
    ]
