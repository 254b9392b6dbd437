"""Episodes of one length that are stacked along an axis, as reinforcement learning saves them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from irl_ros.logs.limits import MAX_LOADED
from irl_ros.logs.tables.times import likeliest_time


def end_to_end(members: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], int]:
    """The stacked arrays of a structure with a row for each step, and the steps of an episode.

    Their shapes are (episodes, steps, entries), or (steps, episodes, entries). A single entry has
    no axis, and the states may have a step more than the commands. Nothing is returned if a signal
    beside them has no episodes, since the arrays are then something else, such as covariances.
    """
    shapes = {
        name: each.shape
        for name, each in members.items()
        if hasattr(each, "shape") and each.dtype.kind in "fiub"
    }
    cubes = [name for name, shape in shapes.items() if len(shape) == 3]
    if not cubes or 8 * sum(math.prod(shapes[name]) for name in cubes) > MAX_LOADED:
        return {}, 0
    for axis in (1, 0):
        episodes, most = (max(shapes[name][each] for name in cubes) for each in (1 - axis, axis))
        signals = [name for name, shape in shapes.items() if {most, most - 1} & {*shape[:2]}]
        times = [name for name in signals if len(shapes[name]) == 1 and likeliest_time([name])]
        stacked = [
            n for n in signals if len(shapes[n]) in (2, 3) and shapes[n][1 - axis] == episodes
        ]
        strays = {*signals, *cubes} - {*stacked, *times}
        is_square = any(shapes[name][2] in (episodes, most, most - 1) for name in cubes)
        is_timed = any(shape == (episodes,) and likeliest_time([n]) for n, shape in shapes.items())
        if is_square or (is_timed and not times) or any(shapes[n] != (episodes,) for n in strays):
            continue
        arrays = {name: np.moveaxis(np.asarray(members[name]), axis, 1) for name in stacked}
        if any(_is_smooth(arrays[name]) for name in cubes):
            arrays |= {name: np.tile(members[name][:], (episodes, 1)) for name in times}
            steps = min(each.shape[1] for each in arrays.values())
            return {name: np.concatenate(each[:, :steps]) for name, each in arrays.items()}, steps
    return {}, 0


def _is_smooth(stack: np.ndarray) -> bool:
    """Whether some entry of (episodes, steps, entries) is correlated from one step to the next."""
    values = np.nan_to_num(stack.astype(float))
    moves = np.square(np.diff(values, axis=1)).mean(axis=(0, 1))
    return bool((moves < values.var(axis=1).mean(axis=0)).any())
