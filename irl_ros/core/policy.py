"""What the stages before the cost need to know of an agent: the form of its policy."""

from typing import Protocol

from irl_ros.arrays import Array, Index, Mask
from irl_ros.model.problem import Problem
from irl_ros.model.stack import SignalStack


class Policy(Protocol):
    """u = −w_uᵀσ_u(e) + Fᵀx_d + c + f, with w_u, F and c to be fitted.

    It is the first half of ``controllers.Controller``.
    """

    @property
    def problem(self) -> Problem: ...

    def with_problem(self, problem: Problem) -> "Policy":
        """Return the same kind of agent for other equations or another cost."""

    @property
    def is_summed(self) -> bool:
        """Whether it has this form at all. If not, rows are only kept, never summed or searched."""

    def is_past_mending(self, signals: SignalStack, time: Array, joined: Mask) -> bool:
        """Whether a misfit on these samples has a cause that no element could stand for."""

    @property
    def angles(self) -> list[int]:
        """The states that wrap at a whole turn."""

    @property
    def frame(self) -> list[int]:
        """The states that only place the robot. Neither the plant nor u_d depends on them."""

    def error(self, signals: SignalStack) -> Array:
        """Return e (n, N) for signals as they were logged."""

    def rebase(self, signals: SignalStack, starts: Mask, before: Array, memory: Array) -> Array:
        """Change the coordinates, in place, to some in which e = x − x_d.

        ``before`` is the logged state ahead of these, and ``memory`` what the last call returned.
        """

    def regressors(
        self, error: Array, reference: Array, command: Array, time: Array, joined: Mask
    ) -> Array:
        """Return σ_u and then x_d at N samples in a row, with NaN where one has no value.

        ``joined`` (N − 1,) says which samples follow each other with no gap.
        """

    def step(self, w_u: Array, error: Array, previous: Array) -> Array:
        """Return μ (m, k) for k errors (n, k), each after the ``previous`` command (m, k)."""

    def pooled(self, squares: Array, rows: Index) -> Array:
        """Return what the misfit of each of the plant's equations ``rows`` is measured against."""
