"""Resuming loses nothing, and a file that cannot be resumed is left alone."""

import json
import os
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from benchmarks.agents import PAPER, SECOND_ORDER, SERVO
from irl_ros import InputError, Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.cli.main import main
from irl_ros.config import parse_config

SIGNALS = {
    "signals.state": ["x1", "x2"],
    "signals.control": ["u1"],
    "signals.reference": ["d1", "d2"],
}
FIT = ["fit", "--params", "robot.yaml", "--checkpoint", "kept.json", "--json"]


def opened(path, **changes):
    config = parse_config(SIGNALS | SECOND_ORDER | changes)
    learner = Learner.from_config(config)
    return closing(Checkpoint(path, config, learner)), learner


def feed(learner, log):
    learner.update(log.time, log.state, log.control, log.reference)


@pytest.fixture
def saved(tmp_path):
    holder, learner = opened(tmp_path / "kept.json")
    with holder as checkpoint:
        feed(learner, SERVO.run(1))
        assert checkpoint.save(learner) is None
    return tmp_path / "kept.json"


@pytest.mark.parametrize(
    ("agent", "seconds", "told"),
    [
        (SERVO, 40, {"signals.angles": ["x1"], "control.delay": 0.004, "control.min": -9}),
        (PAPER, 8, {"method": "paper", "control.hold": False}),
    ],
)
@pytest.mark.statistical
def test_a_run_in_parts_ends_exactly_as_the_whole_run(tmp_path, agent, seconds, told):
    log = agent.run(seconds).noisy(0.001, 0.001, 0)
    for part in np.array_split(np.arange(len(log.time)), 3):
        holder, learner = opened(tmp_path / "kept.json", **told)
        with holder as checkpoint:
            feed(learner, log[part])
            checkpoint.save(learner)
    whole = Learner(2, 1, SECOND_ORDER | told)
    feed(whole, log)
    assert learner.estimate().to_dict() == whole.estimate().to_dict()
    assert np.isfinite(learner.estimate().w_q).all()
    assert os.listdir(tmp_path) == ["kept.json"]


def test_any_damage_is_refused_by_name_and_left_alone(saved):
    whole, random = saved.read_bytes(), np.random.default_rng(0)
    damaged = [b"", b"time,x\n0,1\n", b"\x80\x04K\x01.", b'["irl_ros checkpoint"]', whole * 2]
    for place in [*range(0, 130, 3), *random.integers(0, len(whole) - 1, 40)]:
        damaged += [whole[:place], whole[:place] + b"#" + whole[place + 1 :]]
    for content in damaged:
        saved.write_bytes(content)
        with pytest.raises(InputError, match=r"kept\.json .*damaged"):
            opened(saved)
        assert saved.read_bytes() == content
    assert os.listdir(saved.parent) == ["kept.json"]


def test_a_newer_format_asks_for_an_upgrade(saved):
    saved.write_text('{"format": "irl_ros checkpoint", "version": 99}')
    with pytest.raises(InputError, match=r"kept\.json has format 99.*Upgrade"):
        opened(saved)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("signals.state", ["x2", "x1"]),
        ("dynamics.equations", ["x2", "b*u1"]),
        ("policy.features", ["e1", "e2", "e1^3"]),
        ("policy.when", "t > 1"),
        ("control.delay", 0.1),
        ("signals.time_unit", "ms"),
        ("method", "paper"),
    ],
)
def test_another_model_is_refused_with_the_parameter_that_differs(saved, name, value):
    with pytest.raises(InputError, match=rf"kept\.json was made for another model: {name} was"):
        opened(saved, **{name: value})


def test_the_scale_of_the_cost_may_change_between_runs(saved):
    holder, learner = opened(saved, **{"reward.r": [2], "publish.rate": 1, "signals.time": "t"})
    with holder:
        np.testing.assert_allclose(learner.estimate().w_q, 2 * SERVO.q, rtol=1e-3)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no flock")
def test_two_programs_cannot_share_a_file(saved):
    with opened(saved)[0], pytest.raises(InputError, match="in use"):
        opened(saved)
    with opened(saved)[0] as checkpoint:
        assert checkpoint.resumed


@pytest.mark.parametrize(("name", "fault"), [("no/kept.json", "folder"), (".", "not a file")])
def test_a_path_that_cannot_hold_one_is_refused_at_the_start(tmp_path, name, fault):
    with pytest.raises(InputError, match=fault):
        opened(tmp_path / name)


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Write the rows of one noisy run to a log, fit it, and return the result and the notes."""
    monkeypatch.chdir(tmp_path)
    parameters = {"/**": {"ros__parameters": SIGNALS | SECOND_ORDER}}
    (tmp_path / "robot.yaml").write_text(json.dumps(parameters))
    table = np.column_stack(list(vars(SERVO.run(6).noisy(0.002, 0.002, 0)).values()))

    def run(name, rows):
        np.savetxt(name, table[rows], delimiter=",", header="time,x1,x2,u1,d1,d2", comments="")
        assert main([*FIT, name]) == 0
        out, err = capsys.readouterr()
        return json.loads(out), err

    return run


def test_fit_adds_a_second_log_to_the_first(fit):
    first, second = fit("a.csv", slice(1500))[0], fit("b.csv", slice(1500, None))[0]
    assert second["samples"]["received"] == 3000
    assert second["w_q_std"][0] < 0.9 * first["w_q_std"][0]
    np.testing.assert_allclose(second["w_q"], SERVO.q, rtol=0.03)


def test_fit_counts_a_log_once_even_if_it_is_renamed_or_has_grown(fit):
    first = fit("a.csv", slice(1500))[0]
    again, notes = fit("copy.csv", slice(1500))
    assert again == first
    assert "already has its first 1500 samples" in notes
    grown = fit("a.csv", slice(None))[0]
    os.remove("kept.json")
    assert grown == fit("a.csv", slice(None))[0]


def test_a_full_disk_is_a_warning_and_keeps_the_old_file(fit, tmp_path):
    resource = pytest.importorskip("resource")
    fit("b.csv", slice(1500, None))
    os.remove("kept.json")
    fit("a.csv", slice(1500))
    before, names = (tmp_path / "kept.json").read_bytes(), os.listdir()
    done = subprocess.run(
        [sys.executable, "-B", "-m", "irl_ros.cli.main", *FIT, "b.csv"],
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        check=True,
    )
    result = json.loads(done.stdout)
    assert result["samples"]["received"] == 3000
    assert "kept.json could not be saved" in result["warnings"][-1]
    unsaved = {"code": "unsaved_checkpoint", "doubt": False, "text": result["warnings"][-1]}
    assert result["findings"][-1] == unsaved
    assert (tmp_path / "kept.json").read_bytes() == before
    assert sorted(os.listdir()) == sorted(names)
