"""A fitted law, to be held against samples that came after its fit."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.controllers.arm.law_fit import LawFit, Shift
from irl_ros.core.controllers.arm.laws import PdGravity
from irl_ros.core.controllers.arm.motion import Motion
from irl_ros.core.preprocess.record import Record


@dataclass(frozen=True)
class RunningLaw:
    """A ``Watched`` policy. It keeps none of the fit's large arrays."""

    law: PdGravity
    theta: Array
    shift: Shift
    has_derived_goal: bool
    record: Record
    gain: Array
    context = 0

    @staticmethod
    def of(fit: LawFit, record: Record, has_derived_goal: bool) -> "RunningLaw":
        gain = np.hstack([np.diag(own) for own in fit.gains[0].reshape(2, -1)])
        if fit.response.inertia is not None:
            gain = fit.response.inertia.mean(axis=0) @ gain
        return RunningLaw(fit.law, fit.theta, fit.shift, has_derived_goal, record, gain)

    @property
    def step(self) -> float:
        return self.record.step

    @property
    def period(self) -> float:
        return self.record.clock.period(self.record.fresh)

    def left(self, record: Record) -> tuple[Array, Mask]:
        if not record.valid.any():
            return record.control, record.usable
        motion = Motion.of(record, self.has_derived_goal)
        residual = motion.command - self.law.command(self.theta, motion.seen.shifted(*self.shift))
        return residual.T, np.all(self.law.answers(motion), axis=1)
