"""The checkpoint file: JSON with a format version and a checksum, replaced atomically."""

import base64
import hashlib
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from irl_ros.checkpoint import format_1, format_2
from irl_ros.errors import InputError

FORMAT = "irl_ros checkpoint"
VERSION = 3
_OPENING = json.dumps({"format": FORMAT})[:-1].encode()
# Enough to tell a checkpoint from a log that was named by mistake, without reading all of that.
_GLANCE = 4096
_TYPES = {"numbers": "<f8", "flags": "?"}
# Bytes of an array that are encoded at a time: few enough for the cache, and a multiple of three.
_CHUNK = 3 << 16


def read_document(path: Path) -> Any:
    """Return the content of a whole checkpoint in the present format, with its arrays decoded."""
    if not path.is_file():
        raise InputError(f"the checkpoint {path} is not a file. Name a file.")
    with path.open("rb") as file:
        start = file.read(_GLANCE)
        if FORMAT.encode() not in start and not _OPENING.startswith(start):
            raise refusal(path, "is not a checkpoint of irl_ros, or is damaged")
        text = start + file.read()
    try:
        document = json.loads(text, object_hook=_decode)
        version = document["version"]
        if version > VERSION:
            raise InputError(
                f"the checkpoint {path} has format {version}, which is newer than the {VERSION} "
                "that this irl_ros reads. It is left as it is. Upgrade irl_ros, or name another "
                "file."
            )
        if version == 1 and document["format"] == FORMAT and format_1.is_whole(document):
            return format_2.migrate(format_1.migrate(document["content"]))
        checked = memoryview(text)[: text.rfind(b', "sha256"')]
        if version > 1 and text[len(checked) :] == _ending(hashlib.sha256(checked)):
            return format_2.migrate(document["content"]) if version == 2 else document["content"]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise refusal(path, "is damaged or cut short") from None
    raise refusal(path, "is damaged: its checksum does not match")


def write_document(path: Path, content: Any) -> None:
    """Replace the file. Whenever this is cut off, the old file or the new one is there, whole."""
    head = json.dumps({"format": FORMAT, "version": VERSION})[:-1] + ', "content": '
    digest = hashlib.sha256()
    # One name, so that a killed run's leftover is reused. The lock keeps other writers out.
    draft = beside(path, "draft")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            for chunk in chain([head.encode()], _encode(content)):
                digest.update(chunk)
                file.write(chunk)
            file.write(_ending(digest))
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


def _ending(digest: Any) -> bytes:
    """The checksum comes last, so that a large file is written in one pass."""
    return f', "sha256": "{digest.hexdigest()}"}}\n'.encode()


def _encode(value: Any) -> Iterator[bytes]:
    """Yield JSON in pieces, so that no large array is ever held as text."""
    if isinstance(value, np.ndarray):
        kind = "flags" if value.dtype == bool else "numbers"
        yield json.dumps({"array": kind, "shape": value.shape, "base64": ""})[:-2].encode()
        data = np.ascontiguousarray(value, _TYPES[kind]).reshape(-1).view(np.uint8).data
        for start in range(0, len(data), _CHUNK):
            yield base64.b64encode(data[start : start + _CHUNK])
        yield b'"}'
    elif isinstance(value, dict) and value:
        for index, (key, item) in enumerate(value.items()):
            yield f"{', ' if index else '{'}{json.dumps(key)}: ".encode()
            yield from _encode(item)
        yield b"}"
    elif isinstance(value, list) and value:
        for index, item in enumerate(value):
            yield b", " if index else b"["
            yield from _encode(item)
        yield b"]"
    else:
        yield json.dumps(value, allow_nan=False).encode()


def _decode(entries: dict[str, Any]) -> Any:
    if "array" not in entries:
        return entries
    flat = np.frombuffer(base64.b64decode(entries["base64"]), _TYPES[entries["array"]])
    return flat.reshape(entries["shape"]).copy()
