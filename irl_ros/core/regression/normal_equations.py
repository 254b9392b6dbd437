"""The weighted products of the regression on one run of windows."""

from collections.abc import Sequence

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.regression.instruments import without_constant
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.noise_model import active_points
from irl_ros.core.regression.weak_form import Windows
from irl_ros.core.spectra import adjoint, bands_for, quick_length

# Each break costs one parameter an equation. Past this many, the rest count as noise.
BREAK_PARAMETERS = 96


class Regression:
    """The layout's equations on these windows, with the parameters that only they need.

    Those come after the layout's: an offset for each equation, and for the plant an impulse at
    each break, which is the unknown state that an episode starts or ends in.

    A side that is ``drifting`` gets a trend too. The Fourier transform joins the end of the windows
    to their start, and the jump of a slow error there would pass for information.
    """

    def __init__(
        self, windows: Windows, layout: Layout, drifting: Sequence[bool] = (False, False)
    ) -> None:
        self.windows, self.layout, self.drifting = windows, layout, drifting
        self.bands = bands_for(quick_length(len(windows)), coarse=layout.is_large)
        self.point = active_points(windows, layout, 8).point.mean(axis=1)
        impulses = _impulses(windows, layout)
        self.impulses = layout.ones + np.arange(len(impulses))
        self.rows = np.vstack([windows.rows[: layout.ones], impulses, windows.trends(layout)])
        self.local = []  # for each gate, the channels whose factors are local to these windows
        for index, gate in enumerate(layout.gates):
            others = np.setdiff1d(np.flatnonzero(layout.channel_gate == index), gate.constant)
            self.rows[others] = without_constant(self.rows[others], self.rows[gate.constant])[0]
            # In the policy too, a derived rate's noise cancels everywhere but at the ends.
            has_ends = layout.problem.derived.has_rates or not gate.faces_policy
            trend = [self.impulses[-1] + 1 + index] * drifting[gate.faces_policy]
            self.local.append(np.array([*list(self.impulses) * has_ends, gate.constant, *trend]))
        self.spectra = self.bands.transform(self.rows)
        self.products = self.bands.products(self.spectra, self.spectra)

        pairs = [(gate.equations, own) for gate, own in zip(layout.gates, self.local, strict=True)]
        self._local_equation = np.concatenate([np.repeat(rows, len(c)) for rows, c in pairs])
        self._local_channel = np.concatenate([np.tile(c, len(rows)) for rows, c in pairs])
        self.size = layout.size + len(self._local_channel)
        self._equation = np.concatenate([layout.entry_equation, self._local_equation])
        self._channel = np.concatenate([layout.entry_channel, self._local_channel])
        self._factor = np.concatenate([layout.entry_factor, np.ones(len(self._local_channel))])
        self._slopes = slice(layout.slopes_from, layout.ones)
        # The normal equations have a row for each entry and then for each slope, before those of
        # one parameter are added up.
        locals_ = np.arange(layout.size, self.size)
        parameter = np.concatenate([layout.entry_parameter, locals_, layout.slope_parameter])
        self._firsts = np.unique(parameter, return_index=True)[1]
        self._further = np.setdiff1d(np.arange(len(parameter)), self._firsts)
        self._parameter = parameter
        self._sides = []
        for rows in layout.equations:
            entries = np.flatnonzero(np.isin(self._equation, rows))
            channels, places = np.unique(self._channel[entries], return_inverse=True)
            self._sides.append((entries, rows, self._equation[entries] - rows[0], channels, places))
        # How many parameters each equation of a side has.
        live = np.count_nonzero(self.rows, axis=1)[self._channel] > 0
        counts = np.bincount(self._equation[live], minlength=len(layout.gate_of))
        self.absorbed = tuple(float(counts[rows].max()) for rows in layout.equations)

    def residual_map(self, parameters: Array) -> Array:
        """Return (equations, channels), which turns the channels into residuals."""
        layout = self.layout
        matrix = layout.residual_map(parameters[: layout.size], self.point, self.windows.step)
        matrix = np.hstack([matrix, np.zeros((len(matrix), len(self.rows) - layout.ones))])
        matrix[self._local_equation, self._local_channel] = -parameters[layout.size :]
        return matrix

    def normal(self, weights: Complex, products: Complex, matrix: Array) -> Array:
        """Return (size, size) from each band's weights on the equations and channel products.

        ``matrix`` is the residual map, through which the slopes enter the equations.
        """
        count, slopes = len(self._equation), self._slopes
        table = np.empty((len(self._parameter), len(self._parameter)))
        for entries, rows, equation, channels, place in self._sides:
            for others, columns, other_equation, other_channels, other_place in self._sides:
                left = weights[:, rows[:, None], columns].reshape(len(weights), -1)
                right = products[:, channels[:, None], other_channels].reshape(len(weights), -1)
                part = np.vstack([left.real, -left.imag]).T @ np.vstack([right.real, right.imag])
                table[entries[:, None], others] = part[
                    equation[:, None] * len(columns) + other_equation,
                    place[:, None] * len(other_channels) + other_place,
                ]
        table[:count, :count] *= self._factor
        table[:count, :count] *= self._factor[:, None]
        if len(sources := self.layout.sources):
            weighted = weights @ -matrix[:, sources]
            for part, own in ((table, products), (table.T, adjoint(products))):
                both = weighted.transpose(2, 1, 0) @ own[:, :, slopes].transpose(2, 0, 1)
                part[:count, count:] = (
                    both.real[:, self._equation, self._channel] * self._factor
                ).T
            both = -matrix[:, sources].T @ weighted * products[:, slopes, slopes]
            table[count:, count:] = both.real.sum(axis=0)
        return self._by_parameter(self._by_parameter(table), axis=1)

    def score(self, weights: Complex, products: Complex, matrix: Array) -> Array:
        """Return (size,) from each band's products (channels, equations) with the residuals."""
        table = np.sum(products @ weights.swapaxes(1, 2), axis=0).real
        by_slope = -np.sum(table[self._slopes] * matrix[:, self.layout.sources].T, axis=1)
        by_entry = table[self._channel, self._equation] * self._factor
        return self._by_parameter(np.append(by_entry, by_slope))

    def _by_parameter(self, table: Array, axis: int = 0) -> Array:
        result, further = table.take(self._firsts, axis), table.take(self._further, axis)
        np.add.at(
            result.swapaxes(0, axis), self._parameter[self._further], further.swapaxes(0, axis)
        )
        return result


def _impulses(windows: Windows, layout: Layout) -> Array:
    last = min((windows.intervals - 1) / windows.width, len(windows) - 1)
    room = min(BREAK_PARAMETERS // len(layout.fitted), len(windows) // 4)
    places = np.concatenate([[0, last], windows.breaks[:room]])
    if layout.derived or layout.problem.derived.has_rates:
        # The rate is as unknown there as the state, and it shows in the slope of a window.
        places = np.unique(np.concatenate([np.floor(places), np.ceil(places)]))
    return np.maximum(1 - np.abs(np.arange(len(windows)) - np.unique(places)[:, None]), 0)
