"""An arm's rigid bodies, against Pinocchio's own reading of the URDF."""

import numpy as np
import pytest

from irl_ros.config.urdf import parse_urdf
from irl_ros.model.mechanism import Mechanism

pin = pytest.importorskip("pinocchio")

# Each joint's kind, the link that it hangs from, and any further tag.
JOINTS = {
    "a": ("continuous", "base", ""),
    "b": ("prismatic", "a", ""),
    "c": ("fixed", "b", ""),
    "d": ("revolute", "c", ""),
    "e": ("revolute", "d", '<mimic joint="a" multiplier="-0.5" offset="0.3"/>'),
    "f": ("revolute", "b", ""),
    "g": ("prismatic", "f", '<mimic joint="f" offset="0.1"/>'),
}


def urdf(rng, mimics):
    def origin():
        xyz, rpy = (" ".join(map(str, rng.uniform(-0.5, 0.5, 3))) for _ in range(2))
        return f'<origin xyz="{xyz}" rpy="{rpy}"/>'

    text = '<robot name="tree"><link name="base"/>'
    for name, (kind, parent, mimic) in JOINTS.items():
        text += (
            f'<link name="{name}"><inertial>{origin()}<mass value="{rng.uniform(1, 3)}"/>'
            '<inertia ixx="0.3" ixy="0.01" ixz="0.02" iyy="0.2" iyz="0.03" izz="0.25"/></inertial>'
            f'</link><joint name="{name}" type="{kind}"><parent link="{parent}"/>{origin()}'
            f'<child link="{name}"/><axis xyz="0.6 0 0.8"/>{mimic * mimics}'
            '<limit lower="-1" upper="1" effort="1" velocity="1"/></joint>'
        )
    return text + "</robot>"


def test_every_kind_of_joint_in_any_order_with_one_locked():
    mechanism = Mechanism(parse_urdf(urdf(np.random.default_rng(0), True)), ["d", "a", "b"])
    model = pin.buildModelFromXML(urdf(np.random.default_rng(0), False))
    rows = {"a": [0, 1, 0], "b": [0, 0, 1], "d": [1, 0, 0], "e": [0, -0.5, 0]}
    gearing = np.array([rows.get(name, [0, 0, 0]) for name in model.names[1:]])
    offsets = np.array([{"e": 0.3, "g": 0.1}.get(name, 0) for name in model.names[1:]])

    def torque(q, v, a):
        pose = pin.integrate(model, pin.neutral(model), gearing @ q + offsets)
        return pin.rnea(model, model.createData(), pose, gearing @ v, gearing @ a) @ gearing

    q, v, a = np.random.default_rng(1).normal(size=(3, 5, 3))
    expected = np.array(list(map(torque, q, v, a)))
    assert mechanism.regressor(q, v, a, mechanism.parameters[:, None])[..., 0] == pytest.approx(
        expected
    )
    inertia, bias = mechanism.terms(mechanism.parameters)(q[0], v[0])
    assert inertia @ a[0] + bias == pytest.approx(expected[0])
    assert mechanism.inertia(q, -mechanism.parameters)[0] == pytest.approx(-inertia)
