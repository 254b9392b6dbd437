"""The parameters that shaped a result, as the page lists them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from irl_ros.config import Config
from irl_ros.config.fields import declared
from irl_ros.config.schema import NODE_ONLY
from irl_ros.config.urdf import parse_urdf


@dataclass(frozen=True)
class Parameter:
    name: str
    value: str
    is_default: bool


def listed(config: Config) -> Iterator[Parameter]:
    for name, item in declared(Config):
        if name.startswith(NODE_ONLY):
            continue
        if name.startswith("paper.") and config.method != "paper":
            continue
        value: Any = attrgetter(name)(config)
        default: Any = item.default
        # Limits and the reference have been spread over the inputs and the states.
        if name in ("control.min", "control.max", "signals.reference"):
            default = (default or ("0",)) * len(value)
        if name == "dynamics.urdf" and value:
            value = f"a URDF with {len(parse_urdf(value).links)} links"
        is_default = value == default
        absent = item.metadata["absent"] if is_default or value in (None, ()) else None
        yield Parameter(name, absent or json.dumps(value, ensure_ascii=False), is_default)
