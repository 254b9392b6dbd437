"""An estimate as topics."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool, Float64, Float64MultiArray, MultiArrayDimension, String

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate

WEIGHTS = ("w_q", "w_r", "w_v", "w_u", "theta", "w_n")
ARRAYS = (*WEIGHTS, *(f"{name}_std" for name in WEIGHTS), "replay")
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# NaN would stop rqt_plot's scaling. An unknown weight or replay is sent as 0, and an unknown
# standard error as ROS marks an unknown covariance, since 0 would claim certainty.
UNKNOWN_STD = -1.0
# Characters of a weight's name. DDS allows a whole topic about 250.
LONGEST_NAME = 100


class Results:
    """The node's private result topics."""

    def __init__(self, node: Any, config: Config, blank: Estimate) -> None:
        self._weights = [
            node.create_publisher(Float64, f"~/weights/{name}", LATCHED)
            for name in weight_names(config, blank)
        ]
        self._arrays = {
            name: node.create_publisher(Float64MultiArray, f"~/{name}", LATCHED) for name in ARRAYS
        }
        self._status = node.create_publisher(String, "~/status", LATCHED)
        self._trusted = node.create_publisher(Bool, "~/trusted", LATCHED)
        self._estimate: Estimate | None = None
        self._messages: dict[str, Float64MultiArray] = {}

    def publish(self, estimate: Estimate) -> None:
        if estimate is not self._estimate:
            self._estimate = estimate
            self._messages = {name: to_message(estimate, name) for name in ARRAYS}
        # Trust is taken back before the weights change, and given after they have.
        if not estimate.trusted:
            self._trusted.publish(Bool(data=False))
        for name, publisher in self._arrays.items():
            publisher.publish(self._messages[name])
        cost = (*self._messages["w_q"].data, *self._messages["w_r"].data)
        for publisher, value in zip(self._weights, cost, strict=True):
            publisher.publish(Float64(data=value))
        self._status.publish(String(data=estimate.status.value))
        if estimate.trusted:
            self._trusted.publish(Bool(data=True))


def hear_results(node: Any, hear: Callable[[str], None]) -> None:
    """Pass on each result of the learner in this node's namespace, as JSON."""
    node.create_subscription(String, "irl/result", lambda message: hear(message.data), LATCHED)


def weight_names(config: Config, estimate: Estimate) -> list[str]:
    """Name each weight of Q and then of R after its signals, in what a topic's name may hold."""
    states = {f"e{number}": name for number, name in enumerate(config.signals.state, 1)}
    features = (re.sub(r"^(e\d+)\^2$", r"\1", text) for text in estimate.features["w_q"])
    texts = ["q " + re.sub(r"\w+", lambda word: states.get(word[0], word[0]), f) for f in features]
    names: list[str] = []
    for number, text in enumerate(texts + [f"r {name}" for name in config.signals.control], 1):
        name = "_".join(re.findall("[A-Za-z0-9]+", text.replace("*", " x ")))[:LONGEST_NAME]
        while name in names:
            name = f"{name.rstrip('_')}_{number}"
        names.append(name)
    return names


def to_message(estimate: Estimate, name: str) -> Float64MultiArray:
    """Return one of ``ARRAYS``, row by row. Each axis is labelled with its entries' names."""
    values = getattr(estimate, name)
    values = np.array(list(values.values()) if isinstance(values, Mapping) else values, float)
    unknown = UNKNOWN_STD if name.endswith("_std") else 0.0
    message = Float64MultiArray(
        data=np.where(np.isfinite(values), values, unknown).ravel().tolist()
    )
    stride = values.size
    for entries in _axes(estimate, name.removesuffix("_std")):
        label, size = "; ".join(entries), len(entries)
        message.layout.dim.append(MultiArrayDimension(label=label, size=size, stride=stride))
        stride //= max(size, 1)
    return message


def _axes(estimate: Estimate, weights: str) -> list[tuple[str, ...]]:
    inputs = tuple(f"u{index}" for index in range(1, len(estimate.w_r) + 1))
    if weights == "theta":
        return [tuple(estimate.theta)]
    if weights == "replay":
        return [tuple(f"x{index}" for index in range(1, len(estimate.replay) + 1))]
    if weights == "w_r":
        return [inputs]
    features = estimate.features[weights]
    return [features, inputs] if weights == "w_u" else [features]
