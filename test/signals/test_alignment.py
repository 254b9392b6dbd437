"""Which command and reference each state is paired with."""

import numpy as np
import pytest
from playback import EPOCH, PLAIN, STATE, TRACKING, K, N, T, assert_clean, jitter, play, topic


@pytest.mark.parametrize("offset", [0.0, 3e-6, -3e-6, 0.4 * T])
@pytest.mark.parametrize("latency", [0.0, 0.003, 0.025])
def test_stamps_that_are_equal_or_slightly_apart_pair_whatever_the_latency(offset, latency):
    result = play(STATE, topic("/u", K, K * T + max(offset, 0) + latency, K * T + offset))
    np.testing.assert_array_equal(result.u, K)
    assert result.fresh.all()


def test_stamps_scattered_to_either_side_pair():
    stamps = K * T + jitter(0, 40e-6) - 20e-6
    assert_clean(play(STATE, topic("/u", K, K * T + 0.002, stamps)))


def test_epoch_stamps_keep_their_nanoseconds():
    result = play(topic("/x", K, K / 1e3, K / 1e3), topic("/u", K, K / 1e3, K / 1e3))
    np.testing.assert_allclose(np.diff(result.time), 1e-3, rtol=1e-9)


@pytest.mark.parametrize("lag", [-0.03, 0.0, 0.02, 0.3, 0.5, 0.8])
@pytest.mark.parametrize("clock", ["wall", "simulated", "half speed", "ahead", "zero", "none"])
def test_a_headerless_command_pairs_with_the_state_it_answered(lag, clock):
    received = K * T + jitter(1, 0.1 * T)
    stamps = {"half speed": K * T / 2, "ahead": K * T + 0.2, "zero": 0 * K, "none": None}
    epoch = 0 if clock in ("simulated", "half speed", "zero") else EPOCH
    state = topic("/x", K, received, stamps.get(clock, K * T), epoch)
    result = play(state, topic("/u", K, received + lag * T + jitter(2, 0.02 * T)))
    assert_clean(result)
    step = T / 2 if clock == "half speed" else T
    assert np.median(np.diff(result.time)) == pytest.approx(step, rel=0.01)


@pytest.mark.parametrize(("low", "spread"), [(-0.2, 0.5), (0.0, 0.9), (0.6, 0.5)])
def test_commands_that_stray_past_a_state_still_pair(low, spread):
    assert_clean(play(STATE, topic("/u", K, K * T + 0.001 + low * T + jitter(3, spread * T))))


@pytest.mark.parametrize("lag", [-0.07, 0.9])
def test_a_lag_that_could_be_read_either_way_is_named(lag):
    result = play(STATE, topic("/u", K, K * T + 0.001 + lag * T))
    np.testing.assert_array_equal(result.u, K)
    assert "could answer that one or the one before" in result.problems


@pytest.mark.parametrize("state_first", [True, False])
def test_a_stalled_receiver_that_takes_each_topic_in_a_burst_still_pairs(state_first):
    def stalled(times, turn):
        return np.where((K % 100 >= 50) & (K % 100 < 56), (K // 100 + 0.553) + turn, times)

    state = topic("/x", K, stalled(K * T, 0 if state_first else 0.001), K * T)
    assert_clean(play(state, topic("/u", K, stalled(K * T + 0.001, 0.0005))))


def test_a_publisher_that_sends_five_samples_at_once_pairs():
    received = (K // 5) * 5 * T + (K % 5) * 2e-4
    assert_clean(play(topic("/x", K, received, K * T), topic("/u", K, received + 1e-4)))


@pytest.mark.parametrize("stamped", [True, False])
def test_uneven_steps_pair(stamped):
    times = np.cumsum(0.0013 + jitter(4, 1) ** 8 * 0.004)
    command = topic("/u", K, times + 2e-4, times if stamped else None)
    assert_clean(play(topic("/x", K, times, times), command))


@pytest.mark.parametrize("stamped", [True, False])
def test_best_effort_losses_leave_out_samples_and_shift_none(stamped):
    states, commands = K[jitter(5, 1) > 0.05], K[jitter(6, 1) > 0.05]
    result = play(
        topic("/x", states, states * T, states * T),
        topic("/u", commands, commands * T + 0.002, commands * T if stamped else None),
    )
    np.testing.assert_array_equal(result.x[result.fresh], np.intersect1d(states, commands))
    assert_clean(result, 500)
    assert np.isnan(result.u[~result.fresh]).all()
    assert result.statistics["dropped"] == (~result.fresh).sum() > 0
    assert result.statistics["rejected"] == 0


@pytest.mark.parametrize(
    ("state_epoch", "state_shift", "command_epoch", "command_shift"),
    [(0, 0, 0, 0), (0, 0, EPOCH, 0), (EPOCH, 0.2, EPOCH, 0.2), (EPOCH, 0.2, EPOCH, 0),
     (EPOCH, 0, EPOCH, 0.2)],
)  # fmt: skip
def test_simulated_time_and_stamps_ahead_of_the_receiver_pair(
    state_epoch, state_shift, command_epoch, command_shift
):
    state = topic("/x", K, K * T + 0.001, K * T + state_shift, state_epoch)
    assert_clean(play(state, topic("/u", K, K * T + 0.002, K * T + command_shift, command_epoch)))


def test_copied_stamps_are_trusted_on_a_robot_whose_clock_is_slightly_ahead():
    stamps = K * T + 0.02
    assert_clean(play(topic("/x", K, K * T, stamps), topic("/u", K, K * T + 0.03, stamps)))


def test_a_clock_that_is_behind_on_one_topic_is_named():
    result = play(STATE, topic("/u", K, K * T + 0.002, K * T - 0.2))
    assert "/u/data arrives 0.201 s later than its stamps" in result.problems


@pytest.mark.parametrize("stamp", [0.0, 17.0])
def test_stamps_that_never_change_give_way_to_receipt_times(stamp):
    stamps = np.full(N, stamp)
    result = play(topic("/x", K, K * T, stamps, 0), topic("/u", K, K * T + 0.002, stamps, 0))
    assert_clean(result)
    np.testing.assert_allclose(np.diff(result.time), T, rtol=1e-3)


def test_stamps_from_a_coarse_clock_are_named_and_give_way():
    stamps = K // 4 * 4 * T
    result = play(topic("/x", K, K * T, stamps), topic("/u", K, K * T + 0.002, stamps))
    np.testing.assert_array_equal(result.u, K)
    assert "tick only once in 4 messages" in result.problems


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("lag", [0.0, 0.2, 0.7])
def test_a_slow_command_is_held_and_fresh_only_where_it_answered(stamped, lag):
    slow = K[::20]
    times = (slow + lag) * T
    result = play(STATE, topic("/u", slow, times + 0.001, times if stamped else None))
    np.testing.assert_array_equal(result.u, K // 20 * 20)
    np.testing.assert_array_equal(result.fresh, K % 20 == 0)


def test_a_command_on_its_own_timer_answered_the_latest_state():
    times = np.arange(0.00235, N * T - T, 0.0332)
    latest = np.floor(times / T)
    result = play(topic("/x", K, K * T, K * T), topic("/u", latest, times))
    assert_clean(result, 0.85 * len(times))


def test_a_slow_state_sets_the_clock_and_a_command_that_changes_between_is_named():
    slow = K[::20]
    result = play(topic("/x", slow, slow * T, slow * T), topic("/u", K, K * T + 0.001))
    np.testing.assert_array_equal(result.u, slow)
    assert "/u/data changes about 20 times for each sample of /x/data" in result.problems


def test_the_slowest_part_of_the_state_is_the_clock_and_the_rest_is_interpolated():
    slow = K[:-20:20] + 0.5
    result = play(
        topic("/x", K, K * T, K * T),
        topic("/y", slow, slow * T, slow * T),
        topic("/u", slow, slow * T + 0.001),
        parameters={**PLAIN, "signals.state": ["/x/data", "/y/data"]},
    )
    np.testing.assert_allclose(result.states, np.column_stack([slow, slow]), atol=1e-6)


def test_an_angle_is_not_interpolated_across_its_wrap():
    yaw = np.where(K % 2, 3.1, -3.1)
    result = play(
        STATE,
        topic("/y", yaw, K * T + 0.005, K * T + 0.004),
        topic("/u", K, K * T + 0.002),
        parameters={**PLAIN, "signals.state": ["/x/data", "/y/data"], "signals.angles": ["x2"]},
    )
    np.testing.assert_array_equal(np.abs(result.states[:, 1]), np.full(N - 1, 3.1))


def test_a_goal_inside_a_state_expression_is_held_and_is_not_the_clock():
    result = play(
        STATE,
        topic("/goal", [100, 200], [0.0, 3.0]),
        topic("/u", K, K * T + 0.002),
        parameters={**PLAIN, "signals.state": ["{/x/data} - {/goal/data}"]},
    )
    np.testing.assert_array_equal(result.x, K - np.where(K < 300, 100, 200))


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("shift", [-0.4, -0.01, 0.0, 0.05, 0.7])
def test_a_reference_sent_on_change_is_held_and_a_doubtful_sample_teaches_no_policy(stamped, shift):
    changes = np.array([0, 150, 420])
    times = (changes + shift) * T
    reference = topic("/r", changes, times + 0.001, times if stamped else None)
    result = play(STATE, topic("/u", K, K * T + 0.002), reference, parameters=TRACKING)
    expected = changes[np.searchsorted(changes, result.x, side="right") - 1]
    np.testing.assert_array_equal(result.r[result.fresh], expected[result.fresh])
    assert result.fresh.sum() >= N - 3


@pytest.mark.parametrize(("command_lag", "reference_lag"), [(0.1, -0.3), (0.1, 0.2), (0.8, 0.75)])
def test_a_reference_at_the_states_rate_is_the_one_the_command_saw(command_lag, reference_lag):
    command = topic("/u", K, (K + command_lag) * T + 0.001)
    reference = topic("/r", K, (K + reference_lag) * T + 0.001)
    result = play(STATE, command, reference, parameters=TRACKING)
    assert_clean(result)
    np.testing.assert_array_equal(result.r, K)


def test_a_latched_reference_with_an_old_stamp_holds_for_ever():
    latched = topic("/r", [7], [0.0], [-3600.0])
    result = play(STATE, topic("/u", K, K * T + 0.002, K * T), latched, parameters=TRACKING)
    np.testing.assert_array_equal(result.r, np.full(N, 7))


def test_states_before_a_late_publisher_are_dropped_and_counted():
    result = play(STATE, topic("/u", K[250:], K[250:] * T + 0.002))
    np.testing.assert_array_equal(result.u, K[250:])
    assert result.statistics["dropped"] == 250


@pytest.mark.parametrize("every", [1, 5])
def test_a_command_publisher_that_restarts_is_not_held_meanwhile(every):
    sent = K[((K < 200) | (K >= 400)) & (K % every == 0)]
    result = play(STATE, topic("/u", sent, sent * T + 0.002))
    assert_clean(result, len(sent))
    assert np.isnan(result.u[220:400]).all()


def test_a_gap_in_every_topic_is_left_in_the_time_for_the_learner():
    times = K * T + 30 * (K >= 300)
    result = play(topic("/x", K, times, times), topic("/u", K, times + 0.002))
    assert_clean(result)
    np.testing.assert_allclose(result.time, times, atol=1e-9)


@pytest.mark.parametrize("stamped", [True, False])
def test_a_looping_bag_starts_an_episode_at_each_pass(stamped):
    stamps = K % 250 * T
    command = topic("/u", K, K * T + 0.002, stamps if stamped else None, 0)
    passes = np.array([0, 100, 250, 350, 500])
    reference = topic("/r", passes, passes * T, stamps[passes], 0)
    result = play(topic("/x", K, K * T, stamps, 0), command, reference, parameters=TRACKING)
    assert_clean(result)
    np.testing.assert_array_equal(np.flatnonzero(result.starts), [0, 250, 500])
    np.testing.assert_array_equal(result.r, passes[np.searchsorted(passes, K, side="right") - 1])


def test_a_receiver_clock_that_jumps_back_starts_an_episode_and_keeps_a_latched_reference():
    times = K % 300 * T
    pairs = zip(topic("/x", K, times, times), topic("/u", K, times + 0.002), strict=True)
    events = topic("/r", [7], [0.0]) + [event for pair in pairs for event in pair]
    result = play(events, parameters=TRACKING, order=False)
    assert_clean(result)
    np.testing.assert_array_equal(np.flatnonzero(result.starts), [0, 300])
    np.testing.assert_array_equal(result.r, np.full(N, 7))


def test_an_unstamped_goal_stays_unstamped_after_the_receivers_clock_jumps_back():
    times, events = K % 300 * T, []
    states, commands = topic("/x", K, times, times, 0), topic("/u", K, times)
    for k in K:
        events += [*topic("/r", [k], [times[k]]) * int(k % 30 == 0), states[k], commands[k]]
    result = play(events, parameters=TRACKING, order=False, epoch=0)
    assert_clean(result)
    np.testing.assert_array_equal(result.r, K // 30 * 30)


@pytest.mark.parametrize("seed", range(12))
def test_the_samples_are_the_same_however_the_streams_are_cut_or_interleaved(seed):
    random = np.random.default_rng(seed)
    period = random.choice([0.002, 0.01, 0.05])
    topics = []
    for name, every in (
        ("/x", 1),
        ("/u", random.choice([1, 1, 7])),
        ("/r", random.choice([1, 90])),
    ):
        sent = K[::every][random.random(len(K[::every])) > 0.03]
        received = np.sort(sent + random.uniform(0, 0.7) + random.exponential(0.2, len(sent)))
        stamps = sent % 400 * period if random.random() < 0.6 else None
        topics.append(topic(name, sent, received * period, stamps))
    results = [
        play(*topics, parameters=TRACKING, drain_every=random.uniform(0.01, 2)),
        play(*topics, parameters=TRACKING, drain_every=np.inf),
        play(*topics[::-1], parameters=TRACKING, drain_every=np.inf, order=False),
    ]
    assert len(results[0].x) > N / 2
    for result in results[1:]:
        np.testing.assert_allclose(np.diff(result.time), np.diff(results[0].time), atol=1e-9)
        for name in ("x", "u", "r", "fresh", "starts"):
            np.testing.assert_array_equal(getattr(result, name), getattr(results[0], name))


@pytest.mark.parametrize("seed", range(12))
def test_no_command_is_mispaired_at_any_rate_lag_and_clock(seed):
    random = np.random.default_rng(seed)
    period, lag = random.choice([0.001, 0.01, 0.1]), random.uniform(0, 0.75)
    received = (K + random.uniform(0, 0.2, N)) * period
    sent = K[:: random.choice([1, 1, 3, 20])]
    answered = received[sent] + (lag + random.uniform(0, 0.05, len(sent))) * period
    state = topic("/x", K, received, K * period * random.uniform(0.5, 2), random.choice([0, EPOCH]))
    assert_clean(play(state, topic("/u", sent, answered)), len(sent))
