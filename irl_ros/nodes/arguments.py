"""A node's command line, with the parameters taken out of it.

rcl's own parser refuses numbers among names, and ignores a file that is addressed to another
node. So the nodes read their parameters as ``irl fit`` does, and leave only the rest to rcl.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import yaml

from irl_ros.config import read_parameters
from irl_ros.errors import InputError

_FILE = "--params-file"
_RULE = ("-p", "--param")
USAGE = f"--ros-args [{_FILE} FILE] [-p NAME:=VALUE] [-r FROM:=TO] ..."

FileReader = Callable[[str, str, str], dict[str, object]]  # path, node name, namespace


@dataclass(frozen=True)
class Arguments:
    """What is for rcl, and the flags that give parameters, each with its value."""

    ros: tuple[str, ...]
    sources: tuple[tuple[str, str], ...]

    @property
    def files(self) -> list[str]:
        return [value for flag, value in self.sources if flag == _FILE]

    def parameters(
        self, node_name: str, namespace: str, read_file: FileReader = read_parameters
    ) -> dict[str, object]:
        """Return a node's parameters, unchecked, by dotted name. A later source overrides."""
        parameters: dict[str, object] = {}
        for flag, value in self.sources:
            if flag == _FILE:
                parameters.update(read_file(value, node_name, namespace))
            else:
                parameters.update([_read_rule(value, node_name)])
        return parameters


def split_arguments(argv: Sequence[str]) -> Arguments:
    """Sort the words that follow the program's name."""
    ros, sources = [], []
    inside = False
    words = iter(argv)
    for word in words:
        if word in ("--ros-args", "--"):
            inside = word == "--ros-args"
            ros.append(word)
        elif not inside:
            raise InputError(f"{word!r} is not under --ros-args. The arguments are: {USAGE}")
        elif word == _FILE or word in _RULE:
            value = next(words, None)
            if value is None:
                raise InputError(f"{word} needs a value. The arguments are: {USAGE}")
            sources.append((word, value))
        else:
            ros.append(word)
    return Arguments(tuple(ros), tuple(sources))


def _read_rule(rule: str, node_name: str) -> tuple[str, object]:
    target, separator, text = rule.partition(":=")
    addressee, _, name = target.rpartition(":")
    if not separator or not name:
        raise InputError(f"-p takes NAME:=VALUE, not {rule!r}.")
    if addressee not in ("", node_name):
        raise InputError(f"-p {target} is addressed to {addressee}, but this node is {node_name}.")
    try:
        value = yaml.load(text, Loader=yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        if text.lstrip().startswith("["):
            raise InputError(
                f"-p {name} is not a valid list. Close it, and put an entry that has braces or "
                'brackets in quotes, as in ["/cmd/data[0]"].'
            ) from None
        value = text
    # To YAML, a signal in braces looks like a mapping.
    return name, text if isinstance(value, dict) else value
