"""Features and equations as they are written out."""

import math
import re
from collections.abc import Sequence

from irl_ros.config.schema import Reward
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


def cost_formula(reward: Reward, matrices: Sequence[str] = ()) -> str:
    """Write the whole cost, in the ``matrices`` that are named, or else in functions."""
    command = "Δμ" if reward.increments else "μ"
    if matrices:
        parts = {"Q": "eᵀQe", "N": "2eᵀNμ", "R": f"{command}ᵀR{command}"}
        stage = " + ".join(parts[name] for name in matrices)
    else:
        stage = f"Q(e){' + N(e, μ)' * bool(reward.control_features)} + R(μ)"
    stage = f"exp(−{reward.discount:g} t) " * bool(reward.discount) + f"( {stage} )"
    if not reward.discrete:
        return f"∫ {stage} dt"
    if reward.horizon:
        last = {"none": "", "riccati": ", plus the LQR's value of the last error"}.get(
            reward.terminal or "", ", plus the last error's Q"
        )
        return f"Σ over {reward.horizon} planned moves of {stage}{last}"
    return f"Σ over samples of {stage}"


def _is_sum(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character in "+-−" and not depth:
            return True
    return False


def is_exact(name: str, value: float, estimate: Estimate) -> bool:
    """Whether an unknown is this value by the model's structure, as in x1' = x2."""
    return estimate.theta[name] == value and estimate.theta_std[name] == 0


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

    terms = [term.partition("*") for term in equation.split(" + ")]
    if all(name in estimate.theta and (not rest or rest.isalnum()) for name, _, rest in terms):
        # A plain sum, as in the default model, reads better without its exact zeros and ones.
        kept = [
            rest if rest and is_exact(name, 1, estimate) else name + times + rest
            for name, times, rest in terms
            if not is_exact(name, 0, estimate)
        ]
        equation = " + ".join(kept) or "0"
    return _SIGNED_NAME.sub(fill, equation).removeprefix("+")
