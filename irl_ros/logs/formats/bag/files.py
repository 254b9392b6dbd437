"""Which files make up a bag. Its metadata.yaml is a help, and is often missing or out of date."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import yaml

METADATA = "metadata.yaml"
# ROS 1 calls the part that it is writing .bag.active.
_ENDING = r"\.(db3|mcap|bag|bag\.active)(\.zstd)?"
DATA_FILE = re.compile(rf"(?P<run>.*?)(_(?P<part>\d+))?{_ENDING}", re.IGNORECASE)
# Newer versions of rosbag2 put the number first, and the time at which the file was opened last.
_NUMBER_FIRST = re.compile(
    rf"(?P<part>\d+)_(?P<run>.*)_\d{{4}}_\d\d_\d\d-\d\d_\d\d_\d\d{_ENDING}", re.IGNORECASE
)
MAGIC = rb"#ROSBAG V|\x89MCAP0|SQLite format 3\0"
# Bytes. The metadata of a thousand topics takes a twentieth of this.
MAX_METADATA = 1 << 24


@dataclass(frozen=True)
class Contents:
    """What a bag's folder holds, and what its metadata says that it should."""

    files: list[Path]  # in the order of recording
    missing: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)  # messages by topic
    distro: str | None = None
    left_out: list[Path] = field(default_factory=list)  # all else in the folder

    @property
    def runs(self) -> set[str]:
        """The names of the files, less their numbers. A split bag has one."""
        return {_place(file.name)[0] for file in self.files}


def log_files(log: str | Path) -> list[Path]:
    """The files that hold a log's data, in the order of reading. A pipe has none."""
    path = Path(log)
    if path.is_dir() or (path.name == METADATA and path.is_file()):
        files = find_contents(path if path.is_dir() else path.parent).files
    else:
        files = [path] if path.is_file() else []
    return [each for file in files for each in (file, write_ahead_log(file)) if each]


def write_ahead_log(database: Path) -> Path | None:
    """The file in which SQLite keeps the latest messages until the recorder closes the bag."""
    path = database.with_name(database.name + "-wal")
    return path if path.is_file() and path.stat().st_size else None


def find_contents(folder: Path) -> Contents:
    listed, counts, distro = _metadata(folder / METADATA)
    found = {
        _unpacked(file.name): file
        # Playing a compressed bag leaves each file unpacked beside it. That one sorts last here.
        for file in sorted(folder.iterdir(), reverse=True)
        if file.is_file()
        and (DATA_FILE.fullmatch(file.name) or _unpacked(file.name) in listed)
        and not file.name.startswith("._")
    }
    if not found.keys() & listed:  # there is no metadata, or the files were renamed
        listed = []
    runs = {_place(name)[0] for name in listed}
    later = [name for name in found if name not in listed and (not runs or _place(name)[0] in runs)]
    names = sorted([*listed, *later], key=_place) if later else listed
    missing = [name for name in listed if name not in found]
    parts = sorted(_place(name)[1] for name in names)
    if not listed and len(parts) > 1 and parts[-1] - parts[0] >= len(parts):
        gap = next(part + 1 for part in parts if part + 1 not in parts)
        missing = [f"number {gap}"]
    left_out = [
        entry
        for entry in sorted(folder.iterdir())
        if entry.name != METADATA
        and not entry.name.startswith(".")
        and _unpacked(re.sub("-(wal|shm|journal)$", "", entry.name)) not in names
    ]
    files = [found[name] for name in names if name in found]
    return Contents(files, missing, counts, distro, left_out)


def holds_messages(entry: Path) -> bool:
    """Whether a file or folder is a bag or part of one, going by its name or its first bytes."""
    if DATA_FILE.fullmatch(re.sub(r"(\.(gz|bz2|xz|zst|zip)|-wal)$", "", entry.name)):
        return True
    with suppress(OSError):  # such as lost+found, which only root may read
        if entry.is_dir():
            return any(DATA_FILE.fullmatch(each.name) for each in entry.iterdir())
        if entry.is_file():
            with entry.open("rb") as file:
                return bool(re.match(MAGIC, file.read(16)))
    return False


def _unpacked(name: str) -> str:
    return name.removesuffix(".zstd")


def _place(name: str) -> tuple[str, int]:
    """The run that a file belongs to, and its number in it. ROS 1 dates each of its parts."""
    match = _NUMBER_FIRST.fullmatch(name) or DATA_FILE.fullmatch(name)
    if not match or match["part"] is None:
        return name, 0
    return re.sub(r"\d{4}(-\d\d){5}$", "", match["run"]), int(match["part"])


def _metadata(path: Path) -> tuple[list[str], dict[str, int], str | None]:
    """The files listed, the messages of each topic, and the distribution; nothing if unreadable."""
    try:
        with path.open("rb") as file:
            bag = yaml.safe_load(file.read(MAX_METADATA))["rosbag2_bagfile_information"]
        counts: dict[str, int] = {}
        for entry in bag["topics_with_message_count"]:
            topic = entry["topic_metadata"]["name"]
            counts[topic] = counts.get(topic, 0) + int(entry["message_count"])
        names = [_unpacked(Path(name).name) for name in bag["relative_file_paths"]]
        return list(dict.fromkeys(names)), counts, bag.get("ros_distro")
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return [], {}, None
