"""An arm through the commands: from a bag that has its URDF, to a report and a checkpoint."""

import json
import sys

import numpy as np
import pytest

pytest.importorskip("pinocchio")

import irl_ros
from benchmarks.arm_agents import Run
from benchmarks.harness import write_parameters
from irl_ros.cli.main import main
from irl_ros.logs.recording import Timing
from irl_ros.roles.arms import as_arm, offer_of
from irl_ros.roles.guess import Choice, Guess
from irl_ros.roles.starter import starter_file

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

RUN = Run(0, robot=2, moves="both", seconds=8, step=0.005)
FIELDS = ("position", "velocity")
PARAMETERS = {
    "signals.state": [f"/joint_states/{j}/{field}" for field in FIELDS for j in RUN.joints],
    "signals.control": [f"/commands/{joint}/effort" for joint in RUN.joints],
    "signals.reference": [f"/goal/{j}/{field}" for field in FIELDS for j in RUN.joints],
    "dynamics.urdf": "/robot_description",
    "dynamics.configuration": RUN.pose.tolist(),
}


def write_bag(path):
    store = typesys.get_typestore(typesys.Stores.LATEST)
    joints, text, none = "sensor_msgs/msg/JointState", "std_msgs/msg/String", np.zeros(0)
    with rosbag2.Writer(path, version=9) as writer:
        urdf = writer.add_connection("/robot_description", text, typestore=store)
        writer.write(urdf, 0, store.serialize_cdr(store.types[text](RUN.urdf), text))
        names = ("/goal", "/joint_states", "/commands")
        topics = [writer.add_connection(name, joints, typestore=store) for name in names]
        for time, state, effort, goal in zip(*RUN.samples(), strict=True):
            now = round(time * 1e9)
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(now, 10**9))
            header = store.types["std_msgs/msg/Header"](stamp, "")
            parts = (*np.split(goal, 2), none), (*np.split(state, 2), none), (none, none, effort)
            for order, (topic, own) in enumerate(zip(topics, parts, strict=True)):
                message = store.types[joints](header, RUN.joints, *own)
                writer.write(topic, now + 1000 * order, store.serialize_cdr(message, joints))
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arm")
    bag, parameters = write_bag(folder / "bag"), write_parameters(folder, PARAMETERS)
    irl_ros.fit(bag, parameters).save(folder / "result.json")
    return folder


@pytest.fixture
def irl(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(command, status=0):
        assert main(command.split()) == status
        return "".join(capsys.readouterr()[: 1 + bool(status)])

    return run


def test_a_saved_result_opens_without_the_bag_or_pinocchio(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pinocchio", None)
    estimate = irl_ros.load(folder / "result.json")
    assert (estimate.trusted, estimate.arm["joints"]) == (True, tuple(RUN.joints))
    assert estimate.arm["kp"] == pytest.approx(RUN.loop.kp, rel=0.02)
    assert estimate.w_q == pytest.approx(RUN.truth.w_q, rel=0.06)
    estimate.report(folder / "saved.html")
    assert '<td class="">joint2</td>' in (folder / "saved.html").read_text("utf-8")


def test_the_terminal_the_report_and_a_checkpoint_that_holds_the_urdf(irl, folder):
    shown = irl("fit bag --params parameters.yaml --report report.html --checkpoint held.json")
    page = (folder / "report.html").read_text("utf-8")
    for text in ("PD with gravity compensation, and μ is", "Viscous friction", "The payload"):
        assert text in shown
        assert text in page
    assert "a URDF with 3 links" in page
    saved = json.loads((folder / "result.json").read_text("utf-8"))
    for more in ("", "--params parameters.yaml"):
        assert json.loads(irl(f"fit --checkpoint held.json --json {more}"))["arm"] == saved["arm"]


@pytest.mark.parametrize(
    "command", ["retune result.json", "predict result.json bag", "compare result.json result.json"]
)
def test_what_needs_a_linear_loop_refuses_by_name(irl, command):
    assert "a result with dynamics.urdf has no linear loop" in irl(command, 2)


def test_the_starter_takes_goals_by_name_and_leaves_other_robots_to_the_user():
    def choices(*names):
        return [Choice(name.format(joint)) for name in names for joint in RUN.joints]

    state = choices("/js/{}/position", "/js/{}/velocity")
    guess = Guess(state, choices("/cmd/{}/effort"), choices("/goal/{}/position", "0"))
    reference = as_arm(guess, {"/goal/joint1/velocity"}).reference
    assert [own.entry for own in reference[2:]] == ["/goal/joint1/velocity", "0"]
    guess.control = choices("/cmd/{}/position")
    offer = offer_of(guess, {"/bad": "<robot", "/robot_description": RUN.urdf})
    assert '\n    #   urdf: "/robot_description"' in starter_file(guess, [], Timing(), False, offer)


def test_the_starter_names_the_description_and_runs_as_it_is(irl, folder):
    irl("inspect bag --starter starter.yaml")
    assert '\n      urdf: "/robot_description"' in (folder / "starter.yaml").read_text("utf-8")
    result = json.loads(irl("fit bag --params starter.yaml --json"))
    assert result["trusted"]
    assert result["arm"]["kp"] == pytest.approx(RUN.loop.kp, rel=0.02)
