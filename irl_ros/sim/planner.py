"""An MPC that solves its plan at every step."""

from dataclasses import replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.controllers.mpc.bounds import bounds_of
from irl_ros.core.controllers.mpc.plan import Form, Plan
from irl_ros.core.controllers.mpc.solver import Solver
from irl_ros.errors import InputError
from irl_ros.model.discretisation import repeated_step, zero_order_hold
from irl_ros.sim.regulator import Regulator
from irl_ros.sim.schema import AgentConfig

# A state may pass its bound by a slack whose square costs this many times R₁.
_STIFFNESS = 1e5


class Planner:
    """``slope`` is [A B] at x = 0, and ``feedforward`` [f Fᵀ] gives u_d = Fᵀx_d + f."""

    def __init__(
        self, config: AgentConfig, slope: Array, feedforward: Array, regulator: Regulator
    ) -> None:
        cost, control, (n, m) = config.cost, config.control, regulator.cross.shape
        assert cost.horizon
        self.form = Form(cost.horizon, cost.terminal or "stage", cost.preview, cost.moves)
        step = config.step_size
        plant = repeated_step(slope * step, 1) if config.discrete else zero_order_hold(slope, step)
        # Each signal is a row over e, any previous μ, and μ.
        basis = np.eye(n + m * (1 + cost.increments))
        errors, command = basis[:n], basis[-m:]
        weighed = command - basis[n:-m] if cost.increments else command
        stage = errors.T @ (regulator.q @ errors + 2 * regulator.cross @ command)
        stage += weighed.T @ regulator.r @ weighed
        limits = (
            (control.min, control.max),
            control.rate_limit,
            (config.state.min, config.state.max),
        )
        plan = Plan(
            self.form,
            np.column_stack([plant, -plant[:, n:] @ feedforward[:, 0]]),
            (stage + stage.T) / 2,
            feedforward,
            bounds_of(*limits, step) if cost.constrained else {},
            np.full(n, 1 / (_STIFFNESS * regulator.r[0, 0])),
            np.exp(-cost.discount * step),
        )
        try:
            self._solver = Solver(plan)
        except np.linalg.LinAlgError:
            raise InputError(
                "no plan can be made for cost.q on these equations. Shorten cost.horizon."
            ) from None
        # While no constraint is active it has a gain, but it has no one value function.
        gain = -self._solver.free[:m, : len(regulator.p)]
        self.regulator = replace(regulator, gain=gain, p=np.nan * regulator.p)

    def command(self, state: Array, previous: Array, goals: Array) -> Array:
        """Return u. ``goals`` has x_d now, and then at each step that the plan looks ahead."""
        situations = np.concatenate([state, previous, np.ones_like(state[:1]), goals]).T
        return self._solver.solve(np.atleast_2d(situations)).moves.T.reshape(previous.shape)
