"""Pairs messages with states by their order of arrival, which a busy computer keeps.

Times of receipt may be off by several periods, yet states and commands still alternate. A pair on
which order and time agree is an anchor. Between two anchors, as many commands as states pair off
in turn, so a backlog or an overtaking does no harm. Unequal numbers mean that one was lost.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from irl_ros.arrays import Array, Index, Mask
from irl_ros.signals.streams import median, typical_step

# The order is plain if this share of the messages is alone between two states, as its time says.
PLAIN_SHARE = 0.5
# An anchor has the usual backlog of this many messages to each side.
REACH = 4
# A step of more periods than this may hide a lost state.
HOLE = 1.5
# So many messages this many periods off their lag, and none lost, show load and not an outage.
MIN_MISTIMED = 4
MISTIMED = 0.2


@dataclass(frozen=True)
class Arrivals:
    """When N states and M messages of another stream were received, in seconds."""

    states: Array  # (N,)
    messages: Array  # (M,)
    steps: Array  # (N - 1,), in periods, by the states' own clock

    @property
    def counts(self) -> Index:
        """(N - 1,): how many messages came between each state and the next."""
        return np.diff(np.searchsorted(self.messages, self.states))


def by_order(
    arrivals: Arrivals, slots: Index, prompt: Mask, leads: bool
) -> tuple[Index, Mask] | None:
    """Correct the state that each message belongs to by time, and whether that is sure.

    `leads` says that a message usually comes before its state. None if the order is not plain.
    """
    states, messages = arrivals.states, arrivals.messages
    if len(messages) <= 2 * REACH:
        return None
    if leads:  # which times that were corrected for stalls may show falsely
        closest = np.searchsorted((states[1:] + states[:-1]) / 2, messages)
        leads = median(messages - states[closest]) < 0
    order = np.searchsorted(states, messages, side="left" if leads else "right") - (not leads)
    backlog = order - np.arange(len(order))
    during = (order >= 0) & (order < len(states) - 1)
    if not during.any():
        return None
    lags = messages[during] - states[order[during]]
    mistimed = np.abs(lags - median(lags)) > MISTIMED * typical_step(states)
    busy = mistimed.sum() >= MIN_MISTIMED
    if busy and not np.ptp(backlog[during]):  # strictly in turn
        return np.clip(order, -1, len(states) - 1), (order >= 0) & (order < len(states))

    agreed = prompt & (order == slots)
    alone = (np.diff(order, prepend=-2) > 0) & (np.diff(order, append=len(states) + 1) > 0)
    if np.sum(agreed & alone & during) <= PLAIN_SHARE * during.sum():
        return None
    if agreed[during].all():
        return slots, prompt
    around = sliding_window_view(np.pad(backlog, REACH, mode="edge"), 2 * REACH + 1)
    anchors = np.flatnonzero(agreed & alone & (backlog == np.sort(around)[:, REACH]))
    if not len(anchors):
        return None

    following = np.searchsorted(anchors, np.arange(len(order)))
    before, after = anchors[np.clip([following - 1, following], 0, len(anchors) - 1)]
    balanced = (backlog[before] == backlog[after]) & (
        (before < after) | (backlog == backlog[after])
    )
    if np.ptp(backlog[anchors]) or not busy:
        # A lost state and a lost message would balance too.
        holes = np.append(0, np.cumsum(arrivals.steps > HOLE))
        balanced &= holes[order[before]] == holes[order[after]]
    in_turn = np.arange(len(order)) + backlog[before]
    paired = np.where(balanced, in_turn, np.minimum(order, slots))
    sure = (balanced | agreed) & (paired >= 0) & (paired < len(states))
    rising = np.maximum.accumulate(paired)
    return rising, sure & (paired == rising)
