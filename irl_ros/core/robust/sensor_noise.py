"""What white noise on the samples does to each channel, band by band."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Complex, Index
from irl_ros.core.robust.layout import Layout
from irl_ros.core.robust.spectra import Bands, adjoint
from irl_ros.core.robust.windows import Windows

# Nonlinear channels pass noise on differently from place to place. This many places are averaged.
PLACES = 24
# The frequencies that fold onto one bin fade quickly, so the nearest few are enough.
ALIASES = 64
_INCREMENT, _MEAN, _COMMAND, _SAMPLE = range(4)


@dataclass(frozen=True)
class ChannelNoise:
    """Cross-spectra (B, channels, channels), per real number in a band."""

    # What makes the equations fail. Noise that the controller saw did move the plant through u.
    errors: Complex
    # All of it: none counts as excitation.
    total: Complex
    # The errors that go with noise on the reference, which the instruments are made from.
    in_reference: Complex


def channel_noise(windows: Windows, layout: Layout, bands: Bands) -> ChannelNoise:
    config = layout.problem.config
    n = config.states
    slopes = _slopes(windows, layout)
    kind = np.full(layout.ones, _SAMPLE)
    kind[layout.rates] = _INCREMENT
    uses_command = slopes[:, layout.terms, n:-n].any(axis=(0, 2))
    kind[layout.terms] = np.where(uses_command, _COMMAND, _MEAN)
    kernels = _kernels(windows, bands, config.control.hold, config.control.delay)

    # A log cannot make up noise on u that goes with the noise on x: the controller put it there.
    sensed = np.r_[:n, -n:0]
    passed = _regression(windows.noise, sensed)[n:-n]
    acting = np.zeros_like(slopes)
    acting[:, layout.terms[:, None], sensed] = slopes[:, layout.terms, n:-n] @ passed

    def spectrum(loading: Array, noise: Array = windows.noise) -> Complex:
        paths = [(loading, kind)]
        if config.rates:
            through_rate = np.zeros_like(loading)
            for rate, state in config.rates.items():
                through_rate[:, :, state] += loading[:, :, rate]
            paths.append((through_rate, kind + 4))
        return np.sum(
            [
                kernels[:, left_kind[:, None], right_kind]
                * np.mean(left @ noise @ right.swapaxes(1, 2), axis=0)
                for left, left_kind in paths
                for right, right_kind in paths
            ],
            axis=0,
        )

    errors = slopes - acting
    with_reference = _regression(windows.noise, sensed[n:]) @ windows.noise[-n:]
    return ChannelNoise(spectrum(errors), spectrum(slopes), spectrum(errors, with_reference))


def _regression(noise: Array, on: Index) -> Array:
    """Return how much noise on each signal goes with unit noise on each of those in ``on``."""
    scale = np.sqrt(np.diag(noise))[on]
    scale[scale == 0] = 1
    correlation = noise[np.ix_(on, on)] / np.outer(scale, scale)
    return (noise[:, on] / scale) @ np.linalg.pinv(correlation, 1e-9) / scale


def active_points(windows: Windows, layout: Layout, count: int) -> Array:
    """Return x, u and x_d (2n + m, count) at windows spread evenly over the state's motion."""
    points = windows.rows[layout.plain] / windows.rows[layout.ones]
    state = points[: len(layout.rates)]
    swing = (state - np.median(state, axis=1, keepdims=True)) ** 2
    total = swing.sum(axis=1, keepdims=True)
    return points[:, evenly_by_weight(np.sum(swing / np.where(total > 0, total, 1), 0), count)]


def evenly_by_weight(weights: Array, count: int) -> Index:
    """Return ``count`` indices, each standing for an equal share of the total weight."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])


def _slopes(windows: Windows, layout: Layout) -> Array:
    """Return (places, channels, signals): how each channel answers to noise on each signal."""
    problem, n = layout.problem, len(layout.rates)
    linear = problem.dynamics.terms.has_degree(0, 1) and problem.policy.has_degree(1)
    points = active_points(windows, layout, 1 if linear else PLACES)
    slopes = np.zeros((layout.ones, len(points), points.shape[1]))
    slopes[layout.rates, np.arange(n)] = 1
    slopes[layout.terms, :-n] = problem.dynamics.terms.slopes(points[:-n])
    slopes[layout.features, :n] = problem.policy.slopes(points[:n] - points[-n:])
    slopes[layout.features, -n:] = -slopes[layout.features, :n]
    slopes[layout.references, np.arange(-n, 0)] = 1
    slopes[layout.commands, np.arange(n, len(points) - n)] = 1
    taught = windows.rows[layout.constants[1]].sum() / windows.rows[layout.ones].sum()
    slopes[layout.channels[1]] *= np.sqrt(taught)
    return np.nan_to_num(slopes, posinf=0, neginf=0).transpose(2, 0, 1)


def _kernels(windows: Windows, bands: Bands, hold: bool, delay: float) -> Complex:
    """Return (B, 8, 8): the cross-spectra of unit white noise through each kind of channel.

    The last four kinds are the first four behind the difference that makes a ``rate`` state.
    """
    width, step = windows.width, windows.step
    bins = bands.edges[:-1, None] - 0.5 + np.diff(bands.edges)[:, None] * np.array([0.21, 0.79])
    count = min(width, ALIASES)
    turns = bins[:, :, None] / bands.length + (np.arange(count) - count // 2)
    turns = turns.reshape(len(bins), -1) / width
    turns -= np.round(turns)
    window = (np.sinc(turns * width) / np.sinc(turns)) ** 2
    shift = np.exp(2j * np.pi * turns)
    mean = (1 + shift) / 2
    command = (1 if hold else mean) * np.exp(-2j * np.pi * turns * delay / step)
    direct = np.stack([(shift - 1) / step, mean, command, np.ones_like(shift)], axis=1)
    responses = np.hstack([direct, direct * (1j * shift.imag / step)[:, None]]) * window[:, None]
    return responses @ adjoint(responses) / (2 * width)
