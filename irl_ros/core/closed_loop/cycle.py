"""One cycle of the controller: from the state through the sensors, the policy and the actuator.

The loop's state z holds x, the last command, and what the elements' filters remember. With μ the
command after any nonlinear element, and g what the nonlinear terms add to the rates,

    seen = C·z          z⁺ = Φ·z + Γ·μ + G·g
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from irl_ros.arrays import Array, Complex
from irl_ros.core.dynamics.kinds import dynamics_of
from irl_ros.core.elements.element import Port, Site
from irl_ros.core.elements.structure import Structure
from irl_ros.core.filters import Filter
from irl_ros.core.policy import Policy


class Cycle:
    """``coefficients`` (n, J) are the plant's, linearised at ``point``. Rows are ``step`` apart."""

    def __init__(
        self,
        policy: Policy,
        structure: Structure,
        coefficients: Array,
        w_u: Array,
        point: Array,
        seconds: float,
        step: float,
    ) -> None:
        problem = policy.problem
        self.policy, self.seconds, self.w_u, self._step = policy, seconds, w_u, step
        self._coefficients = coefficients
        self._nonlinear = [element for element in structure if not element.is_linear]
        self._dynamics = dynamics_of(problem.config, problem.dynamics)
        self.slope = coefficients @ problem.dynamics.term_jacobian(point)  # [A B]
        self.gain, self._carry = problem.gain(w_u), problem.carry(w_u)
        self._plant = self._dynamics.discretize(self.slope, seconds, step)
        filters, (m, n) = structure.filters(seconds), self.gain.shape
        logged, seen = (
            [filters.get((p, k), Filter()) for k in range(n)] for p in (Port.LOGGED, Port.SEEN)
        )
        means = [filters.get((Port.MEAN, k), Filter()) for k in range(m)]
        moments = [filters.get((Port.MOMENT, k), Filter((0.0,))) for k in range(m)]
        # A command that is logged late seems to act before its row, and answers an earlier state.
        latest, earliest = min(own.delay for own in seen), min(own.delay for own in means)
        self.lead = min(latest, max(-earliest, 0))  # the cycles by which the policy really is ahead
        self._logged, self._seen = logged, [own.later(-self.lead) for own in seen]
        self._means, self._moments = ([own.later(self.lead) for own in p] for p in (means, moments))
        # Seconds from a state to the effect of the command that answers it, beyond the hold.
        self.delay = seconds * (latest + means[0].group_delay)

    @cached_property
    def _matrices(self) -> tuple[Array, Array, Array, Array, Array]:
        """The logged state and C, and then Φ, Γ and G."""
        (m, n), (flow, by_force, by_moment) = self.gain.shape, self._plant
        waits = [Filter(delay=own.delay) for own in self._means]
        means, moments = (
            [replace(f, delay=0) for f in own] for own in (self._means, self._moments)
        )
        size = n + m + sum(f.order for f in (*self._logged, *self._seen, *waits, *means, *moments))
        basis = np.eye(size + m + n)  # each signal is a row over z, μ and g
        command, memory = basis[size:-n], [basis[size:-n]]

        def behind(filters: list[Filter], signals: Array) -> Array:
            outputs = []
            for own, signal in zip(filters, signals, strict=True):
                first = n + sum(map(len, memory))
                output, later = own.stepped(signal, basis[first : first + own.order])
                outputs.append(output)
                memory.append(later)
            return np.array(outputs)

        logged = behind(self._logged, basis[:n])
        seen, arrived, b = behind(self._seen, logged), behind(waits, command), self.slope[:, n:]
        force = b @ behind(means, arrived) + basis[-n:]
        state = flow @ basis[:n] + by_force @ force + by_moment @ b @ behind(moments, arrived)
        advance, by_command, by_force = np.split(
            np.vstack([state, *memory]), [size, size + m], axis=1
        )
        return logged[:, :size], seen[:, :size], advance, by_command, by_force

    @property
    def logged(self) -> Array:
        """The matrix from z to the state as the log would have it."""
        return self._matrices[0]

    @cached_property
    def closed(self) -> Array:
        """The matrix from z to z⁺, with the loop closed and nothing nonlinear in it."""
        (m, n), (_, seen, advance, by_command, _) = self.gain.shape, self._matrices
        return advance + by_command @ (self._carry @ np.eye(m, len(advance), n) - self.gain @ seen)

    @property
    def is_linear(self) -> bool:
        problem = self.policy.problem
        is_affine = problem.dynamics.terms.has_degree(0, 1) and problem.policy.has_degree(1)
        return is_affine and not self._nonlinear

    def at_rest(self, state: Array, command: Array) -> Array:
        """Return z for a state (n, k) and a command (m, k) that have long been as they are."""
        _, _, advance, by_command, _ = self._matrices
        known = np.vstack([state, command])
        own = slice(len(known), None)
        pull = advance[own, : len(known)] @ known + by_command[own] @ command
        return np.vstack([known, np.linalg.solve(np.eye(len(pull)) - advance[own, own], pull)])

    def advanced(self, now: Array, goal: Array, reference: Array, feedforward: Array) -> Array:
        """Return z⁺ for k states z at once. The ``goal`` is the reference as the policy gets it."""
        (m, n), (_, seen, advance, by_command, by_force) = self.gain.shape, self._matrices
        last, equations = now[n : n + m], self.policy.problem.dynamics
        command = feedforward + self.policy.step(self.w_u, seen @ now - goal, last)
        for element in self._nonlinear:
            if element.site in (Site.COMMAND, Site.DRIVE) and (own := element.index) is not None:
                command[own] = element.shape(command[own], last[own], self.seconds)
        force = self._coefficients[:, :1]
        if not equations.terms.has_degree(0, 1):
            point = np.vstack([now[:n], command])
            force = self._coefficients @ equations.terms.values(point) - self.slope @ point
        force = force + equations.by_reference @ reference
        now = advance @ now + by_command @ command + by_force @ force
        for element in self._nonlinear:
            now[:n] = element.resist(now[:n], by_force[:n])
        return now

    def deviations(
        self, start: Array, goal: Array, reference: Array, feedforward: Array
    ) -> tuple[Array, Array]:
        """Return x (n, N) and the command (m, N) of the linearised loop, from rest at ``start``.

        All are measured from the point of linearisation, with a column for each cycle.
        """
        (m, n), (*_, by_command, by_force) = self.gain.shape, self._matrices
        drive = by_command @ (feedforward + self.gain @ goal)
        drive += by_force @ self.policy.problem.dynamics.by_reference @ reference
        now = self.at_rest(start[:, None], np.zeros((m, 1)))[:, 0]
        course = [now[: n + m]]
        for push in drive.T:
            now = self.closed @ now + push
            course.append(now[: n + m])
        both = np.transpose(course)
        return both[:n, :-1], both[n:, 1:]

    def poles(self) -> Complex:
        """Return the poles of the linearised loop, as s = ln(z) / T."""
        z = np.linalg.eigvals(self.closed).astype(complex)
        # The mean's and the moment's filters both hold the lag, which leaves a copy of its pole.
        for own in self._moments:
            for root in np.roots(own.denominator):
                z = np.delete(z, np.argmin(np.abs(z - root)))
        return np.log(z[z != 0]) / self.seconds

    def designed_poles(self) -> Complex:
        """Return the eigenvalues of A − BK."""
        a, b = np.hsplit(self._dynamics.rates(self.slope, self._step), [len(self.slope)])
        return np.linalg.eigvals(a - b @ self.gain).astype(complex)

    def response(self, z: Complex) -> Complex:
        """Return (frequencies, m, m): the loop gain at each z = exp(iωT), cut at the command."""
        (m, n), (flow, by_force, by_moment) = self.gain.shape, self._plant
        means, moments, logged, seen = (
            np.array([own.response(z) for own in filters]).T[:, None]
            for filters in (self._means, self._moments, self._logged, self._seen)
        )
        b, z = self.slope[:, n:], z[:, None, None]
        state = np.linalg.solve(
            z * np.eye(n) - flow, by_force @ b * means + by_moment @ b * moments
        )
        return np.linalg.solve(np.eye(m) - self._carry / z, self.gain * logged * seen @ state)
