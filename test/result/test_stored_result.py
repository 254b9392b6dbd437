"""A result as JSON, and the stored sample of each format."""

import json
from pathlib import Path

import numpy as np
import pytest

from irl_ros import InputError, Learner, Status
from irl_ros.api.loops import known_loop
from irl_ros.cli.main import main
from irl_ros.core.findings import Severity
from irl_ros.report.terminal import describe
from irl_ros.result import from_json, to_json

# `irl fit --json` on a simulated motor with a delay of 15 ms and one missing value.
STORED = json.loads(Path(__file__).with_name("format_1.json").read_text())


def opened(**changes):
    return from_json(json.dumps(STORED | changes))


def test_format_1_opens_with_every_value():
    result = opened()
    estimate = result.estimate
    assert (estimate.status, estimate.trusted) == (Status.CONVERGED, True)
    assert result.config.signals.state == ("angle", "speed")
    assert result.config.control.max == (np.inf,)
    np.testing.assert_allclose(estimate.linear["K"], estimate.w_u.T)
    assert "Delay: 1" in describe(estimate)
    again = json.loads(to_json(estimate, result.config))
    again["parameters"] = {name: again["parameters"][name] for name in STORED["parameters"]}
    assert {key: again[key] for key in STORED} == STORED


def test_keys_parameters_and_codes_of_a_later_release_are_borne():
    finding = {"code": "not_yet_invented", "doubt": True, "text": "Odd."}
    parameters = STORED["parameters"] | {"not.yet_invented": 1}
    result = opened(novelty=[{"states": ["x1"]}], findings=[finding], parameters=parameters)
    assert result.estimate.w_q.tolist() == STORED["w_q"]
    assert result.estimate.findings[0].severity is Severity.DOUBT
    assert result.keys["novelty"] == [{"states": ["x1"]}]


def test_an_absent_key_is_unknown_and_gives_no_trust():
    kept = ("format", "version", "parameters", "status", "w_q")
    estimate = from_json(json.dumps({key: STORED[key] for key in kept})).estimate
    assert estimate.w_q.tolist() == STORED["w_q"]
    assert np.isnan(estimate.w_q_std).all()
    assert (estimate.trusted, estimate.loop) == (False, None)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"version": 1000}, "Upgrade irl_ros"),
        ({"format": "irl_ros checkpoint"}, "not a result"),
        ({"w_q": [1, 2, 3]}, "damaged"),
        ({"status": "splendid"}, "damaged"),
        ({"parameters": None}, "damaged"),
    ],
)
def test_what_cannot_be_read_is_refused(changes, said):
    with pytest.raises(InputError, match=said):
        opened(**changes)


def test_a_simulation_prints_the_parameters_that_its_flags_set(capsys):
    main(["simulate", "paper", "--duration", "1", "--method", "robust", "--no-query", "--json"])
    result = from_json(capsys.readouterr().out)
    parameters = result.keys["parameters"]
    assert (parameters["method"], parameters["query.enabled"]) == ("robust", False)
    assert "publish.rate" not in parameters
    assert Learner(2, 1, parameters).estimate().equations == result.estimate.equations


def test_format_1_with_a_plan_opens_with_every_value():
    """It is `irl simulate mpc_constrained --json`."""
    stored = json.loads(Path(__file__).with_name("format_1_with_plan.json").read_text())
    result = from_json(json.dumps(stored))
    assert "Lower bound on x2: -1." in describe(result.estimate)
    assert known_loop(result.estimate, "predict").model.plan.bounds["control", 0, 1] > 1.99
    again = json.loads(to_json(result.estimate, result.config))
    assert all(again[key] == stored[key] for key in ("mpc", "closed_loop", "w_q", "w_q_std"))
