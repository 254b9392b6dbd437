"""Every weight of an estimate by name, for the tables, plots and files that list them."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate, Status
from irl_ros.report.equations import typeset
from irl_ros.report.names import signals

if TYPE_CHECKING:
    from irl_ros.sim import Truth

# Standard errors on each side of a 95 % interval.
INTERVAL = 1.96
# With these, whatever weights the cost has are not a result.
NO_ANSWER = (Status.WAITING, Status.UNINFORMATIVE, Status.INCONSISTENT)
# The matrix that each group of the cost's weights belongs to.
LETTERS = {"w_q": "Q", "w_n": "N", "w_r": "R"}
# In reward.control_features, u1 stands for the feedback μ1.
_INPUT = re.compile(r"\bu(?=\d+\b)")


@dataclass(frozen=True)
class Weight:
    """One number of an estimate. NaN marks what is unknown."""

    name: str  # its feature, or the unknown's name
    value: float
    std: float
    truth: float
    free: bool  # the data leave it free


@dataclass(frozen=True)
class Label:
    """What a weight of the cost is called."""

    matrix: str  # Q, N or R
    feature: str  # such as e1²
    name: str  # the user's names for the signals in its feature
    is_given: bool  # in reward.r

    def __str__(self) -> str:
        return f"{self.feature} ({self.name})" if self.name else self.feature


def weights(estimate: Estimate, truth: "Truth | None" = None) -> dict[str, list[Weight]]:
    """Return the weights, grouped by the key that they have in JSON."""
    inputs = range(1, len(estimate.w_r) + 1)
    further = estimate.features.get("w_n", ())
    names = {
        "w_q": estimate.features["w_q"],
        "w_r": [f"μ{k}^2" for k in inputs],
        "w_n": [_INPUT.sub("μ", text) for text in further],
        "w_v": estimate.features["w_v"],
        "w_u": [f"{feature} in μ{k}" for feature in estimate.features["w_u"] for k in inputs],
    }
    free = {("w_q", name) for name in estimate.free}
    free |= {("w_n", _INPUT.sub("μ", text)) for text in estimate.free}
    free |= {("w_r", f"μ{k}^2") for k in inputs if f"r{k}" in estimate.free}
    groups = {}
    for key, labels in names.items():
        values = getattr(estimate, key)
        true = getattr(truth, key, np.full(values.shape, np.nan))
        columns = (
            array.ravel().tolist() for array in (values, getattr(estimate, f"{key}_std"), true)
        )
        groups[key] = [
            Weight(name, value, std, real, (key, name) in free)
            for name, value, std, real in zip(labels, *columns, strict=True)
        ]
    known = truth.theta if truth else {}
    groups["theta"] = [
        Weight(name, value, estimate.theta_std[name], known.get(name, math.nan), False)
        for name, value in estimate.theta.items()
    ]
    return groups


def cost_weights(
    estimate: Estimate, config: Config, truth: "Truth | None" = None
) -> list[tuple[Label, Weight]]:
    """Return the weights of Q, N and R, each with its label."""
    groups, found = weights(estimate, truth), []
    names = {each.symbol: each.name for letter in "eμ" for each in signals(config, letter)}
    for key, letter in LETTERS.items():
        for index, weight in enumerate(groups[key]):
            own = dict.fromkeys(filter(None, map(names.get, re.findall(r"\w+", weight.name))))
            is_given = key == "w_r" and index < len(config.known_r)
            label = Label(letter, typeset(weight.name), ", ".join(own), is_given)
            found.append((label, weight))
    return found
