"""Where one period takes the error: e⁺, its slope in μ, and how both move with the dynamics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.inverse.conditions import Operating
from irl_ros.model.discretisation import (
    repeated_step,
    repeated_step_jacobian,
    zero_order_hold,
    zero_order_hold_jacobian,
)
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Transition:
    """e⁺ at N points. It is linear in a matrix M that multiplies the K ``terms``."""

    following: Array  # (n, N)
    effects: Array  # (n, m, N): ∂e⁺/∂μ
    terms: Array  # (K, N)
    by_input: Array  # (K, m, N): their slope in μ
    # From a Jacobian in M (..., n, K) to that in the dynamics' coefficients, flattened.
    chain: Callable[[Array], Array]


def period_matrix(problem: Problem, operating: Operating) -> Array:
    """Return [Φ Γ] at the reference. A previous μ among the states is replaced by the new one."""
    n, m, kept = problem.config.states, problem.config.inputs, len(problem.previous)
    slope = operating.coefficients @ problem.dynamics.term_jacobian(operating.point)
    if problem.dynamics.discrete:
        plant = repeated_step(slope, operating.rows)
    elif problem.config.design.form == "euler":
        plant = repeated_step(slope * operating.period, 1)
    else:
        plant = zero_order_hold(slope, operating.period)
    plant = np.insert(plant, [n] * kept, 0, axis=1)
    return np.vstack([plant, np.eye(kept, n + kept + m, n + kept)])


def linear_transition(
    problem: Problem, operating: Operating, errors: Array, feedback: Array
) -> Transition:
    """Return e⁺ = Φe + Γμ."""
    now, plant = np.vstack([errors, feedback]), period_matrix(problem, operating)
    by_input = np.repeat(np.eye(len(now))[:, len(errors) :, None], now.shape[1], axis=2)

    def chain(by_plant: Array) -> Array:
        n, basis = problem.config.states, problem.dynamics.term_jacobian(operating.point)
        by_plant = np.delete(by_plant[..., :n, :], np.s_[n : len(errors)], axis=-1)
        slope = operating.coefficients @ basis
        if problem.dynamics.discrete:
            held = repeated_step_jacobian(slope, operating.rows, basis)
        elif problem.config.design.form == "euler":
            held = repeated_step_jacobian(slope, 1, basis * operating.period)
        else:
            held = zero_order_hold_jacobian(slope, operating.period, basis)
        return by_plant.reshape(*by_plant.shape[:-2], -1) @ held

    return Transition(plant @ now, np.tensordot(plant, by_input, 1), now, by_input, chain)


def exact_transition(
    problem: Problem, operating: Operating, errors: Array, feedback: Array
) -> Transition:
    """Return e⁺ = e + F(e, μ), for dynamics that give the next state and a command for each."""
    if operating.rows > 1:
        return linear_transition(problem, operating, errors, feedback)
    basis, rest = problem.dynamics.terms, operating.point[:, None]
    moved = rest + np.vstack([errors, feedback])
    terms = basis.values(moved) - basis.values(rest)
    by_input = basis.jacobian(moved)[:, len(errors) :]
    return Transition(
        errors + operating.coefficients @ terms,
        np.tensordot(operating.coefficients, by_input, 1),
        terms,
        by_input,
        lambda jacobian: jacobian.reshape(*jacobian.shape[:-2], -1),
    )


def through_transition(
    transition: Transition, gradient: Array, curvature: Array
) -> tuple[Array, Array]:
    """Return what V(e⁺) and its slope in μ add to the Jacobians: in M, and of that slope in μ.

    ``gradient`` (N, n) is ∇V at e⁺, and ``curvature`` (m, N, n) is how each input moves it.
    """
    by_matrix = np.concatenate([gradient[None], curvature])[..., None] * transition.terms.T[:, None]
    by_matrix[1:] += gradient[:, :, None] * transition.by_input.transpose(1, 2, 0)[:, :, None]
    return by_matrix, np.einsum("jki,ilk->jkl", curvature, transition.effects)
