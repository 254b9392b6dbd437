"""The equations row by row, at given parameters."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.structure import Passage
from irl_ros.core.regression.channels import ungated, weighted
from irl_ros.core.regression.layout import Layout


@dataclass(frozen=True)
class Residuals:
    """Each is (n + m, N − 1): the rate of each state, and then each command less its feedforward.

    A state whose equation is not fitted has the weight zero.
    """

    observed: Array
    residual: Array  # what the model leaves of that, less a steady offset
    weights: Array  # from 0 where the equation does not hold, to 1

    @staticmethod
    def of(layout: Layout, passage: Passage, parameters: Array, point: Array) -> "Residuals":
        """``point`` is the x and u at which the plant is linearised."""
        step, n = passage.record.step, passage.record.states
        rows, plant, policy = ungated(layout, passage, step)
        gates = weighted(layout, rows, plant, policy)
        inputs = np.arange(len(layout.commands))
        own = np.append(layout.fitted, n + inputs)
        observed, residual, weights = np.zeros((3, n + len(inputs), rows.shape[1]))
        firsts = np.array([gate.channels[0] for gate in layout.gates])[layout.gate_of]
        observed[own] = rows[np.append(firsts[: -len(inputs)] + layout.fitted, layout.commands)]
        residual[own] = layout.residual_map(parameters, point, step) @ rows
        weights[own] = gates[layout.gate_of]
        # An offset counts by the length of each interval, as the constant channel does.
        constants = rows[[gate.constant for gate in layout.gates]][layout.gate_of]
        offsets = np.sum(residual[own] * weights[own], axis=1, keepdims=True)
        offsets /= np.maximum(np.sum(constants * weights[own], axis=1, keepdims=True), 1)
        residual[own] -= offsets * constants
        return Residuals(observed, residual, weights)
