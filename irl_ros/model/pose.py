"""A planar pose (x, y, yaw), whose error is taken in the robot's own frame.

On a steady arc the error dynamics cannot be identified: u is a function of e. So only the body's
velocity ν = (ahead, left, turn) is learned, as the rate of an odometer s = ∫ ν dt. The estimators
see s in place of the pose, and s − e in place of its reference. Geometry gives the rest (Kanayama,
Kimura, Miyazaki and Noguchi, "A stable tracking control method for an autonomous mobile robot"):

    e₁' = δν₁ + ω e₂ − ν₂ e₃        e₂' = δν₂ − ω e₁ + ν₁ e₃        e₃' = δω
"""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.model.dynamics import Equations


@dataclass(frozen=True)
class Pose:
    """Which states are x, y and yaw, counted from 0."""

    x: int
    y: int
    yaw: int

    @staticmethod
    def declared(config: Config) -> "Pose":
        return Pose(*(int(name[1:]) - 1 for name in config.signals.pose))

    @property
    def position(self) -> list[int]:
        return [self.x, self.y]

    @property
    def rows(self) -> list[int]:
        return [self.x, self.y, self.yaw]

    def error(self, state: Array, reference: Array) -> Array:
        """Return e (n, N): x − x_d, with the position's part ahead and to the left."""
        error = state - reference
        error[self.position] = _turned(error[self.position], -state[self.yaw])
        return error

    def beside(self, state: Array, nearest: Array) -> Array:
        """Return e (n, N) from the ``nearest`` point of a path: none ahead, and the path's left."""
        error = state - nearest
        error[self.y], error[self.x] = _turned(error[self.position], -nearest[self.yaw])[1], 0
        return error

    def travel(self, state: Array) -> Array:
        """Return (2, N − 1): how far the body went ahead and to the left, each time on an arc."""
        turn = (np.diff(state[self.yaw]) + np.pi) % (2 * np.pi) - np.pi
        chord = _turned(np.diff(state[self.position]), -state[self.yaw, :-1] - turn / 2)
        return chord / np.sinc(turn / (2 * np.pi))

    def coupling(self, dynamics: Equations) -> Array:
        """Return (3, n, J): what each entry of the planned ν adds to the coefficients."""
        x, y, yaw = (dynamics.terms.texts.index(f"x{row + 1}") for row in self.rows)
        added = np.zeros((3, *dynamics.known.shape))
        added[0, self.y, yaw], added[1, self.x, yaw] = 1, -1
        added[2, self.x, y], added[2, self.y, x] = 1, -1
        return added


def _turned(vectors: Array, angle: Array) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * vectors[0] - sin * vectors[1], sin * vectors[0] + cos * vectors[1]])
