"""A zip or tar archive that holds one log, or the files of one bag."""

import re
import tarfile
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from irl_ros.errors import InputError
from irl_ros.logs.formats.bag.files import DATA_FILE, METADATA
from irl_ros.logs.formats.compressed import copy_within_limits
from irl_ros.logs.limits import check_unpacked
from irl_ros.logs.recording import Log

# What people and their systems pack beside a log.
BYSTANDER = re.compile(
    r"\..*|(readme|licen[sc]e).*|thumbs\.db|.*\.(ya?ml|md|png|jpe?g|pdf|html|py|m)|.*-shm", re.I
)


def open_log(log: Log) -> Path:
    if tarfile.is_tarfile(log.path):
        with tarfile.open(log.path) as tar:
            sizes = {member.name: member.size for member in tar if member.isfile()}
            return _extract(log, sizes, tar.extractfile)
    with zipfile.ZipFile(log.path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if any(member.flag_bits & 1 for member in members):
            raise InputError(f"{log}: the archive has a password. Unpack it, and give the log.")
        if "mimetype" in archive.namelist():
            raise InputError(f"{log}: an OpenDocument file is not read. Save it as .xlsx or CSV.")
        return _extract(log, {each.filename: each.file_size for each in members}, archive.open)


def _extract(log: Log, sizes: Mapping[str, int], open_member: Callable[[str], Any]) -> Path:
    """Only a member's last name is used, so that none can land outside the folder."""
    paths = {name: PurePosixPath(name.replace("\\", "/")) for name in sizes}
    chosen = [name for name in paths if not BYSTANDER.fullmatch(paths[name].name)]
    bags = [name for name in chosen if DATA_FILE.fullmatch(paths[name].name.removesuffix("-wal"))]
    folders = {paths[name].parent for name in bags}
    if len(folders) == 1:
        metadata = folders.pop() / METADATA
        # The other files too, so that the bag's reader names what it leaves out.
        chosen += (name for name in paths if paths[name] == metadata)
    elif len(chosen) != 1:
        held = f"{len(chosen)} files, such as {' and '.join(chosen[:2])}" if chosen else "no log"
        raise InputError(f"{log}: the archive holds {held}. Unpack it, and give the logs by name.")
    folder, packed = log.scratch(), log.path.stat().st_size
    check_unpacked(log, packed, sum(sizes[name] for name in chosen))
    for name in chosen:
        with open_member(name) as source:
            copy_within_limits(log, source, folder / paths[name].name, packed)
    return folder if len(chosen) > 1 else folder / paths[chosen[0]].name
