"""``~/save``: the node's result and its report, as files."""

import os
from pathlib import Path

from irl_ros.config import Config
from irl_ros.core.estimate import Estimate
from irl_ros.errors import InputError
from irl_ros.report import outputs


def save(node_name: str, config: Config, estimate: Estimate, result: str) -> tuple[bool, str]:
    """Write both files. Return whether that worked, and a message with the paths or the fault."""
    written = []
    try:
        stem = _stem(node_name, config)
        for kind, path in (("--json", Path(f"{stem}.json")), ("--report", Path(f"{stem}.html"))):
            outputs.check({kind: path}, outputs.checkpoints(config.checkpoint), "save_as")
            text = f"{result}\n" if kind == "--json" else _report(node_name, config, estimate)
            path.write_text(text, "utf-8", "backslashreplace")
            written.append(str(path))
    except Exception as error:  # whatever it is, the caller hears of it and the node goes on
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return False, f"{f'Only {written[0]}' if written else 'Nothing'} was saved: {cause}"
    return True, f"Saved {' and '.join(written)}"


def _stem(node_name: str, config: Config) -> str:
    if config.save_as:
        stem = config.save_as
    elif config.checkpoint:
        stem = f"{config.checkpoint.removesuffix('.json')}.result"
    else:
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser()
        home.mkdir(parents=True, exist_ok=True)
        stem = str(home / f"{node_name.strip('/').replace('/', '.')}.result")
    return os.path.abspath(os.path.expanduser(stem))


def _report(node_name: str, config: Config, estimate: Estimate) -> str:
    from irl_ros.report.page import page  # which loads matplotlib
    from irl_ros.report.run import Run

    return page(Run(config, estimate), outputs.Source("node", [node_name], f"the node {node_name}"))
