"""Departures that are held out: no test or threshold of the learner was chosen with them in view.

If one of them shows a fault and so serves to mend it, move it to ``departures``.
"""

from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.departures import (
    Departure,
    either_sign,
    held,
    log_uniform,
    own_generator,
    usual_speed,
)
from benchmarks.loop_agents import SUBSTEPS


class CoarseCommand(Departure):
    name = "Controller: a command in coarse steps"

    def draw(self, random):
        self._levels = log_uniform(random, 30, 500)
        return f"{self._levels:.0f} to a step's command"

    def command(self, state, goal):
        count = self.typical / self._levels
        return count * np.round(super().command(state, goal) / count)


class ClippedRate(Departure):
    """The law limits the rates that it reads, to bound the kick of a bad reading."""

    name = "Controller: a limit on the rates that it reads"

    def draw(self, random):
        self._limit = random.uniform(0.6, 2) * usual_speed(self.machine)
        return f"at {self._limit:.2f}"

    def command(self, state, goal):
        rates = np.clip(state[self.axes :], -self._limit, self._limit)
        return super().command(np.append(state[: self.axes], rates), goal)


class DisturbanceObserver(Departure):
    """It cancels the force that its model, with a wrong inertia, does not explain."""

    name = "Controller: a disturbance observer"

    def draw(self, random):
        self._seconds, error = log_uniform(random, 0.05, 0.5), either_sign(random, 0.03, 0.2)
        self._flow = held(self.machine.a, (1 + error) * self.machine.b, self.machine.step)
        self._predicted, self._force = np.zeros(2 * self.axes), np.zeros(len(self.gain))
        self._inverse = np.linalg.pinv(self._flow[self.axes :, 2 * self.axes :])
        return f"time constant {1000 * self._seconds:.0f} ms, B off by {error:+.0%}"

    def command(self, state, goal):
        unexplained = self._inverse @ (state - self._predicted)[self.axes :]
        self._force += self.machine.step / self._seconds * (unexplained - self._force)
        command = super().command(state, goal) - self._force
        self._predicted = self._flow @ np.append(state, command)
        return command


class RampedGoal(Departure):
    """The controller moves its own goal towards the logged one, no faster than a limit."""

    name = "Controller: a goal that is ramped inside"

    def draw(self, random):
        self._seconds, self._goal = log_uniform(random, 0.015, 0.3), np.zeros(2 * self.axes)
        return f"{1000 * self._seconds:.0f} ms for a move"

    def command(self, state, goal):
        most = self.machine.moves.max() * self.machine.step / self._seconds
        self._goal += np.clip(goal - self._goal, -most, most)
        return super().command(state, self._goal)


class Overruns(Departure):
    """At times the controller misses a cycle, and its last command stands."""

    name = "Controller: cycles that are missed"

    def draw(self, random):
        self._chance, self._random = log_uniform(random, 0.01, 0.3), own_generator(random)
        self._last = np.zeros(len(self.gain))
        return f"{self._chance:.0%} of them"

    def command(self, state, goal):
        if self._random.random() > self._chance:
            self._last = super().command(state, goal)
        return self._last


class SoftStart(Departure):
    """The gain fades in after the controller is switched on."""

    name = "Controller: a gain that fades in"

    def draw(self, random):
        self._seconds, self._missing = log_uniform(random, 0.2, 3), random.uniform(0.1, 0.5)
        return f"from {self._missing:.0%} less, time constant {self._seconds:.1f} s"

    def command(self, state, goal):
        self._missing *= np.exp(-self.machine.step / self._seconds)
        return (1 - self._missing) * super().command(state, goal)


class Presliding(Departure):
    """Dahl's friction: a spring over a short way, and a steady force beyond it."""

    name = "Plant: friction that builds up with the way"

    def draw(self, random):
        self._share, self._way = log_uniform(random, 0.005, 0.04), log_uniform(random, 0.01, 0.2)
        self._bristles = np.zeros(len(self.gain))
        return f"{self._share:.1%} of a step's command, over {self._way:.0%} of a move"

    def apply(self, command, state):
        moved = state[self.axes :][: len(command)] * self.machine.step / SUBSTEPS
        moved = moved / (self._way * self.machine.moves.max())
        self._bristles += (np.sign(moved) - self._bristles) * -np.expm1(-np.abs(moved))
        return command - self._share * self.typical * self._bristles


class RingingDrive(Departure):
    """The drive's own loop is of second order."""

    name = "Plant: a drive that rings"

    def draw(self, random):
        hertz, damping = log_uniform(random, 10, 40), random.uniform(0.15, 0.7)
        speed = 2 * np.pi * hertz
        a, b = np.array([[0, 1], [-(speed**2), -2 * damping * speed]]), np.array([[0], [speed**2]])
        self._flow = held(a, b, self.machine.step / SUBSTEPS)
        self._drive = np.zeros((2, len(self.gain)))
        return f"{hertz:.0f} Hz, damping {damping:.2f}"

    def apply(self, command, state):
        before, self._drive = self._drive[0], self._flow @ np.vstack([self._drive, command])
        return (before + self._drive[0]) / 2


class Linkage(Departure):
    """The motors' lever is the design's at the origin, and changes along the first axis."""

    name = "Plant: a lever that changes with position"

    def draw(self, random):
        self._share = either_sign(random, 0.03, 0.25)
        return f"{self._share:+.0%} at the end of the range"

    def apply(self, command, state):
        return command * (1 + self._share * np.tanh(state[0] / self.machine.moves[0]))


class SupplyRipple(Departure):
    name = "Plant: a supply voltage that swings"

    def draw(self, random):
        self._share, self._hertz = log_uniform(random, 0.02, 0.15), log_uniform(random, 0.2, 10)
        self._angle = random.uniform(0, 2 * np.pi)
        return f"by {self._share:.0%} at {self._hertz:.1f} Hz"

    def apply(self, command, state):
        self._angle += 2 * np.pi * self._hertz * self.machine.step / SUBSTEPS
        return command * (1 + self._share * np.sin(self._angle))


class ThrustCurve(Departure):
    """The force bends with the command, as a propeller's does about hover."""

    name = "Plant: a thrust curve"

    def draw(self, random):
        self._share = log_uniform(random, 0.03, 0.25)
        return f"{self._share:.0%} at a step's command"

    def apply(self, command, state):
        return command * (1 + self._share * np.clip(command / self.typical, -2, 2))


class DriftingGyro(Departure):
    """The last rate has a bias that wanders. The controller and the log both get it."""

    name = "Plant: a gyro whose bias wanders"

    def draw(self, random):
        self._share, self._random = log_uniform(random, 0.002, 0.03), own_generator(random)
        self._bias, self._rows = 0.0, 0
        return f"by {self._share:.1%} of a usual speed in 10 s"

    def measure(self, state):
        # It stops after 20 s, so that the loop can be seen to settle.
        self._rows += 1
        size = self._share * usual_speed(self.machine) * np.sqrt(self.machine.step / 10)
        self._bias += size * self._random.standard_normal() * (self._rows * self.machine.step < 20)
        return state + self._bias * np.eye(len(state))[-1]


class ResampledGoal(Departure):
    """The log has the goal at a few times a second, with straight lines between them."""

    name = "Log: a goal that was interpolated"

    def draw(self, random):
        self._rows = int(random.choice([2, 3, 5, 10]))
        return f"from one row in {self._rows}"

    def record(self, log):
        known = log[:: self._rows]
        columns = [np.interp(log.time, known.time, column) for column in known.reference.T]
        return replace(log, reference=np.column_stack(columns))


class MeasuredCurrent(Departure):
    """The log has the drive's filtered reading of its current, in place of the command."""

    name = "Log: a smoothed command"

    def draw(self, random):
        self._seconds = log_uniform(random, 0.002, 0.03)
        return f"time constant {1000 * self._seconds:.0f} ms"

    def record(self, log):
        kept = self._seconds / (self._seconds + self.machine.step)
        return replace(log, control=signal.lfilter([1 - kept], [1, -kept], log.control, axis=0))


class SoftenedError(Departure):
    """The law limits the position's error that it answers, as a cascade's speed limit does."""

    name = "Controller: a limit on the error"

    def draw(self, random):
        self._share = random.uniform(0.5, 1.5)
        return f"at {self._share:.0%} of a move"

    def command(self, state, goal):
        error, most = goal - state, self._share * self.machine.moves.max()
        error[: self.axes] = np.clip(error[: self.axes], -most, most)
        return self.gain @ error


class WeightedGoal(Departure):
    """A step of the goal acts only in part at first, as under a PID's setpoint weight."""

    name = "Controller: a goal that acts in part at first"

    def draw(self, random):
        self._share, self._seconds = random.uniform(0.05, 0.5), log_uniform(random, 0.05, 1)
        self._slow = np.zeros(2 * self.axes)
        return f"{self._share:.0%} comes in {1000 * self._seconds:.0f} ms"

    def command(self, state, goal):
        self._slow += (goal - self._slow) * self.machine.step / self._seconds
        return super().command(state, goal + self._share * (self._slow - goal))


class FrictionFeedforward(Departure):
    """The command gets a push along each motor's motion, against a friction that is not there."""

    name = "Controller: a push along the motion"

    def draw(self, random):
        self._share = log_uniform(random, 0.002, 0.015)
        return f"{self._share:.1%} of a step's command"

    def command(self, state, goal):
        speed = state[self.axes :][: len(self.gain)] / usual_speed(self.machine)
        return super().command(state, goal) + self._share * self.typical * np.tanh(5 * speed)


class Predictor(Departure):
    """The positions are carried forward along their rates, but only while the goal is far."""

    name = "Controller: positions that are carried forward when far"

    def draw(self, random):
        self._seconds = log_uniform(random, 0.003, 0.03)
        return f"by {1000 * self._seconds:.0f} ms"

    def command(self, state, goal):
        far = np.tanh(3 * abs(goal[0] - state[0]) / self.machine.moves[0])
        ahead = state + far * self._seconds * np.append(state[self.axes :], np.zeros(self.axes))
        return super().command(ahead, goal)


class StiffeningSpring(Departure):
    name = "Plant: a spring that stiffens"

    def draw(self, random):
        self._share = log_uniform(random, 0.01, 0.15)
        return f"{self._share:.1%} of a step's command at the end of the range"

    def apply(self, command, state):
        place = state[: len(command)] / self.machine.moves.max()
        return command - self._share * self.typical * place**3


class OneWayDamper(Departure):
    name = "Plant: a damper that acts one way"

    def draw(self, random):
        self._share = log_uniform(random, 0.005, 0.08)
        return f"{self._share:.1%} of a step's command at a usual speed"

    def apply(self, command, state):
        speed = state[self.axes :][: len(command)] / usual_speed(self.machine)
        return command - self._share * self.typical * np.maximum(speed, 0)


class MainsHum(Departure):
    """The recorder's cable picks up a tone, which the controller does not see."""

    name = "Log: a hum on the states"

    def draw(self, random):
        self._share, self._hertz = log_uniform(random, 0.002, 0.03), log_uniform(random, 2, 45)
        return f"{self._share:.1%} at {self._hertz:.0f} Hz"

    def record(self, log):
        wave = np.sqrt(2) * np.sin(2 * np.pi * self._hertz * log.time)
        return replace(log, state=log.state + self._share * np.outer(wave, log.state.std(axis=0)))


class RepeatedRows(Departure):
    """The recorder polls, and at times writes the last state again beside a new command."""

    name = "Log: states that are written twice"

    def draw(self, random):
        self._chance, self._random = log_uniform(random, 0.01, 0.2), own_generator(random)
        return f"{self._chance:.0%} of them"

    def record(self, log):
        rows = np.arange(len(log.time)) * (self._random.random(len(log.time)) > self._chance)
        return replace(log, state=log.state[np.maximum.accumulate(rows)])


HELD_OUT = [
    CoarseCommand,
    ClippedRate,
    DisturbanceObserver,
    RampedGoal,
    Overruns,
    SoftStart,
    Presliding,
    RingingDrive,
    Linkage,
    SupplyRipple,
    ThrustCurve,
    DriftingGyro,
    ResampledGoal,
    MeasuredCurrent,
    SoftenedError,
    WeightedGoal,
    FrictionFeedforward,
    Predictor,
    StiffeningSpring,
    OneWayDamper,
    MainsHum,
    RepeatedRows,
]
