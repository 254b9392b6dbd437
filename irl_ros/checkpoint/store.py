"""A learner that resumes from a file and is saved to it."""

import math
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from irl_ros.checkpoint.document import beside, read_document, refusal, write_document
from irl_ros.checkpoint.elements import UnknownElementError
from irl_ros.checkpoint.labels import UnknownLabelError
from irl_ros.checkpoint.schema import restore, stored
from irl_ros.checkpoint.sources import Source
from irl_ros.config import Config, parse_config
from irl_ros.config.arm import described, urdf_topic
from irl_ros.config.schema import NODE_ONLY
from irl_ros.core.learner import Learner
from irl_ros.errors import InputError

# These leave no mark on what is stored, so they may change between runs.
_FREE = (*NODE_ONLY, "signals.time.", "signals.when.")
# The default method solves the cost afresh each time, so for it these may change too.
_FREE_IF_ROBUST = (
    *(f"reward.{name}." for name in ("r", "discrete", "discount", "horizon", "control_features")),
    *(f"reward.{name}." for name in ("terminal", "preview", "moves")),
    "state.",
    "design.",
    "dynamics.configuration.",
    "query.",
    "paper.",
)
# The stored samples and sums are the same whether one of these has this value or is not given.
_AS_IF_ABSENT = {
    "control.delay": 0.0,
    "control.lag": 0.0,
    "reward.discrete": False,
    "control.min": -math.inf,
    "control.max": math.inf,
}


class Checkpoint:
    """Holds the file against other programs until ``close``."""

    def __init__(self, path: str | Path, config: Config, learner: Learner) -> None:
        """Resume ``learner``, which is new and made from ``config``, if the file exists."""
        self.path = Path(os.path.realpath(os.path.expanduser(path)))
        self.sources: list[Source] = []  # the logs that have been learned
        self._config = config
        if not self.path.parent.is_dir():
            raise InputError(f"the folder of the checkpoint {path} does not exist. Make it first.")
        with ExitStack() as stack:
            stack.enter_context(_locked(self.path))
            self.resumed = self.path.exists()
            if self.resumed:
                self.sources = _resume(self.path, _content(self.path), config, learner)
            self._held = stack.pop_all()

    def save(self, learner: Learner) -> str | None:
        """Replace the file. Return a warning if that fails, as on a full disk."""
        content = {
            "parameters": self._config.to_plain(),
            "sources": list(map(asdict, self.sources)),
            **stored(learner),
        }
        try:
            write_document(self.path, content)
        except OSError as error:
            return (
                f"The checkpoint {self.path} could not be saved: {error.strerror}. Learning is not "
                "affected, and an earlier save is still whole. Make room, or name another file."
            )
        return None

    def copy_to(self, ending: str) -> str:
        """Copy the file to its name plus this ending, and return that path."""
        return shutil.copy2(self.path, f"{self.path}.{ending}")

    def close(self) -> None:
        self._held.close()


def read_checkpoint(path: str | Path, config: Config | None = None) -> tuple[Config, Learner]:
    """Return what a file holds, by default under its own parameters. A node may be using it."""
    path = Path(os.path.expanduser(path))
    content = _content(path)
    own = parse_config(content["parameters"])
    if config and urdf_topic(config) and own.dynamics.urdf:
        config = described(config, own.dynamics.urdf)
    config = config or own
    learner = Learner.from_config(config)
    _resume(path, content, config, learner)
    return config, learner


def _content(path: Path) -> Any:
    try:
        return read_document(path)
    except OSError as error:
        raise refusal(path, f"cannot be read: {error.strerror}") from None


def _resume(path: Path, content: Any, config: Config, learner: Learner) -> list[Source]:
    if difference := _difference(parse_config(content["parameters"]), config):
        raise refusal(path, f"was made for another model: {difference}")
    try:
        with np.errstate(all="ignore"):
            restore(learner, content["learner"], content["labels"])
        return [Source(**source) for source in content["sources"]]
    except UnknownLabelError as label:
        raise refusal(path, f"was made for another model: only one has '{label}'") from None
    except UnknownElementError as name:
        raise refusal(path, f"has the element '{name}', which this irl_ros lacks") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise refusal(path, "is damaged: it does not hold a learner") from None


def _difference(made: Config, given: Config) -> str | None:
    """Name the first parameter by which the stored sums would mean something else."""
    free = _FREE + (_FREE_IF_ROBUST if given.method == "robust" else ())
    old, new = _effective(made), _effective(given)
    for name in old | new:
        before, now = (repr(values.get(name, "not given")) for values in (old, new))
        if before != now and not f"{name}.".startswith(free):
            if name == "dynamics.urdf":  # which is too long to quote
                return "dynamics.urdf has other joints or inertias"
            return f"{name} was {before}, and is now {now}"
    return None


def _effective(config: Config) -> dict[str, Any]:
    return {
        name: value
        for name, value in config.to_parameters().items()
        if name not in _AS_IF_ABSENT or np.any(np.not_equal(value, _AS_IF_ABSENT[name]))
    }


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Refuse a second user of the file: each save would drop what the other had learned."""
    lock = beside(path, "lock")
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise refusal(path, "is in use by another irl_ros") from None
            except OSError:
                pass  # a full or read-only disk, of which the first save warns
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
