"""From a log to its cost with no editing: the starter file, and irl fit with no parameters."""

import csv
import json

import numpy as np
import pytest

from benchmarks.loop_agents import MACHINES, Faults, motor, run
from benchmarks.starter import outcome
from irl_ros.cli.main import main
from irl_ros.config import load_config


def saved(path, columns):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *np.transpose(list(columns.values())).tolist()])
    return str(path)


def joint(*names):
    log = run(motor(0), Faults(), 8, 0)
    signals = (log.time, *log.state.T, log.control[:, 0], log.reference[:, 0])
    return {name: values for name, values in zip(names, signals, strict=True) if name}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_unedited_starter_gives_the_cost(machine):
    assert outcome(machine, "Clean", 1)[0] < 0.03


def test_fit_with_no_parameters_prints_its_guess_and_uses_it(tmp_path, capsys):
    path = saved(tmp_path / "log.csv", joint("t", "x_{1}", "1", 'pi # "\u2028', "a: b"))
    assert main(["fit", path, "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["trusted"] and '"{1}"  # x2: the rate of x1' in err
    np.testing.assert_allclose(json.loads(out)["w_q"], motor(0).q, rtol=0.03)


@pytest.mark.parametrize("name", ["angle {rad}", "{angle}", "angle {", "} a {", "a\\{", "a}"])
def test_a_brace_in_a_name_gives_a_starter_that_runs(tmp_path, capsys, name):
    columns = joint("t", name, f"{name} rpm", "u", "r")
    columns[f"{name} rpm"] *= 30 / np.pi  # so that the starter writes an expression
    path, starter = saved(tmp_path / "log.csv", columns), str(tmp_path / "a.yaml")
    assert main(["inspect", path, "--starter", starter]) == 0
    capsys.readouterr()
    assert main(["fit", path, "--params", starter, "--json"]) == 0
    np.testing.assert_allclose(json.loads(capsys.readouterr().out)["w_q"], motor(0).q, rtol=0.03)


def test_an_unsure_guess_is_a_warning(tmp_path, capsys):
    path = saved(tmp_path / "log.csv", joint("t", "p", "v", "u", None))
    assert main(["fit", path, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert not result["trusted"] and "roles are unsure" in " ".join(result["warnings"])


@pytest.mark.parametrize(
    ("names", "said"),
    [(("t", "p", "v", None, None), "cannot be told"), ((None, "p", "v", "u", "r"), "has no time")],
)
def test_fit_says_what_to_do_where_it_cannot_guess(tmp_path, capsys, names, said):
    assert main(["fit", saved(tmp_path / "log.csv", joint(*names))]) == 2
    err = capsys.readouterr().err
    assert said in err and "--starter" in err


def test_the_period_of_a_log_with_no_time_follows_from_its_rate(tmp_path):
    path, starter = (
        saved(tmp_path / "log.csv", joint(None, "p", "v", "u", "r")),
        tmp_path / "a.yaml",
    )
    assert main(["inspect", path, "--starter", str(starter)]) == 0
    signals = load_config(starter).signals
    assert (signals.state, signals.period) == (("p", "v"), 0.01)


@pytest.mark.parametrize(
    "flags",
    [
        [],
        ["log.csv", "--live"],
        ["--live", "--join"],
        ["--live", "--duration", "-1"],
        ["log.csv", "--duration", "1"],
    ],
)
def test_flags_that_do_not_go_together_are_refused(capsys, flags):
    assert main(["inspect", *flags]) == 2
    assert "--" in capsys.readouterr().err
