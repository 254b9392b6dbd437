"""Loops that depart from all that the learner models, simulated without the package's own code.

The gain is designed for the bare machine, so the designer's Q is the right answer, and a refusal
is right too. To add a departure, subclass ``Departure`` and list it in ``DEPARTURES``.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, signal

from benchmarks.agents import Log
from benchmarks.loop_agents import SUBSTEPS, Faults, LinearPlant


class Departure:
    """The loop as designed. A departure has ``draw``, and overrides one or two of the other steps.

    An instance serves one run, so it may keep a state.
    """

    name = "None"

    def __init__(self, machine, random):
        self.machine, self.gain, self.axes = machine, machine.gain, len(machine.moves)
        # Each input's command at the start of a typical step.
        self.typical = np.abs(self.gain[:, : self.axes]) @ machine.moves
        self.size = self.draw(random)

    def draw(self, random):
        """Choose the size of the departure, and return it in words."""
        return "as designed"

    def measure(self, state):
        """Return what the sensors read, before noise. The controller and the log both get it."""
        return state

    def command(self, state, goal):
        """Return the controller's command, which is logged. Called once for each row."""
        return self.gain @ (goal - state)

    def apply(self, command, state):
        """Return the input that the bare plant gets. Called ``SUBSTEPS`` times for each row."""
        return command

    def record(self, log):
        """Return the log as it is written."""
        return log


class Observer(Departure):
    """The gain acts on an estimate from the positions, by a model with a wrong inertia."""

    name = "Controller: an observer"

    def draw(self, random):
        speed, error = random.uniform(20, 80), random.choice([-1, 1]) * random.uniform(0.03, 0.25)
        a, b, k = self.machine.a, self.machine.b * (1 + error), self.axes
        self._flow = held(a, b, self.machine.step)
        # A steady Kalman filter for random forces, whose poles are near ``speed``.
        flow, sensed = self._flow[:, : 2 * k], np.eye(k, 2 * k)
        forces = np.diag(np.repeat([0, (speed**2 * self.machine.step) ** 2], k))
        spread = linalg.solve_discrete_are(flow.T, sensed.T, forces, np.eye(k))
        self._correction = spread[:, :k] @ np.linalg.inv(spread[:k, :k] + np.eye(k))
        self._predicted = np.zeros(2 * k)
        return f"{speed:.0f} rad/s, B off by {error:+.0%}"

    def command(self, state, goal):
        estimate = self._predicted + self._correction @ (state - self._predicted)[: self.axes]
        command = super().command(estimate, goal)
        self._predicted = self._flow @ np.append(estimate, command)
        return command


class Squash(Departure):
    """u = c·tanh(v/c), where v is the linear law's command."""

    name = "Controller: a squashed output"

    def draw(self, random):
        self._share = self.machine.limit * log_uniform(random, 1.5, 10)
        return f"ceiling {self._share:.2f} of a step's command"

    def command(self, state, goal):
        ceiling = self._share * self.typical
        return ceiling * np.tanh(super().command(state, goal) / ceiling)


class LeakyIntegrator(Departure):
    """A trim that nobody declared: a leaky integral of the positions' errors."""

    name = "Controller: a hidden leaky integrator"

    def draw(self, random):
        self._reset, self._leak = log_uniform(random, 1, 20), log_uniform(random, 0.5, 10)
        self._sum = np.zeros(self.axes)
        return f"integral time {self._reset:.1f} s, leak {self._leak:.1f} s"

    def command(self, state, goal):
        self._sum += self.machine.step * ((goal - state)[: self.axes] - self._sum / self._leak)
        return super().command(state, goal) + self.gain[:, : self.axes] @ self._sum / self._reset


class FlexibleMode(Departure):
    """The first axis also reads η, with η'' + 2ζωη' + ω²η = share·b·u1."""

    name = "Plant: a flexible mode"

    def draw(self, random):
        hertz, damping = log_uniform(random, 4, 20), random.uniform(0.02, 0.1)
        share, speed = log_uniform(random, 0.03, 0.3), 2 * np.pi * hertz
        a = np.array([[0, 1], [-(speed**2), -2 * damping * speed]])
        b = np.array([[0], [share * self.machine.b[self.axes, 0]]])
        self._flow, self._mode = held(a, b, self.machine.step / SUBSTEPS), np.zeros(2)
        return f"{hertz:.1f} Hz, damping {damping:.2f}, share {share:.0%}"

    def measure(self, state):
        return state + np.kron(self._mode, np.eye(self.axes)[0])

    def apply(self, command, state):
        self._mode = self._flow @ np.append(self._mode, command[0])
        return command


class Drag(Departure):
    """A force against each motor that grows as the square of its speed."""

    name = "Plant: quadratic drag"

    def draw(self, random):
        self._share = log_uniform(random, 0.01, 0.15)
        self._speed = usual_speed(self.machine)
        return f"{self._share:.1%} of a step's command at a speed of {self._speed:.2f}"

    def apply(self, command, state):
        speed = state[self.axes : self.axes + len(command)] / self._speed
        return command - self._share * self.typical * speed * np.abs(speed)


class Cogging(Departure):
    """A force on each motor that is periodic in its position."""

    name = "Plant: cogging"

    def draw(self, random):
        self._share, self._teeth = log_uniform(random, 0.003, 0.03), log_uniform(random, 1, 8)
        self._phase = random.uniform(0, 2 * np.pi, len(self.gain))
        return f"{self._share:.1%} of a step's command, {self._teeth:.1f} periods in a move"

    def apply(self, command, state):
        turns = self._teeth * state[: len(command)] / self.machine.moves.max()
        return command + self._share * self.typical * np.sin(2 * np.pi * turns + self._phase)


class SmoothedStates(Departure):
    """The logger passes every state through a low-pass. The controller sees them raw."""

    name = "Log: smoothed states"

    def draw(self, random):
        self._seconds = log_uniform(random, 0.003, 0.04)
        return f"time constant {1000 * self._seconds:.0f} ms"

    def record(self, log):
        kept = self._seconds / (self._seconds + self.machine.step)
        return replace(log, state=signal.lfilter([1 - kept], [1, -kept], log.state, axis=0))


class SlowGoal(Departure):
    """The goal is published at a lower rate than it changes, and the log holds the last one."""

    name = "Log: a goal on a slow topic"

    def draw(self, random):
        self._rows = int(random.choice([2, 3, 4, 5, 10]))
        return f"once in {self._rows} rows"

    def record(self, log):
        published = np.arange(len(log.time)) // self._rows * self._rows
        return replace(log, reference=log.reference[published])


class ErrorTolerance(Departure):
    """The controller ignores a position's error within a tolerance, so that it does not hunt."""

    name = "Controller: a tolerance on the error"

    def draw(self, random):
        self._share = log_uniform(random, 0.002, 0.03)
        return f"{self._share:.1%} of a move"

    def command(self, state, goal):
        width = self._share * self.machine.moves
        ignored = np.clip((goal - state)[: self.axes], -width, width)
        return super().command(state, goal) - self.gain[:, : self.axes] @ ignored


class StaleState(Departure):
    """The controller has a timer of its own, and at times the newest state has not reached it."""

    name = "Controller: a state of varying age"

    def draw(self, random):
        self._chance, self._random = log_uniform(random, 0.02, 0.5), own_generator(random)
        self._last = np.zeros(2 * self.axes)
        return f"a row old in {self._chance:.0%} of the cycles"

    def command(self, state, goal):
        known = self._last if self._random.random() < self._chance else state
        self._last = state.copy()
        return super().command(known, goal)


class Cascade(Departure):
    """The positions' part of the command is worked out less often than the rates' part."""

    name = "Controller: a slower outer loop"

    def draw(self, random):
        self._every, self._cycle = int(random.choice([2, 3, 4, 5])), 0
        return f"once in {self._every} cycles"

    def command(self, state, goal):
        error, k = goal - state, self.axes
        if self._cycle % self._every == 0:
            self._outer = self.gain[:, :k] @ error[:k]
        self._cycle += 1
        return self._outer + self.gain[:, k:] @ error[k:]


class WarmingMotor(Departure):
    """The motors lose force as they warm up, from the design's at the start of the run."""

    name = "Plant: a motor that warms up"

    def draw(self, random):
        self._loss, self._seconds = random.uniform(0.04, 0.2), log_uniform(random, 10, 60)
        self._lost = 0.0
        return f"loses {self._loss:.0%}, time constant {self._seconds:.0f} s"

    def apply(self, command, state):
        self._lost += (self._loss - self._lost) * self.machine.step / SUBSTEPS / self._seconds
        return (1 - self._lost) * command


class EccentricEncoder(Departure):
    """An encoder off its axis reads x + ε·sin(ωx + φ), and its rate is that reading's."""

    name = "Plant: an eccentric encoder"

    def draw(self, random):
        self._slope, turns = log_uniform(random, 0.005, 0.05), log_uniform(random, 0.2, 2)
        self._speed = 2 * np.pi * turns / self.machine.moves.max()
        self._phase = random.uniform(0, 2 * np.pi)
        return f"scale off by up to {self._slope:.1%}, {turns:.1f} periods in a move"

    def measure(self, state):
        angle, reading = self._speed * state[0] + self._phase, state.copy()
        reading[0] += self._slope / self._speed * (np.sin(angle) - np.sin(self._phase))
        reading[self.axes] *= 1 + self._slope * np.cos(angle)
        return reading


class CableSpring(Departure):
    """A cable or a bumper pushes the first axis back beyond some position, on one side only."""

    name = "Plant: a cable that goes taut"

    def draw(self, random):
        self._slack, self._share = random.uniform(0.2, 0.6), log_uniform(random, 0.02, 0.3)
        return f"beyond {self._slack:.0%} of a move, {self._share:.0%} as stiff as the controller"

    def apply(self, command, state):
        stretch = max(state[0] - self._slack * self.machine.moves[0], 0)
        force = self._share * abs(self.gain[0, 0]) * stretch
        return command - force * np.eye(len(command))[0]


class DriftingClock(Departure):
    """The commands are stamped by another computer, and interpolated at the states' times."""

    name = "Log: a clock that drifts"

    def draw(self, random):
        self._drift = either_sign(random, 5e-5, 1e-3)
        return f"{1e6 * self._drift:+.0f} parts in a million"

    def record(self, log):
        stamps = log.time * (1 + self._drift)
        columns = [np.interp(log.time, stamps, column) for column in log.control.T]
        return replace(log, control=np.column_stack(columns))


class ArrivalStamps(Departure):
    """Each row is stamped when it reaches the recorder, after a latency that varies."""

    name = "Log: stamps of arrival"

    def draw(self, random):
        self._latency, self._random = log_uniform(random, 0.0003, 0.005), own_generator(random)
        return f"mean latency {1000 * self._latency:.1f} ms"

    def record(self, log):
        arrived = log.time + self._random.exponential(self._latency, len(log.time))
        # Messages keep their order, so those behind a late one come in a burst, 50 μs apart.
        spacing = 5e-5 * np.arange(len(arrived))
        return replace(log, time=np.maximum.accumulate(arrived - spacing) + spacing)


class Scheduled(Departure):
    """The whole gain is the design's at the origin, and changes away from it."""

    name = "Controller: a gain scheduled on position"

    def draw(self, random):
        self._share = either_sign(random, 0.03, 0.3)
        return f"{self._share:+.0%} at the end of the range"

    def command(self, state, goal):
        place = min((state[0] / self.machine.moves[0]) ** 2, 1.5)
        return (1 + self._share * place) * super().command(state, goal)


class MedianRate(Departure):
    name = "Controller: a median filter on the rates"

    def draw(self, random):
        self._recent = np.zeros((int(random.choice([3, 5])), self.axes))
        return f"of {len(self._recent)} rows"

    def command(self, state, goal):
        self._recent = np.vstack([self._recent[1:], state[self.axes :]])
        rates = np.median(self._recent, axis=0)
        return super().command(np.append(state[: self.axes], rates), goal)


class GainByError(Departure):
    """The gain is the design's for small errors, and a higher one takes over beyond a threshold."""

    name = "Controller: a higher gain for large errors"

    def draw(self, random):
        self._beyond, self._share = random.uniform(0.1, 0.6), log_uniform(random, 0.03, 0.4)
        return f"{self._share:.0%} more beyond {self._beyond:.0%} of a move"

    def command(self, state, goal):
        is_far = abs(goal[0] - state[0]) > self._beyond * self.machine.moves[0]
        return (1 + self._share * is_far) * super().command(state, goal)


class OneWayBoost(Departure):
    """A command in the positive direction is scaled up, as if to lift a load."""

    name = "Controller: a boost in one direction"

    def draw(self, random):
        self._share = log_uniform(random, 0.02, 0.3)
        return f"{self._share:.0%}"

    def command(self, state, goal):
        command = super().command(state, goal)
        return command + self._share * np.maximum(command, 0)


class FlexibleBase(Departure):
    """The machine stands on a frame that sways at its own frequency, and shakes the first motor."""

    name = "Plant: a frame that sways"

    def draw(self, random):
        hertz, self._share = log_uniform(random, 1, 8), log_uniform(random, 0.02, 0.2)
        speed = 2 * np.pi * hertz
        a, b = np.array([[0, 1], [-(speed**2), -0.2 * speed]]), np.array([[0], [speed**2]])
        self._flow, self._frame = held(a, b, self.machine.step / SUBSTEPS), np.zeros(2)
        return f"{hertz:.1f} Hz, share {self._share:.0%}"

    def apply(self, command, state):
        self._frame = self._flow @ np.append(self._frame, command[0])
        return command + self._share * (command[0] - self._frame[0]) * np.eye(len(command))[0]


class FadingTorque(Departure):
    """A motor gives less force for the same command as it turns faster."""

    name = "Plant: a force that fades with speed"

    def draw(self, random):
        self._share = log_uniform(random, 0.03, 0.3)
        return f"by {self._share:.0%} at a usual speed"

    def apply(self, command, state):
        speed = np.abs(state[self.axes :][: len(command)]) / usual_speed(self.machine)
        return command / (1 + self._share * speed)


class ActuatorGain(Departure):
    """The data are exactly those of another machine, with another B and another Q."""

    name = "Plant: a wrong actuator gain"

    def draw(self, random):
        self._factor = 1 + random.choice([-1, 1]) * random.uniform(0.05, 0.2)
        return f"{self._factor:.2f} times the design's"

    def apply(self, command, state):
        return self._factor * command


DEPARTURES = [
    Observer,
    Squash,
    LeakyIntegrator,
    FlexibleMode,
    Drag,
    Cogging,
    SmoothedStates,
    SlowGoal,
    ErrorTolerance,
    StaleState,
    Cascade,
    WarmingMotor,
    EccentricEncoder,
    CableSpring,
    DriftingClock,
    ArrivalStamps,
    Scheduled,
    MedianRate,
    GainByError,
    OneWayBoost,
    FlexibleBase,
    FadingTorque,
]
# These leave no trace in any data, so no learner could notice them. They are counted apart.
TRACELESS = [ActuatorGain]


def simulate(departure, reference, noise, start=None):
    """Return the run before ``record``. ``reference`` and the sensors' ``noise`` are (rows, n)."""
    machine, no_force = departure.machine, np.zeros(len(departure.gain))
    plant = LinearPlant(machine, Faults(), machine.step, friction=no_force)
    plant.state[:] = 0 if start is None else start
    seen, sent = np.zeros_like(reference), np.zeros((len(reference), len(no_force)))
    for index, goal in enumerate(reference):
        seen[index] = departure.measure(plant.state.copy()) + noise[index]
        sent[index] = departure.command(seen[index], goal)
        for _ in range(SUBSTEPS):
            applied = departure.apply(sent[index], plant.state)
            plant.advance(applied, no_force, machine.step / SUBSTEPS)
    return Log(np.arange(len(reference)) * machine.step, seen, sent, reference)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def usual_speed(machine):
    """Each machine makes a move in about a quarter of the time between its goals."""
    return 4 * machine.moves.max() / machine.interval


def either_sign(random, low, high):
    return random.choice([-1, 1]) * log_uniform(random, low, high)


def own_generator(random):
    """Return a generator for a departure to keep, so that a copy of it repeats its draws."""
    return np.random.default_rng(random.integers(2**32))


def held(a, b, seconds):
    """Return [F G], where x next = Fx + Gu for an input that is held that long."""
    n, m = b.shape
    return linalg.expm(np.block([[a, b], [np.zeros((m, n + m))]]) * seconds)[:n]
