"""Tests the newest samples against a trusted policy, since the next solve may be long in coming.

The statistic is the peak of the policy's residual, after a median that takes out single rows and a
mean that takes out noise. It is compared with its own peak on the samples that earned the trust.
One brief fault among those would blunt that test for good, so a longer median is tested likewise.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.estimate import Estimate
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.blocks import BlockCutter
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.track import Track
from irl_ros.core.preprocess.validation import Validator
from irl_ros.core.samples import Samples
from irl_ros.core.thresholds import NOTABLE, ROWS_EACH
from irl_ros.core.watched import Watched

# The samples that are tested: these seconds, or these rows if they are more.
SECONDS, ROWS = 2.0, 100
# Seconds of samples between two tests.
PERIOD = 0.2
# Commands in the median. The mean is over as many, or over these seconds if they are more.
MEDIAN, SMOOTHING = 5, 0.1
# The longer median is over this many times the rows of that mean.
LASTING = 6
# Noise does not pass this many times its peak so far, even in a far longer run.
MARGIN = 3


@dataclass(frozen=True)
class _Loop:
    """The policy of a learned loop, as one that is ``Watched``."""

    model: ClosedLoop
    record: Record
    step: float
    period: float
    context: int
    gain: Array

    @staticmethod
    def of(model: ClosedLoop | None) -> "_Loop | None":
        if not (model and model.record):
            return None
        context, gain = (
            sum(model.structure.context(model.step, True)),
            model.problem.gain(model.w_u),
        )
        return _Loop(model, model.record, model.step, model.period, context, gain)

    def left(self, record: Record) -> tuple[Array, Mask]:
        fit = self.model.residuals(record)
        return fit.residual[record.states :], fit.weights[-1] != 0


class PolicyMonitor:
    """Its doubt holds until a change is found, a solve explains the rows, or later moves pass."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self._validator = policy, Validator(policy)
        self._track = Track.empty(policy.problem.rows)
        self._untested = 0  # rows
        self._model: Watched | None = None
        self._changes: tuple[float, ...] = ()
        self._usual = np.zeros(0)  # (2m,): the peaks of both statistics under that model
        self._failed: Record | None = None
        self._size = np.zeros(0)  # (2m,): of the feedback in those rows

    @property
    def has_doubt(self) -> bool:
        return self._failed is not None

    @np.errstate(all="ignore")
    def add(self, samples: Samples) -> None:
        """Take new samples. The learner need not have had them yet."""
        track, step, context = self._validator.accept(samples), 1.0, 0
        if model := self._model:
            step, context = model.step, model.context
        rows = max(round(SECONDS / step), ROWS) + context + len(track)
        self._track = self._track.followed_by(track)[-rows:]
        self._untested += len(track)
        if self._untested * step >= PERIOD:
            self._test()

    def follow(self, estimate: Estimate) -> None:
        """Take the result of a solve."""
        if estimate.changes != self._changes:
            self._track, self._changes = self._track[:0], estimate.changes
            self._model = self._failed = None
        self._test()  # lest rows that fail become the measure of what is usual
        is_relied_on = estimate.trusted or any(axis["trusted"] for axis in estimate.axes)
        self._model = (estimate.watched or _Loop.of(estimate.model)) if is_relied_on else None
        if self._model and self._failed and not self._fails(self._failed)[0].any():
            self._failed = None
        if self._model and not self._failed:
            self._usual = _smoothed(self._model, self._model.record)[0].max(axis=1)

    def applied(self, estimate: Estimate) -> Estimate:
        """Return the estimate, with the doubt if there is one."""
        if not (self._failed and self._model):
            return estimate
        text = (
            f"The commands up to t = {self._failed.time[-1]:.2f} s do not follow the learned "
            "policy, so the controller may have been retuned. Keep the robot moving."
        )
        findings = (Finding(Code.STALE_POLICY, text), *estimate.findings)
        verdicts = {**estimate.verdicts, "policy": "rejected"}
        return replace(estimate.with_findings(findings), verdicts=verdicts).judged()

    @np.errstate(all="ignore")
    def _test(self) -> None:
        untested, self._untested = self._untested, 0
        if not (self._model and untested) or len(self._track) < ROWS_EACH * MEDIAN:
            return
        cutter = BlockCutter(self._policy, len(self._track), screens=True)
        cutter.track = self._track
        with suppress(*UNSOLVABLE):
            if block := cutter.unfinished():
                fails, size = self._fails(block.record)
                if fails.any() and (not self._failed or np.any(size * fails > self._size)):
                    self._failed, self._size = block.record, size * fails
                # At rest any gain fits, so only a move of a like size can clear the doubt.
                elif not fails.any() and self._failed and np.all(2 * size >= self._size):
                    self._failed = None

    def _fails(self, record: Record) -> tuple[Mask, Array]:
        """Return (2m,) each: whether a command fails, and the size of its feedback."""
        assert self._model
        left, size = _smoothed(self._model, record)
        fails = left > np.maximum(MARGIN * self._usual[:, None], NOTABLE * size)
        return np.asarray(fails.any(axis=1)), size.max(axis=1)


@np.errstate(all="ignore")
def _smoothed(model: Watched, record: Record) -> tuple[Array, Array]:
    """Return (2m, N) each: the size of the residual, and the summed sizes of the gain's terms.

    The last m rows have the longer median of the first m.
    """
    (left, counts), n = model.left(record), record.states
    rows, width = np.flatnonzero(counts), max(MEDIAN, round(SMOOTHING / model.period))
    if len(rows) < MEDIAN + width:
        return np.zeros((2 * len(record.control), 1)), np.zeros((2 * len(record.control), 1))
    left = left[:, rows]
    both = np.vstack([record.error[:, rows], left - np.median(left, axis=1, keepdims=True)])
    totals = np.cumsum(np.median(sliding_window_view(both, MEDIAN, axis=1), axis=2), axis=1)
    sizes = np.nan_to_num(np.abs(totals[:, width:] - totals[:, :-width]) / width)
    terms = np.abs(np.nan_to_num(model.gain)) @ sizes[:n]
    return _with_medians(sizes[n:], LASTING * width), _with_medians(terms, LASTING * width)


def _with_medians(values: Array, width: int) -> Array:
    """Stack below the values the median of each whole stretch of that width, from the end."""
    medians, first = np.zeros(values.shape), values.shape[1] % width
    if first < values.shape[1]:
        stretches = values[:, first:].reshape(len(values), -1, width)
        medians[:, first:] = np.repeat(np.median(stretches, axis=2), width, axis=1)
    return np.vstack([values, medians])
