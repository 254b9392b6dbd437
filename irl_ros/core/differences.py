"""Whether two learned loops differ in their policy, or in their plant.

The cost cannot tell: a payload moves Q while the gain stays. So each gain and each unknown of the
dynamics is compared by itself. It has changed if it is off by more than chance allows for so many
numbers (Bonferroni), plus a tolerance for the little that standard errors leave out.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.thresholds import NOTABLE, ROUGH, SAME, beyond_chance
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Numbers:
    """What is compared of one loop. NaN marks what is unknown."""

    w_u: Array
    w_u_std: Array
    theta: Array
    theta_std: Array
    spread: Array  # (n,): how large each error has been, or zero
    step: float  # seconds between rows
    # Seconds, each with its standard error: "delay" for the plant, and "filters" for the policy.
    times: Mapping[str, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Difference:
    name: str
    first: float
    second: float
    std: float  # of their difference
    least: float  # the smallest difference that counts

    @property
    def excess(self) -> float:
        """Above 1, it has changed."""
        return abs(self.second - self.first) / self.least


def loop_times(loop: Mapping[str, Any] | None, step: float) -> dict[str, tuple[float, float]]:
    """Return the sums of the times in a result's ``loop``, whose parts trade with each other."""
    if not loop:
        return {}
    late = loop["delay"] + loop["lag"] + loop.get("rows_late", 0) * step
    filters = loop["filter"] + loop.get("command_filter", {}).get("delay", 0)
    # A delay with no standard error is one that the data neither show nor exclude.
    std = np.hypot(loop["delay_std"], loop["lag_std"] if loop["lag"] else 0)
    return {
        "delay": (late, float(std)),
        "filters": (filters, float(np.nan_to_num(loop["filter_std"]))),
    }


def policy_differences(problem: Problem, first: Numbers, second: Numbers) -> list[Difference]:
    inputs = range(1, problem.config.inputs + 1)
    names = [f"gain on {text} in μ{k}" for text in problem.policy.texts for k in inputs]
    errors, commands = _sizes(problem, first, second)
    point = np.append(errors, commands[: len(problem.previous)])[:, None]
    features = np.abs(problem.policy.values(point))
    peers = np.nan_to_num(np.abs(first.w_u) * features).max(axis=0) / _or_infinite(features)
    values, stds = ([getattr(each, key).ravel() for each in (first, second)] for key in _GAINS)
    return [*_compared(names, values, stds, peers.ravel(), SAME), *_time("filters", first, second)]


def plant_differences(problem: Problem, first: Numbers, second: Numbers) -> list[Difference]:
    dynamics, point = problem.dynamics, np.concatenate(_sizes(problem, first, second))
    terms = np.abs(dynamics.term_jacobian(point)) @ point
    rates = np.max(np.abs(dynamics.coefficients(np.nan_to_num(first.theta))) * terms, axis=1)
    shares = (np.abs(dynamics.loading) @ terms / _or_infinite(rates)).max(axis=1, initial=0)
    # A load only moves an offset, and an unknown with no error was settled by an element.
    is_fitted = ~dynamics.is_offset & (first.theta_std > 0) & (second.theta_std > 0)
    values = [np.where(is_fitted, each.theta, np.nan) for each in (first, second)]
    stds, peers = [first.theta_std, second.theta_std], 1 / _or_infinite(shares)
    found = _compared(list(dynamics.unknowns), values, stds, peers, NOTABLE)
    return [*found, *_time("delay", first, second)]


def has_changed(differences: list[Difference]) -> bool | None:
    """Return None if nothing has changed, but not even a doubling would have shown."""
    if any(each.excess > 1 for each in differences):
        return True
    return False if resolution(differences) < 1 else None


def resolution(differences: list[Difference]) -> float:
    """Return the share by which the best known of the numbers would have had to change."""
    return min((each.least / abs(each.first) for each in differences if each.first), default=np.inf)


_GAINS = "w_u", "w_u_std"


def _sizes(problem: Problem, first: Numbers, second: Numbers) -> tuple[Array, Array]:
    """Return how large each error and each feedback has been."""
    errors = np.maximum(first.spread, second.spread)
    return errors, np.abs(problem.gain(np.nan_to_num(first.w_u))) @ errors


def _or_infinite(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, np.inf)


def _compared(
    names: list[str], values: list[Array], stds: list[Array], peers: Array, tolerance: float
) -> Iterator[Difference]:
    """``peers`` has the value at which each number's term would be the largest of its equation."""
    std, size = np.hypot(*stds), np.maximum(np.abs(values).max(axis=0), ROUGH * peers)
    least = np.sqrt(beyond_chance(1, max(len(names), 1))) * std + tolerance * size
    for name, *numbers in zip(names, *values, std, least, strict=True):
        if numbers[-1] > 0:
            yield Difference(name, *map(float, numbers))


def _time(name: str, first: Numbers, second: Numbers) -> Iterator[Difference]:
    """Within one row, the time depends on how the log was read."""
    if name in first.times and name in second.times:
        (a, a_std), (b, b_std) = first.times[name], second.times[name]
        std = float(np.hypot(a_std, b_std))
        least = np.sqrt(beyond_chance(1)) * std + np.fmax(first.step, second.step)
        if least > 0:
            yield Difference(f"{name} (s)", a, b, std, float(least))
