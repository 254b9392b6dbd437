"""One simulated run, recorded as a real robot's would be, in every format."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_are
from small_run import Read

from irl_ros.config import parse_config
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError
from irl_ros.logs import read_samples

rosbag1 = pytest.importorskip("rosbags.rosbag1")
rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

STEP_NS = 10_000_000
COUNT = 1500
EPOCH_NS = 1_750_000_000 * 10**9
Q = (4.0, 0.5)
JOINTS, FLOAT, CUSTOM = "sensor_msgs/msg/JointState", "std_msgs/msg/Float64", "lab/msg/Gauge"
COLUMNS = ["/joints/elbow/position", "/joints/elbow/velocity", "/cmd/data", "/goal/data"]
PARAMETERS = {
    "signals.state": COLUMNS[:2],
    "signals.control": [COLUMNS[2]],
    "signals.reference": [COLUMNS[3], 0],
}
FORMATS = ["db3", "db3/db3.db3", "mcap", "mcap/mcap.mcap", "ros1.bag", "sparse.csv", "dense.csv"]


def simulate():
    """Rows of position, velocity, command and goal: a damped mass under LQR, with a held input."""
    a, b = np.array([[0.0, 1.0], [0.0, -0.5]]), np.array([[0.0], [2.0]])
    gain = (b.T @ solve_continuous_are(a, b, np.diag(Q), np.eye(1)))[0]
    step = expm(np.block([[a, b], [np.zeros((1, 3))]]) * STEP_NS / 1e9)[:2]
    x, rows = np.array([0.5, -1.0]), []
    for goal in np.repeat([0.0, 1.0, -0.7, 0.4, -1.2], COUNT // 5):
        rows.append([*x, -gain @ (x - [goal, 0]), goal])
        x = step @ rows[-1][:3]
    return np.array(rows)


RUN = simulate()


def events():
    """(receipt in ns, topic, sample). Stamps are in simulated time, and receipts on the wall."""
    random = np.random.default_rng(0)
    for k in range(COUNT):
        received = EPOCH_NS + k * STEP_NS + int(random.integers(1_000_000))
        if k == 0 or RUN[k, 3] != RUN[k - 1, 3]:
            yield received - 2_000_000, "/goal", k
        yield received, "/joints", k
        yield received + int(random.integers(4_000_000, 7_000_000)), "/cmd", k


def write_bag(writer, ros1):
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.LATEST)
    store.register(typesys.get_types_from_msg("float64 level", CUSTOM))
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    kinds = {"/joints": JOINTS, "/cmd": FLOAT, "/goal": FLOAT, "/gauge": CUSTOM}
    random = np.random.default_rng(1)

    def message(topic, k):
        if topic != "/joints":
            return types[FLOAT](RUN[k, 2 if topic == "/cmd" else 3])
        stamp = types["builtin_interfaces/msg/Time"](*divmod(k * STEP_NS, 10**9))
        header = types["std_msgs/msg/Header"](*[k] * ros1, stamp, "")
        order = random.permutation(2)
        position, velocity = np.array([RUN[k, :2], [9.0, 9.0]])[order].T.copy()
        names = [("elbow", "wrist")[index] for index in order]
        return types[JOINTS](header, names, position, velocity, np.empty(0))

    with writer:
        links = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        writer.write(links["/gauge"], EPOCH_NS - 10**8, serialize(types[CUSTOM](3.0), CUSTOM))
        for received, topic, k in events():
            writer.write(links[topic], received, serialize(message(topic, k), kinds[topic]))


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    write_bag(rosbag1.Writer(folder / "ros1.bag"), ros1=True)
    plugins = rosbag2.StoragePlugin
    for name, plugin in (("db3", plugins.SQLITE3), ("mcap", plugins.MCAP)):
        write_bag(rosbag2.Writer(folder / name, version=9, storage_plugin=plugin), ros1=False)
    table = np.column_stack([np.arange(COUNT) * STEP_NS / 1e9, RUN])
    np.savetxt(folder / "dense.csv", table, delimiter=",", header=",".join(["time", *COLUMNS]))
    lines = [",".join(["__time", "/joints/header/stamp", *COLUMNS])]
    for received, topic, k in events():
        filled = {"/joints": (0, 1, 2), "/cmd": (3,), "/goal": (4,)}[topic]
        cells = (str(value) if n in filled else "" for n, value in enumerate(table[k].tolist()))
        lines.append(",".join([f"{received / 1e9:.6f}", *cells]))
    (folder / "sparse.csv").write_text("\n".join(lines) + "\n")
    return folder


def read(*paths, **changes):
    parameters = {**PARAMETERS, **{f"signals.{key}": value for key, value in changes.items()}}
    return list(read_samples(paths, parse_config(parameters)))


def cost(blocks):
    learner = Learner.from_config(parse_config(PARAMETERS))
    for block in blocks:
        learner.feed(block)
    return learner.estimate().w_q


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_samples_of_the_run(logs, name):
    blocks = read(logs / name)
    rows = [np.column_stack([b.time, b.state, b.control, b.reference[:, 0]]) for b in blocks]
    expected = np.column_stack([np.arange(COUNT) / 100, RUN])
    np.testing.assert_allclose(np.vstack(rows), expected, rtol=1e-12, atol=1e-15)


def test_every_format_gives_the_same_cost(logs):
    names = ["dense.csv", "sparse.csv", "db3", "mcap", "ros1.bag"]
    dense, *others = (cost(read(logs / name)) for name in names)
    np.testing.assert_allclose(dense, Q, rtol=0.005)
    np.testing.assert_allclose(others, [dense] * len(others), rtol=0.005)


def test_logs_of_different_formats_are_episodes(logs):
    blocks = read(logs / "mcap", logs / "dense.csv", logs / "ros1.bag")
    starts = np.cumsum([0, *(len(block.time) for block in blocks)])[:-1]
    assert starts[[block.starts_episode for block in blocks]].tolist() == [0, COUNT, 2 * COUNT]


def test_a_type_with_no_definition_matters_only_if_asked_for(logs, tmp_path, monkeypatch):
    path = shutil.copy(logs / "db3/db3.db3", tmp_path)
    with closing(sqlite3.connect(path)) as database:  # as Humble writes it
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version=3")
    assert sum(len(block.time) for block in read(path)) == COUNT
    with pytest.raises(InputError, match="no definition of lab/msg/Gauge"):
        read(path, reference=["/gauge/level", 0])

    definition = tmp_path / "share" / f"{CUSTOM}.msg"
    definition.parent.mkdir(parents=True)
    definition.write_text("float64 level\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert read(tmp_path, reference=["/gauge/level", 0])[-1].reference[-1, 0] == 3


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        ("/cdm/data", "The nearest topic is /cmd"),
        ("/joints/elbw/position", "nearest are elbow/position"),
        ("/joints/elbow/effort", "array is empty"),
    ],
)
def test_a_signal_that_the_bag_lacks_is_refused_with_its_cause(logs, control, cause):
    with pytest.raises(InputError, match=rf"signals\.control.*{cause}"):
        read(logs / "mcap", control=[control])


def cut_copy(source, folder, share, zeros=0):
    content = source.read_bytes()
    kept = content[: int(share * len(content))] + bytes(zeros)
    (folder / source.name).write_bytes(kept)
    return folder / source.name


@pytest.mark.parametrize("name", ["db3/db3.db3", "mcap/mcap.mcap", "ros1.bag"])
def test_a_bag_that_is_cut_before_its_first_message_is_refused(logs, tmp_path, name):
    with pytest.raises(InputError, match="damaged or cut off"):
        read(cut_copy(logs / name, tmp_path, 0.0001))


@pytest.mark.parametrize("name", ["db3/db3.db3", "ros1.bag"])
@pytest.mark.parametrize("share", [0.5, 0.613, 0.777, 0.9])
def test_what_came_before_a_cut_is_read(logs, tmp_path, name, share):
    path = cut_copy(logs / name, tmp_path, share, zeros=10_000 * name.endswith(".bag"))
    found = Read(path, state=COLUMNS[:2], control=COLUMNS[2:3])
    rows = found.table[np.isfinite(found.table).all(axis=1), 1:]
    assert "cut_off" in found.codes and not found.doubts
    assert len(rows) > (share - 0.15) * COUNT
    np.testing.assert_array_equal(rows, RUN[: len(rows), :3])


def test_a_database_that_ends_in_the_zeros_of_a_power_cut_is_read(logs, tmp_path):
    content = (logs / "db3/db3.db3").read_bytes()
    (tmp_path / "a.db3").write_bytes(content[: -10 * 4096] + bytes(10 * 4096))
    np.testing.assert_allclose(cost(read(tmp_path)), Q, rtol=0.005)


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_the_part_that_ros_1_never_closed_is_read(logs, tmp_path, compression):
    shutil.copy(logs / "ros1.bag", tmp_path / "run_0.bag")
    writer = rosbag1.Writer(path := tmp_path / "run_1.bag.active")
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    write_bag(writer, ros1=True)
    # As the recorder leaves it: with no index, and no size or length on its last chunk.
    content = bytearray(path.read_bytes())
    index, size = content.index(b"index_pos=") + 10, content.rindex(b"size=") + 5
    content[index : index + 8] = content[size : size + 8] = bytes(8)
    path.write_bytes(content[: size + 500])
    found = Read(tmp_path, state=COLUMNS[:2], control=COLUMNS[2:3])
    second = found.table[COUNT:-1, 1:]
    assert "run_1.bag.active is cut off" in found.warnings and len(second) > 0.9 * COUNT
    np.testing.assert_array_equal(second, RUN[: len(second), :3])


def test_a_real_wheeled_base_pairs_its_slow_headerless_command(recordings):
    blocks = read(
        recordings / "turtlebot_bag",
        state=["/odom/pose/pose/orientation/yaw", "/odom/twist/twist/angular/z"],
        control=["/cmd_vel/angular/z"],
        reference=[0, 0],
    )
    # The bag's metadata lists 2299 states at 20 Hz, and 1220 commands.
    assert sum(len(block.time) for block in blocks) == pytest.approx(2299, rel=0.01)
    assert sum(block.fresh.sum() for block in blocks) == pytest.approx(1220, rel=0.15)
