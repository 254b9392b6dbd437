"""The live page's server, content and advice, which need no ROS."""

import json
import re
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

pytest.importorskip("jinja2")

from irl_ros import InputError, Learner, Status
from irl_ros.config import parse_config
from irl_ros.core.findings import Code, Finding
from irl_ros.result import from_json, to_json
from irl_ros.watch import board
from irl_ros.watch.advice import advice
from irl_ros.watch.server import serving

STORED = (Path(__file__).parents[1] / "result" / "format_1.json").read_text()
TWO_AXES = {
    "signals.state": ["pan", "tilt", "pan_rate", "tilt_rate"],
    "signals.control": ["pan_torque", "tilt_torque"],
    "signals.reference": ["pan_goal", "tilt_goal", "0", "0"],
}
GAIN = np.array([[3.0, 0], [0, 3], [1, 0], [0, 1]])


def ask(address, path="/view", method="GET", host=None):
    connection = HTTPConnection(urlsplit(address).netloc, timeout=60)
    connection.request(method, path, headers={"Host": host} if host else {})
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def test_the_server_answers_only_its_own_names_and_only_reads():
    with serving(lambda: "the cost") as address:
        assert urlsplit(address).hostname == "127.0.0.1"
        assert ask(address) == ask(address, host="localhost:8000") == (200, "the cost")
        for host in ("other.example", "127.0.0.1.other.example", "localhost:80@other.example"):
            status, body = ask(address, host=host)
            assert (status, "the cost" in body) == (403, False)
        assert ask(address, method="POST")[0] == 501
        assert ask(address, "/../server.py")[0] == ask(address, "/view.html")[0] == 404
        taken = serving(str, urlsplit(address).port)
        with pytest.raises(InputError, match="Give another --port"), taken:
            pass


def changed(**keys):
    return json.dumps(json.loads(STORED) | keys)


def view_of(*results):
    shown = board.Board("/irl")
    for text in results:
        shown.hear(text)
    return shown.view()


def test_every_text_of_a_result_stays_text():
    markup = "<script>alert(1)</script>"
    parameters = json.loads(STORED)["parameters"] | {"signals.state": [markup, "speed"]}
    topics = {"rates": {markup: 1.0}, "problems": [f"{markup}!"]}
    view = view_of(
        changed(parameters=parameters, reason=markup, warnings=[f"{markup}?"], topics=topics)
    )
    assert "<script" not in view
    assert view.count("&lt;script&gt;") >= 7


@pytest.mark.parametrize("bad", ["", "[]", changed(features={"w_q": []})], ids=range(3))
def test_an_unreadable_result_takes_the_trust_down_until_a_sound_one_comes(bad):
    assert "trusted" not in view_of(STORED, bad)
    assert "converged, trusted" in view_of(bad, STORED)


def test_rejected_weights_are_not_shown():
    assert "37.37" in view_of(STORED)
    assert "37.37" not in view_of(STORED, changed(status="inconsistent", trusted=False))


def test_the_curves_stay_short_and_start_again_at_a_reset(monkeypatch):
    def points(*results):
        return re.search(r'class="line" d="([^"]*)"', view_of(*results))[1].count(",")

    monkeypatch.setattr(board, "MOST_POINTS", 8)
    assert points(*[STORED] * 5) == 5
    assert points(*[STORED] * 30) <= 8
    assert points(*[STORED] * 5, changed(samples={"received": 10})) == 1


def advised(parameters=TWO_AXES, findings=(), **fields):
    """Return the advice on a minute of samples at 100 Hz, with a known gain unless it is given."""
    config = parse_config(parameters)
    known = {"w_u": GAIN, "w_u_std": np.full((4, 2), 0.01), "samples": {"received": 6000}}
    estimate = replace(Learner.from_config(config).estimate(), **(known | fields))
    text = to_json(estimate.with_findings(findings), config, topics={"sample_rate": 100.0})
    return " ".join(advice(from_json(text), "/irl"))


ROUGH = {
    "status": Status.CONVERGING,
    "w_q": np.array([9.0, 9, 1, 1]),
    "w_q_std": np.array([0.1, 0.1, 0.06, 0.15]),
}


def test_a_rough_weight_of_a_rate_names_its_axis_and_the_time_that_it_needs():
    said = advised(**ROUGH)
    assert said.startswith("Move tilt, by stepping tilt_goal. ")
    # From 15 % to 5 % takes 3² times the data, which is eight minutes more.
    assert "(tilt_rate) has a standard error of 15%" in said
    assert "about 9 times the data so far, or 8 minutes more" in said


def test_after_a_change_only_the_time_since_counts():
    assert "or 80 s more" in advised(**ROUGH, changes=(50.0,), time=60.0)


def test_more_data_is_not_advised_against_a_doubt():
    said = advised(**ROUGH, findings=(Finding(Code.POLICY_MISFIT, "Odd."),))
    assert "unlikely to help" in said
    assert "times the data" not in said


def test_moves_are_advised_after_a_retune_but_not_under_a_policy_that_is_rejected():
    rejected = {"verdicts": {"policy": "rejected", "plant": "unknown", "cost": "unknown"}}
    assert "unlikely to help" in advised(status=Status.UNINFORMATIVE, **rejected)
    stale = (Finding(Code.STALE_POLICY, "Retuned."),)
    assert "Move pan" in advised(findings=stale, status=Status.CONVERGED, **rejected)


def test_the_axis_that_has_not_moved_is_named():
    idle = {"status": Status.UNINFORMATIVE, "w_u": GAIN * [[np.nan], [1], [np.nan], [1]]}
    assert advised(**idle).startswith("Move pan, by stepping pan_goal. ")
    without_goals = TWO_AXES | {"signals.reference": ["0"] * 4}
    assert advised(without_goals, **idle).startswith("Push pan, pan_rate away")


def test_an_mpc_shows_its_bounds():
    stored = Path(__file__).parents[1] / "result" / "format_1_with_plan.json"
    assert "Upper bound on x2: 1.2" in view_of(stored.read_text()).replace("1.199", "1.2")
