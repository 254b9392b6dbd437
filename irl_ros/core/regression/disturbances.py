"""Leaving out the moments at which something from outside pushed the plant."""

from dataclasses import replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.numerics import UNSOLVABLE, dilated
from irl_ros.core.regression.fit import DISTURBED, Fit, fit_windows
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.thresholds import CLEARANCE, EXPLAINS, GROSS


def without_disturbances(fit: Fit, past: Moments | None = None) -> tuple[Fit, Mask]:
    """If the fit goes far better without a few bursts, return it so, and the windows left out."""
    windows, layout, plain = fit.regression.windows, fit.layout, fit
    disturbed = np.zeros(len(windows), bool)
    for _ in range(4 if len(layout.unknowns) and _misfit(plain) > DISTURBED else 0):
        found = _bursts(fit.residuals[layout.equations[0]], disturbed)
        if not found.any() or np.mean(found | disturbed) > GROSS:
            break
        disturbed |= found
        try:
            fit = fit_windows(left_out(windows, layout, disturbed), layout, past)
            if _misfit(fit) < DISTURBED / 100:
                break
        except UNSOLVABLE:  # the bursts were the very moves that fix the plant
            return plain, disturbed & False
    if EXPLAINS / 2 * _misfit(fit) < _misfit(plain):  # a wrong model's misfit stays
        return fit, disturbed
    return plain, disturbed & False


def _misfit(fit: Fit) -> float:
    rows = fit.layout.equations[0]
    return float(np.max(fit.moments.misfit[rows] / np.maximum(fit.moments.modelled[rows], 1e-300)))


def _bursts(residuals: Array, disturbed: Mask) -> Mask:
    """Find bursts in (equations, R), as they are and smoothed, where a gentle one shows."""
    found = np.zeros(len(disturbed), bool)
    for kernel in ([1.0], [1.0, 2, 3, 4, 3, 2, 1]):
        smooth = np.array([np.convolve(row, kernel, "same") for row in residuals])
        size = np.abs(smooth - np.median(smooth, axis=1, keepdims=True))
        usual = np.median(size[:, ~disturbed], axis=1, keepdims=True)
        # A fit that they have bent leaves residuals elsewhere too, so the largest are taken first.
        large = size > np.maximum(CLEARANCE * usual, size.max(axis=1, keepdims=True) / 4)
        telling = np.sum(size**2 * large, axis=1) > np.sum(size**2, axis=1) / 2
        found |= large[telling].any(axis=0)
        if found.any():
            break
    return dilated(np.pad(found, 2), 2, 2)[2:-2] & ~disturbed


def left_out(windows: Windows, layout: Layout, disturbed: Mask) -> Windows:
    """Return the windows with none of the plant's equations in the ``disturbed`` ones."""
    rows = windows.rows.copy()
    rows[np.ix_(layout.channels[0], disturbed)] = 0
    edges = np.diff(disturbed.astype(int), prepend=0, append=0)
    ends = np.column_stack([np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1]).ravel()
    return replace(windows, rows=rows, breaks=np.concatenate([windows.breaks, ends]))
