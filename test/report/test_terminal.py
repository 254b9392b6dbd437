"""Estimates as text."""

from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.report.terminal import describe, truth_table
from irl_ros.report.text import with_std
from irl_ros.sim import Truth

ESTIMATE = Estimate(
    status=Status.CONVERGED,
    reason="All is well.",
    warnings=("The column \x1b[2J is odd.",),
    w_q=np.array([1.01234, -0.5]),
    w_r=np.array([10.0]),
    w_v=np.array([np.nan]),
    w_u=np.array([[0.25], [-2.0]]),
    theta={"a": -0.5, "e5": -2.0, "b": np.nan},
    w_q_std=np.array([0.012, np.nan]),
    w_r_std=np.array([0.0]),
    w_v_std=np.array([np.nan]),
    w_u_std=np.zeros((2, 1)),
    theta_std={"a": 0.01, "e5": 0.0, "b": np.nan},
    features={"w_q": ("e1^2", "1 - cos(e2)"), "w_v": ("[bold]",), "w_u": ("e1", "sin(e1 - e2)")},
    equations=("-a*x2", "a*x1 - e5*x2 + 1e5*b*u1"),
    samples={"received": 7, "spikes": 0},
    trusted=True,
    verdicts={"policy": "sound", "plant": "rough", "cost": "sound"},
)


def test_weights_read_as_equations_with_the_right_signs():
    lines = [line.strip() for line in describe(ESTIMATE).splitlines()]
    assert lines[:2] == ["Status: converged (trusted)", "All is well."]
    assert {
        "Q(e) = (1.012 ± 0.012)*e1^2 - 0.5*(1 - cos(e2))",
        "R = diag(10)",
        "V(e) = unknown",
        "μ1 = - 0.25*e1 + 2*sin(e1 - e2)",
        "x1' = 0.5*x2",
        "x2' = -0.5*x1 + 2*x2 + 1e5*b*u1",
        "from a = -0.5 ± 0.01, e5 = -2, b = ?",
        "7 received",
    } <= set(lines)


def test_a_doubt_is_printed_once_and_takes_trust_away():
    doubt = Finding(Code.DATA_DOUBT, "The model is odd.")
    text = describe(ESTIMATE.with_findings((doubt,)).judged())
    assert text.startswith("Status: converged (not trusted)")
    assert text.count(doubt.text) == 1


@pytest.mark.parametrize("status", Status)
def test_first_line_gives_the_status_as_a_word_of_its_own_and_then_the_trust(status):
    first = describe(replace(ESTIMATE, status=status).judged()).splitlines()[0]
    trust = "(trusted)" if status is Status.CONVERGED else "(not trusted)"
    assert first.split(maxsplit=2) == ["Status:", status.value, trust]


def test_further_terms_and_a_default_model_read_as_they_would_be_written():
    estimate = replace(
        ESTIMATE,
        w_n=np.array([6.0]),
        w_n_std=np.zeros(1),
        features={**ESTIMATE.features, "w_n": ("e1*u1",)},
        equations=("a*x1 + b*x2 + c",),
        theta={"a": 0.0, "b": 1.0, "c": 0.0},
        theta_std={"a": 0.0, "b": 0.0, "c": 0.5},
    )
    lines = {line.strip() for line in describe(estimate).splitlines()}
    assert {"N(e, μ) = 6*e1*μ1", "x1' = x2 + 0", "from c = 0 ± 0.5"} <= lines


def test_control_characters_are_spelt_out():
    assert r"Warning: The column \x1b[2J is odd." in describe(ESTIMATE)


def test_untrustworthy_cost_is_marked_where_it_is_printed():
    assert "do not use" in describe(replace(ESTIMATE, status=Status.UNINFORMATIVE))
    assert "do not use" not in describe(ESTIMATE)


@pytest.mark.parametrize(
    ("value", "std", "text"),
    [
        (1234.5, 123.0, "1230 ± 120"),
        (0.68, 3.21e-12, "0.68"),
        (0.000123, 0.5, "0.0001 ± 0.5"),
        (5e-12, 1.5, "0 ± 1.5"),
        (1.0, np.inf, "1 ± ?"),
    ],
)
def test_digits_stop_at_the_standard_error(value, std, text):
    assert with_std(value, std) == text


def test_table_gives_errors_and_keeps_markup_as_text():
    truth = Truth(np.array([1.0, 0.0]), ESTIMATE.w_r, ESTIMATE.w_v, ESTIMATE.w_u, {"a": -0.4})
    console = Console(width=100)
    with console.capture() as capture:
        console.print(truth_table(ESTIMATE, truth))
    for expected in ("1.234 %", "5.0e-01", "25.000 %", "[bold]"):
        assert expected in capture.get()
