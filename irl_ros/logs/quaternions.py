"""Roll, pitch and yaw for a table's quaternion columns, as a message's quaternion has them.

Four columns whose names differ only in a last x, y, z and w are one. ``imu.orientation.x`` gives
``imu.orientation.yaw``, and ``qx`` gives ``q/yaw``.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.core.thresholds import ROUGH
from irl_ros.logs.recording import Batch, Recording, Wanted, plain_name
from irl_ros.model.body import ANGLES, euler_angles
from irl_ros.signals.streams import UNUSABLE, Messages

# Each angle's name, with its place among the three and with the columns x, y, z and w.
Angles = Mapping[str, tuple[int, tuple[str, ...]]]


@dataclass(frozen=True)
class WithAngles:
    recording: Recording

    def names(self) -> Sequence[str]:
        names = self.recording.names()
        return [*names, *_offered(names)]

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        angles: Angles = {}
        read = wanted
        if wanted and any(plain_name(name).endswith(ANGLES) for name in wanted):
            offered = {plain_name(k): own for k, own in _offered(self.recording.names()).items()}
            angles = {k: offered[plain_name(k)] for k in wanted if plain_name(k) in offered}
            read = {part: wanted[name] for name, (_, parts) in angles.items() for part in parts}
            read |= {name: use for name, use in wanted.items() if name not in angles}
        judged: set[str] = set()
        for batch in self.recording.read(read):
            for messages in batch.messages if wanted is None else ():
                angles = {**angles, **_of_unit_length(messages, judged)}
            if angles:
                messages_ = [_with_angles(each, angles, wanted) for each in batch.messages]
                batch = replace(batch, messages=messages_)
            yield batch


def _offered(names: Sequence[str]) -> Angles:
    """Return the angles of each such four, but for those that the table has itself."""
    known, angles = {name.casefold(): name for name in names}, {}
    for stem in (name[:-1] for name in names if name[1:].endswith(("w", "W"))):
        parts = [known.get(stem.casefold() + axis) for axis in "xyzw"]
        start = stem if re.search(r"[\W_]$", stem) else f"{stem}/"
        for axis, name in enumerate(start + angle for angle in ANGLES) if all(parts) else ():
            if name.casefold() not in known:
                angles[name] = axis, tuple(filter(None, parts))
    return angles


def _of_unit_length(messages: Messages, judged: set[str]) -> Angles:
    """Return the angles for a listing, which shows none for such columns as vx, vy, vz and vw."""
    found = {}
    for name, (axis, parts) in _offered(messages.names).items():
        lengths = np.linalg.norm(messages.values[:, list(map(messages.names.index, parts))], axis=1)
        if name not in judged and len(lengths := lengths[np.isfinite(lengths) & (lengths > 0)]):
            judged.add(name)
            if np.median(np.abs(lengths - 1)) < ROUGH / 2:
                found[name] = axis, parts
    return found


def _with_angles(messages: Messages, angles: Angles, wanted: Wanted | None) -> Messages:
    columns = dict(zip(messages.names, messages.values.T, strict=True))
    for name, (axis, parts) in angles.items():
        if columns.keys() >= {*parts}:
            quaternion = np.array([columns[part] for part in parts])
            angle = np.nan_to_num(euler_angles(quaternion)[axis], nan=UNUSABLE)
            columns[name] = np.where(np.isnan(quaternion).all(axis=0), np.nan, angle)
    names = tuple(name for name in columns if wanted is None or name in wanted) or messages.names
    return replace(messages, names=names, values=np.column_stack([columns[n] for n in names]))
