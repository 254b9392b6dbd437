"""Features and equations as they are written out."""

import math
import re

from irl_ros.core.estimate import Estimate
from irl_ros.report.text import rounded

# Stands for a space at which a line must not break.
GLUE = "\N{NO-BREAK SPACE}"
_SIGNED_NAME = re.compile(r"(?:([+-])(\s*))?(?<![\w.])([^\W\d]\w*)")
_WHOLE_POWER = re.compile(r"(?:\^|\*\*)([0-9]+)(?![\w.^]|\*\*)")
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def factor(feature: str) -> str:
    """Return the feature, in brackets if a weight could not stand before it otherwise."""
    return f"({feature})" if _is_sum(feature) else feature


def typeset(text: str) -> str:
    """Raise whole powers and write products with a dot. The result is still plain text."""
    raised = _WHOLE_POWER.sub(lambda match: match[1].translate(_RAISED), text)
    return raised.replace("**", "^").replace("*", "·")


def _is_sum(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character in "+-−" and not depth:
            return True
    return False


def filled_in(equation: str, estimate: Estimate) -> str:
    """Put each unknown's value in place of its name. An unknown is only ever a factor."""

    def fill(match: re.Match[str]) -> str:
        sign, space, name = match.groups()
        value = estimate.theta.get(name, math.nan)
        if not math.isfinite(value):
            return match[0]
        if sign is None:
            return rounded(value, estimate.theta_std[name])
        sign = "-" if (value < 0) != (sign == "-") else "+"
        return f"{sign}{space and GLUE}{rounded(abs(value), estimate.theta_std[name])}"

    return _SIGNED_NAME.sub(fill, equation).removeprefix("+")
