"""Each stretch between changes keeps its cost."""

import gzip
import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.loop_agents import motor
from benchmarks.uses import in_stages
from irl_ros.checkpoint import Checkpoint
from irl_ros.checkpoint.store import read_checkpoint
from irl_ros.report.terminal import describe

SOFT = motor(1)
STIFF = replace(SOFT, q=SOFT.q * [3, 1])
LOADED = replace(SOFT, b=SOFT.b / 1.2)
SAMPLES = Path(__file__).parents[1] / "checkpoint" / "format_3"


def column(estimate, key):
    return [segment[key] for segment in estimate.segments]


def test_two_gains_that_take_turns_give_four_costs_and_a_timeline(tmp_path):
    """The noise is only in the log, so that a resting robot seems to have no gain at all."""
    designs = SOFT, STIFF, SOFT, STIFF
    estimate = SOFT.learn(in_stages([(SOFT, own.gain, 6) for own in designs], 0, 0.005, False))
    assert column(estimate, "changed") == [None, "policy", "policy", "policy"]
    assert column(estimate, "start") == pytest.approx([0, 6, 12, 18], abs=1)
    assert column(estimate, "end") == [*estimate.changes, estimate.time]
    np.testing.assert_allclose(column(estimate, "w_q"), [own.q for own in designs], rtol=0.02)
    assert describe(estimate).count("the policy  ") == 3
    estimate.report(tmp_path / "page.html")
    timeline = (tmp_path / "page.html").read_text("utf-8").partition('id="timeline"')[2]
    assert timeline.partition("</section>")[0].count("<tr>") == 5


def test_changes_between_logs_are_dated_and_named_and_outlive_a_checkpoint(tmp_path):
    learner = SOFT.learner()
    for seed, (machine, design) in enumerate([(SOFT, STIFF), (LOADED, STIFF), (SOFT, SOFT)], 1):
        learner.update(*vars(in_stages([(machine, design.gain, 12)], seed, 0.001)).values())
    empty = SOFT.learner()
    with closing(Checkpoint(tmp_path / "kept.json", empty.problem.config, empty)) as checkpoint:
        checkpoint.save(learner)
    estimate = read_checkpoint(tmp_path / "kept.json")[1].estimate()
    assert column(estimate, "changed") == [None, "plant", "both"]
    assert column(estimate, "log") == column(estimate, "last_log") == [0, 1, 2]
    assert (column(estimate, "start"), column(estimate, "end")) == ([0] * 3, [11.99] * 3)
    np.testing.assert_allclose(column(estimate, "w_q")[::2], [STIFF.q, SOFT.q], rtol=0.02)


def stored(name, folder):
    (path := folder / "kept.json").write_bytes(gzip.decompress((SAMPLES / name).read_bytes()))
    return path


def test_a_stored_segment_keeps_its_cost_but_not_under_another_form(tmp_path):
    """The sample has a stretch of STIFF that is closed, and then one of SOFT."""
    path = stored("segments.json.gz", tmp_path)
    assert (
        len(json.loads(path.read_text())["content"]["learner"]["identification"]["segments"]) == 1
    )
    config, learner = read_checkpoint(path)
    estimate = learner.estimate(search=False)
    np.testing.assert_allclose(column(estimate, "w_q"), [STIFF.q, SOFT.q], rtol=0.02)
    assert (column(estimate, "changed"), estimate.segments[0]["trusted"]) == (
        [None, "policy"],
        True,
    )
    other = replace(config, reward=replace(config.reward, r=(10.0,)))
    first, _ = read_checkpoint(path, other)[1].estimate(search=False).segments
    assert (first["trusted"], np.isnan(first["w_q"]).all()) == (False, True)


def test_a_change_in_a_checkpoint_with_no_segments_has_an_unknown_stretch_before_it(tmp_path):
    estimate = read_checkpoint(stored("elements.json.gz", tmp_path))[1].estimate(search=False)
    first, last = estimate.to_dict()["segments"]
    assert (first["status"], first["trusted"], first["w_q"][0]) == ("uninformative", False, None)
    assert first["end"] == last["start"] == estimate.changes[0]
    assert "the start" in describe(estimate)
