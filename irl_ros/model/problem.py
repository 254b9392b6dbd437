"""The form of everything that is learned."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config import Config
from irl_ros.config.plan import plan_option
from irl_ros.errors import InputError
from irl_ros.model.basis import Basis, Term, monomial, numbered
from irl_ros.model.body import body_equations
from irl_ros.model.cost import control_terms, stage_cost
from irl_ros.model.derived import DerivedStates
from irl_ros.model.dynamics import (
    Equations,
    arm_dynamics,
    as_increments,
    check_integrals,
    linear_dynamics,
    parse_dynamics,
)
from irl_ros.model.features import build_features
from irl_ros.model.increments import previous_names, with_previous
from irl_ros.model.limits import Limits
from irl_ros.model.pose import Pose
from irl_ros.model.stack import SignalStack


@dataclass(frozen=True)
class Problem:
    """The user's parameters, with their equations and features made ready to evaluate."""

    config: Config
    dynamics: Equations
    policy: Basis  # σ_u
    reward: Basis  # σ_Q
    value: Basis  # σ_V
    limits: Limits
    derived: DerivedStates
    control_terms: tuple[Term, ...] = ()  # σ_N

    @property
    def previous(self) -> tuple[str, ...]:
        """The variables that σ_u and σ_V have after e: the last command, if R weighs its change."""
        return self.policy.variables[self.config.states :]

    @cached_property
    def stage(self) -> Basis:
        """Every term of the cost, in the order of their weights."""
        inputs = numbered("u", self.config.inputs)
        return stage_cost(self.reward, self.control_terms, self.previous, inputs)

    @cached_property
    def input_cost(self) -> Basis:
        """Those of them that have μ in them."""
        return replace(self.stage, terms=self.stage.terms[len(self.reward) :])

    def with_reward(self, **changes: Any) -> "Problem":
        """Return the problem with another ``reward.discrete`` or ``reward.discount``."""
        config = replace(self.config, reward=replace(self.config.reward, **changes))
        return replace(self, config=config)

    @property
    def rows(self) -> SignalStack:
        """The indices of x, u, x_d and any feedforward in a stack of signals."""
        config = self.config
        count = 2 * config.states + config.inputs + len(config.signals.feedforward)
        return self.stack(np.arange(count))

    def stack(self, values: np.ndarray) -> SignalStack:
        given = len(self.config.signals.feedforward)
        return SignalStack(values, self.config.states, feedforwards=given)

    @property
    def v(self) -> slice:
        """Where Ŵ_V is among the weights [Ŵ_V; Ŵ_Q; Ŵ_N; Ŵ_R]. So for the next three."""
        return slice(0, len(self.value))

    @property
    def q(self) -> slice:
        return slice(self.v.stop, self.v.stop + len(self.reward))

    @property
    def cross(self) -> slice:
        return slice(self.q.stop, self.q.stop + len(self.control_terms))

    @property
    def r(self) -> slice:
        return slice(self.cross.stop, self.cross.stop + self.config.inputs)

    @property
    def cost(self) -> slice:
        """Where the last three are together."""
        return slice(self.q.start, self.r.stop)

    @property
    def is_given(self) -> Mask:
        """Which of those weights are the known entries of R."""
        index = np.arange(self.r.stop) - self.r.start
        return (index >= 0) & (index < len(self.config.known_r))

    @property
    def steered(self) -> Mask:
        """Which of x and u the cost is about. On a path, the way ahead and the speed are not."""
        config, steered = self.config, np.ones(len(self.rows.point), bool)
        if config.signals.path:
            steered[[Pose.declared(config).x, config.states]] = False
        return steered

    @property
    def has_quadratic_features(self) -> bool:
        """Whether the policy is linear, and the cost and the value function are quadratic."""
        return self.policy.has_degree(1) and self.stage.has_degree(2) and self.value.has_degree(2)

    @property
    def is_linear_quadratic(self) -> bool:
        return self.dynamics.terms.has_degree(0, 1) and self.has_quadratic_features

    def full_gain(self, w_u: Array) -> Array:
        """Return the matrix by which μ = −K·(e, then any previous μ) near zero."""
        jacobian = self.policy.jacobian(np.zeros((len(self.policy.variables), 1)))[:, :, 0]
        return w_u.T @ np.nan_to_num(jacobian, posinf=0, neginf=0)

    def gain(self, w_u: Array) -> Array:
        """Return K (m, n), such that μ = −Ke + G·(previous μ) near e = 0."""
        return self.full_gain(w_u)[:, : self.config.states]

    def carry(self, w_u: Array) -> Array:
        """Return that G (m, m). It is zero unless R weighs the command's change."""
        carried = -self.full_gain(w_u)[:, self.config.states :]
        return carried if self.previous else np.zeros((len(carried), len(carried)))


def build_problem(config: Config) -> Problem:
    """Check and compile the equations and features of ``config``, with the defaults."""
    states, moved = config.states, Pose.declared(config).rows if config.signals.pose else ()
    if config.dynamics.equations:
        dynamics = parse_dynamics(config.dynamics.equations, config.inputs, moved)
        check_integrals(dynamics, config.integrals)
    elif config.signals.body:
        dynamics = parse_dynamics(body_equations(config.inputs), config.inputs, moved)
    elif config.dynamics.urdf:
        dynamics = arm_dynamics(config.inputs)
    else:
        on_path = bool(config.signals.path)
        dynamics = linear_dynamics(
            states, config.inputs, config.rates, config.integrals, moved, on_path
        )
    if config.reward.features:
        reward = build_features(config.reward.features, states, "reward.features", 2)
    else:
        errors = numbered("e", states)
        reward = Basis(errors, tuple(monomial(name, name) for name in errors))
    policy = build_features(
        config.policy.features or ["monomials(1)"], states, "policy.features", 1
    )
    value = build_features(config.value.features or ["monomials(2)"], states, "value.features", 2)
    inputs, options = numbered("u", config.inputs), config.reward
    if options.increments:
        policy, value = with_previous(policy, value, previous_names(inputs))
    problem = Problem(
        config,
        as_increments(dynamics) if config.dynamics.discrete else dynamics,
        policy,
        reward,
        value,
        Limits.declared(config),
        DerivedStates(
            states, config.rates, config.reference_rates, config.integrals, dynamics.internal
        ),
        control_terms(options.control_features or (), reward.variables, inputs, options.increments),
    )
    if dynamics.internal and (option := plan_option(config)):
        raise InputError(
            f"{option} cannot go with an error, such as e1, in dynamics.equations. Remove one."
        )
    for name in ("horizon", "increments"):
        if getattr(options, name) and not problem.has_quadratic_features:
            raise InputError(
                f"reward.{name} needs a linear policy and a quadratic cost. Remove the features "
                "of other degrees from policy, reward and value."
            )
    return problem
