"""Poles and margins against closed forms, and against each other."""

import numpy as np
import pytest

from benchmarks import loop_agents
from irl_ros import Learner
from irl_ros.core.closed_loop.cycle import Cycle
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.rate_filter import RateFilter
from irl_ros.core.elements.structure import Structure
from irl_ros.report.margins import margins, slowest, stability

FAST = 1e-4  # a period at which the hold hardly counts


def cycle_of(plant, gain, period, elements=(), parameters=None):
    """Return the loop of a ``plant`` [A B]. ``gain`` is K, then any on the last command."""
    states, inputs = len(plant), len(gain)
    policy = Learner(states, inputs, parameters).controller
    point = np.zeros(states + inputs)
    coefficients = np.array(plant, float) @ policy.problem.dynamics.term_jacobian(point).T
    structure = Structure().with_elements(elements)
    return Cycle(policy, structure, coefficients, np.array(gain, float).T, point, period, period)


def test_a_double_integrator_has_the_textbook_poles_and_phase_margin():
    cycle = cycle_of([[0, 1, 0], [0, 0, 1]], [[1, 2**0.5]], FAST)
    for poles in (cycle.designed_poles(), cycle.poles()):
        np.testing.assert_allclose(slowest(cycle, poles), [(-1 + 1j) / 2**0.5], rtol=1e-3)
    (found,) = margins(cycle)
    assert found.crossover == pytest.approx((1 + 2**0.5) ** 0.5, rel=1e-3)
    assert found.phase == pytest.approx(65.53, abs=0.02)
    assert (found.lowest_gain, found.highest_gain) == (0, np.inf)


def test_an_unstable_plant_with_a_delay_bears_neither_less_gain_nor_much_more():
    # x' = x + u with u = −4x, late by 0.1 s in all. The phase is −180° where tan(0.1ω) = ω.
    (found,) = margins(cycle_of([[1, 1]], [[4]], 0.002, [Actuator((0.0,), delay=0.099)]))
    assert found.lowest_gain == pytest.approx(1 / 4, rel=1e-3)
    assert found.highest_gain == pytest.approx(np.hypot(1, 15.0442) / 4, rel=1e-3)
    assert found.delay == pytest.approx(np.arctan(15**0.5) / 15**0.5 - 0.1, rel=1e-3)


def test_each_input_has_its_own_delay():
    actuator = Actuator((0.0, 0.039), delay=0.011)
    cycle = cycle_of(np.eye(2, 4, 2), 10 * np.eye(2), 0.004, [actuator])
    # Two integrators, each crossing over at 10 rad/s. The hold takes half a period.
    spare = np.pi / 20 - 0.002 - np.array([0.011, 0.05])
    np.testing.assert_allclose([item.delay for item in margins(cycle)], spare, rtol=2e-3)


def test_a_lag_is_a_second_pole():
    cycle = cycle_of([[0, 1]], [[2]], FAST, [Actuator((0.0,), lag=0.5)])
    poles = slowest(cycle, cycle.poles())
    np.testing.assert_allclose(poles, [-1 + 3**0.5 * 1j], rtol=1e-3)  # s² + 2s + 4


def test_a_slow_lag_is_no_pole_of_the_closed_loop():
    # x' = −8x + w with 0.5w' = u − w and u = −3x. The second state, at −50, only fills the list.
    cycle = cycle_of([[-8, 0, 1], [0, -50, 0]], [[3, 0]], FAST, [Actuator((0.0,), lag=0.5)])
    expected = np.sort(np.roots([1, 10, 22]))[::-1]
    np.testing.assert_allclose(slowest(cycle, cycle.poles()), expected, rtol=1e-3)


def test_discrete_dynamics_are_not_sampled_again():
    cycle = cycle_of([[-0.1, 1]], [[0.4]], 0.01, parameters={"dynamics.discrete": True})
    np.testing.assert_allclose(slowest(cycle, cycle.poles()), [np.log(0.5) / 0.01])
    assert margins(cycle)[0].highest_gain == pytest.approx(1.9 / 0.4)


@pytest.mark.parametrize("remembers", [False, True])
def test_at_its_gain_margin_each_input_puts_a_pole_on_the_axis(remembers):
    machine = loop_agents.gantry(0)
    plant = np.hstack([machine.a, machine.b])
    gain = np.hstack([machine.gain, -np.diag([0.2, 0.1])]) if remembers else machine.gain
    parameters = {"reward.increments": True, "reward.discrete": True} if remembers else None
    elements = [
        Actuator((0.0, 0.006), delay=0.007, lag=0.004),
        RateFilter(2, None, kind="first", lag=0.01),
        RateFilter(3, None, kind="first", lag=0.005),
    ]
    for index, found in enumerate(margins(cycle_of(plant, gain, 0.005, elements, parameters))):
        for share in (0.99, 1.01):
            scaled = gain.copy()
            scaled[index, :4] *= share * found.highest_gain
            poles = cycle_of(plant, scaled, 0.005, elements, parameters).poles()
            assert (poles.real.max() > 0) == (share > 1)


def test_a_learned_loop_has_the_phase_margin_that_its_delay_leaves():
    machine, delay = loop_agents.motor(0), 0.015
    log = loop_agents.run(machine, loop_agents.Faults(delay=delay), 12, 0)
    found = stability(machine.learn(log).model)
    # L = b(k₁ + k₂s)/(s(s + d)), so |L| = 1 is a quadratic in ω².
    (k1, k2), b, d = machine.gain[0], machine.b[1, 0], -machine.a[1, 1]
    crossover = np.sqrt(np.roots([1, d**2 - (b * k2) ** 2, -((b * k1) ** 2)]).max())
    bare = np.arctan2(k2 * crossover, k1) + np.arctan2(d, crossover)
    expected = bare - crossover * (delay + machine.step / 2)
    assert found.margins[0].crossover == pytest.approx(crossover, rel=0.01)
    assert found.margins[0].phase == pytest.approx(np.degrees(expected), abs=0.5)
    designed = np.roots([1, d + b * k2, b * k1])
    expected_poles = sorted(designed[designed.imag >= 0], key=lambda pole: -pole.real)
    np.testing.assert_allclose(found.designed, expected_poles, rtol=0.01)


def test_a_loop_that_the_data_do_not_fix_has_no_margins():
    learner, time = Learner(2, 1), np.arange(1000) / 100
    learner.update(time, np.zeros((1000, 2)), np.zeros((1000, 1)))
    assert stability(learner.estimate().model) is None
