"""ROS 2 parameter files: which sections speak to a node, and what they say."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irl_ros.config.document import read_document
from irl_ros.config.fields import declared, flatten
from irl_ros.config.parsing import parse_config
from irl_ros.config.schema import Config
from irl_ros.errors import InputError

_MARKER = "ros__parameters"
# Sections that no other package's node is likely to have.
_OURS = ("signals.", "dynamics.", "reward.", "policy.", "value.", "query.", "paper.", "control.")

Sections = dict[str, dict[str, object]]


def load_config(
    path: str | os.PathLike[str], node_name: str = "irl", namespace: str | None = None
) -> Config:
    """Read and check the parameters that a file gives to a node. See ``read_parameters``."""
    parameters = read_parameters(path, node_name, namespace)
    with naming(path):
        return parse_config(parameters)


def read_parameters(
    path: str | os.PathLike[str], node_name: str = "irl", namespace: str | None = None
) -> dict[str, object]:
    """Return what a file gives to a node, unchecked, by dotted name. Scalars are text.

    A bare node name matches in any namespace. With no ``namespace``, the one that the file names
    is taken. A section that names the node overrides one with wildcards.
    """
    sections = read_sections(path)
    with naming(path):
        if namespace is None:
            namespace = _only_namespace(sections, node_name)
        node = [*_parts(namespace), node_name]
        mine = [name for name in sections if name == node_name or _matches(_parts(name), node)]
        _refuse_other_address(sections, mine, node)
    mine.sort(key=lambda name: ("*" not in name, sum("*" not in part for part in _parts(name))))
    return {key: value for name in mine for key, value in sections[name].items()}


def read_sections(path: str | os.PathLike[str]) -> Sections:
    """Return the dotted parameters under each node name or pattern in a file."""
    with naming(path):
        document = read_document(Path(path))
        if not document:
            raise InputError("the parameter file is empty.")
        return dict(_sections(document, ()))


@contextmanager
def naming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Put ``source`` before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _sections(tree: Any, keys: tuple[str, ...]) -> Iterator[tuple[str, dict[str, object]]]:
    if not isinstance(tree, Mapping) or (not keys and _MARKER in tree):
        found = f"{'.'.join(keys)} is not under" if keys else "there is no node name with"
        raise InputError(
            f"{found} '{_MARKER}:'. A parameter file has the line '/**:', then '{_MARKER}:' "
            "(two underscores) indented under it, then the parameters indented under that."
        )
    for key, value in tree.items():
        if key != _MARKER:
            yield from _sections(value, (*keys, key))
        elif isinstance(value, Mapping):
            yield "/".join(keys), flatten(value)
        else:
            raise InputError(f"{'/'.join(keys)} has no parameters indented under {_MARKER}.")


def _parts(name: str) -> list[str]:
    return [part for part in name.split("/") if part]


def _matches(pattern: Sequence[str], node: Sequence[str]) -> bool:
    """Match as ROS 2 does: ``*`` is one part of a name, and ``**`` any number."""
    matched = {0}  # How many parts of the node the pattern so far can cover.
    for part in pattern:
        if part == "**" and matched:
            matched = set(range(min(matched), len(node) + 1))
        else:
            matched = {k + 1 for k in matched if k < len(node) and part in ("*", node[k])}
    return len(node) in matched


def _only_namespace(sections: Sections, node_name: str) -> str:
    found = {
        "/" + "/".join(part for part in parts[:-1] if part != "**")
        for parts in map(_parts, sections)
        if parts and parts[-1] in (node_name, "*", "**")
    } - {"/"}
    if any(_parts(name) == [node_name] for name in sections) or not found:
        return "/"
    named = {name for name in found if "*" not in name} or found
    if len(named) > 1:
        raise InputError(
            f"there are parameters for several namespaces ({', '.join(sorted(named))}). "
            "Give a file with only one."
        )
    return named.pop()


def _refuse_other_address(sections: Sections, mine: list[str], node: list[str]) -> None:
    """Refuse a file that is meant for this node, going by its keys, but misses its name."""
    if any(_parts(name)[-1:] == node[-1:] for name in mine):
        return
    ours = {name for name, _ in declared(Config) if name.startswith(_OURS)}
    strays = [
        name
        for name, parameters in sections.items()
        if name not in mine
        and _parts(name)[-1:] not in (node[-1:], ["*"], ["**"], ["agent"])
        and ours & parameters.keys()
    ]
    if strays or not mine:
        raise InputError(
            f"the parameters are addressed to {', '.join(strays or sections)}, but this node is "
            f"/{'/'.join(node)}. Put them under '/**:' or '{node[-1]}:'."
        )
