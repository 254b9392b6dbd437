"""``signals.path``: from the plans and the transforms of /tf to a reference and a feedforward.

A plan is a held signal whose value is its key. Each link of /tf is three more: x, y and yaw.
"""

import re
from collections.abc import Collection, Container, Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.config import Config
from irl_ros.core.preprocess.validation import LARGEST
from irl_ros.core.thresholds import EXPLAINS, PRINTED, ROWS_EACH
from irl_ros.model.pose import Pose
from irl_ros.signals.plan import Plan, Shape, frame_of
from irl_ros.signals.shape import angles_of
from irl_ros.signals.streams import UNUSABLE, Link, Messages

# A robot's tree of frames has far fewer links than this. Markers and tags may add one each.
MOST_LINKS = 500
# What REP 105 and REP 120 call the robot's own frames.
ROBOT_FRAME = re.compile(r"(^|[/_])base_(link|footprint)$")
# The newest commands by which the readings of a path are compared.
COMPARED = 100


class Reading(NamedTuple):
    """What a controller makes of a path."""

    shape: Shape
    adds_curvature: bool  # to the turn rate, times the speed


READINGS = [Reading(*each) for each in product(Shape, (True, False))]


class Followed(NamedTuple):
    """N rows beside their plans."""

    reference: Array  # (N, n)
    feedforward: Array  # (N, 2)
    # (N,): the robot drives along its plan. Else it turns on the spot, has arrived, or has none.
    follows: Mask


def tf_topics(topic: str, available: Container[str]) -> list[str]:
    """Those of the namespace nearest to a path's ``topic`` that has any, as in a fleet."""
    space = topic
    while space:
        space = space.rpartition("/")[0]
        if found := [own for own in (f"{space}/tf", f"{space}/tf_static") if own in available]:
            return found
    return []


def _names(link: Link) -> tuple[str, ...]:
    return tuple(f"/tf from {link.parent} to {link.child}: {part}" for part in ("x", "y", "yaw"))


class LinkReader:
    """Keeps each transform of a topic as a stream of its own."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self._rows: dict[Link, list[tuple[float, ...]]] = {}

    def add(self, message: Any, received: float) -> None:
        for each in getattr(message, "transforms", ()):
            link = Link(frame_of(each), each.child_frame_id.lstrip("/"))
            if link in self._rows or len(self._rows) < MOST_LINKS:
                shift, yaw = each.transform.translation, angles_of(each.transform.rotation)[2]
                self._rows.setdefault(link, []).append((received, shift.x, shift.y, yaw))

    def take(self) -> list[Messages]:
        """A transform holds from its receipt. A localiser stamps it with the end of its life."""
        taken = []
        for link, rows in self._rows.items():
            if rows:
                table = np.nan_to_num(np.array(rows, float), nan=UNUSABLE, posinf=UNUSABLE)
                times, source = table[:, 0], f"{self._topic} {link.parent} {link.child}"
                taken.append(
                    Messages(source, _names(link), times, 0 * times, table[:, 1:], link=link)
                )
                rows.clear()
        return taken


class Route:
    """The plans that are in use, and the way from their frames to that of the robot's pose."""

    def __init__(self, config: Config, places: Collection[str]) -> None:
        """``places`` are the signals of the pose's x."""
        assert config.signals.path
        self.name, self._pose, self._places = config.signals.path, Pose.declared(config), places
        self.problem: str | None = None  # why the newest plan cannot be placed
        self._plans: dict[float, Plan] = {}
        self._links: dict[str, Link] = {}  # by the child
        self._frame = ""
        self._reading = READINGS[0]
        self._compared = np.zeros((len(READINGS), config.states + 1, 0))  # e, and then μ

    def note(self, messages: Messages) -> None:
        """Take what some messages have beside their numbers."""
        self._plans.update(messages.plans)
        if messages.link and messages.link.child not in self._links:
            self._links[messages.link.child] = messages.link
        if messages.frame and not self._frame:
            known = messages.having(np.isfinite(messages.values))
            self._frame = messages.frame if set(known) & set(self._places) else ""

    def keep_only(self, keys: Iterable[float]) -> None:
        self._plans = {key: self._plans[key] for key in keys if key in self._plans}

    def links(self, keys: Iterable[float]) -> set[Link]:
        """The links that these plans need."""
        frames = {self._plans[key].frame for key in keys if key in self._plans}
        return {link for frame in frames for part in self._way(frame) or () for link in part}

    def _way(self, frame: str) -> tuple[list[Link], list[Link]] | None:
        """The links from the pose's frame up to a common one, and from ``frame`` up to that."""
        if not (frame and self._frame):
            return [], []
        ours, theirs = self._ancestry(self._frame), self._ancestry(frame)
        common = next((name for name in ours if name in theirs), None)
        if common is None:
            return None
        up, down = (each[: each.index(common)] for each in (ours, theirs))
        return [self._links[name] for name in up], [self._links[name] for name in down]

    def _ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    @np.errstate(all="ignore")
    def learn(
        self, signals: Mapping[str, Array], state: Array, control: Array, fresh: Mask
    ) -> None:
        """Take on another reading if a gain explains the newest commands far better under it."""
        rows = np.flatnonzero(fresh)[-COMPARED:]
        signals, state, control = (
            {k: v[rows] for k, v in signals.items()},
            state[rows],
            control[rows],
        )
        found = {own: self.follow(signals, state, control, Reading(own, True)) for own in Shape}
        tables = []
        for shape, adds_curvature in READINGS:
            reference, feedforward, _ = found[shape]
            error = self._pose.beside(state.T, reference.T)
            error[self._pose.yaw] = np.angle(np.exp(1j * error[self._pose.yaw]))
            tables.append(np.vstack([error, control[:, 1] - adds_curvature * feedforward[:, 1]]))
        kept = found[Shape.CURVE].follows & (np.abs(tables) < LARGEST).all(axis=(0, 1))
        self._compared = np.dstack([self._compared, np.array(tables)[..., kept]])[..., -COMPARED:]
        if self._compared.shape[2] >= ROWS_EACH:
            misses = list(map(_miss, self._compared))
            if EXPLAINS**0.5 * min(misses) < misses[READINGS.index(self._reading)]:
                self._reading = READINGS[int(np.argmin(misses))]

    @np.errstate(all="ignore")
    def follow(
        self,
        signals: Mapping[str, Array],
        state: Array,
        control: Array,
        reading: Reading | None = None,
    ) -> Followed:
        """Return the nearest point of each row's plan, for the ``state`` (N, n)."""
        pose, keys, speed = self._pose, signals[self.name], control[:, 0]
        shape, adds_curvature = reading or self._reading
        places, yaws = state[:, pose.x] + 1j * state[:, pose.y], state[:, pose.yaw]
        reference = np.zeros(state.shape)
        reference[:, pose.rows] = np.nan
        feedforward, follows = np.column_stack([speed, 0 * speed]), np.zeros(len(keys), bool)
        for key in dict.fromkeys(keys[np.isfinite(keys)].tolist()):
            rows, plan = np.flatnonzero(keys == key), self._plans.get(key)
            if plan and len(plan.points) < 2:
                reference[rows[:, None], pose.rows] = state[rows[:, None], pose.rows]
                continue
            if plan is None or (transform := self._transform(plan, signals, rows)) is None:
                continue
            shift, turn = transform
            backwards = np.pi * (speed[rows] < 0)
            place, heading = shift + np.exp(1j * turn) * places[rows], yaws[rows] + turn + backwards
            if not (known := np.abs(place) + np.abs(heading) < LARGEST).any():
                continue
            rows, nearest = rows[known], plan.nearest(place[known], heading[known], shape)
            direction = nearest.direction - turn[known]
            point = places[rows] - 1j * nearest.left * np.exp(1j * direction)
            yaw = np.angle(np.exp(1j * (direction + backwards[known])))
            reference[rows[:, None], pose.rows] = np.column_stack([point.real, point.imag, yaw])
            feedforward[rows, 1] = adds_curvature * nearest.curvature * np.abs(speed[rows])
            follows[rows] = nearest.is_beside & (speed[rows] != 0)
        return Followed(reference, feedforward, follows)

    def _transform(
        self, plan: Plan, signals: Mapping[str, Array], rows: Index
    ) -> tuple[Array, Array] | None:
        """The complex shift and the turn that take a pose into the plan's frame, at these rows."""
        way, self.problem = self._way(plan.frame), None
        if ROBOT_FRAME.search(plan.frame):
            self.problem = (
                f"{self.name} is in the frame '{plan.frame}', which moves with the robot. Name a "
                "plan in a fixed frame, such as map or odom."
            )
            return None
        if way is None or any(_names(link)[0] not in signals for part in way for link in part):
            self.problem = (
                f"{self.name} is in the frame '{plan.frame}' and the pose in '{self._frame}', but "
                "no transform joins them. Publish or record /tf and /tf_static, or give a pose "
                "in the path's frame."
            )
            return None
        shift, turn = np.zeros(len(rows), complex), np.zeros(len(rows))
        for link in way[0]:
            x, y, yaw = (signals[name][rows] for name in _names(link))
            shift, turn = x + 1j * y + np.exp(1j * yaw) * shift, turn + yaw
        for link in way[1][::-1]:
            x, y, yaw = (signals[name][rows] for name in _names(link))
            shift, turn = np.exp(-1j * yaw) * (shift - x - 1j * y), turn - yaw
        return shift, turn


def _miss(table: Array) -> float:
    """The typical residual of the last row by the others, fitted to the better half of them."""
    errors, commands, kept = table[:-1].T, table[-1], np.ones(table.shape[1], bool)
    for _ in range(2):
        left = np.abs(commands - errors @ np.linalg.lstsq(errors[kept], commands[kept], None)[0])
        kept = left <= np.median(left)
    return float(np.median(left) + PRINTED * np.abs(commands).mean())
