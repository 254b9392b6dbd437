"""A controller on a timer of its own: each command is paired with its state by the law."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.stack_agents import Network, joints
from irl_ros.core.findings import Code
from irl_ros.signals.streams import History, Messages


def gains(blocks, since=0.0):
    """Return the law of the rows that teach the policy, what it leaves, and how many there are."""
    time, state, goal, command, fresh = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("time", "state", "reference", "control", "fresh")
    )
    rows = fresh & (time >= time[0] + since)
    regressors = np.hstack([goal - state, goal])[rows]
    law = np.linalg.lstsq(regressors, command[rows], rcond=None)[0]
    return law[: len(state.T)].T, np.abs(command[rows] - regressors @ law).max(), rows.sum()


@pytest.mark.parametrize(
    ("network", "options"),
    [
        (Network(500, 100), {"noise": 0.02}),
        (Network(500, 100), {"noise": 0.0001, "sine": True}),
        (Network(250, 60, latency=0.002), {"count": 3}),
        (Network(100, 250, latency=0.002), {}),
        (Network(200, 200, drift=-0.002), {}),
    ],
    ids=["slower", "a moving goal", "three joints", "faster", "drifting"],
)
def test_every_row_that_teaches_the_policy_has_the_state_that_was_answered(network, options):
    recording = joints(11, network, seconds=4, **options)
    blocks, findings = recording.heard()
    gain, left, count = gains(blocks)
    np.testing.assert_allclose(gain, recording.gain, atol=1e-5)
    assert left < 1e-4
    assert count > 0.6 * 4 * min(network.driver, network.controller)
    assert [finding.code for finding in findings] == [Code.PAIRED_BY_LAW]


def test_the_pairs_follow_a_retune():
    recording = joints(12, Network(500, 100), seconds=5, retune=2.5)
    gain, left, _ = gains(recording.heard()[0], since=2.52)
    np.testing.assert_allclose(gain, recording.gain, atol=1e-5)
    assert left < 1e-4


def test_a_command_that_is_lost_is_not_taken_for_one_that_was_held():
    recording = joints(13, Network(100, 100), seconds=3)
    lost = [event for event in recording.events if event[1] == "/command"][150:153]
    events = [event for event in recording.events if not any(event is each for each in lost)]
    blocks, _ = replace(recording, events=events).heard()
    assert 2 <= sum(np.isnan(block.control).sum() for block in blocks) <= 4


def test_a_controller_with_noise_of_its_own_is_not_paired_by_chance():
    def unsteady(random, command):
        return command + 0.02 * random.standard_normal()

    blocks, (finding,) = joints(14, Network(500, 100), seconds=4, bend=unsteady).heard()
    assert finding.code is Code.UNSURE_PAIRING
    assert "stamp" not in finding.text  # its messages have no header
    assert gains(blocks)[1] > 0.04


@pytest.mark.statistical
def test_the_cost_is_trusted_only_if_the_law_is_linear():
    recording = joints(15, Network(250, 100), seconds=8)
    estimate = recording.learned()
    assert estimate.trusted
    assert recording.error(estimate) < 0.02
    bent = joints(15, Network(250, 100), seconds=4, bend=lambda _, u: 6 * np.tanh(u / 6))
    assert not bent.learned().trusted


@pytest.mark.statistical
def test_a_delay_that_varies_is_measured_at_the_steps_and_costs_no_precision():
    recording = joints(16, Network(500, 100), seconds=8)
    estimate = recording.learned()
    assert estimate.trusted
    # A command acts at any time within a row of 2 ms, and two latencies of 0.7 ms come on top.
    assert 0.0004 < estimate.loop["jitter"] < 0.002
    assert estimate.loop["delay"] == pytest.approx(0.0024, abs=0.001)
    assert np.all(estimate.w_q_std < 0.01 * recording.q)
    assert recording.error(estimate) < 0.01


def test_a_topic_may_be_silent_from_one_reset_to_the_next():
    sent = Messages("/command", ("u",), np.array([1.0]), np.zeros(1), np.ones((1, 1)))
    history = History(sent)
    history.add(sent)
    for _ in range(2):
        history.restart(held=[])
        history.streams(5.0)
        history.forget(before=0.0)
    history.restart(held=[])
    history.add(sent)
    (stream,) = history.streams(5.0)
    assert stream.messages.values.tolist() == [[1.0]]
