"""A PX4 ULog. A signal is its topic and field, as in ``vehicle_attitude/q/yaw``."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import redirect_stdout
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyulog import ULog

from irl_ros.arrays import Array
from irl_ros.core.findings import Code
from irl_ros.logs.combine import combine
from irl_ros.logs.limits import MAX_LOADED, check_unpacked
from irl_ros.logs.recording import Batch, Log, Wanted, find_name
from irl_ros.model.body import ANGLES, euler_angles
from irl_ros.signals.align import FULL_RATE, HELD
from irl_ros.signals.shape import PX4_QUATERNION, PX4_TIMES
from irl_ros.signals.streams import UNUSABLE, Messages, typical_step

# Messages in a batch.
BATCH = 20_000
# The bits of SDLOG_PROFILE that log the control loops in full: system identification, high rate.
FULL_RATE_BITS = 0b11000
# Seconds. Without them the logger keeps a loop's topics once in 20 ms, or more seldom.
THINNED_PERIOD = 0.015


def open_log(log: Log) -> "Flight":
    size = log.path.stat().st_size
    check_unpacked(log, size, size, MAX_LOADED)
    return Flight(log)


class Flight:
    def __init__(self, log: Log) -> None:
        self._log, self._thins = log, False

    @cached_property
    def _everything(self) -> dict[str, Any]:
        return self._load(None)

    def names(self) -> Sequence[str]:
        return _names(self._everything)

    def read(self, wanted: Wanted | None) -> Iterator[Batch]:
        log = self._log
        topics = self._load({re.split(r"[./]", n.lstrip("/"))[0] for n in wanted}) if wanted else {}
        if not wanted or not {name.lstrip("/") for name in wanted} <= set(_names(topics)):
            topics = self._everything
        names = _names(topics)
        chosen = {name: name for name in names}
        if wanted is not None:
            chosen = {
                n: names[find_name(n.lstrip("/"), names, log, by)] for n, by in wanted.items()
            }
        groups: dict[str, dict[str, str]] = {}
        for name, own in chosen.items():
            topic, field = own.split("/", 1)
            groups.setdefault(topic, {})[name] = field
        sources = [partial(_batches, t, topics[t], fields) for t, fields in groups.items()]
        if wanted is not None:
            for topic, fields in groups.items() if self._thins else ():
                period = typical_step(topics[topic]["timestamp"] / 1e6)
                if period > THINNED_PERIOD and any(wanted[n].parameter not in HELD for n in fields):
                    text = f"PX4's logger kept {topic} at only {1 / period:.3g} Hz. {FULL_RATE}"
                    log.remark(f"thinned {topic}", text, Code.THINNED_SIGNAL)
            yield from combine(sources, log, log.remark)
            return
        for index, source in enumerate(sources):
            yield from (Batch(batch.messages, (index + 1) / len(sources)) for batch in source())

    def _load(self, topics: Collection[str] | None) -> dict[str, Any]:
        """Each topic's fields. A second instance, such as another IMU's, is ``topic.1``."""
        with self._log.path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints faults
            flight = ULog(file, None if topics is None else list(topics))
        profile = flight.initial_parameters.get("SDLOG_PROFILE", FULL_RATE_BITS)
        self._thins = not int(profile) & FULL_RATE_BITS
        if flight.file_corruption:
            self._log.remark(
                "corrupt", "Parts of the file are damaged, and are left out.", Code.DAMAGED_FILE
            )
        if lost := sum(dropout.duration for dropout in flight.dropouts):
            text = f"The logger fell behind, and {lost:,} ms of messages are missing."
            self._log.remark("dropouts", text, Code.SAMPLES_LEFT_OUT)
        found: dict[str, Any] = {}
        for each in flight.data_list:
            found.setdefault(f"{each.name}.{each.multi_id}".removesuffix(".0"), each.data)
        return {topic: data for topic, data in sorted(found.items()) if "timestamp" in data}


def _names(topics: dict[str, Any]) -> list[str]:
    names = []
    for topic, data in topics.items():
        fields = [field for field in data if field not in PX4_TIMES and "_padding" not in field]
        arrays = (field[:-3] for field in data if field.endswith("[3]"))
        bases = [q for q in arrays if PX4_QUATERNION.fullmatch(q) and f"{q}[4]" not in data]
        names += [
            f"{topic}/{each}" for each in fields + [f"{q}/{a}" for q in bases for a in ANGLES]
        ]
    return names


def _values(data: dict[str, Any], field: str) -> Array:
    if field in data:
        with np.errstate(invalid="ignore"):  # unset memory may hold a signalling NaN
            return np.asarray(data[field], dtype=float)
    base, angle = field.rsplit("/", 1)
    parts = np.array([_values(data, f"{base}[{index}]") for index in (1, 2, 3, 0)])
    return euler_angles(parts)[ANGLES.index(angle)]


def _batches(topic: str, data: dict[str, Any], fields: dict[str, str]) -> Iterator[Batch]:
    """A controller copies timestamp_sample from the state that it answers, as with a ROS stamp."""
    received = data["timestamp"] / 1e6
    stamps = data["timestamp_sample"] / 1e6 if "timestamp_sample" in data else 0 * received
    values = np.column_stack([_values(data, field) for field in fields.values()])
    values[np.isnan(values)] = UNUSABLE
    rows = np.argsort(received, kind="stable")
    if received.any():  # a time of zero marks a message that was never filled in
        rows = rows[received[rows] > 0]
    messages = Messages(topic, tuple(fields), received, stamps, values)[rows]
    for start in range(0, len(rows), BATCH):
        yield Batch([messages[start : start + BATCH]], min(1.0, (start + BATCH) / len(rows)))
