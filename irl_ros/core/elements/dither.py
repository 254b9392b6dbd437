"""Noise that the agent adds to its own command. It reaches the plant, and so excites it.

Such noise shows in the state's next moves. Noise on the logged state shows in its last move
instead, and noise on the logged command in neither.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from irl_ros.core.elements.element import Element, Evidence, Signals, Site
from irl_ros.core.elements.shift import Shift
from irl_ros.core.numerics import dilated, least_squares
from irl_ros.core.thresholds import NOTABLE, ROWS_EACH, SIGNIFICANT


@dataclass(frozen=True)
class Dither(Element):
    name = "dither"
    site = Site.COMMAND
    index = None
    excites = True

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterator[Element]:
        # With a slow reaction, plain least squares would go astray before the search has stalled.
        is_due = evidence.is_stalled or any(
            isinstance(own, (cls, Shift)) for own in evidence.elements
        )
        if is_due and _reaches_the_plant(evidence):
            yield cls()

    def simpler(self) -> Iterator[Element]:
        return iter(())

    def apply(self, signals: Signals) -> Signals:
        return signals


def _reaches_the_plant(evidence: Evidence) -> bool:
    record, kept = evidence.record, evidence.signals.on_policy
    residual, state, valid = record.control - evidence.asked(kept)[0], record.state, record.valid
    # What a filter or a shift would take from the rows before is no noise of the agent's.
    at, lags = np.flatnonzero(kept[:-1] & ~dilated(~valid, 2, 4)), range(1, 5)
    past = np.vstack([record.reference[:, at], *(record.values[:, at - lag] for lag in lags)])
    if len(at) < ROWS_EACH * (len(past) + len(residual)):
        return False
    # Nor is what follows from the present state, if only through a curve.
    asked = (record.control - residual)[:, at]
    known = np.vstack([past, state[:, at], asked * np.abs(asked), asked**3])
    unexplained = least_squares(known, residual[:, at])[1].std(axis=1)
    if np.all(unexplained < NOTABLE / 2 * record.control[:, at].std(axis=1)):
        return False
    moves = np.vstack([state[:, at + 2], state[:, at]]) - np.tile(state[:, at - 1], (2, 1))
    news = least_squares(past, residual[:, at])[1]
    effects, left = least_squares(news, least_squares(past, moves)[1])
    std = np.sqrt(news**2 @ (left**2).T) / np.sum(news**2, axis=1, keepdims=True)
    later, earlier = np.split(np.abs(effects), 2, axis=1)
    shows = (later > SIGNIFICANT * np.split(std, 2, axis=1)[0]) & (earlier < later / 5)
    return bool(shows.any(axis=1).all())
