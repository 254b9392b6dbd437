"""A busy computer spoils the times of receipt, but keeps the order."""

import numpy as np
import pytest
from playback import STATE, TRACKING, K, N, T, play, topic


def stalls(seed, share=0.15, longest=4):
    random = np.random.default_rng(seed)
    return np.where(random.random(N) < share, random.uniform(0, longest * T, N), 0) + 2e-5


def alternating(seed):
    """A robot that waits for its command, and catches up with its timer after a stall."""
    states, commands, free = [], [], 0.0
    for k, late, slow in zip(K, stalls(seed, 0.08), stalls(seed + 100, 0.08), strict=True):
        states.append(max(k * T, free) + late)
        commands.append(free := states[-1] + slow)
    return np.array(states), np.array(commands)


@pytest.mark.parametrize("seed", range(4))
def test_states_and_commands_that_alternate_all_pair(seed):
    states, commands = alternating(seed)
    stamps = K * T + stalls(seed, longest=0.9)
    result = play(topic("/x", K, states, stamps), topic("/u", K, commands))
    np.testing.assert_array_equal(result.u, K)
    assert result.findings == []


@pytest.mark.parametrize("seed", range(4))
def test_a_controller_that_works_off_a_backlog_pairs_in_turn(seed):
    commands = np.maximum.accumulate(K * T + 0.0015 + stalls(seed, 0.04, 3)) + K * 1e-8
    result = play(STATE, topic("/u", K, commands))
    np.testing.assert_array_equal(result.u[result.fresh], result.x[result.fresh])
    assert result.fresh.sum() >= N - 5


def test_a_reference_sent_with_each_state_follows_the_order_too():
    states, commands = alternating(0)
    result = play(
        topic("/x", K, states, K * T),
        topic("/u", K, commands),
        topic("/r", K, commands + 1e-6),
        parameters=TRACKING,
    )
    np.testing.assert_array_equal(result.r[result.fresh], result.x[result.fresh])
    assert result.fresh.sum() > 0.98 * N


def test_an_outage_that_keeps_the_alternation_pairs_nothing_across_it():
    states, commands = K[(K <= 300) | (K > 305)], K[(K < 300) | (K >= 305)]
    result = play(
        topic("/x", states, states * T, states * T), topic("/u", commands, commands * T + 0.002)
    )
    np.testing.assert_array_equal(result.u[result.fresh], result.x[result.fresh])
    assert (result.statistics["dropped"], result.statistics["rejected"]) == (1, 0)


def test_a_goal_that_steps_while_a_state_is_lost_is_not_given_to_the_state_before():
    heard = K[K != 300]
    result = play(
        topic("/x", heard, heard * T + 1e-4, heard * T),
        topic("/u", K, K * T + 2e-4),
        topic("/r", K >= 300, K * T),
        parameters=TRACKING,
    )
    np.testing.assert_array_equal(result.r, heard >= 300)


def test_a_goal_that_races_a_state_on_a_busy_computer_teaches_no_policy():
    states, commands = alternating(1)
    goal = topic("/r", [0, 1], [-1.0, states[300] - 1e-5])
    result = play(
        topic("/x", K, states, K * T), topic("/u", K, commands), goal, parameters=TRACKING
    )
    assert not result.fresh[300]
    assert result.fresh.sum() > N - 10
