"""A MATLAB file of version 7.3, or any other HDF5 file. Its large arrays are read in pieces."""

from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from irl_ros.logs.formats.arrays.matrices import Arrays
from irl_ros.logs.limits import MAX_LOADED, check_unpacked
from irl_ros.logs.recording import Log

# Structures within structures. Links can make a loop.
MAX_DEPTH = 12
# Arrays of up to this many numbers are loaded at once.
SMALL = 10_000


def open_log(log: Log) -> Arrays:
    file = log.keep(h5py.File(log.keep(log.path.open("rb")), "r"))
    return Arrays(log, _Walk(log).node(file, 0))


@dataclass(frozen=True)
class Stored:
    """An array that stays in its file until some rows of one column are asked for."""

    dataset: Any
    axes: tuple[int, ...]  # the dataset's axis for each of this array's
    fixed: tuple[int, ...]  # the index on each of the dataset's other axes

    @property
    def dtype(self) -> np.dtype:
        return self.dataset.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.shape[axis] for axis in self.axes)

    @property
    def T(self) -> "Stored":
        return replace(self, axes=self.axes[::-1])

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        index = [slice(None) if axis in self.axes else at for axis, at in enumerate(self.fixed)]
        return self.dataset[tuple(index)].transpose(np.argsort(np.argsort(self.axes)))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: int | slice) -> Any:
        index: list[Any] = list(self.fixed)
        index[self.axes[0]] = key
        if isinstance(key, slice):
            return self.dataset[tuple(index)]
        return Stored(self.dataset, self.axes[1:], tuple(index))


class _Walk:
    """Gives what scipy would for an older file: None stands for what cannot be read."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._above: set[Any] = set()

    def node(self, node: Any, depth: int) -> Any:
        attributes = node.attrs
        if depth > MAX_DEPTH or "MATLAB_object_decode" in attributes or node.id in self._above:
            return None
        if "MATLAB_empty" in attributes or "MATLAB_sparse" in attributes:
            return np.empty(0)
        self._above.add(node.id)
        found = (self._group if isinstance(node, h5py.Group) else self._dataset)(node, depth)
        self._above.discard(node.id)
        return found

    def _group(self, group: Any, depth: int) -> Any:
        # A link to another file is not followed.
        own = [n for n in group if not isinstance(group.get(n, getlink=True), h5py.ExternalLink)]
        nodes = {n: group[n] for n in own if not n.startswith("#") and group.get(n) is not None}
        members = {name: self.node(node, depth + 1) for name, node in nodes.items()}
        # An array of structures keeps each field as references with no class of their own.
        if members and all(
            isinstance(members[name], list) and "MATLAB_class" not in node.attrs
            for name, node in nodes.items()
        ):
            return [
                dict(zip(members, row, strict=True)) for row in zip(*members.values(), strict=False)
            ]
        return members

    def _dataset(self, dataset: Any, depth: int) -> Any:
        if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual:
            return None
        if not dataset.shape:
            return np.empty(0)
        kind = dataset.attrs.get("MATLAB_class")
        lazy = dataset.size > SMALL and dataset.dtype.kind in "fiub" and kind != b"char"
        # The time is loaded whole, so even an array that is read in pieces must not be too long.
        size = dataset.dtype.itemsize * (max(dataset.shape) if lazy else dataset.size)
        check_unpacked(self._log, self._log.path.stat().st_size, size, MAX_LOADED)
        if lazy:
            axes = tuple(axis for axis, length in enumerate(dataset.shape) if length > 1)
            return Stored(dataset, axes[::-1] if kind else axes, (0,) * dataset.ndim)
        if h5py.check_string_dtype(dataset.dtype):
            return np.squeeze(dataset.asstr(errors="replace")[()]).astype(str)
        array = dataset[()]
        if kind == b"char":
            return array.T.astype("<u2").tobytes().decode("utf-16-le", errors="replace")
        if h5py.check_ref_dtype(dataset.dtype):
            return [self.node(dataset.file[each], depth + 1) for each in array.ravel() if each]
        return np.squeeze(array.T if kind else array)  # MATLAB stores its columns first
