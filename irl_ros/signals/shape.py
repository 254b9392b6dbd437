"""What the parts of a message are. Those of rclpy and of rosbags serve alike."""

import array
import dataclasses
import re
from collections.abc import Hashable
from functools import cache
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.model.body import euler_angles

# Lists of names that label the entries of the arrays beside and below them.
LABEL_LISTS = ("name", "joint_names", "dof_names", "interface_names", "interface_groups", "names")
# Fields by which the entries of a list of messages are known.
LABELS = ("name", "child_frame_id")
# PX4 has no header, but microseconds: when the state was measured, and when the message was sent.
PX4_TIMES = ("timestamp_sample", "timestamp")
# PX4 calls its quaternions q, q_d or delta_q_reset, and stores them as w, x, y, z.
PX4_QUATERNION = re.compile(r"(.*[._])?q(_\w+)?")


def members(node: Any) -> tuple[str, ...]:
    """The fields of a message, without its constants."""
    declared = _declared(type(node))  # type: ignore[arg-type]
    return tuple(getattr(node, "__dict__", ())) if declared is None else declared


@cache
def _declared(kind: Any) -> tuple[str, ...] | None:
    if hasattr(kind, "get_fields_and_field_types"):
        return tuple(kind.get_fields_and_field_types())
    if not dataclasses.is_dataclass(kind):
        return None
    fields = dataclasses.fields(kind)
    return tuple(field.name for field in fields if field.default is dataclasses.MISSING)


def is_array(node: Any) -> bool:
    return isinstance(node, list | tuple | np.ndarray | array.array | bytes)


def is_number(node: Any) -> bool:
    """rclpy gives a ``byte`` field as bytes of length one."""
    return isinstance(node, Real | np.bool_) or (isinstance(node, bytes) and len(node) == 1)


def is_quaternion(node: Any) -> bool:
    return sorted(members(node)) == ["w", "x", "y", "z"]


def is_path(node: Any) -> bool:
    """A PoseArray has the same fields, but its poses have no header."""
    return sorted(members(node)) == ["header", "poses"] and all(
        hasattr(each, "pose") for each in node.poses[:1]
    )


def is_px4(node: Any) -> bool:
    return _is_px4(type(node))  # type: ignore[arg-type]


@cache
def _is_px4(kind: Any) -> bool:
    """A type of px4_msgs, or a copy of one in another package."""
    own, package = _declared(kind) or (), getattr(kind, "__msgtype__", kind.__module__)
    return "timestamp" in own and ("timestamp_sample" in own or package.startswith("px4_msgs"))


def is_px4_quaternion(node: Any, member: str) -> bool:
    """Other packages put w first or last, so their arrays are never taken for quaternions."""
    value: Any = is_px4(node) and getattr(node, member, None)
    return is_array(value) and len(value) == 4 and bool(PX4_QUATERNION.fullmatch(member))


def label_list(node: Any) -> str | None:
    """The member that lists the names of a message's joints, if it has one."""
    own = members(node)
    return next((m for m in LABEL_LISTS if m in own and is_array(getattr(node, m))), None)


def label_field(node: Any) -> str | None:
    """The field that names each entry, if the node is a list of named messages."""
    if not isinstance(node, list | tuple) or not node:
        return None
    return next((m for m in LABELS if isinstance(getattr(node[0], m, None), str)), None)


def stamp_of(node: Any) -> Any:
    """A message's own stamp, or None."""
    stamp = getattr(getattr(node, "header", node), "stamp", None)
    if stamp is None and is_px4(node):
        seconds, micros = divmod(getattr(node, "timestamp_sample", 0) or node.timestamp, 10**6)
        return SimpleNamespace(sec=seconds, nanosec=1000 * micros)
    return stamp if hasattr(stamp, "nanosec") else None


def layout(message: Any) -> Hashable:
    """The joints or frames in a message, and its arrays that are filled. Empty if it names none."""
    names: list[str] = []
    filled = []
    for member in members(message):
        node = getattr(message, member)
        if is_array(node) and len(node):
            filled.append(member)
            if member in LABEL_LISTS:
                names += node
            elif field := label_field(node):
                names += (getattr(entry, field) for entry in node)
    return (frozenset(names), tuple(filled)) if names else ()


def angles_of(q: Any) -> Array:
    """Roll, pitch and yaw of a quaternion. An array is w, x, y, z."""
    w, x, y, z = q if is_array(q) else (q.w, q.x, q.y, q.z)
    return euler_angles(np.array([x, y, z, w], float))
