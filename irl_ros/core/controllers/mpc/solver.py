"""A plan's first move in many situations, and its derivatives through the active set.

With the Hessian H = LLᵀ, the plan is v = v_free + L⁻ᵀz for the shortest z within the bounds. Only
the right sides of those differ between situations, and a free plan that meets them needs no solve.
While the active rows G stay so, the first move Eᵀv moves with any number of the program by

    −aᵀ(d(gradient)·y + dGᵀλ) − bᵀ d(limits)·y,    where [H Gᵀ; G 0] [a; b] = [E; 0].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.controllers.mpc.plan import Plan, Program
from irl_ros.core.thresholds import ROUNDING
from irl_ros.errors import InputError, install_command

# A plan may pass a bound by this share of a move's size. The solver's default would show in a fit.
TOLERANCE = 1e-9


class NoSolverError(InputError):
    """A constraint is active, and the library that solves such plans is not installed."""


class Solver:
    """Raises ``LinAlgError`` if the plan's cost is not convex."""

    def __init__(self, plan: Plan) -> None:
        self.inputs, self.program = len(plan.feedforward), plan.program()
        gradient, limits, _ = self.program
        size = len(gradient)
        self.unit = gradient[0, 0]  # of the cost. Over it, z is in the units of the first input
        if not (self.unit > 0 and np.isfinite(gradient).all()):
            raise np.linalg.LinAlgError("the cost is not convex")
        self.root = np.linalg.inv(np.linalg.cholesky(gradient[:, :size] / self.unit))  # L⁻¹
        self.free = -self.root.T @ self.root @ gradient[:, size:] / self.unit  # from s to v_free
        normals = limits[:, :size] @ self.root.T
        self.lengths = np.linalg.norm(normals, axis=1)
        self.normals = normals / self.lengths[:, None]
        # From s to how far each row is from its bound under the free plan.
        self.room = -(limits[:, size:] + limits[:, :size] @ self.free) / self.lengths[:, None]
        self._model: Any = None

    def first_effect(self, situations: Array) -> Array:
        """Return (R, m): what the bound that each free plan passes most would do to its first move.

        That is the first step of the QP solver, and does not need it.
        """
        room = situations @ self.room.T
        effects = (self.normals @ self.root[:, : self.inputs])[room.argmin(axis=1)]
        return np.asarray(np.minimum(room.min(axis=1, keepdims=True), 0) * effects)

    def solve(self, situations: Array) -> "Solution":
        """``situations`` is (R, S)."""
        room = situations @ self.room.T
        forces, is_solved = np.zeros_like(room), np.ones(len(room), bool)
        if len(bound := np.flatnonzero(np.any(room < 0, axis=1))):
            scale = max(-room.min(), np.abs(situations @ self.free[0]).max())
            room /= scale
            for row in bound.tolist():
                is_solved[row], forces[row] = self._shortest(room[row])
            forces *= scale * is_solved[:, None]
        moves = situations @ self.free.T - forces @ self.normals @ self.root
        return Solution(self, np.hstack([moves, situations]), forces, is_solved)

    def _shortest(self, room: Array) -> tuple[bool, Array]:
        """Return whether some z has ``normals``·z ≤ ``room``, and its multipliers."""
        if self._model is None:
            try:
                import daqp
            except ImportError:
                raise NoSolverError(
                    "An MPC with active constraints needs the QP solver daqp. Install it with: "
                    + install_command("daqp")
                ) from None
            size, self._model = len(self.root), daqp.Model()
            self._model.setup(np.eye(size), np.zeros(size), self.normals, room)
            self._model.settings = {"primal_tol": TOLERANCE}
        else:  # it starts from the last active set, which a neighbouring row mostly shares
            self._model.update(bupper=room)
        _, _, flag, details = self._model.solve()
        if flag < 1:
            self._model = None
        return flag > 0, details["lam"]


@dataclass(frozen=True)
class Solution:
    """The plans in R situations. One that has no solution is the free plan."""

    solver: Solver
    points: Array  # (R, V + S): y
    forces: Array  # (R, L): the multiplier of each of the solver's normals
    is_solved: Mask

    @property
    def moves(self) -> Array:
        """(R, m): the first of each plan."""
        return self.points[:, : self.solver.inputs]

    def active(self, bounds: int) -> Mask:
        """Return (R, bounds): whether each of the plan's bounds is met anywhere in each plan."""
        of = self.solver.program.bound_of[:, None] == np.arange(bounds)
        return np.asarray((self.forces > 0) @ (1.0 * of) > 0)

    @cached_property
    def _adjoint(self) -> tuple[Array, Array, Mask]:
        """a (R, m, V), and b (R, m, ·) for the rows of the limits that are ever active."""
        solver, is_active = self.solver, self.forces > 0
        used = np.asarray(is_active.any(axis=0))
        normals, first = solver.normals[used], solver.root[:, : solver.inputs]
        # Many situations share an active set, so each set is solved once.
        places: dict[bytes, int] = {}
        which = np.array([places.setdefault(row.tobytes(), len(places)) for row in is_active], int)
        sets = np.array([np.frombuffer(key, bool)[used] for key in places])
        order = np.argsort(~sets, axis=1, kind="stable")[:, : sets.sum(axis=1).max()]
        rows = normals[order] * np.take_along_axis(sets, order, 1)[:, :, None]
        gram = rows @ rows.swapaxes(1, 2) + ROUNDING / 100 * np.eye(order.shape[1])
        shares = np.linalg.solve(gram, rows @ first).swapaxes(1, 2)
        on_limits = np.zeros((len(sets), solver.inputs, len(normals)))
        np.put_along_axis(on_limits, order[:, None], shares, 2)
        on_moves = (first.T - on_limits @ normals) @ solver.root / solver.unit
        return on_moves[which], (on_limits / solver.lengths[used])[which], used

    def gains(self, columns: int) -> Array:
        """Return (R, m, columns): the first move's slope in the leading entries of s."""
        (on_moves, on_limits, used), (gradient, limits, _) = self._adjoint, self.solver.program
        own = slice(len(gradient), len(gradient) + columns)
        return -on_moves @ gradient[:, own] - on_limits @ limits[used, own]

    def change(self, other: Program) -> Array:
        """Return (R, m): how the first move would change under a program that is nearly this."""
        solver, (on_moves, on_limits, used) = self.solver, self._adjoint
        gradient = other.gradient - solver.program.gradient
        limits = (other.limits - solver.program.limits)[used]
        pull, change = self.points @ gradient.T, np.zeros(self.moves.shape)
        if limits.any():
            forces = self.forces[:, used] * solver.unit / solver.lengths[used]
            pull += forces @ limits[:, : len(gradient)]
            change -= np.einsum("rml,rl->rm", on_limits, self.points @ limits.T)
        return change - np.einsum("rmv,rv->rm", on_moves, pull)
