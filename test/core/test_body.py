"""A quadrotor that turns through every heading, given as ``signals.body``."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import irl_ros
from benchmarks.drones import flight, quadrotor
from irl_ros.config import parse_config
from irl_ros.errors import InputError
from irl_ros.model.body import body_state
from irl_ros.signals.streams import Messages
from irl_ros.signals.wraps import unflipped

DRONE = quadrotor(7)


@pytest.fixture(scope="module")
def table():
    table = flight(DRONE, 20, 7)
    assert np.ptp(np.unwrap(table["gyaw"])) > 2 * np.pi
    assert np.abs(np.diff(table["qz"])).max() > 1.9  # the quaternion flips its sign
    return table


@pytest.fixture(scope="module")
def designed(table):
    return irl_ros.fit(table, DRONE.parameters(with_design=True))


def test_the_designers_model_gives_the_designers_cost(designed):
    assert designed.trusted, designed.reason
    assert not designed.changes
    np.testing.assert_allclose(designed.w_q, DRONE.q, rtol=1e-3)


def test_the_measured_body_gives_it_too_within_its_standard_errors(designed):
    (measured,) = (own for own in designed.alternatives if own["reading"] == "measured")
    np.testing.assert_allclose(measured["w_q"], DRONE.q, rtol=0.1)
    assert np.all(np.abs(measured["w_q"] - DRONE.q) < 4 * measured["w_q_std"])
    assert designed.theta["b9_1"] == pytest.approx(1 / DRONE.mass, rel=0.01)
    assert designed.verdicts["plant"] == "sound"


def test_a_saved_result_gives_the_gain_for_another_cost(designed, tmp_path):
    designed.save(tmp_path / "drone.json")
    q = DRONE.q * np.repeat([2, 1], [3, 9])
    retuned = irl_ros.load(tmp_path / "drone.json").retune(q=q)
    np.testing.assert_allclose(retuned.K, type(DRONE)(**vars(DRONE) | {"q": q}).gain, atol=1e-4)
    assert retuned.stable


def test_the_velocity_is_in_the_frame_of_the_heading_whatever_the_quaternions_sign_and_length():
    random = np.random.default_rng(0)
    angles = random.uniform(-1, 1, (50, 3)) * [3, 1.5, 3]
    attitude, twist = Rotation.from_euler("xyz", angles), random.standard_normal((50, 6))
    quaternions = attitude.as_quat() * random.choice([-2, 0.5], (50, 1))
    state = body_state(np.hstack([np.ones((50, 3)), quaternions, twist]).T).T
    level = Rotation.from_rotvec(angles * [0, 0, -1]).apply(attitude.apply(twist[:, :3].copy()))
    np.testing.assert_allclose(state[:, 3:], np.hstack([angles, level, twist[:, 3:]]), atol=1e-12)


def test_a_quaternion_that_is_interpolated_keeps_its_sign():
    values = np.array([[7, 0, 0, 1, 0.1], [8, 0, 0, -1, 0.1], [9, 0, 0, -1, 0.2]], float)
    messages = Messages("pose", tuple("pxyzw"), np.arange(3.0), np.arange(3.0), values)
    assert unflipped(messages, "xyzw")[:, [0, 3, 4]].tolist() == [
        [7, 1, 0.1],
        [8, 1, -0.1],
        [9, 1, -0.2],
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signals.body.orientation": ["a", "b", "c"]}, "orientation has 3 entries but needs 4"),
        ({"signals.body.goal": ["a"]}, "x, y, z and yaw"),
        ({"signals.body.twist": None}, "twist is missing. Give it, or give signals.body.odometry"),
        ({"signals.state": ["a"]}, "signals.body cannot go with signals.state"),
        ({"method": "paper"}, "signals.body cannot go with method: paper"),
    ],
)
def test_a_body_that_is_not_whole_is_refused_by_name(changes, words):
    given = {name: own for name, own in (DRONE.parameters() | changes).items() if own is not None}
    with pytest.raises(InputError, match=words):
        parse_config(given)


def test_a_column_that_is_not_there_is_blamed_on_the_body(table):
    with pytest.raises(InputError, match=r"signals\.body: .* no signal 'qw'"):
        irl_ros.read({k: own for k, own in table.items() if k != "qw"}, DRONE.parameters())
