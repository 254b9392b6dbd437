"""Signals that are not logged, but made from one that is.

    rate(x1)        (x[k+1] − x[k−1]) / (t[k+1] − t[k−1]), of a state or of its reference
    integral(e1)    the trapezoid rule on e, from zero at the start of each episode

The controller's own filter, and its integrator's true start, are elements of the loop.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.model.stack import SignalStack


@dataclass(frozen=True)
class DerivedStates:
    """Which signals are derived. Each maps to its source."""

    states: int
    rates: Mapping[int, int]
    reference_rates: Mapping[int, int] = field(default_factory=dict)
    integrals: Mapping[int, int] = field(default_factory=dict)
    internal: tuple[int, ...] = ()  # the controller's own states, whether they are logged or not

    @property
    def has_rates(self) -> bool:
        return bool(self.rates or self.reference_rates)

    @property
    def indices(self) -> list[int]:
        return [*self.rates, *self.integrals]

    @property
    def names(self) -> set[str]:
        """What expressions call the states and errors that are not logged."""
        errors = (f"e{index + 1}" for index in (*self.indices, *self.reference_rates))
        return {*errors, *(f"x{index + 1}" for index in self.indices)}

    @cached_property
    def measured(self) -> Index:
        return np.setdiff1d(np.arange(self.states), self.indices)

    @cached_property
    def fitted(self) -> Index:
        """The states whose equations are worth fitting: x1' = x2 is not, if x2 is made from x1."""
        return np.setdiff1d(np.arange(self.states), [*self.rates.values(), *self.internal])

    def clear(self, signals: SignalStack) -> None:
        """Set the derived signals to zero, in place."""
        signals.state[self.indices] = 0
        signals.reference[list(self.reference_rates)] = 0

    def differentiate(self, signals: SignalStack, steps: Array, joined: Mask) -> Mask:
        """Fill in the rates at N samples, in place. Return where they are known, and not zero.

        ``steps`` (N − 1,) are seconds, and ``joined`` says which of those lie within an episode.
        """
        known = np.ones(len(steps) + 1, bool)
        for rows, rates in ((signals.state, self.rates), (signals.reference, self.reference_rates)):
            for rate, source in rates.items():
                known = np.concatenate([[False], joined[1:] & joined[:-1], [False]])[: len(known)]
                rows[rate, 1:-1] = (rows[source, 2:] - rows[source, :-2]) / (steps[1:] + steps[:-1])
                rows[rate, ~known] = 0
        return known

    def integrate(self, signals: SignalStack, steps: Array, starts: Mask) -> None:
        """Fill in the integrals, in place, from zero at the first sample and at the ``starts``."""
        for index, source in self.integrals.items():
            error = signals.state[source] - signals.reference[source]
            signals.state[index] = running_integral(error, steps, starts)


def running_integral(values: Array, steps: Array, starts: Mask) -> Array:
    """Return the trapezoid rule's sum up to each of N samples, from the last of the ``starts``."""
    totals = np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * steps))
    return totals - totals[np.maximum.accumulate(np.arange(len(starts)) * starts)]
