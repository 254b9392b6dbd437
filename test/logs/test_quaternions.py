"""A table's quaternion columns offer roll, pitch and yaw."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import irl_ros
from irl_ros.cli.main import main

TIME = np.arange(60) / 10
ANGLES = np.column_stack([0.3 * np.sin(TIME), 0.2 * np.cos(TIME), TIME - 3])


def table(stem, letters="xyzw"):
    parts = Rotation.from_euler("xyz", ANGLES).as_quat().T * np.where(TIME > 2, -1, 1)
    columns = {stem + letter: part for letter, part in zip(letters, parts, strict=True)}
    return pd.DataFrame({"time": TIME, "u": TIME**2, **columns})


def read(source, names):
    return irl_ros.read(source, {"signals.state": names, "signals.control": ["u"]}).state


@pytest.mark.parametrize(
    ("stem", "letters", "start"),
    [
        ("q", "xyzw", "q/"),
        ("Quat", "XYZW", "Quat/"),
        ("imu.orientation.", "xyzw", "imu.orientation."),
        ("/odom/pose/pose/orientation/", "xyzw", "/odom/pose/pose/orientation/"),
    ],
)
def test_the_angles_are_listed_and_read(stem, letters, start, tmp_path, capsys):
    table(stem, letters).to_csv(path := tmp_path / "log.csv", index=False)
    names = [start + angle for angle in ("roll", "pitch", "yaw")]
    for source in (path, table(stem, letters)):
        np.testing.assert_allclose(read(source, names), ANGLES, atol=1e-12)
    assert main(["inspect", str(path)]) == 0
    assert {*names} <= {*capsys.readouterr().out.split()}


def test_four_columns_of_another_length_are_not_listed_as_one(tmp_path, capsys):
    (3 * table("v")).to_csv(path := tmp_path / "log.csv", index=False)
    assert main(["inspect", str(path)]) == 0
    assert "yaw" not in capsys.readouterr().out


def test_a_column_of_the_tables_own_comes_first():
    np.testing.assert_allclose(read(table("q_").assign(q_yaw=TIME), ["q_yaw"])[:, 0], TIME)


def test_a_quaternion_left_at_zero_is_no_angle():
    own = table("q")
    own.loc[5, ["qx", "qy", "qz", "qw"]] = 0
    assert np.flatnonzero(np.isnan(read(own, ["q/yaw", "qx"])[:, 0])).tolist() == [5]
