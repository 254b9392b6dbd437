"""What a retune, a prediction and a comparison have in common."""

import html
import os
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any

from irl_ros.core.estimate import plain
from irl_ros.report.text import printable

FilePath = str | os.PathLike[str]
_WIDTH = 100
# Marks a field that is no key of the JSON.
INTERNAL = {"internal": True}


@dataclass(frozen=True, repr=False)
class Answer:
    """Its attributes are the keys of ``--json``, and its text is what the command prints."""

    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return plain JSON values, with None for what is unknown or infinite."""
        names = [item.name for item in fields(self) if not item.metadata.get("internal")]
        return {name: plain(getattr(self, name)) for name in (*names[1:], names[0])}

    def headline(self) -> str:
        raise NotImplementedError

    def details(self) -> Iterable[str]:
        raise NotImplementedError

    def __str__(self) -> str:
        warnings = (wrapped(f"Warning: {text}") for text in self.warnings)
        return printable("\n".join([self.headline(), *warnings, *self.details()]))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  ")


def section(heading: str, lines: Iterable[str]) -> Iterator[str]:
    yield from ("", heading, *(f"  {line}" for line in lines))
