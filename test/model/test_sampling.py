"""The hold, the actuator and derived states, against closed forms and finite differences."""

import numpy as np
import pytest

from irl_ros import Learner
from irl_ros.core.elements.hold import moments
from irl_ros.model.derived import DerivedStates
from irl_ros.model.discretisation import (
    trapezoid_correction,
    zero_order_hold,
    zero_order_hold_jacobian,
)
from irl_ros.model.stack import SignalStack

RANDOM = np.random.default_rng(0)


def test_the_hold_of_a_double_integrator():
    held = zero_order_hold(np.array([[0, 1, 0], [0, 0, 2.0]]), 0.1)
    np.testing.assert_allclose(held, [[1, 0.1, 0.01], [0, 1, 0.2]], atol=1e-15)


def test_the_holds_jacobian_is_its_finite_difference():
    coefficients, basis, change = (RANDOM.normal(size=shape) for shape in ((2, 4), (4, 3), (2, 4)))
    ends = [zero_order_hold((coefficients + h * change) @ basis, 0.1) for h in (1e-6, -1e-6)]
    jacobian = zero_order_hold_jacobian(coefficients @ basis, 0.1, basis)
    np.testing.assert_allclose(jacobian @ change.ravel(), (ends[0] - ends[1]).ravel() / 2e-6, 1e-4)


def test_the_corrected_trapezoid_rule_is_exact_under_a_held_command():
    a, b, step, x, u = -4.0, 3.0, 0.1, 0.7, 2.0
    following = np.exp(a * step) * x + np.expm1(a * step) / a * b * u
    rate = trapezoid_correction(np.array([[a]]), step)[0, 0] * (following - x) / step
    assert rate == pytest.approx(a * (x + following) / 2 + b * u, rel=1e-10)


def test_a_held_command_delayed_by_a_step_and_a_quarter_mixes_two():
    control = np.array([[1.0, 2, 4, 8, 16, 32]])
    delayed, _ = moments(np.arange(6.0), control, 0 * control, delay=1.25, lag=0)
    np.testing.assert_allclose(delayed[0, 2:5], 0.75 * control[0, 1:4] + 0.25 * control[0, :3])


def test_a_rate_is_exact_for_a_parabola_and_passes_noise_as_a_central_difference():
    derived, time = DerivedStates(2, {1: 0}), np.arange(20_000) * 0.01
    steps, joined = np.diff(time), np.ones(len(time) - 1, bool)
    signals = SignalStack(np.array([time**2, *4 * [0 * time]]), 2)
    state, known = signals.state, derived.differentiate(signals, steps, joined)
    np.testing.assert_allclose(state[1, known], 2 * time[1:-1], rtol=1e-9)
    state[0] = RANDOM.normal(size=len(time))
    derived.differentiate(signals, steps, joined)
    assert state.var(axis=1) == pytest.approx([1, 2 / 0.02**2], rel=0.05)


def test_the_jacobians_of_terms_and_features_are_their_finite_differences():
    told = {
        "dynamics.equations": ["x2*cos(x1)*u1", "a*tanh(x2) + x1^2*x2", "e1 - 0.1*x3"],
        "value.features": ["monomials(3)", "e1*atan(5*e2)"],
    }
    problem = Learner(3, 1, told).problem
    for basis in (problem.dynamics.terms, problem.value):
        points, change = RANDOM.normal(size=(2, len(basis.variables), 5))
        expected = (
            basis.values(points + 1e-6 * change) - basis.values(points - 1e-6 * change)
        ) / 2e-6
        np.testing.assert_allclose(np.sum(basis.jacobian(points) * change, 1), expected, atol=1e-6)
    a = problem.dynamics.linearised(np.ones(1), np.zeros(4))[0]
    assert (a[2].tolist(), problem.dynamics.by_reference[2].tolist()) == ([1, 0, -0.1], [-1, 0, 0])
