"""A linear filter on one signal: y = z⁻ᵈ · (b₀ + b₁z⁻¹ + …) / (a₀ + a₁z⁻¹ + …) · x."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg.blas import dtbsv

from irl_ros.arrays import Array, Complex


@dataclass(frozen=True)
class Filter:
    numerator: tuple[float, ...] = (1.0,)  # b
    denominator: tuple[float, ...] = (1.0,)  # a
    delay: int = 0  # d, in rows. It is negative for a filter that looks ahead.

    @staticmethod
    def shift(rows: float) -> "Filter":
        """Return a delay by any number of rows, with a straight line between two of them."""
        whole, part = divmod(round(rows, 9), 1)
        return Filter((1 - part, part) if part else (1.0,), delay=int(whole))

    @staticmethod
    def low_pass(lag: float) -> "Filter":
        """Return the filter of first order whose group delay is ``lag`` rows."""
        return Filter(denominator=(1 + lag, -lag))

    def __mul__(self, other: "Filter") -> "Filter":
        """Return one filter followed by the other."""
        return Filter(
            tuple(np.convolve(self.numerator, other.numerator)),
            tuple(np.convolve(self.denominator, other.denominator)),
            self.delay + other.delay,
        )

    def __call__(self, values: Array) -> Array:
        """Filter ``values`` (N,), as if they had been constant before and stayed so after."""
        count, level = len(values), values[0]
        filtered = values - level
        if self.delay:
            filtered = filtered.take(np.arange(-self.delay, count - self.delay), mode="clip")
        filtered = np.convolve(filtered, np.divide(self.numerator, self.denominator[0]))[:count]
        if order := len(self.denominator) - 1:
            # The recursion is a banded triangular system. scipy.signal would take a second to load.
            bands = np.tile(np.divide(self.denominator, self.denominator[0]), (count, 1)).T
            filtered = dtbsv(order, bands, filtered, lower=1)
        return filtered + level * sum(self.numerator) / sum(self.denominator)

    def later(self, rows: int) -> "Filter":
        """Return it so many rows later. No tap is left to come before its input."""
        ahead = max(-self.delay - rows, 0)
        taps = (sum(self.numerator[: ahead + 1]), *self.numerator[ahead + 1 :])
        return Filter(taps, self.denominator, max(self.delay + rows, 0))

    @property
    def order(self) -> int:
        """How many numbers it remembers."""
        return max(self.delay + len(self.numerator), len(self.denominator)) - 1

    def stepped(self, value: Array, memory: Array) -> tuple[Array, Array]:
        """Return the output for one input, and the next memory, in transposed direct form II."""
        top, bottom = (
            np.pad(part, (0, self.order + 1 - len(part))) / self.denominator[0]
            for part in ((0.0,) * self.delay + self.numerator, self.denominator)
        )
        memory = np.concatenate([memory, [0 * value]])
        output = top[0] * value + memory[0]
        return output, memory[1:] + np.outer(top[1:], value) - np.outer(bottom[1:], output)

    def response(self, z: Complex) -> Complex:
        """Return the frequency response at z = exp(iωT)."""
        top, bottom = (np.polyval(part[::-1], 1 / z) for part in (self.numerator, self.denominator))
        return top / bottom / z**self.delay

    @property
    def group_delay(self) -> float:
        """The rows by which a slow signal comes out late."""
        top, bottom = (
            np.arange(len(part)) @ part / sum(part) for part in (self.numerator, self.denominator)
        )
        return float(self.delay + top - bottom)

    @property
    @lru_cache(maxsize=1024)  # noqa: B019 (the search asks often, and a filter is small)
    def context(self) -> tuple[int, int]:
        """The earlier rows that it takes to forget its start, and the later rows that it reads."""
        slowest = np.abs(np.roots(self.denominator)).max(initial=0) if self.denominator[1:] else 0
        # After this many rows a thousandth of the start is left.
        fading = np.ceil(np.log(1e-3) / np.log(np.clip(slowest, 1e-9, 0.99))) if slowest else 0
        return max(self.delay + len(self.numerator) - 1, 0) + int(fading), max(-self.delay, 0)
