"""The command, run in the test's own process."""

import pytest

from irl_ros.cli.main import main


@pytest.fixture
def irl(capsys, tmp_path, monkeypatch):
    """Run the command in an empty folder, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main([str(item) for item in arguments]), *capsys.readouterr())
