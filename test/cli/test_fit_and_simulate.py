"""``irl simulate`` and ``irl fit``, as a user runs them."""

import json

import numpy as np
import pytest

from irl_ros.config import shipped_path
from irl_ros.sim import Agent, load_scenario

PAPER = shipped_path("paper").read_text("utf-8")


def result_of(irl, *arguments):
    code, out, err = irl(*arguments, "--json")
    assert code == 0, err
    return json.loads(out, parse_constant=pytest.fail)


@pytest.mark.statistical
def test_real_acrobot_gives_the_designers_cost(irl, recordings):
    result = result_of(irl, "fit", recordings / "acrobot/trajectory.csv", "--params", "acrobot")
    assert None not in result["w_q"], result["reason"]
    np.testing.assert_allclose(result["w_q"], [0.68, 0.99, 0.42, 0.72], rtol=0.01)


def test_paper_scenario_reaches_the_published_weights(irl):
    result = result_of(irl, "simulate", "paper")
    np.testing.assert_allclose(result["w_q"], [1, 1], rtol=0.01)
    np.testing.assert_allclose(result["w_v"], [1.82, 2.30, 1.83], rtol=0.01)
    assert result["truth"]["theta"] == {"theta1": -0.5, "theta2": -0.5, "theta3": 1}


def test_written_log_has_every_digit_and_fits_to_the_same_cost(irl, tmp_path):
    options = ("--method", "robust", "--duration", 5, "--log", "run.csv")
    simulated = result_of(irl, "simulate", "paper", *options)
    run = Agent(load_scenario("paper").agent).advance(1001)
    logged = np.loadtxt("run.csv", delimiter=",", skiprows=1)
    assert np.array_equal(logged.T, [run.time, *run.state.T, *run.control.T, *run.reference.T])

    (tmp_path / "robust.yaml").write_text(PAPER.replace("method: paper", "method: robust"))
    fitted = result_of(irl, "fit", "run.csv", "--params", "robust.yaml")
    np.testing.assert_allclose(fitted["w_q"], simulated["w_q"], rtol=1e-6)
    np.testing.assert_allclose(fitted["w_q"], [1, 1], rtol=0.001)

    code, out, _ = irl("fit", "run.csv", "run.csv", "--params", "robust.yaml")
    assert code == 0
    assert out.startswith("Status: converged")
    assert "1,001 received" in out


def test_seed_picks_the_noise(irl, tmp_path):
    (tmp_path / "noisy.yaml").write_text(PAPER + "    noise.state: 0.01\n")
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        irl("simulate", "noisy.yaml", "--duration", 0.1, "--seed", seed, "--log", name)
    a, b, c = ((tmp_path / name).read_text() for name in "abc")
    assert a == b != c


def test_figures_are_written_and_leave_the_result_alone(irl, tmp_path):
    pytest.importorskip("matplotlib")
    command = ("simulate", "paper", "--duration", 3, "--no-query")
    plain, drawn = result_of(irl, *command), result_of(irl, *command, "--figures", "out")
    assert drawn["w_q"] == pytest.approx(plain["w_q"], rel=1e-6)
    assert plain["w_q"] != result_of(irl, *command[:-1])["w_q"]
    assert [file.read_bytes()[1:4] for file in (tmp_path / "out").iterdir()] == [b"PNG"] * 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate papr", "Did you mean paper?"),
        ("simulate paper --duration nan", "--duration must be a positive number"),
        ("simulate paper --duration 1e308", "Shorten it"),
        ("simulate paper --seed -1", "--seed must be"),
        ("simulate paper --log absent/run.csv", "absent/run.csv: No such file"),
        ("simulate typo.yaml --log typo.yaml", "would overwrite the scenario"),
        ("simulate typo.yaml", "Did you mean /agent/control/u1/effort?"),
        ("fit absent.csv --params paper", "absent.csv"),
        ("fit run.csv --params absent.yaml", "absent.yaml: cannot read"),
        ("fit run.csv --params x3.yaml", "x3.yaml: dynamics.equations"),
    ],
)
def test_bad_input_exits_2_with_one_line(irl, tmp_path, arguments, message):
    (tmp_path / "typo.yaml").write_text(PAPER.replace("u1/effort", "u1/efort"))
    (tmp_path / "x3.yaml").write_text(PAPER.replace("[x2,", "[x3,", 1))
    code, out, err = irl(*arguments.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.statistical
def test_a_log_that_biases_the_cost_is_named_among_the_warnings(irl, tmp_path):
    result_of(irl, "simulate", "paper", "--method", "robust", "--duration", 4, "--log", "run.csv")
    header, *rows = (tmp_path / "run.csv").read_text().splitlines()
    table = np.loadtxt(rows, delimiter=",")
    table[:, 1] = table[np.arange(len(table)) // 4 * 4, 1]
    np.savetxt("stairs.csv", table, delimiter=",", header=header)
    for log in ("stairs.csv", "run.csv"):  # the doubt outlives its log in a checkpoint
        result = result_of(irl, "fit", log, "--params", "paper", "--checkpoint", "kept.json")
        assert any("faster than it is measured" in warning for warning in result["warnings"])
    assert result_of(irl, "fit", "run.csv", "--params", "paper")["warnings"] == []
