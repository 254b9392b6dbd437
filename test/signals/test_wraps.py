"""Counters and angles that wrap, and signals that only look so."""

import numpy as np
import pytest
from playback import K, N, T, play, topic

from irl_ros.config import parse_config
from irl_ros.signals.assemble import Assembler

TURNS = 0.1 + 1.3 * np.sin(K / 40)


def assemble(values, block=N, state="x", goal=0.0, **parameters):
    remarks = []
    signals = {"signals.state": [state], "signals.control": ["u"], "signals.reference": [goal]}
    assembler = Assembler(
        parse_config(signals | parameters), lambda _, text, code: remarks.append(text)
    )
    blocks = [
        assembler.samples(K[rows] * T, {"x": values[rows], "u": 0 * values[rows]}, None, False)
        for rows in (slice(start, start + block) for start in range(0, len(K), block))
    ]
    x, x_d = (np.concatenate([getattr(b, n)[:, 0] for b in blocks]) for n in ("state", "reference"))
    return x, x_d, " ".join(remarks)


@pytest.mark.parametrize("turn", [256, 4096, 65536, 2**32, 360, 2 * np.pi])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("block", [7, len(K)])
def test_a_wrap_is_undone_and_named(turn, signed, block):
    true = TURNS * turn if turn < 7 else (TURNS * turn).round()
    true[[100, 333]] = np.nan
    x, _, said = assemble((true + signed * turn / 2) % turn - signed * turn / 2, block)
    np.testing.assert_allclose(x, true, atol=1e-9)
    assert "x wraps by" in said


@pytest.mark.parametrize("block", [1, len(K)])
def test_after_an_angle_wraps_its_error_goes_the_short_way(block):
    degrees = np.minimum(K * 1.5, 365.0)  # a swing over the top, to rest near the goal
    x, x_d, _ = assemble((degrees + 180) % 360 - 180, block, state="{x} / 10", goal=0.2)
    np.testing.assert_allclose(x, degrees / 10)
    np.testing.assert_allclose((x - x_d)[[10, -1]], [1.3, 0.3])


def test_a_declared_angle_is_left_to_the_learner():
    wrapped = TURNS * 2 * np.pi % (2 * np.pi)
    x, _, said = assemble(wrapped, **{"signals.angles": ["x1"]})
    np.testing.assert_array_equal(x, wrapped)
    assert not said


def test_a_counter_in_other_units_is_named():
    assert "as a counter does" in assemble(((TURNS + 0.5) % 1 - 0.5) * 100.53)[2]


NOISE = np.random.default_rng(0).uniform(-1, 1, len(K))


@pytest.mark.parametrize(
    "values",
    [
        np.pi * NOISE,
        180 * np.sign(np.sin(K / 9)) * 0.5,
        np.where(K // 7 == 20, -32768, (1000 * TURNS).round()),
        np.where(K > 300, 5, 0) + 0.01 * NOISE,
        np.sin(K % 100 / 50),
        0.0 * K,
    ],
    ids=["noise", "relay", "sentinel", "step", "resets", "rest"],
)
def test_other_jumps_are_left_alone(values):
    x, _, said = assemble(values)
    np.testing.assert_array_equal(x, values)
    assert not said


def test_a_counter_on_a_topic_of_its_own_is_not_interpolated_across_its_wrap():
    counts = (TURNS * 4096).round()
    result = play(
        topic("/x", K, K * T, K * T),
        topic("/y", counts % 4096, K * T + 0.005, K * T + 0.004),
        topic("/u", K, K * T + 0.002),
        parameters={"signals.state": ["/x/data", "/y/data"], "signals.control": ["/u/data"]},
    )
    np.testing.assert_allclose(result.states[:, 1], counts[1:], atol=140)
    assert "wraps by 4,096" in result.problems
