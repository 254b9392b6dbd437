"""A run that comes again counts once."""

from contextlib import closing

import numpy as np
import pytest

from benchmarks.agents import SERVO
from irl_ros import Learner
from irl_ros.checkpoint import Checkpoint
from irl_ros.core.preprocess.reruns import HEAD, ROOM, WIDTH, Reruns

RUN = np.random.default_rng(0).normal(size=(2, 700))


def found(parts, restarts=True, cuts=()):
    """Return the rows that are taken for a rerun, of each part."""
    state = np.hstack(parts)
    edges = np.cumsum([part.shape[1] for part in parts])[:-1]
    starts, reruns = np.isin(np.arange(state.shape[1]), [0, *edges[: restarts * 99]]), Reruns()
    pieces = zip(np.split(state, cuts, axis=1), np.split(starts, cuts), strict=True)
    again = np.concatenate([reruns.find(*piece) for piece in pieces])
    assert len(reruns.known) < 1.1 * ROOM
    return np.split(again, edges)


@pytest.mark.parametrize("restarts", [True, False], ids=["time jumps back", "time runs on"])
def test_only_the_first_rows_of_the_first_repeat_pass(restarts):
    first, *later, new = found([RUN] * 4 + [RUN[::-1]], restarts)
    assert not first.any()
    assert np.sum(~later[0]) <= (HEAD - 1 if restarts else WIDTH + 1)
    assert np.all(later[1:])
    assert not new[WIDTH + 1 :].any()


def test_a_listener_that_starts_late_and_loses_messages_gets_each_row_about_once():
    random = np.random.default_rng(1)
    passes = [RUN[:, 300:], *(RUN[:, random.random(700) > 0.01] for _ in range(20))]
    for restarts in (True, False):
        assert 650 < sum(np.sum(~each) for each in found(passes, restarts)) < 900


def test_a_long_run_is_known_in_bounded_memory_however_it_is_cut():
    long = np.round(np.cumsum(np.random.default_rng(2).normal(0.5, 1, size=(1, 60_000)), axis=1))
    parts = [long, long[:, 20_000:], long + 0.5]
    whole = found(parts)
    assert [np.mean(each) for each in whole] == pytest.approx([0, 1, 0], abs=0.01)
    cut = found(parts, cuts=[1, 2, 13, *range(20, 160_000, 997)])
    assert all(map(np.array_equal, whole, cut))


def test_an_orbit_and_a_sensor_that_dithers_are_no_reruns():
    assert not found([np.hstack([RUN, *[RUN[::-1, :50]] * 9])])[0].any()
    dither = np.random.default_rng(3).integers(3, size=(1, 5000)).astype(float)
    assert not np.any(found([dither[:, k::4] for k in range(4)]))


def test_the_standard_errors_do_not_shrink_even_across_a_checkpoint(tmp_path):
    run = vars(SERVO.run(6).noisy(0.02, 0.02, 0)).values()
    estimates = []
    for passes in (1, 5):
        learner = Learner(2, 1, SERVO.told)
        with closing(Checkpoint(tmp_path / "kept.json", learner.problem.config, learner)) as kept:
            for _ in range(passes):
                learner.update(*run)
            kept.save(learner)
        estimates.append(learner.estimate())
    once, often = estimates
    assert often.w_q_std == pytest.approx(once.w_q_std, rel=0.02)
    assert often.samples["repeated_run"] >= 5 * once.samples["received"] - WIDTH - 1
    assert "repeated_run" in [finding.code for finding in often.findings]
