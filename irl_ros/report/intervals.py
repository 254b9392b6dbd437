"""Weights written with their 95 % intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from irl_ros.report.equations import factor, typeset
from irl_ros.report.text import rounded, with_std
from irl_ros.report.weights import INTERVAL, Weight

# An interval narrower than this share of its weight says more of rounding than of the data.
_NARROWEST = 1e-6


@dataclass(frozen=True)
class Term:
    """A weight and its feature, as they stand in a sum."""

    sign: str
    size: str
    spread: str  # the interval's half-width, or empty if there is none to give
    feature: str
    free: bool


def terms(group: Sequence[Weight], features: Sequence[str], sign: int = 1) -> list[Term]:
    """Return the sum of ``sign`` times each weight times its feature."""
    found = []
    for weight, feature in zip(group, features, strict=True):
        value, half = _value(weight), INTERVAL * weight.std
        spread = with_std(value, half).partition(" ± ")[2]
        if math.isfinite(value) and math.isnan(half):
            spread = "?"
        size, spread = value_text(weight).removeprefix("-"), "" if weight.free else spread
        symbol = "−" if sign * value < 0 else "+"
        found.append(Term(symbol, size, spread, typeset(factor(feature)), weight.free))
    return found


def value_text(weight: Weight) -> str:
    return rounded(_value(weight), INTERVAL * weight.std)


def interval(weight: Weight) -> str:
    """Write both ends, down to the second figure of the half-width."""
    half = INTERVAL * weight.std
    if not math.isfinite(weight.value + half):
        return "unknown"
    if half <= _NARROWEST * abs(weight.value):
        return "within a millionth"
    decimals = 1 - math.floor(math.log10(half))
    return " to ".join(f"{round(weight.value + side, decimals):.9g}" for side in (-half, half))


def _value(weight: Weight) -> float:
    """A value that is lost in the last figure of its standard error is 0, not 1e-14."""
    return 0.0 if abs(weight.value) < weight.std / 100 else weight.value
