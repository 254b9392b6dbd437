"""Bags whose times mislead: a slow simulator, a coarse clock, and PX4's own stamps."""

import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from servo import CDR, STEP, assert_right, fit, floats, simulate, stamped, write_bag
from small_run import Read

from irl_ros.cli.main import main
from irl_ros.errors import InputError

pytest.importorskip("rosbags")

RUN = simulate()
EPOCH = 1.75e9
TYPES = {
    "/clock": ("rosgraph_msgs/msg/Clock", "builtin_interfaces/Time clock"),
    "/state": ("lab/msg/State", "builtin_interfaces/Time stamp\nfloat64 x\nfloat64 v"),
    "/command": ("lab/msg/Command", "float64 u\nfloat64 r"),
}
SIGNALS = {
    "state": ["/state/x", "/state/v"],
    "control": ["/command/u"],
    "reference": ["/command/r", 0],
}


def slow(t):
    """The wall clock beside a simulator whose pace wanders about 0.6."""
    return EPOCH + t / 0.6 + 0.5 * np.sin(t / 2)


def real_time(t):
    return EPOCH + t


def events(wall=slow, stamp=lambda t: 0, tick=1):
    for k, (t, x, v, u, r) in enumerate(RUN):
        if tick and not k % tick:
            yield wall(t), "/clock", stamped(t)
        yield wall(t) + 1e-4, "/state", stamped(stamp(t), x, v)
        yield wall(t) + 5e-4, "/command", floats(u, r)


@pytest.fixture
def bag(tmp_path):
    return lambda *runs: write_bag(tmp_path / "a.mcap", TYPES, [e for run in runs for e in run])


@pytest.mark.parametrize("stamp", [lambda t: 0, lambda t: t, slow], ids=["none", "sim", "wall"])
@pytest.mark.parametrize("tick", [1, 10])
def test_a_slow_simulator_is_timed_by_its_clock(bag, stamp, tick):
    assert_right(fit(bag(events(slow, stamp, tick)), signals=SIGNALS))


def test_a_reset_of_the_simulator_starts_an_episode(bag):
    path = bag(events(), events(lambda t: slow(t) + 25))
    result = fit(path, signals=SIGNALS, use_sim_time=True)
    assert result["trusted"] and result["error"] < 0.02
    assert result["samples"]["episodes"] == 2


def test_a_tick_that_comes_late_is_no_reset(bag):
    late = [(slow(t + 1.5 * STEP), "/clock", stamped(t)) for t in RUN[50::50, 0]]
    assert sum(block.starts_episode for block in Read(bag(events(), late), **SIGNALS).blocks) == 1


def test_a_bag_recorded_on_simulated_time_is_left_as_it_is(bag):
    for tick in (0, 10):
        read = fit(bag(events(lambda t: t, tick=tick)), signals=SIGNALS, use_sim_time=True)
        assert_right(read)


def test_the_listing_has_the_simulated_rates(bag, capsys):
    assert main(["inspect", str(bag(events()))]) == 0
    rows = map(str.split, capsys.readouterr().out.splitlines())
    assert next(row[2] for row in rows if row[0] == "/state/x") == "100"


@pytest.mark.statistical
def test_a_slow_clock_that_is_switched_off_is_a_doubt_and_each_remedy_works(bag):
    result = fit(path := bag(events()), signals=SIGNALS, use_sim_time=False)
    assert not result["trusted"] and "wrong_clock" in result["codes"]
    assert_right(fit(path, signals=SIGNALS, use_sim_time=True))
    assert_right(fit(bag(events(real_time, tick=0)), signals=SIGNALS, use_sim_time=False))


@pytest.mark.statistical
def test_a_clock_that_was_not_recorded_is_a_doubt_unless_the_state_has_its_stamps(bag):
    result = fit(bag(events(tick=0)), signals=SIGNALS, use_sim_time=True)
    assert not result["trusted"] and "wrong_clock" in result["codes"]
    assert_right(fit(bag(events(slow, lambda t: t, 0)), signals=SIGNALS, use_sim_time=True))


def coarse(t):
    return np.floor(t / 0.075 + 1e-6) * 0.075


@pytest.mark.parametrize(("wall", "tick"), [(real_time, 0), (slow, 1)])
def test_coarse_stamps_give_way_to_the_times_of_receipt(bag, wall, tick):
    assert_right(fit(bag(events(wall, coarse, tick)), signals=SIGNALS), "coarse_stamps")


def test_coarse_stamps_stay_a_doubt_where_the_receipts_run_at_another_pace(bag):
    read = Read(bag(events(lambda t: EPOCH + t / 0.97, coarse, 0)), **SIGNALS)
    assert "repeated_times" in read.codes


def test_a_reading_that_is_sent_again_is_no_coarse_clock(bag):
    again = [
        (at + k * STEP / 4, *rest)
        for at, *rest in events(real_time, real_time, 0)
        for k in range(4)
    ]
    read = Read(bag(again), **SIGNALS)
    assert "coarse_stamps" not in read.codes
    np.testing.assert_allclose(read.table[:, 1:], RUN[:, 1:4])


def flight(path, package, second_time):
    """An attitude that reaches the recorder up to 8 ms late."""
    definition = f"uint64 timestamp\nuint64 {second_time}\nfloat64[4] q\nfloat64 v\nfloat64 u"
    lateness, sent = np.random.default_rng(0).uniform(0, 0.008, len(RUN)), []
    for (t, roll, v, u, _), late in zip(RUN, lateness, strict=True):
        x, y, z, w = Rotation.from_euler("xyz", [roll, 0.3, -1.0]).as_quat()
        micros = 60_000_000 + round(t * 1e6)
        published = micros + round(late * 1e5) * (second_time == "timestamp_sample")
        data = CDR + struct.pack("<QQ6d", published, micros, w, x, y, z, v, u)
        sent.append((EPOCH + t + late, "/s", data))
    return write_bag(path, {"/s": (f"{package}/msg/Axis", definition)}, sent)


@pytest.mark.parametrize(
    ("package", "second_time"),
    [("px4_msgs", "timestamp_sample"), ("px4_msgs", "other"), ("fork", "timestamp_sample")],
)
def test_px4_messages_have_their_own_stamps_and_quaternions(tmp_path, capsys, package, second_time):
    path = flight(tmp_path / "a.mcap", package, second_time)
    Read(path, state=["/s/q/roll", "/s/v"], control=["/s/u"]).assert_is(RUN[:, :4])
    assert main(["inspect", str(path)]) == 0
    listing = capsys.readouterr().out
    assert "/s/q/pitch" in listing and "timestamp" not in listing


def test_another_packages_array_is_not_taken_for_a_quaternion(tmp_path):
    with pytest.raises(InputError, match="no such number"):
        Read(flight(tmp_path / "a.mcap", "lab", "other"), state=["/s/q/roll"], control=["/s/u"])
