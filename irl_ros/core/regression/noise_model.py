"""What white noise on the samples does to each channel, band by band.

Each channel's response to each signal is measured, by passing impulses through the very code that
makes the channels. So a new element or a new kind of plant needs no noise model of its own.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz

from irl_ros.arrays import Array, Complex, Index
from irl_ros.core.elements.structure import Passage
from irl_ros.core.numerics import (
    TINY,
    balanced,
    evenly_by_weight,
    least_squares,
    smoothed,
    square_root,
)
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.channels import ungated
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import Bands, diagonals, scaled
from irl_ros.core.thresholds import GROSS, PRINTED, ROUGH
from irl_ros.model.stack import SignalStack

# Nonlinear channels pass noise on differently from place to place. This many places are averaged.
PLACES = 24
# The frequencies that fold onto one bin fade quickly, so the nearest few are enough.
ALIASES = 64
# The responses to noise are mixtures of no more shapes than this, or memory would run out.
MOST_SHAPES = 24


@dataclass(frozen=True)
class ChannelNoise:
    """What noise adds, on average, to the channels' products (B, channels, channels)."""

    # What makes the equations fail. Noise that the controller saw did move the plant through u.
    errors: Complex
    # All of it: none counts as excitation.
    total: Complex
    # The errors that go with noise on the reference, which the instruments are made from.
    in_reference: Complex
    by_command: Array  # (channels, m): how a slow error on each command shows in the plant's

    def within(self, most: Array) -> "ChannelNoise":
        """Return it for as many channels as ``most``, none with a larger sum of squares than that.

        Making up for noise that is not there, as at perfect rest, would drive the parameters to
        any size.
        """
        predicted, count = diagonals(self.total).sum(axis=0), len(self.by_command)
        share = (most[:count] + TINY) / (np.maximum(predicted, most[:count]) + TINY)

        def widened(products: Complex) -> Complex:
            result = np.zeros((len(products), len(most), len(most)), complex)
            if products.any():
                result[:, :count, :count] = scaled(products, share)
            return result

        errors, total, in_reference = map(widened, (self.errors, self.total, self.in_reference))
        return ChannelNoise(errors, total, in_reference, self.by_command)


def channel_noise(windows: Windows, layout: Layout, bands: Bands) -> ChannelNoise:
    rows, (plant, policy) = layout.problem.rows, layout.channels
    sensed = np.append(rows.state, rows.reference)
    taps, seen = np.split(_impulse_responses(windows, layout), [layout.ones], axis=1)
    regressors = windows.rows[np.setdiff1d(policy, layout.commands)]
    left = least_squares(regressors, windows.rows[layout.commands])[1].var(axis=1) * windows.width
    if layout.structure.excites:
        taps[:, plant[:, None], rows.control] = 0
        # If the policy gives none of the noise on u, what goes with it on x is the plant's answer.
        if np.all(left > (1 - GROSS) * np.diag(windows.noise)[rows.control]):
            both = [_unanswered(own, rows.control) for own in (windows.noise, windows.seen_noise)]
            windows = replace(windows, noise=both[0], seen_noise=both[1])
    # A log cannot make up noise on u that goes with the noise on x: the controller put it there.
    passed = _regression(windows.seen_noise, sensed)[rows.control]
    own = windows.seen_noise[rows.control]
    apart = windows.noise.copy()
    apart[rows.control], apart[:, rows.control] = 0, 0
    apart[rows.control[:, None], rows.control] = own[:, rows.control] - passed @ own[:, sensed].T
    # Noise is measured at the highest frequency, where a delay of a row only changes its sign.
    by_command = taps[:, :, rows.control]
    answers = by_command[:, policy] @ (-1.0) ** np.arange(taps.shape[-1])
    answered = taps.copy()
    answered[:, policy] += np.einsum(
        "pcu,pusl->pcsl", answers, np.tensordot(passed, seen, (1, 1)).swapaxes(0, 1)
    )
    # If the policy gives even the noise on u, it got the logged numbers, and they are its signal.
    if np.all(left < ROUGH**2 * np.diag(own[:, rows.control])):
        answered[:, policy[:, None], sensed] = taps[:, policy] = 0
    shapes = _shapes(np.concatenate([taps, answered[:, policy]], axis=1))
    kernels = _kernels(
        shapes, _gate_correlation(windows, layout, taps.shape[-1]), windows.width, bands
    )
    # Channels that are gated alike have their noise at the same times.
    constants = [gate.constant for gate in layout.gates]
    shares = np.sum(windows.rows[constants] ** 2, axis=1) / np.sum(windows.rows[layout.ones] ** 2)
    overlap = np.minimum.outer(*2 * [np.minimum(shares, 1)[layout.channel_gate]])

    def spectrum(responses: Array, noise: Array) -> Complex:
        root = square_root(noise)
        # (k, channels, independent noises at all the places)
        loading = np.tensordot(responses @ shapes.T, root[:, root.any(axis=0)], (2, 0))
        loading = loading.transpose(2, 1, 0, 3).reshape(len(shapes), layout.ones, -1)
        result = np.zeros((len(kernels), *overlap.shape), complex)
        for index, own in enumerate(loading if loading.size else ()):
            shared = (own @ loading.swapaxes(1, 2)).reshape(len(shapes), -1)
            for part, kernel in ((result.real, kernels.real), (result.imag, kernels.imag)):
                part += (kernel[:, index] @ shared).reshape(part.shape)
        result *= overlap / len(responses)
        return result

    with_reference = _regression(apart, rows.reference) @ apart[rows.reference]
    slow = by_command.sum(axis=-1).mean(axis=0)
    slow[policy] = 0
    errors, total = spectrum(answered, apart), spectrum(taps, windows.noise)
    return ChannelNoise(errors, total, spectrum(answered, with_reference), slow)


def _unanswered(noise: Array, control: Index) -> Array:
    """Return the covariance without what the commands' noise explains of the other signals'."""
    rest, own = noise - _regression(noise, control) @ noise[control], np.ix_(control, control)
    rest[own] = noise[own]
    return rest


def _regression(noise: Array, on: Index) -> Array:
    """Return how much noise on each signal goes with unit noise on each of those in ``on``."""
    correlation, scale = balanced(noise[np.ix_(on, on)])
    return (noise[:, on] / scale) @ np.linalg.pinv(correlation, 1e-9) / scale


def active_points(windows: Windows, layout: Layout, count: int) -> SignalStack:
    """Return the signals at ``count`` windows, spread evenly over the state's motion."""
    points = layout.problem.stack(windows.rows[layout.plain.values] / windows.rows[layout.ones])
    squares = (points.state - np.median(points.state, axis=1, keepdims=True)) ** 2
    total = squares.sum(axis=1, keepdims=True)
    chosen = evenly_by_weight(np.sum(squares / np.where(total > 0, total, 1), 0), count)
    return layout.problem.stack(points.values[:, chosen])


def _impulse_responses(windows: Windows, layout: Layout) -> Array:
    """Return (places, channels + 2n, signals, taps). The last rows are x and x_d as they were seen.

    Each impulse comes at an even tap.
    """
    problem, step = layout.problem, windows.step
    structures = [layout.structure, *(column.structure for column in layout.columns.values())]
    needs = [own.context(step, side) for own in structures for side in (False, True)]
    past, future = np.max(needs, axis=0) + 3
    at, count = future + future % 2, len(problem.rows.values)
    places, sizes = np.zeros((count, 1)), np.ones(count)
    if not (problem.dynamics.terms.has_degree(0, 1) and problem.policy.has_degree(1)):
        places = active_points(windows, layout, PLACES).values
        sizes = np.sqrt(np.diag(windows.noise)) + PRINTED * (np.abs(places).max(axis=1) + PRINTED)
    # At each place, a stretch with no impulse and then one for each signal. One more at either end
    # takes up the jump from place to place.
    shape = places.shape[1], 3 + count, at + past + 1
    values = np.zeros((count, *shape)) + places[:, :, None, None]
    values[np.arange(count), :, 2 + np.arange(count), at] += sizes[:, None]
    signals = problem.stack(np.pad(values.reshape(count, -1), ((0, 0), (0, 1)), "edge"))
    flags = np.ones(signals.values.shape[1], bool)
    problem.derived.differentiate(signals, step * flags[1:], flags[1:])
    time, given = np.arange(len(flags), dtype=float) * step, signals.feedforwards
    record = Record(
        signals.values, signals.states, time, flags, flags, ~flags, flags, feedforwards=given
    )
    rows, _, policy = ungated(layout, Passage(record, only_linear=True), step)
    rows = np.vstack([rows, policy.signals.seen[:, :-1], policy.signals.goal[:, :-1]])
    rows = rows.reshape(-1, *shape).swapaxes(0, 1)
    return (rows[:, :, 2:-1] - rows[:, :, 1:2]) / sizes[:, None]


def _shapes(responses: Array) -> Array:
    """Return (k, taps): a few orthonormal shapes, of which every response is a mixture."""
    taps = responses.reshape(-1, responses.shape[-1])
    taps = taps[taps.any(axis=1)]
    taps /= np.linalg.norm(taps, axis=1, keepdims=True) + TINY
    _, sizes, shapes = np.linalg.svd(np.unique(taps.round(12), axis=0), full_matrices=False)
    return shapes[sizes > PRINTED][:MOST_SHAPES]


def _gate_correlation(windows: Windows, layout: Layout, lags: int) -> Array:
    """Return the autocorrelation of the weights that elements give the plant's equations.

    A difference of white noise has no slow part, but it leaves some at each edge of a weight.
    """
    taper = max(item.taper for item in layout.structure)
    if not taper:
        return np.ones(lags)
    gates = windows.rows[[gate.constant for gate in layout.gates[:-1]]]
    # Where the equations stop altogether, a parameter takes that noise up.
    edges = np.maximum(np.abs(np.diff(gates)).sum(axis=1) - len(windows.breaks), 0)
    density = np.max(edges / (windows.width * np.sum(gates**2, axis=1) + TINY))
    edge = smoothed(np.repeat([0.0, 1.0], lags + taper), taper)
    spread = [np.sum((edge[lag:] - edge[: len(edge) - lag]) ** 2) / 2 for lag in range(lags)]
    return np.exp(-density * np.array(spread))


def _kernels(shapes: Array, correlation: Array, width: int, bands: Bands) -> Complex:
    """Return (B, k, k): each band's products of white noise through shapes, gate and window."""
    bins = bands.edges[:-1, None] - 0.5 + np.diff(bands.edges)[:, None] * np.array([0.21, 0.79])
    count = min(width, ALIASES)
    turns = bins[:, :, None] / bands.length + (np.arange(count) - count // 2)
    turns = turns.reshape(len(bins), -1) / width
    turns -= np.round(turns)
    window = (np.sinc(turns * width) / np.sinc(turns)) ** 2
    back = np.vander(np.exp(-2j * np.pi * turns).ravel(), shapes.shape[1], increasing=True)
    responses = (back @ shapes.T).reshape(*turns.shape, -1).swapaxes(1, 2) * window[:, None]
    products = responses.conj() @ responses.swapaxes(1, 2)
    if correlation[-1] < 1:
        by_lag = np.einsum("bf,bfl->bl", window**2, back.reshape(*turns.shape, -1))
        products += [shapes @ toeplitz(own.conj()) @ shapes.T for own in by_lag * (correlation - 1)]
    return products * (bands.dof / (2 * width))[:, None, None]
