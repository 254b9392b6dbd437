"""A running agent."""

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.sim.loop import Given, Loop
from irl_ros.sim.scenario import AgentModel

# Samples are made in blocks of a fixed length, so that even their rounding errors do not depend
# on how they are asked for. A nonlinear agent is slower, and must not stall a live node.
_LINEAR_BLOCK = 2048
_NONLINEAR_BLOCK = 16
# Far past any physical quantity, and still safe to square.
_DIVERGED = 1e100
# So that an interval of a whole number of steps ends on its sample despite rounding.
_TIME_SLACK = 1e-9


class Agent:
    """Gives the samples of one run, from time zero. ``seed`` picks its noise and its steps."""

    def __init__(self, model: AgentModel, seed: int = 0) -> None:
        self.truth = model.truth
        self.step_size = model.loop.config.step_size
        self._loop, self._seed = model.loop, seed
        self._noise = np.random.default_rng([seed, 0])
        self._z = self._loop.initial
        self._made = 0
        plant = self._loop.plant
        self._columns = np.cumsum([1, plant.states, plant.inputs, plant.states])
        self._ready = np.empty((0, self._columns[-1] + plant.inputs))
        loop = self._loop
        self._transition = _transition(loop) if isinstance(loop, Loop) and loop.linear else None

    def advance(self, count: int) -> Samples:
        """Return the next ``count`` samples, as they would be logged."""
        blocks, rows = [self._ready], len(self._ready)
        with np.errstate(all="ignore"):
            while rows < count:
                blocks.append(self._next_block())
                rows += len(blocks[-1])
        table = np.concatenate(blocks) if len(blocks) > 1 else self._ready
        table, self._ready = table[:count], table[count:]
        lost = ~(np.abs(table) < _DIVERGED).all(axis=1)
        if lost.any():
            raise InputError(
                f"the simulated agent diverged or became undefined at {table[lost][0, 0]:g} s. "
                "Check its equations, policy, limits, initial_state and step_size."
            )
        time, state, control, reference, planned = np.split(table, self._columns, axis=1)
        logged = planned if self._loop.config.reference.log_feedforward else None
        return Samples(time[:, 0], state, control, reference, feedforward=logged)

    def _next_block(self) -> Array:
        loop, noise = self._loop, self._loop.config.noise
        count = _LINEAR_BLOCK if loop.linear else _NONLINEAR_BLOCK
        time: Array = np.arange(self._made, self._made + count, dtype=np.float64) * self.step_size
        self._made += count
        deviations = np.array(noise.state + noise.control)
        draws = (self._noise.standard_normal((count, len(deviations))) * deviations).T
        on_state, on_control = np.split(draws, [loop.plant.states])
        later = np.arange(self._made - count, self._made + loop.ahead, dtype=float) * self.step_size
        levels = self._levels(later)
        level, *ahead = (levels[:, step:][:, :count] for step in range(1 + loop.ahead))
        given = loop.given(time, level, on_state * noise.in_loop, *ahead)

        path = self._run(given) if self._transition is None else self._scan(given, self._transition)
        self._z = path[:, -1]
        state, control, reference = loop.outputs(path[:, :-1], given)
        state, counts = state + on_state, np.array(noise.resolution)[:, None]
        state = np.where(counts > 0, counts * np.round(state / counts), state)
        if loop.pose:
            state, reference = loop.pose.wrapped(state), loop.pose.wrapped(reference)
        planned = loop.planned(path[:, :-1], given)
        return np.vstack([time, state, control + on_control, reference, planned]).T

    def _levels(self, time: Array) -> Array:
        reference = self._loop.config.reference
        if reference.steps is None or reference.interval is None:
            return np.zeros((self._loop.plant.states, len(time)))
        jumps = (time / reference.interval + _TIME_SLACK).astype(int)
        numbers, which = np.unique(jumps, return_inverse=True)
        half_widths = np.array(reference.steps)
        levels = [
            np.random.default_rng([self._seed, 1, number]).uniform(-half_widths, half_widths)
            for number in numbers
        ]
        return np.array(levels)[which].T

    def _run(self, given: Given) -> Array:
        """Return z at the start of each step and after the last, one step at a time."""
        path = [self._z]
        for row in zip(*(part.T for part in given), strict=True):
            path.append(self._loop.step(path[-1], Given(*row)))
        return np.array(path).T

    def _scan(self, given: Given, transition: Array) -> Array:
        """Return the same for z ↦ Fz + c, with each pass doubling the steps accounted for."""
        forcing = self._loop.step(np.zeros((len(self._z), len(given.time))), given)
        path = np.column_stack([self._z, forcing])
        span = 1
        while span < path.shape[1]:
            path[:, span:] += transition @ path[:, :-span]
            transition, span = transition @ transition, 2 * span
        return path


def _transition(loop: Loop) -> Array:
    size = len(loop.initial)
    with np.errstate(all="ignore"):
        moved = loop.step(np.eye(size, size + 1), loop.at_rest(size + 1))
    return moved[:, :size] - moved[:, size:]
