"""What every subcommand shares."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from irl_ros.cli import fit
from irl_ros.cli.main import main

FIT = ["fit", "log.csv", "--params", "robot.yaml"]


@pytest.mark.parametrize("command", [[], ["fit"], ["simulate"], ["inspect"], ["demo"]])
def test_help_loads_no_heavy_library(command):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "irl_ros.cli.main", *command, "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "argparse" in loaded
    assert not loaded & {"numpy", "scipy", "sympy", "pandas", "rich", "rclpy", "matplotlib"}


@pytest.mark.parametrize(
    ("fault", "code", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (OSError(28, "No space left", "out.csv"), 2, "irl: error: out.csv: No space left.\n"),
    ],
)
def test_fault_becomes_an_exit_code(monkeypatch, capsys, fault, code, message):
    def run(args):
        raise fault

    monkeypatch.setattr(fit, "run", run)
    assert main(FIT) == code
    assert capsys.readouterr() == ("", message)


@pytest.mark.parametrize(("given", "threads"), [({}, "1"), ({"OMP_NUM_THREADS": "4"}, None)])
def test_blas_gets_one_thread_unless_the_user_chose(monkeypatch, given, threads):
    monkeypatch.setattr(os, "environ", dict(given))
    monkeypatch.setattr(fit, "run", lambda args: 0)
    main(FIT)
    assert os.environ.get("OPENBLAS_NUM_THREADS") == threads


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_closed_pipe_is_quiet(form, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "irl_ros.cli.main", "simulate", "paper", "--duration", "0.1"]
    result = subprocess.run([*command, *form], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    package = ElementTree.parse(Path(__file__).parents[2] / "package.xml")
    assert capsys.readouterr().out == f"irl {package.findtext('version')}\n"


@pytest.mark.parametrize("escape", ["\\0", "\\ud800"])
def test_a_path_that_no_system_can_hold_is_refused(irl, tmp_path, escape):
    text = (
        f'irl: {{ros__parameters: {{signals: {{state: x, control: u}}, checkpoint: "{escape}"}}}}'
    )
    (tmp_path / "a.yaml").write_text(text)
    code, _, err = irl("fit", "log.csv", "--params", "a.yaml", "--estimates", "a.csv")
    assert code == 2 and "checkpoint holds a NUL" in err
    code, _, err = irl("simulate", "paper", "--estimates", "a\0.csv")
    assert code == 2 and "holds a NUL" in err
