"""A limit on the controller's integrator, such as a PID's anti-windup clamp.

A clamp is shown by simulating I ← clip(I + e·dt, low, high), which must fit the command far better
than the plain sum. The integral term is then what the other gains leave of the command. Rows at
which it is at a limit are left out of the policy's equation, and the sum starts anew after them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.elements.element import Element, Errors, Evidence, Signals, Site, stored
from irl_ros.core.findings import Code, Finding, label
from irl_ros.core.numerics import TINY, dilated, least_squares, smoothed, within_groups
from irl_ros.core.preprocess.record import Record
from irl_ros.core.thresholds import GROSS, NEGLIGIBLE, NOTABLE, ROWS_EACH, SIGNIFICANT
from irl_ros.model.derived import running_integral
from irl_ros.model.problem import Problem

# The clamp is simulated in steps of this angle of the loop's own motion, and in at most so many.
STRIDE, MOST_STEPS = 0.4, 1500
# The sizes that are tried for each limit, and how often that grid is laid around the best pair.
GRID, ZOOMS = 12, 3


@dataclass(frozen=True)
class Clamp(Element):
    name = "clamp"  # which sorts ahead of the integrator, whose runs end at these rows
    site = Site.MEMORY
    is_linear = False

    index: int = stored("input")
    source: int = stored("error")  # that is summed
    gains: tuple[float, ...] = stored("gains")  # of the state and the goal, beside that sum
    low: float = stored("min")  # of the integral term, in the command's unit
    high: float = stored("max")
    margin: float = stored("margin")  # within which the term may be at a limit
    smoothing: int = stored("smoothing")  # the half-width, in rows, that takes the noise off it

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        present, record = {own.index: own for own in evidence.present(cls)}, evidence.record
        integrals = evidence.policy.problem.derived.integrals
        for index in np.flatnonzero(evidence.misfit[record.states :] > NEGLIGIBLE).tolist():
            old = present.get(index)
            kept = record.on_policy if old else evidence.signals.on_policy
            signals = replace(evidence.signals, on_policy=kept)
            for row, source in integrals.items():
                own = cls.shown(signals, index, source, row, evidence.bandwidth)
                # A filter or a shift that was found meanwhile gives a sharper term.
                if own and (not old or own.margin < old.margin / 2):
                    present[index] = own
        return iter(present.values())

    @classmethod
    def shown(
        cls, signals: Signals, index: int, source: int, row: int | None, bandwidth: float
    ) -> "Clamp | None":
        """Return the clamp on one command's sum of one error, which may be the state ``row``."""
        record, others = signals.record, np.vstack([signals.seen, signals.goal])
        if row is not None:
            others[row] = 0
        error = signals.seen[source] - signals.goal[source]
        summed = running_integral(error, record.steps, record.starts)
        values = np.vstack([others, summed, signals.command[index]])
        stride = max(int(STRIDE / bandwidth), -(-len(record) // MOST_STEPS))
        lost = ~(signals.on_policy & record.usable)
        breaks = np.cumsum((record.fresh & lost) | np.append(True, ~record.valid))
        # Only where the log has noise of its own does more smoothing sharpen the term.
        best = None
        for width in (stride, 4 * stride):
            kept = ~dilated(np.diff(breaks, prepend=0) > 0, width, width)[::stride]
            weights = smoothed(np.where(lost, 0.0, 1.0), width)
            kept &= weights[::stride] > 0
            if kept.sum() < ROWS_EACH * len(values):
                break
            means = (smoothed(values * ~lost, width) / (weights + TINY))[:, ::stride]
            means[-2] = np.where(kept, means[-2], summed[::stride])
            run, starts = breaks[::stride], np.diff(np.cumsum(record.starts)[::stride], prepend=-1)
            side = _simulated(means, kept, run, starts > 0)
            if side is not None and (found := _limits(means, kept, run, side)):
                own = cls(index, source, tuple(found[0].tolist()), *found[1:], width)
                best = own if best is None or own.margin < best.margin / 1.5 else best
        return best

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        term = signals.command[self.index] - self.gains @ np.vstack([signals.seen, signals.goal])
        weights, reach = (
            smoothed(signals.on_policy.astype(float), self.smoothing),
            self.smoothing + 1,
        )
        term = smoothed(term * signals.on_policy, self.smoothing) / (weights + TINY)
        held = (term < self.low + self.margin) | (term > self.high - self.margin)
        held = dilated(np.pad(held & (weights > 0), reach), reach, reach)[reach:-reach]
        return replace(signals, on_policy=signals.on_policy & ~held)

    def describe(self, record: Record, errors: Errors) -> dict[str, Any]:
        sides = {"integral_min": self.low, "integral_max": self.high}
        return {key: {f"u{self.index + 1}": own} for key, own in sides.items() if np.isfinite(own)}

    def fact(self, problem: Problem) -> str:
        levels = " and at ".join(f"{own:.3g}" for own in (self.low, self.high) if np.isfinite(own))
        return (
            f"The part of {label(problem.config, 'u', self.index)} that integrates the error of "
            f"{label(problem.config, 'x', self.source)} is clamped at {levels}."
        )

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        text = f"{self.fact(problem)} The policy is fitted without the rows at the clamp."
        yield Finding(Code.INTEGRATOR_CLAMP, text, str(self.index))


def _simulated(values: Array, rows: Mask, run: Index, starts: Mask) -> Array | None:
    """Return the side, −1, 0 or 1, at which the best clamp holds at each row, if it fits well.

    The last two of ``values`` are the plain sum and the command. Each run has its own constant.
    """
    changes = np.append(0, np.diff(values[-2])) * ~starts

    def left(sums: Array) -> Array:
        centred = within_groups(np.vstack([values[:-2], values[-1], sums]), run, rows)[:, rows]
        command, *own = least_squares(centred[: len(values) - 2], centred[len(values) - 2 :])[1]
        return command @ command - (own @ command) ** 2 / (np.square(own).sum(axis=1) + TINY)

    sizes, ratio = np.geomspace(1e-3, 1, GRID) * np.ptp(values[-2]), 1e3 ** (1 / (GRID - 1))
    sides = [np.append(sizes, np.inf)] * 2
    for _ in range(ZOOMS):
        low, high = (own.ravel() for own in np.meshgrid(-sides[0], sides[1]))
        sums = np.zeros((len(changes), len(low)))
        for k in np.flatnonzero(~starts):
            sums[k] = np.minimum(np.maximum(sums[k - 1] + changes[k], low), high)
        best = int(np.argmin(squares := left(sums.T)))
        sides = [size * np.geomspace(1 / ratio, ratio, 7) for size in (-low[best], high[best])]
        ratio **= 1 / 3
    if squares[best] > GROSS * left(values[[-2]])[0]:
        return None
    return 1.0 * (sums[:, best] == high[best]) - (sums[:, best] == low[best])


def _limits(
    values: Array, rows: Mask, run: Index, side: Array
) -> tuple[Array, float, float, float] | None:
    """Return the other gains, the two limits and their margin, if the term stands at those limits.

    Each stay at a limit, and each run between two, is fitted with a constant of its own.
    """
    edges = np.diff(side, prepend=side[0]) != 0
    rows, run = rows & ~dilated(edges, 2, 1), run + np.cumsum(edges)
    *others, summed, command = within_groups(values, run, rows)
    regressors = np.vstack([others, summed * (side != 0), summed * (side == 0)])
    fitted, errors = least_squares(regressors, command, rows)
    gains, (standing, summing) = fitted[:-2], fitted[-2:]
    if abs(standing) > abs(summing) / 2:
        return None
    term = values[-1] - gains @ values[:-2]
    levels = {own: float(np.median(term[side == own])) for own in (-1, 1) if np.any(side == own)}
    # The sum's two sides are the term's in either order, by the gain's sign.
    signs = np.sign(summing) * np.array([-1, 1])
    low, high = (levels.get(own, np.inf * end) for own, end in zip(signs, (-1, 1), strict=True))
    span = np.ptp(term[rows])
    margin = min(SIGNIFICANT * errors[rows].std() + NOTABLE * span, GROSS * span)
    return (gains, low, high, float(margin)) if high - low > 2 * margin else None
