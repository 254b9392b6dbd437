"""A planner's path as a curve, and the point of it that is nearest to the robot.

Between two poses a length h apart, with the curvatures κ₀ and κ₁, the curve is the cubic that lies

    y(t) = −h²/6 · t(1 − t) · (κ₀(2 − t) + κ₁(1 + t))

to the left of their chord, for t from 0 to 1. Orientations are not read: planners leave them empty.
"""

import hashlib
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.preprocess.validation import LARGEST
from irl_ros.core.thresholds import MOST_ROUNDS

# ROS measures in metres and radians. Poses closer than this are one, as in a turn on the spot.
APART = 1e-4
# A pose is a corner, and no point of a curve, past this turn or this bulge of the curve.
CORNER, BULGE = 0.5, 0.02
# The search starts from points this far apart, or from this many along a longer path.
SPACING, MOST_POINTS = 0.1, 20_000
# Where a path meets itself, a radian off the robot's heading counts as this much distance.
HEADING = 0.3


class Shape(Enum):
    """What a controller takes a path to be between its poses."""

    CURVE = "a smooth curve"
    CHORDS = "straight lines, with the direction of that curve"
    POLYGON = "straight lines, each with its own direction"


@dataclass(frozen=True)
class Nearest:
    """Where N poses are beside a path."""

    left: Array  # (N,): how far each is to the left of it
    direction: Array  # (N,): the path's, there
    curvature: Array  # (N,)
    is_beside: Mask  # (N,): false before its start and past its end


@dataclass(frozen=True, eq=False)
class Plan:
    frame: str
    points: Array  # (P,), complex: x + iy

    @staticmethod
    def of(message: Any) -> "Plan":
        """Read a ``nav_msgs/Path``."""
        places = (each.pose.position for each in message.poses)
        points = np.array([complex(place.x, place.y) for place in places], complex)
        points = points[np.abs(points) < LARGEST]
        points = points[np.abs(np.diff(points, prepend=np.inf)) > APART]
        frames = (frame_of(each) for each in (message, *message.poses[:1]))
        return Plan(next(filter(None, frames), ""), points)

    @property
    def key(self) -> float:
        """A number that equal plans share, by which a plan travels among the other signals."""
        digest = hashlib.sha256(self.frame.encode(errors="replace") + self.points.tobytes())
        return float(int.from_bytes(digest.digest()[:6], "big"))

    @cached_property
    def _chords(self) -> Array:
        return np.diff(self.points)

    @cached_property
    def _distances(self) -> Array:
        return np.append(0, np.cumsum(np.abs(self._chords)))

    @cached_property
    def _curvatures(self) -> Array:
        """(P,). A median of three takes out a lone kink, and leaves any steady change."""
        lengths, turns = np.abs(self._chords), np.angle(self._chords[1:] / self._chords[:-1])
        bulges = np.abs(turns) * np.maximum(lengths[1:], lengths[:-1]) / 8
        is_smooth = (np.abs(turns) < CORNER) & (bulges < BULGE)
        own = is_smooth * 4 * np.sin(turns / 2) / (lengths[1:] + lengths[:-1])
        if len(own) < 2:
            return np.zeros(len(self.points))
        own = np.pad(own, 2, "edge")
        return np.median([own[:-2], own[1:-1], own[2:]], axis=0)

    @cached_property
    def _starts(self) -> tuple[Array, Any]:
        """Distances along the path, and a tree of the poses there."""
        from scipy.spatial import cKDTree  # slow to load

        length = self._distances[-1]
        along = np.linspace(0, length, 2 + int(min(length / SPACING, MOST_POINTS)))
        chords = self._chords[self._chord_at(along)]
        places = np.interp(along, self._distances, self.points)
        return along, cKDTree(_coordinates(places, chords / np.abs(chords)))

    def _chord_at(self, along: Array) -> Index:
        return np.clip(np.searchsorted(self._distances, along) - 1, 0, len(self._chords) - 1)

    def nearest(self, places: Array, headings: Array, shape: Shape) -> Nearest:
        """``places`` (N,) are complex, and ``headings`` (N,) the directions of travel."""
        starts, tree = self._starts
        along = starts[tree.query(_coordinates(places, np.exp(1j * headings)))[1]]
        for _ in range(MOST_ROUNDS):
            own = self._chord_at(along)
            t = np.clip((along - self._distances[own]) / np.abs(self._chords[own]), 0, 1)
            point, direction, curvature = self._on_curve(own, t)
            offset = (places - point) * np.exp(-1j * direction)
            # Newton's step on the distance. It is kept short near the centre of a bend.
            step = offset.real / np.maximum(1 - curvature * offset.imag, 0.5)
            along, before = np.clip(along + step, 0, self._distances[-1]), along
            if np.abs(along - before).max() < APART**2:
                break
        left, is_beside = offset.imag, np.abs(offset.real) < BULGE
        if shape is not Shape.CURVE:
            near = np.clip(own + np.array([[-1], [0], [1]]), 0, len(self._chords) - 1)
            chords = self._chords[near]
            offsets = (places - self.points[near]) / chords
            shares = np.clip(offsets.real, 0, 1)
            best = np.abs((offsets - shares) * chords).argmin(axis=0), np.arange(len(own))
            left = offsets[best].imag * np.abs(chords[best])
            _, direction, curvature = self._on_curve(near[best], shares[best])
            direction = np.angle(chords[best]) if shape is Shape.POLYGON else direction
        return Nearest(left, direction, curvature, is_beside)

    def _on_curve(self, chords: Index, t: Array) -> tuple[Array, Array, Array]:
        """The point, direction and curvature at the share ``t`` of each of these chords."""
        chord, (first, last) = (
            self._chords[chords],
            self._curvatures[np.array([chords, chords + 1])],
        )
        length = np.abs(chord)
        bulge = -length / 6 * t * (1 - t) * (first * (2 - t) + last * (1 + t))
        slope = length / 6 * (last * (3 * t**2 - 1) - first * (3 * (1 - t) ** 2 - 1))
        point = self.points[chords] + chord * (t + 1j * bulge)
        return point, np.angle(chord) + slope, first + t * (last - first)


def _coordinates(places: Array, directions: Array) -> Array:
    directions = HEADING * directions
    return np.column_stack([places.real, places.imag, directions.real, directions.imag])


def frame_of(message: Any) -> str:
    """The frame in a message's header, without the slash that ROS 1 allows before it."""
    return str(getattr(getattr(message, "header", None), "frame_id", "")).lstrip("/")
