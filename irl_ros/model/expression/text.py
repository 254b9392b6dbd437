"""Text as numbers, so that a mode's name travels in the same arrays as any other signal."""

import math
import unicodedata
import zlib
from functools import lru_cache

TRUTH = {"true": 1.0, "false": 0.0}
# Codes lie above this, clear of any number that could name a mode, and are exact as floats.
FIRST_CODE = 2**52


@lru_cache(maxsize=1024)
def text_code(text: str) -> float:
    """Return a number that equal texts share, or NaN for none. "3" is 3, and "True" is 1."""
    text = unicodedata.normalize("NFC", text.strip())  # macOS writes an accent by itself
    if not text:
        return math.nan
    try:
        number = TRUTH[text.lower()] if text.lower() in TRUTH else float(text)
    except ValueError:
        number = math.nan
    if math.isfinite(number):
        return number
    return float(FIRST_CODE + zlib.crc32(text.encode(errors="replace")))
