"""The loop's elements and the verdict on the policy, in the terminal and on the page."""

import html
from dataclasses import replace

import numpy as np
import pytest

from irl_ros import Learner, Status
from irl_ros.report.loop import element_lines
from irl_ros.report.terminal import describe

PROBLEM = Learner(2, 1).problem
BARE = {f"{key}{end}": 0.0 for key in ("delay", "lag", "filter") for end in ("", "_std")}
LOW_PASS = {"delay": 0.03, "numerator": [0.25], "denominator": [1.0, -0.75]}
# A result that was read from JSON has arrays.
LEAD = {"delay": -0.005, "numerator": np.array([1.5, -0.5]), "denominator": np.ones(1)}


def estimate_with(**keys):
    return replace(Learner(2, 1).estimate(), **{"status": Status.CONVERGING} | keys)


def on_page(estimate):
    pytest.importorskip("jinja2")
    pytest.importorskip("matplotlib")
    from irl_ros.report.page import page
    from irl_ros.report.run import Run
    from irl_ros.report.source import Source

    return html.unescape(page(Run(PROBLEM.config, estimate), Source("fit", ["run.csv"], None)))


def test_signals_with_the_same_shift_share_a_line():
    shifts = {"x1": 1.0, "x2": 1, "xd1": -0.4321, "u1": 0.0, "u2": 3.0, "x3": 1.0}
    assert list(element_lines(BARE | {"shifts": shifts})) == [
        "The log has x1, x2 and x3 1 row late",
        "The log has the goal of x1 0.432 rows early",
        "The log has u2 3 rows late",
    ]


@pytest.mark.parametrize("show", [describe, on_page])
def test_filters_and_backlash_are_in_words(show):
    found = {"command_filter": LEAD, "goal_filter": LOW_PASS, "backlash": {"u1": 0.02}}
    text = " ".join(show(estimate_with(loop=BARE | found)).split())
    for line in (
        "Filter on the command: a lead of 5 ms, with numerator (1.5, -0.5) and denominator (1)",
        "Filter on the goal: a delay of 30 ms, with numerator (0.25) and denominator (1, -0.75)",
        "Backlash of u1: 0.02",
    ):
        assert line in text


@pytest.mark.parametrize("show", [describe, on_page])
@pytest.mark.parametrize("word", ["sound", "rough", "rejected", "unknown", "of a later release"])
def test_the_three_verdicts_are_shown(show, word):
    text = show(estimate_with(verdicts={"policy": word, "plant": "rough", "cost": word}))
    for claim in (f"policy is {word}.", "plant is rough.", f"cost is {word}."):
        assert f"The {claim}" in text


@pytest.mark.parametrize("show", [describe, on_page])
def test_each_of_several_axes_is_shown_with_its_trust(show):
    axes = (
        {"states": ["x1"], "inputs": ["u1"], "status": "converged", "trusted": True},
        {"states": ["x2"], "inputs": ["u2"], "status": "uninformative", "trusted": False},
    )
    text = show(estimate_with(axes=axes))
    assert "x1, u1: converged, trusted" in text
    assert "x2, u2: uninformative, not trusted" in text


@pytest.mark.parametrize("show", [describe, on_page])
@pytest.mark.parametrize("verdicts", [{}, {"policy": np.nan}])
def test_a_result_without_a_verdict_shows_none(show, verdicts):
    assert "The policy is" not in show(estimate_with(verdicts=verdicts))
