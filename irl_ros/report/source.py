"""What a report says of its run's origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from irl_ros.sim import Truth


@dataclass(frozen=True)
class Source:
    """Where a run came from, as its report tells it."""

    command: str
    names: Sequence[str | Path]  # the logs, the scenario, the checkpoint or the node
    parameters: str | Path | None  # their origin, or None if the roles were found from the data
    notes: Sequence[str] = ()  # the reader's remarks
    resumed: bool = False  # from a checkpoint
    truth: "Truth | None" = None
