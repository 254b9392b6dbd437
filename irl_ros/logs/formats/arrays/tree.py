"""Every column of every array in a file, by a name such as ``x[0]`` or ``out/angle``."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.logs.formats.arrays.stacks import end_to_end
from irl_ros.logs.tables.times import likeliest_time


@dataclass(frozen=True)
class Series:
    """One column. Its values are an array, or something that gives one for a slice."""

    values: Any
    structure: str  # the path of the structure that holds it, with a slash; empty at the top
    first: str | None = None  # the first column of its matrix
    steps: int = 0  # of each episode, if several of one length follow each other


def flatten(node: Any, path: str = "", structure: str = "") -> Iterator[tuple[str, Series | None]]:
    """None stands for an object that cannot be read."""
    if node is None or type(node).__name__ == "MatlabOpaque":
        yield path, None
    elif isinstance(node, np.ndarray) and node.dtype.names:
        yield from flatten({name: node[name] for name in node.dtype.names}, path)
    elif isinstance(node, dict):
        members = _members(node)
        stacked, steps = end_to_end(members)
        members |= stacked
        prefix = f"{path}/" if path else ""
        vectors = [name for name, each in members.items() if _rank(each) == 1]
        counts = {len(members[name]) for name in vectors if likeliest_time([name])}
        for name, member in members.items():
            if _rank(member) == 2 and name not in stacked:
                # Time runs along the side that is as long as a time, or else the longer.
                rows, columns = member.shape
                across = rows not in counts and (columns in counts or columns > rows)
                member = member.T if across else member
            for own, series in flatten(member, (prefix + name).rstrip("/"), prefix):
                yield own, replace(series, steps=steps) if series and name in stacked else series
    elif _is_text(node):
        yield path, Series(np.array(node, dtype=str), structure)
    elif isinstance(node, list) or (_rank(node) == 1 and node.dtype.kind == "O"):
        for index, member in enumerate(node):
            for name, series in flatten({f"{path}[{index}]": member}):
                within = series and series.structure
                yield name, series and replace(series, structure=within or structure)
    elif _rank(node) == 1 and node.dtype.kind in "fiubmM" and len(node) > 1:
        yield path, Series(node, structure)
    elif _rank(node) == 2 and node.dtype.kind in "fiub":
        for index in range(node.shape[1]):
            yield f"{path}[{index}]", Series(node.T[index], structure, f"{path}[0]")


def _rank(node: Any) -> int:
    return len(getattr(node, "shape", ()))


def _is_text(node: Any) -> bool:
    listed = isinstance(node, list) or (isinstance(node, np.ndarray) and node.ndim == 1)
    return listed and len(node) > 1 and all(isinstance(each, str | bytes) for each in node)


def _members(structure: dict[str, Any]) -> dict[str, Any]:
    """The fields of a structure, with Simulink's ``signals`` under their labels."""
    members = {name: each for name, each in structure.items() if not name.startswith("__")}
    signals = members.get("signals")
    signals = [signals] if isinstance(signals, dict) else signals
    if isinstance(signals, list) and all(isinstance(s, dict) and "values" in s for s in signals):
        del members["signals"]
        for index, signal in enumerate(signals):
            label = signal.get("label")
            if not isinstance(label, str) or label in members:
                label = f"signals[{index}]" if len(signals) > 1 else ""
            members[label] = signal["values"]
    return members
