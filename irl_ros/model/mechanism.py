"""An arm's rigid bodies, by Pinocchio: τ = M(q)·a + C(q, v)·v + g(q) = Y(q, v, a)·π.

π has ten numbers for each body: its mass, first moments and inertia about its joint (Atkeson, An
and Hollerbach, 1986). Arrays have a row for each sample, and a column for each joint.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.urdf import Robot, Vector
from irl_ros.errors import InputError, install_command

# The numbers of a body in π.
PER_BODY = 10
# Rows at a time, so that Y is never held whole.
_CHUNK = 256


def pinocchio() -> Any:
    """Return the library, or say how to get it."""
    try:
        import pinocchio as library
    except ImportError:
        library = None
    if hasattr(library, "computeJointTorqueRegressor"):  # PyPI's "pinocchio" is something else
        return library
    note, command = "", install_command('"pin>=3"')
    if distro := os.environ.get("ROS_DISTRO"):  # whose libraries a wheel's would hide
        command = f"sudo apt install ros-{distro}-pinocchio"
    elif np.__version__.startswith("1."):  # pip would search for minutes, and find nothing
        note, command = (
            " Its wheels upgrade numpy, so use a virtual environment.",
            "pip install pin",
        )
    raise InputError(f"dynamics.urdf needs Pinocchio.{note} Install it with: {command}")


class Mechanism:
    """The ``joints`` of a robot, and those that mimic them. All others are locked at zero."""

    def __init__(self, robot: Robot, joints: Sequence[str]) -> None:
        pin = self._pin = pinocchio()
        model = self._model = pin.Model()
        self.joints = tuple(joints)
        frames = {robot.root: (0, pin.SE3.Identity())}  # each link's body, and its place on that
        moving = []
        for joint in robot.below(robot.root):
            body, place = frames[joint.parent]
            place, axis = place * self._placement(joint.origin), np.array(joint.axis)
            slides = joint.kind == "prismatic"
            if joint.leader in joints:
                kind = (
                    pin.JointModelPrismaticUnaligned if slides else pin.JointModelRevoluteUnaligned
                )
                body = model.addJoint(body, kind(*joint.axis), place, joint.name)
                place = pin.SE3.Identity()
                moving.append(joint)
            else:
                turn, slide = joint.offset * axis * (not slides), joint.offset * axis * slides
                place = place * pin.SE3(pin.exp3(turn), slide)
            frames[joint.child] = body, place
        # The bodies' positions are ``_gearing`` @ q + ``_offsets``.
        self._gearing = np.array([[j.multiplier * (j.leader == n) for n in joints] for j in moving])
        self._offsets = np.array([joint.offset for joint in moving])
        self.parameters = self._inertias(robot, frames)  # π, as the URDF has it
        # The bodies that may hold a payload: the last of each branch, a gripper's fingers aside.
        fingers = {joint.leader for joint in moving if joint.leader != joint.name}
        arm = [k for k, joint in enumerate(moving) if joint.leader not in fingers]
        self.tips = [k for k in arm if all(model.parents[j + 1] != k + 1 for j in arm)] or [0]
        self.reach = sum(np.linalg.norm(own.translation) for own in model.jointPlacements[2:])

    def regressor(self, q: Array, v: Array, a: Array, directions: Array) -> Array:
        """Return Y·``directions`` (N, joints, k), for k directions of π as columns."""
        model, evaluate = self._model, self._pin.computeJointTorqueRegressor
        data, gearing = model.createData(), self._gearing
        bodies = self._positions(q), v @ gearing.T, a @ gearing.T
        result = np.empty((*q.shape, directions.shape[1]))
        chunk = np.empty((_CHUNK, len(gearing), len(directions)))
        for start in range(0, len(q), _CHUNK):
            part = slice(start, start + _CHUNK)
            for row, motion in enumerate(zip(*(own[part] for own in bodies), strict=True)):
                chunk[row] = evaluate(model, data, *motion)
            projected = chunk[: row + 1].reshape(-1, len(directions)) @ directions
            result[part] = gearing.T @ projected.reshape(row + 1, len(gearing), -1)
        return result

    def gravity(self, q: Array, directions: Array) -> Array:
        """Return the same for an arm that stands still."""
        return self.regressor(q, 0 * q, 0 * q, directions)

    def inertia_regressor(self, pose: Array, directions: Array) -> Array:
        """Return M (joints, joints, k) at one pose, for each of the ``directions``."""
        q = np.tile(pose, (len(pose), 1))
        return self.regressor(q, 0 * q, np.eye(len(pose)), directions) - self.gravity(q, directions)

    def inertia(self, q: Array, parameters: Array) -> Array:
        """Return M (N, joints, joints) for a π that need not be physical."""
        # Pinocchio divides by masses, and clips their sums at zero. But M is linear in π.
        ballast = np.zeros_like(parameters)
        ballast[::PER_BODY] = 2 * np.abs(parameters[::PER_BODY]).max()
        poses, parts = self._positions(q), []
        for model in map(self.model, (parameters + ballast, ballast)):
            data = model.createData()
            parts.append(np.array([self._pin.crba(model, data, pose).copy() for pose in poses]))
        upper = np.triu(parts[0] - parts[1])
        return self._gearing.T @ (upper + np.triu(upper, 1).swapaxes(1, 2)) @ self._gearing

    def terms(self, parameters: Array) -> Any:
        """Return a function of one q and v that gives M and C·v + g, as a simulation needs them."""
        pin, model, gearing = self._pin, self.model(parameters), self._gearing
        data, upper = model.createData(), np.triu(np.ones((len(gearing),) * 2, bool))

        def at(q: Array, v: Array) -> tuple[Array, Array]:
            pose = gearing @ q + self._offsets
            mass = pin.crba(model, data, pose).reshape(upper.shape)
            mass = gearing.T @ np.where(upper, mass, mass.T) @ gearing
            return mass, pin.nonLinearEffects(model, data, pose, gearing @ v) @ gearing

        return at

    def model(self, parameters: Array) -> Any:
        """Return Pinocchio's model with another π."""
        model = self._model.copy()
        for body, own in enumerate(parameters.reshape(-1, PER_BODY), 1):
            if own[0]:
                model.inertias[body] = self._pin.Inertia.FromDynamicParameters(own)
        return model

    def _positions(self, q: Array) -> Array:
        return q @ self._gearing.T + self._offsets

    def _placement(self, origin: Vector) -> Any:
        return self._pin.SE3(self._pin.rpy.rpyToMatrix(*origin[3:]), np.array(origin[:3]))

    def _inertias(self, robot: Robot, frames: Mapping[str, tuple[int, Any]]) -> Array:
        parameters = np.zeros((self._model.njoints, PER_BODY))
        for link, (body, place) in frames.items():
            if inertial := robot.links[link]:
                moments = np.take(inertial.moments, [[0, 1, 2], [1, 3, 4], [2, 4, 5]])
                own = self._pin.Inertia(inertial.mass, np.zeros(3), np.zeros((3, 3)))
                place = place * self._placement(inertial.origin)
                parameters[body] += own.se3Action(place).toDynamicParameters()
                turned = place.rotation @ moments @ place.rotation.T
                parameters[body, 4:] += turned[np.tril_indices(3)]
        return parameters[1:].ravel()
