"""What identification hands to the inverse problem, the diagnostics and the report."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import tau
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.cycle import Cycle
from irl_ros.core.closed_loop.replay import Replay, replayed
from irl_ros.core.elements.structure import Passage, Structure
from irl_ros.core.findings import Finding
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.record import Record
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.residuals import Residuals
from irl_ros.core.structure.hidden import Hidden
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Misfit:
    """Each equation's RMS error beyond white noise, over the RMS of the rate or the feedback."""

    total: Array
    # The part that came in bursts. A steady one may be slow noise, which biases nothing.
    uneven: Array


@dataclass(frozen=True)
class ClosedLoop:
    """The learned plant, elements and policy, and how far each can be trusted.

    ẋ = (known + Σ θ·loading) φ(x, w), and u = u_d − w_uᵀσ_u(e) with u_d affine in x_d.
    """

    policy: Policy
    structure: Structure
    theta: Array  # (P,)
    theta_std: Array  # (P,), NaN where the data leave it open
    drift: Array  # (n,): what each rate has on average beyond the equations
    w_u: Array  # (K, m)
    w_u_std: Array  # (K, m), NaN likewise
    # (P + K·m + m, k): each column is one standard error of θ, w_u and u_d, independently.
    errors: Array
    reference: Array  # (n,): a typical x_d
    feedforward: Array  # (m,): the u_d that goes with it
    feedforward_gain: Array  # (n, m): how u_d moves with x_d
    given_feedforward: Array | float  # the mean of ``signals.feedforward``, a part of u_d
    visited: Array  # (n, N): errors at which the policy was seen
    period: float  # seconds between commands
    step: float  # seconds between rows
    open_dynamics: Mask  # (P,): unknowns that the cost needs and the data do not fix
    reference_moves: bool
    policy_rows: float  # how many rows the policy was fitted on
    dynamics_misfit: Misfit  # for each state
    policy_misfit: Misfit  # for each input
    # The rest come from the search, where there are samples enough for one.
    record: Record | None = None  # the samples that it saw
    hidden: tuple[Hidden, ...] = ()  # with the rows of ``errors``, and not yet a part of them
    loop: Mapping[str, Any] | None = None  # as in a result
    findings: tuple[Finding, ...] = ()
    is_excited: bool = False  # something other than the policy moved the command
    # If the data contradict the given equations: the same with every number left to the data.
    measured: "ClosedLoop | None" = None

    @staticmethod
    def exact(
        policy: Policy, structure: Structure, theta: Array, w_u: Array, period: float, step: float
    ) -> "ClosedLoop":
        """Return a loop of these numbers, with no errors, about a reference of zero."""
        n, m = policy.problem.config.states, policy.problem.config.inputs
        return ClosedLoop(
            policy=policy,
            structure=structure,
            theta=theta,
            theta_std=np.zeros(len(theta)),
            drift=np.zeros(n),
            w_u=w_u,
            w_u_std=np.zeros(w_u.shape),
            errors=np.zeros((len(theta) + w_u.size + m, 0)),
            reference=np.zeros(n),
            feedforward=np.zeros(m),
            feedforward_gain=np.zeros((n, m)),
            given_feedforward=0.0,
            visited=np.zeros((n, 1)),
            period=period,
            step=step,
            open_dynamics=np.zeros(len(theta), bool),
            reference_moves=False,
            policy_rows=0.0,
            dynamics_misfit=Misfit(np.zeros(n), np.zeros(n)),
            policy_misfit=Misfit(np.zeros(m), np.zeros(m)),
        )

    @property
    def problem(self) -> Problem:
        return self.policy.problem

    @property
    def is_determined(self) -> bool:
        """Whether the data fix all that the cost depends on."""
        return not (self.open_dynamics.any() or np.isnan(self.w_u_std).any())

    @property
    def point(self) -> Array:
        """The x and u at the typical reference, about which the loop is linearised."""
        # The part of u_d that a policy carries over from its last command is not in the fit's.
        carried = self.problem.carry(self.w_u)
        steady = np.linalg.pinv(np.eye(len(carried)) - carried) @ self.feedforward
        return np.append(self.reference, steady)

    @property
    def spread(self) -> Array:
        """(n,): how large each error has been."""
        return np.abs(self.visited).max(axis=1)

    @property
    def offset(self) -> Array:
        """(m,): u_d at x_d = 0, less any given feedforward."""
        return self.feedforward - self.given_feedforward - self.reference @ self.feedforward_gain

    def cycle(self, finest: int = 4, bare: bool = False) -> Cycle:
        """Return one cycle of the controller, with none of the elements if ``bare``.

        A smooth command is taken as ``finest`` held ones for each row.
        """
        is_smooth = not self.problem.config.control.hold
        seconds = max(self.period / (finest if is_smooth else 1), self.step / finest)
        coefficients = self.problem.dynamics.coefficients(self.theta)
        coefficients[:, 0] += self.drift
        structure = Structure() if bare else self.structure
        return Cycle(self.policy, structure, coefficients, self.w_u, self.point, seconds, self.step)

    def residuals(self, record: Record) -> Residuals:
        """Return what the plant's and the policy's equations leave of any record, row by row."""
        layout = Layout(self.policy, replace(self.structure, is_held=True), record.step)
        parameters = layout.packed(self.theta, self.w_u, self.feedforward_gain)
        return Residuals.of(layout, Passage(record), parameters, self.point)

    def simulate(self, record: Record) -> Replay:
        """Run the loop from the record's reference and feedforward alone."""
        passage = Passage(record)
        plant, policy = (passage.through(self.structure, side) for side in (False, True))
        # The loop runs on the turn that the policy was fitted on.
        turned, angles = replace(record, values=record.values.copy()), self.policy.angles
        turns = tau * np.round((record.reference - policy.goal)[angles] / tau)
        turned.state[angles] -= turns
        turned.reference[angles] -= turns
        policy = replace(policy, record=turned)
        steady = self.offset[:, None] + self.feedforward_gain.T @ policy.goal
        return replayed(self.cycle(), policy, steady + plant.feedforward, plant.input)

    @cached_property
    def replay(self) -> Replay | None:
        """The simulation of the samples that the search saw."""
        return self.simulate(self.record) if self.record and self.is_determined else None
