"""The checkpoint file: JSON with a format version and a checksum, replaced atomically."""

import hashlib
import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from irl_ros.errors import InputError

FORMAT = "irl_ros checkpoint"
VERSION = 1
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
# Enough to tell a checkpoint from a log that was named by mistake, without reading all of that.
_GLANCE = 4096


def read_document(path: Path) -> Any:
    """Return the content of a whole checkpoint that this release can read."""
    if not path.is_file():
        raise InputError(f"the checkpoint {path} is not a file. Name a file.")
    with path.open("rb") as file:
        start = file.read(_GLANCE)
        if FORMAT.encode() not in start and not _OPENING.startswith(start):
            raise refusal(path, "is not a checkpoint of irl_ros, or is damaged")
        text = start + file.read()
    try:
        document = json.loads(text)
        version = document["version"]
        is_newer = version > VERSION
        is_whole = is_newer or document["sha256"] == _checksum(json.dumps(document["content"]))
    except (ValueError, KeyError, TypeError, RecursionError):
        raise refusal(path, "is damaged or cut short") from None
    if is_newer:
        raise InputError(
            f"the checkpoint {path} has format {version}, which is newer than the {VERSION} that "
            "this irl_ros reads. It is left as it is. Upgrade irl_ros, or name another file."
        )
    if not is_whole or (document.get("format"), version) != (FORMAT, VERSION):
        raise refusal(path, "is damaged: its checksum does not match")
    return document["content"]


def write_document(path: Path, content: Any) -> None:
    """Replace the file. Whenever this is cut off, the old file or the new one is there, whole."""
    body = json.dumps(content, allow_nan=False)
    head = json.dumps({"format": FORMAT, "version": VERSION, "sha256": _checksum(body)})
    # One name, so that a killed run's leftover is reused. The lock keeps other writers out.
    draft = beside(path, "draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("x", encoding="ascii") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(f'{head[:-1]}, "content": {body}}}\n')
            file.flush()
            os.fsync(file.fileno())  # or a power cut could keep the new name and lose the data
        draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def beside(path: Path, purpose: str) -> Path:
    """Return the name of a hidden working file for this checkpoint."""
    return path.with_name(f".{path.name}.{purpose}")


def refusal(path: Path, fault: str) -> InputError:
    return InputError(
        f"the checkpoint {path} {fault}. It is left as it is. Name another file, or move this one "
        "away to start afresh."
    )


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
