"""The parameter files that come with the package."""

import os
from pathlib import Path

from irl_ros.config.kinds import nearest
from irl_ros.errors import InputError


def shipped_files() -> dict[str, Path]:
    """Return each file of config/ by its name without the suffix."""
    package = Path(__file__).resolve().parents[1]
    # A checkout has config/ beside the package. pip and colcon put it under the install prefix,
    # which is some parent of the package.
    folders = [package.parent / "config"] if (package.parent / "package.xml").is_file() else []
    folders += [parent / "share" / package.name / "config" for parent in package.parents]
    for folder in folders:
        if files := sorted(folder.glob("*.yaml")):
            return {file.stem: file for file in files}
    return {}


def shipped_path(name: str) -> Path:
    """Return the path of a shipped parameter file, such as ``paper`` or ``paper.yaml``."""
    files = shipped_files()
    stem = name.removesuffix(".yaml")
    if stem not in files:
        raise InputError(
            f"{name!r} is neither a file nor one of the shipped parameter files "
            f"({', '.join(files) or 'none is installed'}).{nearest(stem, files)}"
        )
    return files[stem]


def find_file(name_or_path: str | os.PathLike[str]) -> Path:
    """Return the user's own file, or the shipped one if given a bare name that is not a file."""
    path = Path(name_or_path)
    # A missing "paper.yaml" is a slip, and must not quietly become the shipped file.
    is_name = str(name_or_path) == path.stem and not path.is_file()
    return shipped_path(path.stem) if is_name else path
