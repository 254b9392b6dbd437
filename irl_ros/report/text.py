"""Words and numbers for a person."""

import math
import re
import sys
from contextlib import suppress

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
# More figures than this are for --json.
_FIGURES = 6


def printable(text: str) -> str:
    """Spell out control characters, so that a name from a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def say(remark: str) -> None:
    """Print a remark on standard error."""
    with suppress(BrokenPipeError):  # the result may still have a reader
        print(printable(remark), file=sys.stderr)


def rounded(value: float, std: float = math.nan) -> str:
    """Write ``value`` down to the second figure of its standard error."""
    if not math.isfinite(value):
        return "?"
    figures = _FIGURES
    if value and 0 < std < math.inf:
        meaningful = math.floor(math.log10(abs(value))) - math.floor(math.log10(std)) + 2
        if abs(value) < std * 10**-_FIGURES:
            return "0"
        figures = min(max(meaningful, 1), _FIGURES)
    # Twice, so that 1200 is not written as 1.2e+03.
    return f"{float(f'{value:.{figures}g}') + 0.0:.{_FIGURES}g}"


def with_std(value: float, std: float) -> str:
    """Write "value ± standard error", or the value alone if all the figures written are sure."""
    if not (math.isfinite(value) and std > abs(value) * 10**-_FIGURES):
        return rounded(value)
    return f"{rounded(value, std)} ± {rounded(std, std)}"


def figures(value: float) -> str:
    """Write a value to three figures."""
    return rounded(float(f"{value:.3g}")).replace("-", "−", int(value < 0))


def share(value: float) -> str:
    """Write a share in whole per cent, as the warnings do."""
    return "under 1%" if value < 0.01 else f"{value:.0%}"
