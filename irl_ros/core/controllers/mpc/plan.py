"""All that an MPC plans with, and the quadratic program that this makes.

    minimise  Σₖ βᵏ [e; μ′; μ]ₖᵀ C [e; μ′; μ]ₖ + βᴺ (the last state's cost) + the slacks' cost
    with      x⁺ = Φx + Γu + c,    e = x − x_d,    μ = u − u_d,    u_d = Fᵀx_d + f

over k = 0…N − 1, within bounds on u, on its change, and on x₁…x_N. μ′ is the previous command less
u_d, and is there only if R weighs the command's change. The states are eliminated, as in
Maciejowski's *Predictive Control with Constraints*. A plan depends on its **situation** alone:

    s = [x; the previous u; 1; x_d now; with a preview, x_d at each of the next N periods]
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from irl_ros.arrays import Array, Index

CONTROL, RATE, STATE = "control", "rate", "state"


class Side(NamedTuple):
    """One side of an input, of its change in a period, or of a state."""

    kind: str
    signal: int
    sign: int  # 1 for an upper bound, and −1 for a lower one


class Form(NamedTuple):
    """What a plan has that is no number to be fitted."""

    horizon: int
    terminal: str = "stage"
    preview: bool = False
    moves: int | None = None

    @property
    def ahead(self) -> int:
        """The periods by which it looks into the reference's future."""
        return self.horizon * self.preview


class Program(NamedTuple):
    """With y = [v; s] for the moves and slacks v: ``gradient``·y = 0 if no ``limits``·y > 0."""

    gradient: Array  # (V, V + S): half of the cost's gradient in v
    limits: Array  # (L, V + S)
    bound_of: Index  # (L,): the place of each row's bound among the plan's


@dataclass(frozen=True)
class Plan:
    form: Form
    plant: Array  # [Φ Γ c]
    cost: Array  # C
    feedforward: Array  # (m, 1 + n): [f Fᵀ]
    bounds: dict[Side, float]
    # (n,): a state may pass its bounds by a slack, which costs its square over this.
    softness: Array
    decay: float = 1.0  # β

    def program(self) -> Program:
        """Raise ``LinAlgError`` if the terminal cost has no value."""
        (m, _), n, form = self.feedforward.shape, len(self.plant), self.form
        moves, steps = min(form.moves or form.horizon, form.horizon), np.arange(form.horizon + 1)
        soft = sorted({side.signal for side in self.bounds if side.kind == STATE})
        size = moves * m + len(soft)
        # Each signal is a row over y.
        basis = np.eye(size + n + m + 1 + n * (1 + form.ahead))
        planned, slacks, start, previous, one, goals = np.split(
            basis, np.cumsum([moves * m, len(soft), n, m, 1]).tolist()
        )
        controls = planned.reshape(moves, m, -1)[np.minimum(steps, moves - 1)]
        before = np.concatenate([previous[None], controls[:-1]])
        goals = goals.reshape(-1, n, len(basis))[np.minimum(steps, form.ahead)]
        states = np.concatenate(
            [start[None], self.plant[:, n:-1] @ controls[:-1] + self.plant[:, -1:] @ one]
        )
        for step in steps[1:]:
            states[step] += self.plant[:, :n] @ states[step - 1]

        steady = self.feedforward[:, :1] @ one + self.feedforward[:, 1:] @ goals
        kept = [before - steady] * (len(self.cost) > n + m)
        terms = np.concatenate([states - goals, *kept, controls - steady], axis=1)
        costs = np.array([*[self.cost] * form.horizon, self._terminal(n, m)])
        weighted = (self.decay ** steps[:, None, None] * costs) @ terms
        gradient = terms.reshape(-1, len(basis))[:, :size].T @ weighted.reshape(-1, len(basis))
        # The slacks are scaled to cost as much as the first input, which keeps it well posed.
        gradient[moves * m :] = self.cost[-m, -m] * slacks
        give = np.zeros((n, len(basis)))
        give[soft] = np.sqrt(np.abs(self.cost[-m, -m]) * self.softness[soft, None]) * slacks

        bounded = {CONTROL: controls[:moves], RATE: (controls - before)[:moves], STATE: states[1:]}
        limits = [
            sign * (bounded[kind][:, signal] - level * one) - (give[signal] if kind == STATE else 0)
            for (kind, signal, sign), level in self.bounds.items()
        ]
        bound_of = np.repeat(np.arange(len(limits)), [len(rows) for rows in limits])
        return Program(gradient, np.vstack([basis[:0], *limits]), bound_of)

    def _terminal(self, n: int, m: int) -> Array:
        """Return the last state's cost, in the shape of C."""
        last, size = np.zeros_like(self.cost), len(self.cost) - m
        if self.form.terminal == "stage":
            last[:n, :n] = self.cost[:n, :n]
        elif self.form.terminal == "riccati":
            a = np.pad(self.plant[:, :n], (0, size - n)) * self.decay**0.5
            b = np.vstack([self.plant[:, n:-1], np.eye(size - n, m)]) * self.decay**0.5
            cost = (self.cost + self.cost.T) / 2
            try:
                last[:size, :size] = solve_discrete_are(
                    a, b, cost[:size, :size], cost[size:, size:], s=cost[:size, size:]
                )
            except ValueError as error:
                raise np.linalg.LinAlgError(error) from None
        return last
