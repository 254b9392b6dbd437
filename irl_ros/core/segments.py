"""The stretches between changes. One that has closed keeps only its summary."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config.schema import Config, Design, Reward
from irl_ros.core.differences import Numbers, plant_differences, policy_differences
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Segment:
    status: str
    trusted: bool
    w_q: Array
    w_q_std: Array
    w_r: Array
    numbers: Numbers
    cost_form: str  # the parameters that its cost was solved under
    last_log: int  # how often time had jumped back before its end
    seam: tuple[float, ...] = ()  # if it ended with that log: its last time, and the next's first


def cost_form(config: Config) -> str:
    """Return what a cost depends on, and a checkpoint lets the user change between runs.

    Defaults are left out, so that a parameter of a later release changes no stored text.
    """
    usual = replace(config, reward=Reward(discrete=False), design=Design()).to_parameters()
    return repr(
        sorted(item for item in config.to_parameters().items() if item not in usual.items())
    )


def listed(
    problem: Problem, segments: Sequence[Segment], bounds: Sequence[float]
) -> Iterator[dict[str, Any]]:
    """Yield a result's ``segments``. ``bounds`` has the first time, each change's and the newest.

    The oldest may lack a summary, if they come from a checkpoint of an earlier release.
    """
    last = segments[-1]
    numbers = {k: v * np.nan for k, v in vars(last.numbers).items() if k != "times"}
    unknown = replace(_without_cost(last), numbers=Numbers(**numbers), last_log=0)
    before = None
    every = [*[unknown] * len(bounds), *segments][1 - len(bounds) :]
    for segment, start, end in zip(every, bounds, bounds[1:], strict=False):
        own = segment if segment.cost_form == last.cost_form else _without_cost(segment)
        yield {
            "log": before.last_log + bool(before.seam) if before else 0,
            "start": before.seam[1] if before and before.seam else float(start),
            "last_log": own.last_log,
            "end": own.seam[0] if own.seam else float(end),
            "changed": before and _what_changed(problem, before.numbers, own.numbers),
            **{key: getattr(own, key) for key in ("status", "trusted", "w_q", "w_q_std", "w_r")},
            "w_u": own.numbers.w_u,
        }
        before = own


def _without_cost(segment: Segment) -> Segment:
    blank: dict[str, Any] = {k: getattr(segment, k) * np.nan for k in ("w_q", "w_q_std", "w_r")}
    return replace(segment, status="uninformative", trusted=False, **blank)


def _what_changed(problem: Problem, before: Numbers, after: Numbers) -> str | None:
    """A change is proven already, so if neither side shows it alone, name the likelier."""
    policy, plant = (
        max((each.excess for each in differences(problem, before, after)), default=np.nan)
        for differences in (policy_differences, plant_differences)
    )
    if min(policy, plant) > 1 and not np.isnan(plant):
        return "both"
    if policy > 1 or policy > plant:
        return "policy"
    return "plant" if plant > 1 or plant > policy else None
