"""Loops as robots have them, simulated without the package's own code.

The gain is always designed for the bare plant. The faults are added afterwards, as they are
in a real machine, so the designer's Q is the answer that the learner should give.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from benchmarks.agents import Log, slow_disturbance
from irl_ros import Learner

# Steps that the plant takes in each cycle of the controller, where friction is on.
SUBSTEPS = 4


@dataclass(frozen=True)
class Machine:
    """x' = ax + bu. The first half of x are positions, and the second half their rates."""

    a: np.ndarray
    b: np.ndarray
    q: np.ndarray
    r: np.ndarray
    moves: np.ndarray  # how far each position's goal may go from zero
    step: float = 0.01  # seconds between rows of the log
    interval: float = 1.5  # seconds between goals
    delay: float = 0.01  # a delay that the loop bears, and that shows in its cost
    limit: float = 0.4  # likewise, as a share of a typical step's command

    @property
    def gain(self):
        q, r = np.diag(self.q), np.diag(self.r)
        return np.linalg.solve(r, self.b.T @ linalg.solve_continuous_are(self.a, self.b, q, r))

    def learner(self, parameters=None):
        return Learner(*self.b.shape, {"reward.r": [float(self.r[0])]} | (parameters or {}))

    def learn(self, log, parameters=None):
        learner = self.learner(parameters)
        learner.update(log.time, log.state, log.control, log.reference)
        return learner.estimate()

    def error(self, estimate):
        """Return the relative error of the worst weight of Q."""
        return float(np.max(np.abs(estimate.w_q / self.q - 1)))


@dataclass(frozen=True)
class Faults:
    delay: float = 0.0  # seconds
    lag: float = 0.0  # the actuator's time constant
    filter: float = 0.0  # the time constant of a first-order digital filter on each rate
    encoder: float = 0.0  # one count; the rates are then differences of the counts
    limit: float = np.inf  # on the logged command, as a share of a typical step's command
    friction: float = 0.0  # Coulomb, as such a share
    disturbance: float = 0.0  # slow and at the input, as such a share
    skew: int = 0  # cycles by which the last input is later than the others
    deadband: float = 0.0  # as such a share
    rate_limit: float = np.inf  # that share for each row
    after_log: bool = False  # whether the limits and the deadband act on the logged command
    cycles: int = 1  # of the controller, for each row
    between_rows: bool = False  # whether goals may change in a cycle that is not logged
    rows_late: int = 0  # by which the command is logged
    smooth: bool = False  # whether the goals are sums of sines, and not steps
    noise: float = 1e-4  # on each position that the controller sees, over the size of a move
    log_noise: float = 0.0  # the same, but only in the log


def _varied(seed, *values):
    return np.array(values) * np.random.default_rng([seed, 10]).uniform(0.75, 1.3, len(values))


def _second_order(stiffness, damping, b):
    k = len(b)
    a = np.block([[np.zeros((k, k)), np.eye(k)], [stiffness, damping]])
    return a, np.vstack([np.zeros_like(b), b])


def motor(seed):
    gain, damping, q1, q2 = _varied(seed, 25, 2.5, 40, 0.5)
    a, b = _second_order(np.zeros((1, 1)), -damping * np.ones((1, 1)), gain * np.ones((1, 1)))
    return Machine(a, b, np.array([q1, q2]), np.ones(1), np.array([0.5]), delay=0.015)


def gantry(seed):
    """Two motors at the ends of one beam, which couples them by its mass and its stiffness."""
    m1, m2, shared, spring, d1, d2, *q = _varied(seed, 0.1, 0.14, 0.02, 2, 0.3, 0.4, 80, 50, 2, 3)
    inverse = np.linalg.inv([[m1, shared], [shared, m2]])
    beam = np.array([[1, -1], [-1, 1]])
    a, b = _second_order(-spring * inverse @ beam, -inverse @ np.diag([d1, d2]), inverse)
    return Machine(a, b, np.array(q), np.array([1, 0.6]), np.array([0.3, 0.3]), delay=0.015)


def cart_pole(seed):
    cart, pole, length, drag, *q = _varied(seed, 1, 0.3, 0.5, 0.5, 60, 200, 20, 10)
    inverse = np.linalg.inv([[cart + pole, pole * length], [pole * length, pole * length**2]])
    gravity = inverse @ np.diag([0, pole * 9.81 * length])
    a, b = _second_order(gravity, -inverse @ np.diag([drag, 0.002]), inverse[:, :1])
    return Machine(a, b, np.array(q), np.ones(1), np.array([0.4, 0]), 0.01, 3.0, 0.012, 1.0)


def chain(seed, masses):
    """Masses in a row, each with a motor, and joined to its neighbours by springs."""
    mass, damping, q1, q2 = _varied(seed, *np.repeat([0.1, 0.3, 60, 2], masses)).reshape(4, -1)
    springs = 2 * (2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1))
    a, b = _second_order(-springs / mass[:, None], -np.diag(damping / mass), np.diag(1 / mass))
    return Machine(a, b, np.append(q1, q2), np.ones(masses), np.full(masses, 0.3), delay=0.015)


MACHINES = {"Motor": motor, "Gantry": gantry, "Cart-pole": cart_pole}


class LinearPlant:
    """Advances a machine and its actuator exactly, but for friction, which acts in small steps."""

    def __init__(self, machine, faults, cycle, friction):
        n, m = machine.b.shape
        self._friction, self._lagged = friction, faults.lag > 0
        # The state is x, the actuator's output, the command and the forces from outside.
        rates = np.zeros((n + 3 * m, n + 3 * m))
        rates[:n] = np.hstack([machine.a, machine.b, np.zeros((n, m)), machine.b])
        if faults.lag:
            rates[n : n + m, n : n + 2 * m] = np.hstack([-np.eye(m), np.eye(m)]) / faults.lag
        self._rates, self._flows, self._longest = rates, {}, cycle / SUBSTEPS
        self._now, self._n, self._m = np.zeros(n + 3 * m), n, m

    @property
    def state(self):
        return self._now[: self._n]

    def advance(self, command, force, seconds):
        n, m, now = self._n, self._m, self._now
        count = int(np.ceil(seconds / self._longest - 1e-9)) if self._friction.any() else 1
        if seconds not in self._flows:
            self._flows[seconds] = linalg.expm(self._rates * seconds / count)
        flow, rates = self._flows[seconds], slice(n // 2, n // 2 + m)
        now[n + m * self._lagged : -m] = np.tile(command, 2 - self._lagged)
        for _ in range(count):
            now[-m:] = force
            now = flow @ now
            if self._friction.any():
                # The force that would stop each motor, as far as its friction can give it.
                effect, held = flow[rates, -m:], np.zeros(m)
                for _ in range(2 * m - 1):
                    wanted = held - (now[rates] + effect @ held) / np.diag(effect)
                    held = np.minimum(np.maximum(wanted, -self._friction), self._friction)
                now += flow[:, -m:] @ held
        self._now = now


def goals(machine, faults, count, random):
    """Return x_d for each cycle of the controller."""
    k, time = len(machine.moves), np.arange(count) * machine.step / faults.cycles
    reference = np.zeros((count, 2 * k))
    if faults.smooth:
        speeds = np.geomspace(1, 16, 6)[:, None] * random.uniform(0.8, 1.2, (6, k))
        speeds /= machine.interval
        angles = speeds * time[:, None, None] + random.uniform(0, 7, (6, k))
        reference[:, :k] = np.sin(angles).sum(axis=1) * machine.moves / 2
        return reference
    rows = np.arange(0.3, time[-1], machine.interval) / machine.step
    starts = (rows + random.uniform(0, 20, len(rows))).astype(int) * faults.cycles
    for start in starts + faults.between_rows * random.integers(0, faults.cycles, len(rows)):
        reference[start:, :k] = machine.moves * random.uniform(-1, 1, k)
    return reference


def run(machine, faults, seconds, seed, plant=None):
    """Return the log of the machine's gain in a loop with these faults."""
    random, gain = np.random.default_rng([seed, 11]), machine.gain
    (m, n), k = gain.shape, len(machine.moves)
    cycle, count = machine.step / faults.cycles, round(seconds / machine.step) * faults.cycles
    typical = np.abs(gain[:, :k]) @ machine.moves
    plant = plant or LinearPlant(machine, faults, cycle, faults.friction * typical)
    reference = goals(machine, faults, count, random)
    # A rate's noise is larger than a position's by the speed of the loop.
    sizes = machine.moves.max() * np.repeat([1, 10], k)
    noise = faults.noise * sizes * random.standard_normal((count, n))
    forces = faults.disturbance * typical * slow_disturbance(count, m, 1, 1 / cycle, seed)
    limit, deadband = faults.limit * typical, faults.deadband * typical
    slew = faults.rate_limit * typical / faults.cycles
    whole, part = divmod(faults.delay + 1e-12, cycle)
    late = int(whole) + faults.skew * (np.arange(m) == m - 1)
    seen, asked = np.zeros((count + 1, n)), np.zeros((count, m))
    sent, limited = np.zeros((count + late.max() + 1, m)), np.zeros(m)
    for index in range(count):
        reading = plant.state + noise[index]
        if faults.encoder:
            reading[:k] = np.round(reading[:k] / faults.encoder) * faults.encoder
            reading[k:] = (reading[:k] - seen[index - 1, :k]) / cycle
        reading[k:] += (seen[index - 1, k:] - reading[k:]) * faults.filter / (faults.filter + cycle)
        seen[index], asked[index] = reading, gain @ (reference[index] - reading)
        wanted = np.minimum(np.maximum(asked[index], -limit), limit)
        limited = np.minimum(np.maximum(wanted, limited - slew), limited + slew)
        sent[index] = limited * (np.abs(limited) >= deadband)
        if part > 1e-9:
            plant.advance(sent[index - late - 1, np.arange(m)], forces[index], part)
        plant.advance(sent[index - late, np.arange(m)], forces[index], cycle - part)
    control = asked if faults.after_log else sent[:count]
    log = Log(np.arange(count) * cycle, seen[:count], control, reference)[:: faults.cycles]
    log = replace(log, control=np.roll(log.control, faults.rows_late, axis=0))
    log = log[max(faults.rows_late, 0) : len(log.time) + min(faults.rows_late, 0)]
    return log.noisy(faults.log_noise * sizes, faults.log_noise * typical, seed)
