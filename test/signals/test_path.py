"""``signals.path``: the nearest point of a plan, through /tf, and the cost of steering along it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.path_agents import PARAMETERS, base, path, write_bag
from benchmarks.stack_agents import EPOCH, Network
from irl_ros import InputError, Learner, fit
from irl_ros.config import parse_config
from irl_ros.signals.live import LiveSignals
from irl_ros.signals.plan import Plan, Shape
from irl_ros.signals.route import tf_topics


def plan(points):
    return Plan.of(path(0, "map", np.array(points, complex)))


def test_the_nearest_point_of_a_circle_lies_on_the_radius():
    circle = plan(2 * np.exp(1j * np.linspace(0, 6, 60) ** 1.1 * 0.8))
    random = np.random.default_rng(0)
    angles, radii = random.uniform(0.3, 5.5, 50), random.uniform(1.7, 2.3, 50)
    found = circle.nearest(radii * np.exp(1j * angles), angles + np.pi / 2, Shape.CURVE)
    np.testing.assert_allclose(found.left, 2 - radii, atol=1e-5)
    np.testing.assert_allclose(np.exp(1j * found.direction), 1j * np.exp(1j * angles), atol=1e-4)
    np.testing.assert_allclose(found.curvature, 0.5, rtol=1e-3)


def test_waypoints_are_joined_by_straight_lines_and_a_crossing_goes_by_the_heading():
    looped = plan([0, 0, 10, 10 + 5j, 5 + 5j, 5 - 5j])
    places = np.array([5.02 + 0.1j, 5.02 + 0.1j, 9 - 0.2j, -1, 5 - 6j])
    found = looped.nearest(places, np.array([0, -1.5, 0, 0, -1.5]), Shape.CURVE)
    np.testing.assert_allclose(found.left[:3], [0.1, 0.02, -0.2])
    assert not found.curvature.any()
    assert found.is_beside.tolist() == [True, True, True, False, False]


def test_a_robot_in_a_fleet_has_the_transforms_of_its_namespace():
    topics = {"/tf", "/tf_static", "/a/tf", "/b/plan"}
    assert tf_topics("/a/nav/plan", topics) == ["/a/tf"]
    assert tf_topics("/b/plan", topics) == ["/tf", "/tf_static"]


@pytest.mark.parametrize(
    "options",
    [
        {"frame": "world", "spacing": 0.25},
        {"reading": "polygon", "speed": -0.4},
        {"reading": "no feedforward", "rests": True},
    ],
    ids=["through two transforms", "in reverse", "with stops"],
)
def test_the_rows_that_teach_the_policy_have_the_error_that_the_follower_saw(options):
    recording = base(21, seconds=9, **options)
    blocks, findings = recording.heard()
    names = ("state", "reference", "control", "feedforward", "fresh")
    state, goal, command, added, rows = (
        np.concatenate([getattr(block, name) for block in blocks]) for name in names
    )
    offset = ((state - goal)[:, :2] @ [1, 1j]) * np.exp(-1j * goal[:, 2])
    errors = np.column_stack([offset.imag, np.angle(np.exp(1j * (state - goal)[:, 2]))])
    left = np.abs((command - added)[:, 1] + errors @ recording.gain)[rows]
    assert rows.sum() > 100
    assert np.abs(offset.real[rows]).max() < 1e-9
    assert np.quantile(left, 0.9) < 1e-4
    assert not [finding for finding in findings if finding.severity == "doubt"]


@cache
def in_the_map():
    return base(22, Network(25, 25, latency=0.001, drift=0), seconds=20, frame="map")


@pytest.mark.statistical
def test_a_bag_with_no_parameters_gives_the_cost_and_a_new_gain(tmp_path):
    pytest.importorskip("rosbags")
    recording = in_the_map()
    estimate = fit(write_bag(recording, tmp_path / "bag"))
    assert estimate.config.signals.path == "/plan"
    assert estimate.trusted, estimate.warnings
    np.testing.assert_allclose(estimate.w_q, recording.q, rtol=0.05)
    assert estimate.w_r.tolist() == [0, 1]
    np.testing.assert_allclose(estimate.linear["A"], [[0, 0.5], [0, 0]], atol=2e-3)
    retuned = estimate.retune(q=[0, 36, 12], r=4)
    assert retuned.stable
    np.testing.assert_allclose(retuned.K, [[0, 0, 0], [0, 3, 6**0.5]], rtol=0.02)


def test_frames_that_nothing_joins_are_named(tmp_path):
    pytest.importorskip("rosbags")
    early = [each for each in in_the_map().events if each[0] < 5 and "tf" not in each[1]]
    said = "frame 'map' and the pose in 'odom'"
    with pytest.raises(InputError, match=said):
        fit(write_bag(replace(in_the_map(), events=early), tmp_path / "bag"), PARAMETERS)
    signals = LiveSignals(parse_config(PARAMETERS))
    signals.drain(EPOCH)
    for at, topic, message in sorted(early, key=lambda event: event[0]):
        signals.add(topic, message, EPOCH + at)
    signals.drain(EPOCH + 5)
    assert said in " ".join(signals.problems(EPOCH + 5))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"signals.pose": []}, "needs signals.pose"),
        ({"signals.control": ["turn"]}, "the speed and then the turn rate"),
        ({"reward.r": [1, 1]}, "the weight of the turn rate alone"),
        ({"signals.reference": ["a", "b", "c"]}, "cannot go with signals.reference"),
    ],
)
def test_what_cannot_go_with_a_path_is_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        Learner(3, 2, PARAMETERS | parameters)
