"""Whole fits of MPCs that the benchmarks simulate with code of their own."""

import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import irl_ros
from benchmarks.mpc import NONE, fitted
from benchmarks.mpc_agents import GANTRY, INF, JOINT, PREVIEW, RATE, SPEED, record
from irl_ros import InputError, Learner
from irl_ros.checkpoint.store import Checkpoint, read_checkpoint
from irl_ros.report.terminal import describe

pytest.importorskip("daqp")

MACHINES = {
    "speed": SPEED,
    "rate": replace(RATE, increments=True, effort=0.5, moves=6, horizon=10),
    "preview": replace(PREVIEW, horizon=10, terminal="none"),
    "free preview": replace(JOINT, control=NONE, preview=True, horizon=10),
    "free": replace(JOINT, control=NONE, horizon=12),
    "clipped": replace(JOINT, control=((-0.8,), (0.8,)), clips=True),
    "other model": replace(SPEED, model_error=0.1),
    "retuned": replace(SPEED, q=[25, 3]),
    "wider": replace(SPEED, state=((-INF, -0.7), (INF, 1.0))),
}


@cache
def log(name, seed=1, rows=900):
    return record(MACHINES[name], seed, rows=rows, is_seen=name == "clipped")[0]


@cache
def estimate_of(name):
    return fitted(MACHINES[name], log(name), {})[0]


def under(name, changes):
    return fitted(MACHINES[name], log(name), changes)[0]


def bounds(estimate):
    return {(b["kind"], b["signal"], b["side"]): b["value"] for b in estimate.mpc["bounds"]}


def said(estimate, code):
    assert not estimate.trusted
    return next(finding.text for finding in estimate.findings if finding.code == code)


def test_a_speed_limit_and_uneven_bounds_are_found():
    estimate = estimate_of("speed")
    assert (estimate.trusted, estimate.warnings) == (True, ())
    assert estimate.w_q == pytest.approx(SPEED.q, rel=0.01)
    assert np.all(np.abs(estimate.w_q - SPEED.q) < 3 * estimate.w_q_std)
    true = {("control", "u1", "min"): -1.5, ("control", "u1", "max"): 2}
    true |= {("state", "x2", "min"): -0.7, ("state", "x2", "max"): 0.9}
    assert bounds(estimate) == pytest.approx(true, rel=0.01)
    assert estimate.mpc["active"] == pytest.approx(record(SPEED, 1, rows=900)[1], abs=0.03)
    assert estimate.replay.min() > 0.999


def test_increments_an_effort_and_few_moves_under_a_rate_limit():
    estimate = estimate_of("rate")
    assert estimate.trusted
    assert [*estimate.w_q, *estimate.w_n] == pytest.approx([60, 3, 0.5], rel=0.025)
    rates = [bounds(estimate)["rate", "u1", side] for side in ("min", "max")]
    assert rates == pytest.approx([-3.5, 4.5], rel=0.01)


def test_two_inputs_at_a_noise_of_one_per_cent():
    estimate = fitted(GANTRY, record(GANTRY, 1, 0.01, rows=1200)[0], {})[0]
    assert estimate.trusted
    assert [*estimate.w_q, estimate.w_r[1]] == pytest.approx(GANTRY.weights, rel=0.07)


def test_the_horizon_of_a_preview_is_found():
    estimate = under("preview", {"reward.horizon": [7, 16]})
    assert (estimate.trusted, estimate.mpc["horizons"]) == (True, (10, 10))
    assert estimate.w_q == pytest.approx(JOINT.q, rel=0.025)


def test_the_errors_cover_horizons_that_the_data_do_not_tell_apart():
    estimate = under("free", {"reward.horizon": [8, 20]})
    assert "8 to 20" in said(estimate, "open_horizon")
    assert np.all(np.abs(estimate.w_q - JOINT.q) < 2 * estimate.w_q_std)


@pytest.mark.parametrize(
    ("name", "changes", "code", "remedy"),
    [
        ("speed", {"reward.horizon": 7}, "plan_misfit", "horizon of 10"),
        ("speed", {"reward.terminal": "riccati"}, "plan_misfit", "reward.terminal: stage"),
        ("speed", {"state.max": [INF, 0.95]}, "plan_misfit", "Correct state.max"),
        ("preview", {"reward.preview": None}, "undeclared_plan", "reward.preview: true"),
        ("other model", {}, "plan_misfit", "own model as design"),
        (
            "speed",
            {"reward.horizon": None, "reward.terminal": None},
            "undeclared_plan",
            "x2 at most 0.9",
        ),
    ],
)
def test_a_wrong_plan_is_not_trusted_and_its_parameter_is_named(name, changes, code, remedy):
    assert remedy in said(under(name, changes), code)


def test_a_design_and_given_bounds_are_taken_as_true():
    design = {"design.a": SPEED.a, "design.b": [[0], [3.3]], "state.max": [INF, 0.9]}
    estimate = under("other model", design)
    assert estimate.trusted
    assert estimate.w_q == pytest.approx(SPEED.q, rel=0.01)
    assert [(b["value"], b["std"]) for b in estimate.mpc["bounds"] if b["given"]] == [(0.9, 0)]


def test_the_log_may_be_faster_than_the_controller():
    slow = replace(SPEED, period=0.1, dwell=25, horizon=6)
    _, state, control, goal = record(slow, 1, 0, rows=400)[0]
    a, b = replace(slow, period=0.05).sampled()
    state = np.hstack([state, state @ a.T + control @ b.T]).reshape(-1, 2)
    state += 1e-3 * state.std(axis=0) * np.random.default_rng(0).standard_normal(state.shape)
    held = (np.repeat(own, 2, axis=0) for own in (control, goal))
    estimate = fitted(slow, (0.05 * np.arange(800), state, *held), {})[0]
    assert estimate.trusted
    assert estimate.w_q == pytest.approx(SPEED.q, rel=0.025)
    assert estimate.replay.min() > 0.999


def test_a_retune_is_a_change_and_the_new_cost_is_learned():
    before, after = log("retuned", 2), log("speed")
    time = np.append(before[0], after[0] + 46)
    signals = map(np.vstack, zip(before[1:], after[1:], strict=True))
    estimate = fitted(SPEED, (time, *signals), {})[0]
    assert estimate.trusted
    assert estimate.changes == pytest.approx([45], abs=3)
    assert estimate.w_q == pytest.approx(SPEED.q, rel=0.01)
    assert [segment["trusted"] for segment in estimate.segments] == [False, True]


def test_with_no_solver_only_an_active_constraint_asks_for_it(monkeypatch):
    with_solver = estimate_of("clipped")
    for name in ("speed", "free preview"):
        log(name)
    monkeypatch.setitem(sys.modules, "daqp", None)
    clipped, preview = under("clipped", {}), under("free preview", {})
    assert (clipped.trusted, clipped.mpc, preview.trusted) == (True, None, True)
    assert clipped.to_dict() == with_solver.to_dict()
    assert preview.w_q == pytest.approx(JOINT.q, rel=0.01)
    assert "pip install daqp" in said(under("speed", {}), "unfitted_plan")


def test_a_saved_result_predicts_compares_and_refuses_to_retune(tmp_path):
    estimate_of("speed").save(tmp_path / "result.json")
    saved = irl_ros.load(tmp_path / "result.json")
    time, state, control, goal = log("speed", 3, 400)
    table = dict(zip(("time", "x1", "x2", "u1"), (time, *state.T, *control.T), strict=True))
    config = replace(saved.config.signals, reference=("goal", "0"))
    saved = replace(saved, config=replace(saved.config, signals=config))
    prediction = saved.predict(table | {"goal": goal[:, 0]})
    assert min(*prediction.replay, *prediction.policy_fit) > 0.999
    comparison = irl_ros.compare(saved, estimate_of("wider"))
    assert [own["name"] for own in comparison.policy if own["changed"]] == ["Upper bound on x2"]
    with pytest.raises(InputError, match="MPC"):
        saved.retune(q=[1, 1])
    assert "Upper bound on x2: 0.9" in describe(saved).replace("0.899", "0.9")


def test_the_report_shows_when_each_bound_was_active(tmp_path):
    pytest.importorskip("jinja2")
    pytest.importorskip("matplotlib")
    estimate = estimate_of("speed")
    estimate.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<section id="bounds">' in page
    assert "Lower bound on x2" in page
    (time, active), model = estimate.model.activity, estimate.model
    riding = np.interp(time, model.record.time, model.record.state[1]) > 0.899
    upper = list(model.plan.bounds).index(("state", 1, 1))
    assert active[riding, upper].mean() > 0.85


def test_a_checkpoint_resumes_to_the_same_plan(tmp_path):
    learner = Learner(2, 1, SPEED.parameters())
    checkpoint = Checkpoint(tmp_path / "saved.json", learner.problem.config, learner)
    learner.update(*log("speed"))
    assert checkpoint.save(learner) is None
    checkpoint.close()
    resumed = read_checkpoint(tmp_path / "saved.json")[1].estimate()
    np.testing.assert_allclose(resumed.w_q, estimate_of("speed").w_q, rtol=1e-6)
