"""Instruments: the part of the channels that noise and disturbances had no say in."""

import numpy as np
from scipy.linalg import block_diag

from irl_ros.arrays import Array, Complex
from irl_ros.core.elements.element import Port
from irl_ros.core.filters import Filter
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import Bands

# Directions with less than this share of the largest are rounding.
_RANK = 1e-13


def outside_causes(
    windows: Windows,
    layout: Layout,
    bands: Bands,
    slope: Array,
    parameters: Array,
    starts: Complex,
    added: Complex | None = None,
) -> Complex:
    """Return spectra of the reference, and of the loop's response to it and to each start.

    They are filtered copies of the reference and decaying modes. So they are valid instruments
    even if the learned loop is wrong, and nearly the best there are if it is right. ``slope`` is
    the plant's [A B], and ``starts`` has the spectra of an impulse at the start of each episode.
    A given feedforward counts as a part of the reference, and so does what was ``added`` to u.
    """
    seconds, m = windows.width * windows.step, len(layout.commands)
    feedback, drive = nominal_loop(layout, slope, parameters, windows.step)
    poles, vectors = np.linalg.eig(feedback * seconds)
    upper = np.flatnonzero(poles.imag >= 0)
    # Mirror unstable poles, and give undamped ones a width of a fraction of a bin.
    poles = np.exp(-np.maximum(np.abs(poles.real), 0.1 / bands.length) + 1j * poles.imag)

    inputs = np.append(layout.plain.reference, layout.plain.feedforward)
    reference = without_constant(windows.rows[inputs], windows.rows[layout.ones])[0]
    moving = np.flatnonzero(reference.any(axis=1))
    reference = bands.transform(reference[moving])
    if added is not None:
        reference = np.vstack([reference, added])
        moving = np.append(moving, len(layout.references) + np.arange(m))
    shift = np.exp(1j * bands.frequency)
    causes = [reference, reference * shift, starts]
    actuator = layout.structure.filters(windows.step).get((Port.MEAN, 0), Filter())
    if abs(actuator.group_delay) > windows.width / 4:
        reference = reference * actuator.response(np.exp(1j * bands.frequency / windows.width))
        causes += [reference, reference / shift]

    # Each mode of the loop, as a real pair of filters, on each start and on what drives the mode.
    size = np.linalg.norm(vectors, axis=1, keepdims=True)
    size[size < _RANK] = 1  # a defective loop, as before anything has moved
    loading = np.linalg.pinv(vectors / size) @ (drive[:, moving] / size)
    for pole, weights in zip(poles[upper], loading[upper], strict=True):
        response, mirror = (
            np.vstack([mixed @ reference * (1 + shift), starts * shift]) / (shift - root)
            for root, mixed in ((pole, weights), (pole.conjugate(), weights.conj()))
        )
        causes.append(response + mirror)
        if pole.imag:
            causes.append(1j * (response - mirror))
    return np.vstack(causes)


def nominal_loop(layout: Layout, slope: Array, parameters: Array, step: float) -> list[Array]:
    """Return the matrices on x and on (x_d, f) of the loop with no element."""
    problem, w_u = layout.problem, parameters[layout.w_u]
    a, b = np.hsplit(layout.dynamics.rates(slope, step), [len(slope)])
    # A previous command is a further state, which takes one step to become the new one.
    kept = len(problem.previous)
    a, b = block_diag(a, -np.eye(kept) / step), np.vstack([b, np.eye(kept, len(b.T)) / step])
    drive = b @ (problem.gain(w_u) + parameters[layout.feedforward].T)
    drive[: len(slope)] += layout.dynamics.rates(problem.dynamics.by_reference, step)
    return [a - b @ problem.full_gain(w_u), np.hstack([drive, b])]


def explained(channels: Complex, causes: Complex, weight: Array) -> tuple[Complex, Array]:
    """Project ``channels`` on ``causes``, by least squares with ``weight`` on each bin.

    Return the projection, and how many of its degrees of freedom lie in each bin.
    """
    root = np.sqrt(weight)
    basis = orthonormal_rows((causes * root).view(float))
    projection = ((channels * root).view(float) @ basis.T @ basis).view(complex) / root
    return projection, np.sum(basis**2, axis=0).reshape(-1, 2).sum(axis=1)


def orthonormal_rows(rows: Array) -> Array:
    """Return orthonormal rows with the same span, whatever the scale of each."""
    if not len(rows):
        return rows
    gram = rows @ rows.T
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    kept = values > _RANK * len(values)
    return (vectors[:, kept] / np.sqrt(values[kept]) / size[:, None]).T @ rows


def without_constant(rows: Array, constant: Array) -> tuple[Array, Array]:
    """Take each row's share of ``constant`` out. Return the rest, and the shares."""
    shares = rows @ constant / (constant @ constant + np.finfo(float).tiny)
    rest = rows - np.outer(shares, constant)
    # What rounding leaves of a constant row would pass for a signal once it is scaled up.
    rest[np.sum(rest**2, axis=1) < 1e-22 * np.sum(rows**2, axis=1)] = 0
    return rest, shares
