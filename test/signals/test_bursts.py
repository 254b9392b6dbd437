"""Publishers that send, or stamp, several samples at once."""

import numpy as np
import pytest
from playback import STATE, K, N, T, assert_clean, play, topic
from scipy.integrate import solve_ivp

from irl_ros.core.findings import Code, Severity
from irl_ros.signals.bursts import find_bursts

SIZES = {"two": [2], "five": [5], "twenty": [20], "uneven": [3, 9, 1, 6, 4, 7]}


def in_bursts(sizes):
    """When each sample goes out: with the last of its burst, 40 µs after the one before."""
    sizes = np.tile(sizes, N // sum(sizes))
    last = np.repeat(np.cumsum(sizes) - 1, sizes)
    return last * T + (K - last) * 4e-5


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("lag", [0.002, 0.4])
@pytest.mark.parametrize("stamps", ["none", "at sending", "at sending, copied"])
def test_bursts_are_spread_evenly_paired_and_named(name, lag, stamps):
    sent = in_bursts(SIZES[name])
    state = topic("/x", K, sent, None if stamps == "none" else sent)
    result = play(state, topic("/u", K, sent + lag * T, sent if "copied" in stamps else None))
    np.testing.assert_array_equal(result.u, K)
    np.testing.assert_allclose(np.diff(result.time), T, rtol=1e-3)
    assert np.flatnonzero(result.starts).tolist() == [0]
    assert "come in bursts of about" in result.problems


@pytest.mark.parametrize("lag", [0.002, 1.6, 4.0])
def test_a_burst_answers_a_burst_even_if_it_trails_by_several_periods(lag):
    sent = in_bursts([20])
    result = play(topic("/x", K, sent, K * T), topic("/u", K, sent + lag * T))
    assert_clean(result)
    np.testing.assert_allclose(result.time, K * T, atol=1e-9)


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("stamped", [True, False])
def test_only_the_command_in_bursts_pairs_and_is_named_unless_stamped(name, stamped):
    command = topic("/u", K, in_bursts(SIZES[name]) + 0.003, K * T if stamped else None)
    result = play(STATE, command)
    assert len(result.x) == N if stamped else len(result.x) >= 100  # after a slow start
    np.testing.assert_array_equal(result.u, result.x)
    assert ("same bursts" in result.problems) != stamped


@pytest.mark.parametrize("start", [0, 700])
def test_a_stretch_of_commands_in_bursts_is_left_out_and_leaves_no_doubt(start):
    k = np.arange(1500)
    held_up = (k >= start) & (k < start + 200)
    sent = np.where(held_up, k // 10 * 10 + 9 + k % 10 * 0.004, k) * T
    result = play(topic("/x", k, k * T + 0.001, k * T), topic("/u", k, sent + 0.003))
    assert [finding.code for finding in result.findings] == [Code.SAMPLES_LEFT_OUT]
    np.testing.assert_array_equal(result.u[result.fresh], result.x[result.fresh])
    assert 1000 < result.fresh.sum() < 1400


def test_a_stretch_of_unstamped_states_in_bursts_is_left_out_too():
    k = np.arange(1500)
    sent = np.where((k >= 700) & (k < 900), k // 10 * 10 + 9 + k % 10 * 0.004, k) * T
    result = play(topic("/x", k, sent), topic("/u", k, sent + 2e-5))
    assert [finding.code for finding in result.findings] == [Code.SAMPLES_LEFT_OUT]
    assert 1000 < len(result.x) < 1400


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("fault", ["both in bursts", "command in bursts", "command just ahead"])
def test_only_messages_with_a_header_are_advised_to_be_stamped(fault, has_header):
    states = in_bursts([5]) if fault == "both in bursts" else K * T
    commands = K * T - 0.0009 if fault == "command just ahead" else in_bursts([5]) + 2e-5
    unset = 0 * K if has_header else None
    result = play(topic("/x", K, states, unset), topic("/u", K, commands, unset))
    (doubt,) = (item for item in result.findings if item.severity is Severity.DOUBT)
    assert ("stamp" in doubt.text.lower()) is has_header


def test_a_gap_between_bursts_stays_a_gap():
    sent = in_bursts([5]) + 30 * (K >= 300)
    result = play(topic("/x", K, sent), topic("/u", K, sent + 2e-5))
    np.testing.assert_allclose(result.time - result.time[0], K * T + 30 * (K >= 300), atol=1e-5)


def test_true_times_are_left_alone_however_they_bunch():
    def van_der_pol(_, x):
        return [x[1], 20 * (1 - x[0] ** 2) * x[1] - x[0]]

    solution = solve_ivp(van_der_pol, (0, 100), [2, 0], method="Radau", rtol=1e-6)
    assert find_bursts(solution.t, solution.y.T) is None
    for times in (in_bursts([5]), np.cumsum(np.random.default_rng(0).exponential(T, N))):
        assert find_bursts(times, np.sin(times)[:, None]) is None
