"""Whole stacks with a known cost, message by message, and without the package's own code.

A driver, a controller and a planner each run on a timer of their own. Every message takes its own
time to each listener, so the recorder does not see what the controller saw.
"""

from dataclasses import dataclass
from types import SimpleNamespace as Message

import numpy as np
from scipy import linalg

from irl_ros import Learner
from irl_ros.config import parse_config
from irl_ros.signals.live import LiveSignals

EPOCH = 1_750_000_000


def header(seconds, frame=""):
    sec, nanosec = divmod(round(seconds * 1e9), 10**9)
    return Message(stamp=Message(sec=EPOCH + sec, nanosec=nanosec), frame_id=frame)


@dataclass(frozen=True)
class Recording:
    events: list  # of (time of receipt, topic, message)
    parameters: dict
    q: np.ndarray
    gain: np.ndarray

    def heard(self, **parameters):
        """Return the samples and findings of a node that hears these messages."""
        signals, blocks, drained = LiveSignals(parse_config(self.parameters | parameters)), [], 0.0
        signals.topics({topic for _, topic, _ in self.events})
        for at, topic, message in sorted(self.events, key=lambda event: event[0]):
            if at > drained + 0.1:
                blocks, drained = blocks + signals.drain(EPOCH + at), at
            signals.add(topic, message, EPOCH + at)
        return blocks + signals.drain(np.inf), signals.findings()

    def learned(self, **parameters):
        learner = Learner.from_config(parse_config(self.parameters | parameters))
        blocks, findings = self.heard(**parameters)
        for block in blocks:
            learner.feed(block)
        for finding in findings:
            learner.keep(finding)
        return learner.estimate()

    def error(self, estimate):
        """Return the worst weight's relative error. A true zero counts against the largest."""
        return np.max(np.abs(estimate.w_q - self.q) / np.where(self.q, self.q, self.q.max()))


@dataclass(frozen=True)
class Network:
    """The rates in Hz, and the mean latency in seconds."""

    driver: float
    controller: float
    latency: float = 0.0007
    drift: float = 0.003  # by which the controller's clock is slow

    def delays(self, random, count):
        return self.latency * (0.15 + 0.85 * random.exponential(size=count))

    def arrivals(self, random, sent):
        return np.maximum.accumulate(sent + self.delays(random, len(sent)))

    def run(self, random, seconds, measure, command, advance):
        """Return the times and values of the readings, and the same of the commands.

        ``command(time, reading)`` gets the newest reading that has reached the controller, and
        ``advance(command, seconds)`` the newest command that has reached the driver.
        """
        measured = np.arange(round(seconds * self.driver)) / self.driver
        period = (1 + self.drift) / self.controller
        sent = np.arange(measured[4] + random.uniform(0, period), measured[-1], period)
        sent += self.delays(random, len(sent)) / 4
        seen = np.searchsorted(self.arrivals(random, measured), sent) - 1
        sent, seen = sent[seen >= 0], seen[seen >= 0]
        applied = self.arrivals(random, np.sort(sent))
        times = np.append(measured, applied)
        order, readings, commands = np.argsort(times), [], []
        for index, step in zip(order, np.diff(times[order], append=times.max()), strict=True):
            if index < len(measured):
                readings.append(measure())
            else:
                own = index - len(measured)
                commands.append(command(sent[own], readings[seen[own]]))
            if commands:
                advance(commands[-1], step)
        return measured, np.array(readings), sent, np.array(commands)


def joints(seed, network, count=1, noise=0.002, seconds=16.0, sine=False, bend=None, retune=np.inf):
    """Sprung joints under an LQR in a node of its own. The goal and the command have no stamp.

    The ``noise`` is a share of each state's range. ``bend(random, command)`` alters the law, and
    at the time ``retune`` the first weight doubles.
    """
    random = np.random.default_rng(seed)
    spring, damping, strength = (random.uniform(*ends, count) for ends in ((0, 10), (1, 3), (4, 9)))
    zero, one = np.zeros((count, count)), np.eye(count)
    a = np.block([[zero, one], [-np.diag(spring), -np.diag(damping)]])
    b = np.vstack([zero, np.diag(strength)])
    first = np.append(random.uniform(10, 50, count), random.uniform(0.5, 1.5, count))
    second = first * np.append(2, np.ones(2 * count - 1))
    gains = [b.T @ linalg.solve_continuous_are(a, b, np.diag(q), one) for q in (first, second)]
    goal_times = np.arange(0, seconds, 0.0131 if sine else 1.3)
    goals = random.uniform(-0.5, 0.5, (len(goal_times), count))
    if sine:
        rates = random.uniform(0.5, 1, (count, 3)) * [2, 6, 14]
        goals = np.sin(goal_times[:, None, None] * rates).sum(axis=2) / 5
    reached, state = network.arrivals(random, goal_times), np.zeros(2 * count)
    scale = noise * np.repeat([0.5, 2.0], count)

    def command(time, reading):
        goal = goals[max(np.searchsorted(reached, time) - 1, 0)]
        error = reading - np.append(goal, 0 * goal)
        plain = spring / strength * goal - gains[int(time > retune)] @ error
        return bend(random, plain) if bend else plain

    def advance(effort, step):
        rate = a @ state + b @ effort
        for power in range(1, 6):  # the exponential's series
            rate = rate * step / power
            state[:] += rate
            rate = a @ rate

    measured, readings, sent, commands = network.run(
        random, seconds, lambda: state + scale * random.standard_normal(2 * count), command, advance
    )
    names = [f"j{index}" for index in range(count)]
    states = [
        Message(header=header(time), name=names, position=x[:count], velocity=x[count:])
        for time, x in zip(measured, readings, strict=True)
    ]
    events = events_of(random, network, "/joint_states", measured, states)
    events += events_of(random, network, "/goal", goal_times, [Message(data=x) for x in goals])
    events += events_of(random, network, "/command", sent, [Message(data=u) for u in commands])
    parameters = {
        "signals.state": [
            f"/joint_states/{n}/{f}" for f in ("position", "velocity") for n in names
        ],
        "signals.reference": [f"/goal/data[{index}]" for index in range(count)] + ["0"] * count,
        "signals.control": [f"/command/data[{index}]" for index in range(count)],
        "reward.r": [1.0] * count,
        "reward.discrete": False,
    }
    is_retuned = retune < seconds
    return Recording(events, parameters, second if is_retuned else first, gains[is_retuned])


def events_of(random, network, topic, sent, messages):
    arrivals = network.arrivals(random, sent)
    return [(at, topic, message) for at, message in zip(arrivals, messages, strict=True)]
