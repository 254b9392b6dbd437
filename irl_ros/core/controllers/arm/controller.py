"""An arm's law is no linear policy, so it is fitted to the kept rows, with its URDF."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.config.arm import urdf_topic
from irl_ros.config.urdf import parse_urdf
from irl_ros.core.controllers.arm.conclusion import concluded
from irl_ros.core.controllers.arm.motion import Motion
from irl_ros.core.controllers.arm.plant import fit_plant
from irl_ros.core.controllers.arm.prior import Prior
from irl_ros.core.controllers.arm.running import RunningLaw
from irl_ros.core.controllers.arm.stretches import FEWEST, MARGIN, Stretch, stretches
from irl_ros.core.controllers.linear.controller import LinearController
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.structure.reservoir import PIECE, Reservoir
from irl_ros.core.thresholds import GROSS
from irl_ros.errors import InputError
from irl_ros.model.mechanism import Mechanism


@dataclass(frozen=True)
class Arm(LinearController):
    def __post_init__(self) -> None:
        if topic := urdf_topic(self.problem.config):
            raise InputError(
                f"dynamics.urdf is no file, and only a bag or the node has a topic {topic}. Give "
                "the URDF's file."
            )

    @property
    def is_summed(self) -> bool:
        return False

    @cached_property
    def prior(self) -> Prior:
        """Made at the first fit, so that a saved result opens without Pinocchio."""
        dynamics = self.problem.config.dynamics
        return Prior.of(Mechanism(parse_urdf(dynamics.urdf), dynamics.joints or ()))

    def own_estimate(self, linear: Estimate, reservoir: Reservoir, search: bool) -> Estimate | None:
        if not (records := reservoir.records()):
            return None
        # The newest sampling rate counts, once it has lasted.
        record = max(reversed(records), key=lambda own: min(len(own), PIECE // 2))
        if record.valid.sum() < FEWEST:
            return None
        config, found = self.problem.config, list[Stretch]()
        motion = Motion.of(record, bool(config.reference_rates))
        if fault := self._misread(motion):
            estimate = replace(linear, status=Status.INCONSISTENT, reason=fault.text)
            return estimate.with_findings((fault,))
        delay = (config.control.delay or 0) + (config.control.lag or 0)
        delay -= motion.step / 2 * (not config.control.hold)
        with suppress(*UNSOLVABLE):
            if plant := fit_plant(self.prior, motion, delay):
                found = stretches(plant, motion)
        if not found:
            return None
        estimates = [concluded(linear, config, stretch) for stretch in found]
        newest = found[-1].motion.rows[0]
        axes = tuple({**axis, "status": estimates[-1].status} for axis in linear.axes)
        return replace(
            estimates[-1],
            axes=axes,
            watched=RunningLaw.of(found[-1].fit, record[newest:], bool(config.reference_rates)),
            changes=tuple(float(motion.time[own.motion.rows[0] - MARGIN]) for own in found[1:]),
            segments=tuple(_segments(found, estimates, motion, reservoir.logs)),
        )

    def describe(self) -> Mapping[str, Any]:
        return {**super().describe(), "arm": True}

    def _misread(self, motion: Motion) -> Finding | None:
        """Return a finding if a velocity is not the rate of its position."""
        span, seen = np.flatnonzero(motion.joined), motion.seen
        starts = np.arange(0, len(span), 16)
        moved = np.add.reduceat(seen.position[span + 1] - seen.position[span], starts)
        summed = np.add.reduceat(seen.velocity[span] * motion.steps[span, None], starts)
        # Noise is not shared with the next stretch, and motion is.
        power, gap = (np.sum(own[1:] * own[:-1], axis=0) for own in (moved, moved - summed))
        is_clear = gap > np.sum((moved - summed) ** 2, axis=0) / 2
        for joint in np.flatnonzero(is_clear & (gap > GROSS**2 * power)):
            position, velocity = self.problem.config.signals.state[joint :: len(power)]
            return Finding(
                Code.STATE_ORDER,
                f"{velocity} is not the rate of {position}. In signals.state, list all the "
                "positions and then the velocities, in radians or metres and seconds.",
            )
        return None


def _segments(
    found: Sequence[Stretch], estimates: Sequence[Estimate], whole: Motion, logs: int
) -> Iterator[dict[str, Any]]:
    """Yield a result's ``segments``. ``logs`` is the number of the newest row's log."""
    restarts = np.flatnonzero(np.diff(whole.time) < 0) + 1
    for index, (stretch, estimate) in enumerate(zip(found, estimates, strict=True)):
        rows, judged = stretch.motion.rows[[0, -1]], estimate.judged()
        rows += (-MARGIN * (index > 0), (MARGIN + 1) * (index < len(found) - 1))
        first, last = (logs - int(np.sum(restarts > row)) for row in rows)
        yield {
            "log": first,
            "start": float(whole.time[rows[0]]),
            "last_log": last,
            "end": float(whole.time[rows[1]]),
            "changed": "policy" if index else None,
            "status": str(judged.status),
            **{key: getattr(judged, key) for key in ("trusted", "w_q", "w_q_std", "w_r", "w_u")},
        }
