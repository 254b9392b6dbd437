"""Each numerical step of the regression, against a closed form or a simulation of its own."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.agents import SERVO, slow_disturbance
from irl_ros.core.elements.actuator import Actuator
from irl_ros.core.elements.structure import Key
from irl_ros.core.numerics import square_root
from irl_ros.core.regression.change_points import differ
from irl_ros.core.regression.change_scan import likeliest_change
from irl_ros.core.regression.channels import centred
from irl_ros.core.regression.disturbances import without_disturbances
from irl_ros.core.regression.error_spectrum import error_spectrum
from irl_ros.core.regression.fit import fit_windows
from irl_ros.core.regression.instruments import explained
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments, solve
from irl_ros.core.regression.noise_model import channel_noise
from irl_ros.core.regression.normal_equations import Regression
from irl_ros.core.regression.visited import VISITED, visit
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import bands_for, diagonals
from irl_ros.core.thresholds import FALSE_ALARM, SIGNIFICANT, beyond_chance
from irl_ros.model.stack import SignalStack

RANDOM = np.random.default_rng(0)
# θ, then w_u, then the feedforward's gain.
TRUE = np.array([-20, -3, 25, *SERVO.gain[0], 0.8, 0])


def windows_of(log, widenings=0, told=None, elements=()):
    learner = SERVO.learner(told)
    learner.update(*vars(log).values())
    record = learner.preprocessor.cutter.unfinished().record
    structure = learner.identification.statistics.layout.structure.with_elements(elements)
    layout = Layout(learner.controller, structure, record.step)
    windows = Windows.of(record, layout, record.step)
    for _ in range(widenings):
        windows = windows.widened()
    return windows, layout


def delayed(seconds):
    return Actuator((0.0,), delay=seconds, found=("delay",))


def solved(log):
    windows, layout = windows_of(log, 2)
    moments = fit_windows(windows, layout).moments
    return moments, solve(moments, layout.parameters), layout


def test_the_true_parameters_leave_no_residual_under_any_window():
    windows, layout = windows_of(SERVO.run(2), 3)
    residuals = layout.residual_map(TRUE, np.zeros(3), SERVO.step) @ windows.rows[: layout.ones]
    assert np.abs(residuals).max() < 1e-9 < 1 < np.abs(windows.rows[:2]).max()


def test_a_widened_window_is_a_triangle():
    narrow, wide = (windows_of(SERVO.run(1), count)[0] for count in (0, 3))
    triangle = np.maximum(1 - np.abs(np.arange(len(narrow)) - 5 * 8) / 8, 0) / 8
    np.testing.assert_allclose(wide.rows[:, 5], narrow.rows @ triangle, atol=1e-12)


@pytest.mark.parametrize("length", [64, 65])
def test_bands_keep_products_over_time(length):
    bands, rows = bands_for(length), RANDOM.normal(size=(2, length))
    spectra = bands.transform(rows)
    np.testing.assert_allclose(bands.products(spectra, spectra).sum(axis=0).real, rows @ rows.T)
    np.testing.assert_allclose(bands.restore(spectra), rows)


@pytest.mark.parametrize(
    "told",
    [{}, {"signals.state": ["x1", "rate(x1)"], "control.delay": 0.004}, {"control.lag": 0.005}],
)
def test_the_noise_model_predicts_what_pure_noise_puts_in_each_channel(told):
    still = replace(SERVO, steps=0.0, start=np.zeros(2)).run(8)
    windows, layout = windows_of(still.noisy(0.1, 0.3, 0), 1, told)
    bands = bands_for(len(windows))
    predicted = diagonals(channel_noise(windows, layout, bands).total).sum(axis=0) / len(windows)
    observed = windows.rows[: layout.ones, 20:-5].var(axis=1)
    np.testing.assert_allclose(predicted, observed, rtol=0.2, atol=1e-12)


def test_a_nonlinear_term_does_not_change_the_noise_of_a_delayed_input():
    def of_the_input(equation):
        told = {"dynamics.equations": ["x2", equation], "control.delay": 0.004}
        windows, layout = windows_of(SERVO.run(4).noisy(0.001, 0.001, 0), 1, told)
        place = layout.terms(layout.gates[0])[layout.dynamics.equations.terms.texts.index("u1")]
        return channel_noise(windows, layout, bands_for(len(windows))).total[:, place, place].real

    plain = of_the_input("a*x1 + b*x2 + c*u1")
    np.testing.assert_allclose(of_the_input("a*sin(x1) + b*x2 + c*u1"), plain, rtol=1e-3)


@pytest.mark.parametrize("elements", [[], [delayed(0.003)]])
def test_with_unit_weights_the_normal_equations_are_those_of_plain_least_squares(elements):
    regression = Regression(*windows_of(SERVO.run(1), 2, {"control.hold": False}, elements))
    point = np.pad(TRUE, (0, regression.size - len(TRUE)))
    matrix = regression.residual_map(point)
    design = np.array(
        [
            ((matrix - regression.residual_map(point + unit)) @ regression.rows).ravel()
            for unit in np.eye(regression.size)
        ]
    )
    weights = np.tile(np.eye(3, dtype=complex), (len(regression.bands.dof), 1, 1))
    normal = regression.normal(weights, regression.products, matrix)
    np.testing.assert_allclose(normal, design @ design.T, atol=1e-7)
    score = regression.score(weights, regression.products @ matrix.T, matrix)
    np.testing.assert_allclose(score, design @ (matrix @ regression.rows).ravel(), atol=1e-7)


def test_an_elements_parameter_is_a_column_that_leads_from_its_stored_value_to_the_true_one():
    windows, layout = windows_of(
        SERVO.run(4, delay=2).noisy(0.001, 0.001, 0), 2, elements=[delayed(0.0043)]
    )
    parameters = fit_windows(windows, layout).solution.parameters
    key = Key(delayed(0).key, "delay", None)
    assert layout.stepped(parameters).value(key) == pytest.approx(0.004, abs=3e-5)
    assert parameters[:6] == pytest.approx(TRUE[:6], rel=5e-3)


def test_centring_is_blind_to_each_runs_level_and_to_rows_that_are_left_out():
    rows, kept = RANDOM.normal(size=(3, 4000)), np.arange(4000) % 50 > 2
    moved, runs = rows + 5 * (np.arange(4000) >= 1234) + 1e6 * ~kept, np.array([0, 1234])
    assert np.ptp((centred(moved, kept, runs) - centred(rows, kept, runs))[:, kept]) < 1e-9


def spectrum_of(errors, bands, noise):
    """Return the spectrum of one equation's errors, where the sensors' noise has this variance."""
    white = np.full((len(bands.dof), 1, 1), noise, complex)
    size, floor = np.full(1, 1e6), np.zeros(1)
    return error_spectrum(
        white, bands.transform(errors), size, floor, bands, (np.arange(1),), (0,), True
    )


def test_only_the_bands_of_a_slow_error_exceed_the_noise():
    errors = RANDOM.normal(size=(1, 4000)) + slow_disturbance(4000, 1, 2, 200, 0).T
    found = spectrum_of(errors, bands_for(4000), 1)
    assert found.exposure[0, 0] > 0.95
    assert diagonals(found.total)[-1, 0] == pytest.approx(1, abs=0.3)


def test_weighing_by_band_reaches_the_variance_of_generalised_least_squares():
    count, pole, random = 4096, 0.95, np.random.default_rng(0)
    bands, x = bands_for(count), random.standard_normal((1, count))
    regressor, errors, claimed = bands.transform(x), [], []
    for _ in range(200):
        noise = signal.lfilter([1], [1, -pole], random.standard_normal((1, count)))
        weights = 1 / diagonals(spectrum_of(noise, bands, 0.1).total)[:, 0]
        information = weights @ bands.power(regressor)[0]
        products = bands.products(regressor, bands.transform(noise))[:, 0, 0].real
        errors.append(weights @ products / information)
        claimed.append(information**-0.5)
    best = np.sum(signal.lfilter([1, -pole], [1], x) ** 2) ** -0.5
    assert np.std(errors) == pytest.approx(best, rel=0.15)
    # A weight from few bins is discounted, so the claim errs on the wide side.
    assert best < np.mean(claimed) < 1.2 * best


def test_instruments_take_out_the_bias_that_feedback_gives_to_least_squares():
    cause, error = np.random.default_rng(0).normal(size=(2, 4000))
    x = cause + error
    y, z = 2 * x + error, cause * (cause @ x) / (cause @ cause)
    sums = {
        "score": [x @ y],
        "information": [[x @ x]],
        "instrument_score": [z @ y],
        "instrument_information": [[z @ z]],
        "cross": [[z @ x]],
        "chance": [[1.0]],
        "exposed": [[(x - z) @ (x - z)]],
        "exposed_dof": [4000.0],
        "magnitude": [x @ x],
        "noise_errors": [[0.0]],
        "noise_total": [[0.0]],
    }
    moments = Moments(**{f.name: np.array(sums.get(f.name, [0.0])) for f in fields(Moments)})
    solution = solve(moments, (np.arange(1),))
    assert x @ y / (x @ x) == pytest.approx(2.5, abs=0.05)
    assert solution.parameters == pytest.approx([2], abs=0.05)
    # The errors and the instrument have variance 1, and so has its covariance with the regressor.
    assert solution.covariance[0, 0] == pytest.approx(1 / 4000, rel=0.1)


def test_instruments_are_the_least_squares_fit_to_the_causes():
    bands, (channels, causes) = bands_for(50), RANDOM.normal(size=(2, 3, 50))
    found, leverage = explained(bands.transform(channels), bands.transform(causes), np.ones(26))
    expected = causes.T @ np.linalg.lstsq(causes.T, channels.T, rcond=None)[0]
    np.testing.assert_allclose(bands.restore(found), expected.T, atol=1e-12)
    assert leverage.sum() == pytest.approx(3)


def test_noise_on_the_command_alone_gives_the_gain_its_textbook_standard_error():
    log = SERVO.run(6)
    solution = solved(log.noisy(0, 0.05, 0))[1]
    design = np.column_stack([log.state - log.reference, log.reference[:, 0], np.ones(3000)])
    textbook = 0.05 * np.sqrt(np.diag(np.linalg.inv(design.T @ design)))[:2]
    # The dynamics see the same noise, so together they know a little more than the policy alone.
    assert np.all(np.sqrt(np.diag(solution.covariance))[3:5] < 1.1 * textbook)
    assert np.all(np.abs(solution.parameters - TRUE)[3:5] < 3 * textbook)
    assert solution.unknown.tolist() == [False] * 6 + [True]  # x2's reference never moves


def test_the_sums_of_two_like_runs_halve_the_variance_and_show_no_change():
    (first, alone, layout), (second, *_) = (
        solved(SERVO.run(4).noisy(0.01, 0.01, k)) for k in (0, 1)
    )
    both = solve(first + second, layout.parameters)
    assert np.diag(both.covariance)[:6] == pytest.approx(
        np.diag(alone.covariance)[:6] / 2, rel=0.25
    )
    assert not differ(first, second, layout)
    retuned = replace(SERVO, q=1.2 * SERVO.q).run(4).noisy(0.01, 0.01, 1)
    assert differ(first, solved(retuned)[0], layout)


def test_the_scan_finds_the_window_at_which_the_gain_changed():
    log = SERVO.run(6).noisy(0.002, 0.002, 0)
    log.control[1750:] -= 0.3 * (log.state - log.reference)[1750:, :1]
    windows, layout = windows_of(log, 2)
    place = likeliest_change(windows, fit_windows(windows, layout), layout)
    assert 3.1 < windows.time[place] < 3.55  # nothing shows while the error is at rest


def test_the_windows_of_a_push_are_the_ones_left_out():
    push = np.zeros((3000, 1))
    push[1400:1415] = 8
    windows, layout = windows_of(SERVO.run(6, disturbance=push).noisy(0.002, 0.002, 0), 2)
    kept = without_disturbances(fit_windows(windows, layout))[0].regression.windows
    dropped = kept.time[kept.rows[layout.gates[0].constant] == 0]
    assert 2.75 < dropped.min() <= 2.8 < 2.83 <= dropped.max() < 2.9


def test_visited_places_keep_the_errors_energy_in_bounded_memory():
    values, visited = RANDOM.normal(size=(3, 200 * VISITED)), None
    for block in np.hsplit(values, 200):
        visited = visit(visited, SignalStack(block, 1))
    assert len(visited.weight) <= VISITED
    assert visited.error**2 @ visited.weight == pytest.approx(np.sum((values[0] - values[2]) ** 2))


def test_the_bound_on_chance_has_its_closed_form_for_two_degrees_of_freedom():
    assert np.exp(-beyond_chance(2) / 2) == pytest.approx(FALSE_ALARM)
    assert np.exp(-beyond_chance(2, tries=50) / 2) == pytest.approx(FALSE_ALARM / 50)
    assert 2 * stats.norm.sf(SIGNIFICANT) == pytest.approx(FALSE_ALARM)


def test_a_square_root_keeps_the_digits_of_a_small_variance():
    covariance = np.array([[1e12, 0.5, 0], [0.5, 1e-12, 0], [0, 0, 0]])
    root = square_root(covariance)
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-9)


def test_the_sums_alone_give_the_loop_its_offsets_and_a_given_feedforward_no_part_in_the_policy():
    added, load = slow_disturbance(3000, 1, 1, 20, 0) + 0.3, 0.5
    still = replace(SERVO, steps=0.0, parameters={"signals.feedforward": ["f"]})
    log, learner = still.run(6, disturbance=added + load), still.learner()
    learner.update(log.time, log.state, log.control + added, None, added)
    estimate = learner.estimate(search=False)
    found = [estimate.theta[name] for name in ("a2_1", "a2_2", "b2_1", "c2")]
    assert found == pytest.approx([-20, -3, 25, 25 * load], rel=1e-4)
    assert pytest.approx(SERVO.gain, rel=1e-6) == estimate.w_u.T
    assert estimate.feedforward[0] == pytest.approx(0, abs=1e-6)
