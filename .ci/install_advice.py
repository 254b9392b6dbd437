"""Follow the install command of each missing library's error, and check that all still works.

This removes and installs packages, so run it in a throwaway environment. Give it a new folder.
"""

import shlex
import subprocess
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path

LIBRARIES = ["daqp", "h5py", "mcap", "openpyxl", "pyarrow", "pyulog", "rosbags", "zstandard"]
# Enough of each format for its reader to be loaded.
HEADS = {
    "zst": b"\x28\xb5\x2f\xfd",
    "mcap": b"\x89MCAP0\r\n",
    "ulg": b"ULog\x01\x12\x35",
    "parquet": b"PAR1\x15",
    "h5": b"\x89HDF\r\n",
}
TESTS = ["bags", "bags_as_left", "binary_formats", "definitions", "matrices", "registry"]


def python(*arguments):
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True)


def advice(arguments):
    done = subprocess.run(["irl", *arguments], capture_output=True, text=True)
    return done.stderr.partition("Install it with: ")[2].strip()


def main(folder):
    folder.mkdir()
    for suffix, head in HEADS.items():
        (folder / f"log.{suffix}").write_bytes(head)
    with zipfile.ZipFile(folder / "log.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
    numpy = version("numpy")
    python("pip", "uninstall", "--quiet", "--yes", *LIBRARIES)
    uses = [("inspect", folder / f"log.{suffix}") for suffix in (*HEADS, "xlsx")]
    for use in [*uses, ("simulate", "mpc_constrained", "--duration", "2")]:
        command = advice(use)
        print(f"{Path(use[1]).name}: {command}", flush=True)
        assert command, "no command was advised"
        python(*shlex.split(command), "--quiet", "--no-compile", "--disable-pip-version-check")
        assert not advice(use), "the library still does not load"
    assert version("numpy") == numpy
    print(*(f"{library} {version(library)}" for library in LIBRARIES), sep=", ", flush=True)
    python("pip", "check")
    tests = [f"test/logs/test_{name}.py" for name in TESTS] + ["test/core/mpc/test_plan.py"]
    python("pytest", "-q", "-p", "no:cacheprovider", "--basetemp", folder / "pytest", *tests)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
