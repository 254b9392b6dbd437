"""The form of everything that is learned."""

from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.model.basis import Basis, monomial, numbered
from irl_ros.model.dynamics import Dynamics, linear_dynamics, parse_dynamics
from irl_ros.model.features import build_features


@dataclass(frozen=True)
class Problem:
    """The user's parameters, with their equations and features made ready to evaluate."""

    config: Config
    dynamics: Dynamics
    policy: Basis  # σ_u
    reward: Basis  # σ_Q
    value: Basis  # σ_V

    @property
    def is_linear_quadratic(self) -> bool:
        return (
            self.dynamics.terms.has_degree(0, 1)
            and self.policy.has_degree(1)
            and self.reward.has_degree(2)
            and self.value.has_degree(2)
        )

    def gain(self, w_u: Array) -> Array:
        """Return K (m, n), such that μ = −Ke near e = 0."""
        slopes = self.policy.slopes(np.zeros((self.config.states, 1)))[:, :, 0]
        return w_u.T @ np.nan_to_num(slopes, posinf=0, neginf=0)


def build_problem(config: Config) -> Problem:
    """Check and compile the equations and features of ``config``, with the defaults."""
    states = config.states
    if config.dynamics.equations:
        dynamics = parse_dynamics(config.dynamics.equations, config.inputs)
    else:
        dynamics = linear_dynamics(states, config.inputs, config.rates)
    if config.reward.features:
        reward = build_features(config.reward.features, states, "reward.features", 2)
    else:
        errors = numbered("e", states)
        reward = Basis(errors, tuple(monomial(name, name) for name in errors))
    policy = config.policy.features or ["monomials(1)"]
    value = config.value.features or ["monomials(2)"]
    return Problem(
        config,
        dynamics,
        build_features(policy, states, "policy.features", 1),
        reward,
        build_features(value, states, "value.features", 2),
    )
