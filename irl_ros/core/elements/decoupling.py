"""Axes that share nothing, taken as such where the data cannot fix a loop in which all is coupled.

An idle axis leaves its effect on the others open, and joints that follow one goal can stand in for
each other. So plain least squares finds which signals each equation needs, and it gets no others.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Element, Errors, Evidence, Signals, Site, stored
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import TINY, dilated, lagged, least_squares, smoothed
from irl_ros.core.thresholds import NEGLIGIBLE, ROUGH, ROWS_EACH, beyond_chance
from irl_ros.model.axes import axis_labels, grouped, stated_links, uses
from irl_ros.model.dynamics import Equations
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Decoupling(Element):
    name = "decoupling"
    site = Site.MEMORY
    index = None

    # A label for each state and then each input: of its axis, and of its group in the policy.
    axes: tuple[int, ...] = stored("axes")
    laws: tuple[int, ...] = stored("laws")
    is_assumed: bool = stored("assumed")  # the groups move so alike that a coupling could hide

    @classmethod
    def detect(cls, evidence: Evidence) -> list[Element]:
        may_help = len(evidence.record.control) > 1 and (evidence.present(cls) or evidence.is_open)
        return evidence.once(_found, lasting=True) if may_help else []

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        return signals

    def constrained(self, equations: Equations) -> Equations:
        apart = np.not_equal.outer(self.axes[: equations.states], self.axes)
        return replace(equations, loading=equations.loading * ~(apart @ uses(equations.terms).T))

    def answers(self, problem: Problem) -> Mask:
        states, inputs = np.split(np.array(self.laws), [problem.config.states])
        axes = np.split(np.array(self.axes), [len(states)])
        # A state that no command was seen to answer stays open to all those of its axis.
        unseen = ~np.isin(states, inputs)[:, None] & np.equal.outer(*axes)
        return ~(uses(problem.policy) @ ~(np.equal.outer(states, inputs) | unseen))

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        if self.is_assumed:
            yield Finding(
                Code.ASSUMED_APART,
                "The axes move too much alike to show whether a command also answers the others. "
                "The gain is on the assumption that none does. Give each axis a goal of its own.",
            )


def _found(evidence: Evidence) -> list[Element]:
    record, n = evidence.record, evidence.record.states
    links, signals = (
        stated_links(evidence.policy.problem),
        np.vstack([record.state, record.control]),
    )
    rows = np.append(~dilated(~record.valid, 1, 1), False)
    if links.all() or np.sum(rows & record.on_policy) < ROWS_EACH * n:
        return []
    answered = np.zeros_like(links)
    goals = lagged(record.reference[np.ptp(record.reference, axis=1) > 0], range(-1, 2))
    for index, command in enumerate(record.policy_command):
        answered[n + index, :n] = _needed(command, record.state, goals, rows & record.on_policy, 1)
    # A rate is read from means over a few rows, which takes most of the noise off it.
    half = int(
        np.clip(0.3 / evidence.bandwidth, 1, len(record) // (4 * ROWS_EACH * len(signals)) + 1)
    )
    means, rows = smoothed(signals, half), ~dilated(~rows, half, half)
    for index in range(n):
        links[index] |= _needed(np.gradient(means[index]), means, goals[:0], rows, 2 * half)
    axes = axis_labels(links | answered, n)
    laws = grouped(answered)
    laws = laws if len({*laws[n:]}) > len({*axes}) else axes
    groups = [laws == label for label in np.unique(laws[n:])]
    if len(groups) < 2:
        return []
    states = signals[:n][:, rows] - signals[:n, [0]]  # so that a constant is exactly zero
    # What is left of a state beside another group's signals is all that could show a coupling.
    is_assumed = any(
        np.any(
            least_squares(signals[own][:, rows], states[~own[:n]])[1].std(axis=1)
            < ROUGH**0.5 * states[~own[:n]].std(axis=1)
        )
        for own in groups
    )
    return [Decoupling(tuple(axes.tolist()), tuple(laws.tolist()), is_assumed)]


def _needed(target: Array, tested: Array, given: Array, rows: Mask, span: int) -> Mask:
    """Return the ``tested`` rows that backward elimination keeps. Errors last for ``span`` rows."""
    both = least_squares(np.vstack([given, 0 * target]), np.vstack([tested, target]), rows)[1]
    both = both[:, rows] / (both[:, rows].std(axis=1, keepdims=True) + TINY**0.5)
    products, count = both @ both.T / rows.sum(), rows.sum() / span
    kept = np.ptp(tested[:, rows], axis=1) > 0
    while kept.any():
        own = np.flatnonzero(kept)
        inverse = np.linalg.inv(products[np.ix_(own, own)] + NEGLIGIBLE**4 * np.eye(len(own)))
        factors = inverse @ products[own, -1]
        losses, left = factors**2 / np.diag(inverse), products[-1, -1] - factors @ products[own, -1]
        if losses.min() > max(2 * beyond_chance(1) * left / count, NEGLIGIBLE**2):
            break
        kept[own[losses.argmin()]] = False
    return kept
