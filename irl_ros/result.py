"""A result as JSON: what ``--json`` prints and the node publishes. It is a stored format."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from irl_ros.checkpoint.closed_loop import stored_loop
from irl_ros.config import Config, parse_config
from irl_ros.config.foreign import LEARNER
from irl_ros.config.schema import NODE_ONLY
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding, Severity
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError

FORMAT = "irl_ros result"
# It rises when a key changes its meaning. A new key needs no new version.
VERSION = 1
# Under these keys, null means that there is none, and not that it is unknown.
_OPTIONAL = ("period", "changed")


@dataclass(frozen=True)
class Result:
    """A result that was read. Its estimate has no ``model``."""

    estimate: Estimate
    config: Config
    keys: Mapping[str, Any]  # the whole object, with the keys that an estimate lacks


def to_json(estimate: Estimate, config: Config, **more: object) -> str:
    """Return the result on one line, with ``more`` as further keys."""
    parameters = {k: v for k, v in config.to_plain().items() if not k.startswith(NODE_ONLY)}
    keys = {"format": FORMAT, "version": VERSION, **estimate.to_dict(), "parameters": parameters}
    if (loop := stored_loop(estimate)) != {}:
        keys["closed_loop"] = loop
    return json.dumps(keys | more, allow_nan=False)


def from_json(text: str | bytes) -> Result:
    """Read a result. An absent key is unknown, and an unknown key or parameter is passed over."""
    try:
        keys = json.loads(text)
        if keys["format"] != FORMAT:
            raise ValueError
        if keys["version"] > VERSION:
            raise InputError(
                f"the result has format {keys['version']}, which is newer than the {VERSION} that "
                "this irl_ros reads. Upgrade irl_ros."
            )
        config = parse_config({k: v for k, v in keys["parameters"].items() if k in LEARNER})
        blank = _blank(config)
        known = (name for name in blank.to_dict() if keys.get(name) is not None)
        fields = {name: _field(name, keys[name], getattr(blank, name)) for name in known}
        estimate = replace(blank, **fields, stored_loop=keys.get("closed_loop", {}))
        return Result(estimate, config, keys)
    except InputError:
        raise
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise InputError(
            "this is not a result of irl_ros, or it is damaged. irl fit --json prints one."
        ) from None


@lru_cache(maxsize=1)
def _blank(config: Config) -> Estimate:
    return Learner.from_config(config).estimate()


def _field(name: str, value: Any, blank: Any) -> Any:
    """Undo ``Estimate.to_dict`` for one key."""
    if name == "status":
        return Status(value)
    if name == "findings":
        return tuple(map(_finding, value))
    if isinstance(blank, np.ndarray):
        return np.array(value, float).reshape(blank.shape)
    return tuple(map(_nested, value)) if isinstance(blank, tuple) else _nested(value)


def _nested(value: Any) -> Any:
    """Lists of numbers are arrays, other lists are tuples, and null is NaN."""
    if isinstance(value, dict):
        return {key: item if key in _OPTIONAL else _nested(item) for key, item in value.items()}
    if isinstance(value, list):
        items = tuple(map(_nested, value))
        is_array = items and all(isinstance(item, int | float | np.ndarray) for item in items)
        return np.array(items, float) if is_array else items
    return np.nan if value is None else value


def _finding(entry: Mapping[str, Any]) -> Finding:
    try:
        code = Code(entry["code"])
        is_waived = code.severity is Severity.DOUBT and not entry["doubt"]
        return Finding(code, entry["text"], is_waived=is_waived)
    except ValueError:  # a code of a later release
        return Finding(Code.DATA_DOUBT if entry["doubt"] else Code.DATA_NOTE, entry["text"])
