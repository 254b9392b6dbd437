"""What the first two estimators hand to the third."""

from dataclasses import dataclass

from irl_ros.arrays import Array, Mask


@dataclass(frozen=True)
class Misfit:
    """Each equation's RMS error beyond white noise, over the RMS of the rate or the feedback."""

    total: Array
    # The part that came in bursts. A steady one may be slow noise, which biases nothing.
    uneven: Array


@dataclass(frozen=True)
class Behaviour:
    """The learned dynamics and policy, and how far each can be trusted."""

    theta: Array  # (P,)
    theta_std: Array  # (P,), NaN where the data leave it open
    w_u: Array  # (K, m)
    w_u_std: Array  # (K, m), likewise
    # (P + K·m + m, k): each column is one standard deviation of θ, w_u and u_d, independently.
    deviations: Array
    reference: Array  # (n,): a typical x_d
    feedforward: Array  # (m,): the u_d that goes with it
    visited: Array  # (n, N): errors at which the policy was seen
    period: float  # seconds between commands
    open_dynamics: Mask  # (P,): unknowns that the cost needs and the data do not fix
    reference_moves: bool
    dynamics_misfit: Misfit
    policy_misfit: Misfit
    changes: tuple[float, ...]  # the times at which the agent changed
