"""``dynamics.urdf``: where it is looked for, and what is refused. None of this needs Pinocchio."""

import sys

import pytest

import irl_ros
from irl_ros.config import load_config, parse_config, shipped_path
from irl_ros.errors import InputError

URDF = shipped_path("arm").with_suffix(".urdf").read_text("utf-8")
JOINTS = ("elbow", "shoulder")
SIGNALS = {
    "signals.state": [f"/js/{j}/{field}" for field in ("position", "velocity") for j in JOINTS],
    "signals.control": [f"/cmd/{joint}/effort" for joint in JOINTS],
}


def parsed(urdf=URDF, **more):
    return parse_config(SIGNALS | {"dynamics.urdf": urdf} | more)


def test_the_joints_come_from_the_signals_or_else_from_the_urdfs_order():
    assert parsed().dynamics.joints == JOINTS
    plain = {"signals.state": list("abcdef"), "signals.control": list("uvw")}
    assert parsed(**plain).dynamics.joints == ("waist", "shoulder", "elbow")


def test_a_file_is_beside_the_parameters_and_only_its_dynamics_are_kept(tmp_path):
    mesh = '<visual><geometry><mesh filename="$(find x)/a.stl"/></geometry></visual><inertial>'
    (tmp_path / "robot.urdf").write_text(URDF.replace("<inertial>", mesh), "utf-8")
    text = shipped_path("arm").read_text("utf-8").replace("arm.urdf", "robot.urdf")
    (tmp_path / "arm.yaml").write_text(text, "utf-8")
    config = load_config(tmp_path / "arm.yaml")
    (tmp_path / "robot.urdf").unlink()
    assert config.dynamics.urdf == parsed().dynamics.urdf
    assert parse_config(config.to_plain()) == config
    with pytest.raises(InputError, match=r"robot\.urdf\) cannot be read"):
        load_config(tmp_path / "arm.yaml")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</robot>", "", "malformed XML"),
        ('<link name="base"/>', '<xacro:include filename="a"/>', "xacro"),
        ('value="2.0"', 'value="${mass}"', "xacro"),
        ("<robot ", '<!DOCTYPE robot [<!ENTITY m "2.0">]><robot ', "entity 'm'"),
        ('value="2.0"', 'value="heavy"', "link 'upper_arm', value of <mass> is 'heavy'"),
        ('value="2.0"', 'value="-2"', "negative mass"),
        ('value="2.0"', 'value="0"', "lacks the inertia of the link 'upper_arm'"),
        ("inertial>", "other>", "lacks the inertia of the link 'forearm'"),
        ('izz="0.002"', "", "izz of <inertia> is missing"),
        ('name="elbow"', 'name="knee"', "lacks the joint of '/js/elbow/position'"),
        ('"elbow" type="revolute"', '"elbow" type="fixed"', "'elbow' is fixed"),
        ('type="continuous"', 'type="floating"', "the type 'floating'"),
        (
            '<child link="forearm"/>',
            '<child link="forearm"/><mimic joint="waist"/>',
            "mimics 'waist'",
        ),
        ('<child link="forearm"/>', '<child link="forearm"/><mimic joint="elbow"/>', "in turn"),
        ('<parent link="base"/>', '<parent link="tool"/>', "one tree"),
        ('<parent link="base"/>', '<parent link="floor"/>', "the link 'floor'"),
        ('xyz="0 0 1"', 'xyz="0 0 0"', "axis of joint 'waist' is zero"),
    ],
)
def test_a_faulty_urdf_is_refused_by_name(old, new, cause):
    assert old in URDF
    with pytest.raises(InputError, match=cause):
        parsed(URDF.replace(old, new))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"dynamics.joints": ["elbow", "sholder"]}, "no joint 'sholder'. Did you mean shoulder"),
        ({"dynamics.configuration": [0.0]}, "dynamics.configuration has 1 entry but needs 2"),
        ({"signals.control": SIGNALS["signals.control"][::-1]}, "where the joint 'elbow' belongs"),
        ({"signals.state": ["a", "b"]}, "Give 4 entries"),
        ({"signals.state": list("abcd")}, "Name yours in dynamics.joints"),
        ({"method": "paper"}, "cannot go with method: paper"),
        ({"reward.horizon": 5, "reward.discrete": True}, "cannot go with reward.horizon"),
        ({"design.form": "zoh"}, "cannot go with design"),
    ],
)
def test_parameters_that_do_not_suit_an_arm_are_refused(more, cause):
    with pytest.raises(InputError, match=cause):
        parsed(**more)


def test_a_topic_needs_a_bag_or_the_node():
    parameters = {"dynamics.urdf": "/robot_description"}
    with pytest.raises(InputError, match="only a bag or the node"):
        irl_ros.Learner(4, 2, parameters)
    with pytest.raises(InputError, match="no text on such a topic"):
        irl_ros.fit({"time": [0, 1, 2], "x": [1, 2, 3]}, SIGNALS | parameters)


@pytest.mark.parametrize(
    ("distro", "command"), [("", "pip install .?pin"), ("jazzy", "ros-jazzy-pinocchio")]
)
def test_without_pinocchio_the_error_has_the_command(monkeypatch, distro, command):
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    monkeypatch.setenv("ROS_DISTRO", distro)
    with pytest.raises(InputError, match=command):
        irl_ros.fit({"time": [0, 1, 2]}, SIGNALS | {"dynamics.urdf": URDF})
