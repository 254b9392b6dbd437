"""Linear agents with a known cost, simulated exactly and without the package's own code."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from irl_ros import Learner


@dataclass(frozen=True)
class Log:
    time: np.ndarray
    state: np.ndarray
    control: np.ndarray
    reference: np.ndarray

    def noisy(self, state, control, seed):
        """Add white noise that only the log has."""
        random = np.random.default_rng([seed, 1])
        return replace(
            self,
            state=self.state + state * random.standard_normal(self.state.shape),
            control=self.control + control * random.standard_normal(self.control.shape),
        )

    def __getitem__(self, part):
        return Log(self.time[part], self.state[part], self.control[part], self.reference[part])


@dataclass(frozen=True)
class Agent:
    """x' = ax + b(u + d), with u = feedforward·x_d − K(x − x_d) and K optimal for q and r."""

    a: np.ndarray
    b: np.ndarray
    q: np.ndarray
    r: np.ndarray
    start: np.ndarray
    step: float
    hold: bool = True
    discrete: bool = False
    # x_d' = generator·x_d from reference_start, or random steps of this size at this interval.
    generator: np.ndarray | None = None
    reference_start: np.ndarray | float = 0.0
    steps: np.ndarray | float = 0.0
    interval: float = np.inf
    feedforward: np.ndarray | None = None
    given_gain: np.ndarray | None = None
    # What the learner is told: the form of the model, never a value it is to find.
    parameters: dict = field(default_factory=dict)

    @property
    def gain(self):
        if self.given_gain is not None:
            return self.given_gain
        q, r = self.q if np.ndim(self.q) == 2 else np.diag(self.q), np.diag(self.r)
        if not self.discrete:
            return np.linalg.solve(r, self.b.T @ linalg.solve_continuous_are(self.a, self.b, q, r))
        n, m = self.b.shape
        both = linalg.expm(np.block([[self.a, self.b], [np.zeros((m, n + m))]]) * self.step)
        a, b = both[:n, :n], both[:n, n:]
        value = linalg.solve_discrete_are(a, b, q, r)
        return np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)

    def run(self, seconds, seed=0, *, seen_noise=0.0, disturbance=None, limit=np.inf, delay=0):
        """Simulate. ``disturbance`` (N, m) adds to the input, and ``delay`` is in samples."""
        n, m = self.b.shape
        count, gain = round(seconds / self.step), self.gain
        random = np.random.default_rng([seed, 0])
        time = np.arange(count) * self.step
        forward = gain + (0 if self.feedforward is None else self.feedforward)
        generator = np.zeros((n, n)) if self.generator is None else self.generator
        # The last block is the part of the input that is held over a step.
        rates = linalg.block_diag(self.a, generator, np.zeros((m, m)))
        rates[:n, 2 * n :] = self.b
        if not self.hold:
            rates[:n, : 2 * n] += self.b @ np.hstack([-gain, forward])
        advance = linalg.expm(rates * self.step)[: 2 * n]
        every = round(min(self.interval / self.step, count + 1))
        levels = self.steps * random.uniform(-1, 1, (count // every + 1, n))
        noise = seen_noise * np.random.default_rng([seed, 2]).standard_normal((count, n))
        held = np.zeros((count, m)) if disturbance is None else disturbance.copy()
        kicks = -noise @ gain.T
        law = np.hstack([-gain, forward])
        both, control = np.zeros((count, 2 * n)), np.zeros((count, m))
        now = np.concatenate([self.start, self.reference_start + np.zeros(n), np.zeros(m)])
        for k in range(count):
            if k and k % every == 0:
                now[n : 2 * n] = levels[k // every]
            both[k] = now[: 2 * n]
            control[k] = law @ both[k] + kicks[k]
            if limit < np.inf:
                control[k] = np.minimum(np.maximum(control[k], -limit), limit)
            if self.hold:
                now[2 * n :] = held[k] + (control[k - delay] if k >= delay else 0)
            else:
                now[2 * n :] = held[k] + kicks[k]
            now[: 2 * n] = advance @ now
        return Log(time, both[:, :n] + noise, control, both[:, n:])

    @property
    def told(self):
        """All of the learner's parameters."""
        form = {"control.hold": self.hold, "reward.discrete": self.discrete}
        return {"reward.r": [float(self.r[0])]} | form | self.parameters

    def learner(self, parameters=None):
        return Learner(*self.b.shape, self.told | (parameters or {}))

    def learn(self, log, parameters=None):
        learner = self.learner(parameters)
        learner.update(log.time, log.state, log.control, log.reference)
        return learner.estimate()


def equations(a, b):
    """Write a model out. An entry that is NaN becomes an unknown."""
    names = [f"x{k + 1}" for k in range(len(a))] + [f"u{k + 1}" for k in range(b.shape[1])]
    return [
        " + ".join(
            f"p{row}_{name}*{name}" if np.isnan(value) else f"({value!r})*{name}"
            for value, name in zip(values.tolist(), names, strict=True)
            if value != 0
        )
        or "0"
        for row, values in enumerate(np.hstack([a, b]))
    ]


def slow_disturbance(count, inputs, size, samples, seed):
    """Return noise of deviation ``size`` that forgets itself in about ``samples``."""
    from scipy.signal import lfilter

    pole = np.exp(-1 / samples)
    white = np.random.default_rng([seed, 3]).standard_normal((count, inputs))
    return size * lfilter([np.sqrt(1 - pole**2)], [1, -pole], white, axis=0)


def random_agent(seed, states, inputs, speed=1.0):
    """Return a coupled system that follows steps, with a gain of moderate size."""
    random = np.random.default_rng([seed, 4])
    while True:
        agent = Agent(
            a=speed * random.standard_normal((states, states)) / np.sqrt(states),
            b=speed * random.standard_normal((states, inputs)),
            q=random.uniform(0.5, 3, states),
            r=random.uniform(0.5, 2, inputs),
            start=random.uniform(-1, 1, states),
            step=0.005 / speed,
            steps=1.0,
            interval=1.5 / speed,
        )
        poles = np.linalg.eigvals(agent.a - agent.b @ agent.gain) / speed
        if np.abs(agent.gain).max() < 6 and poles.real.max() < -0.25:
            return agent


SECOND_ORDER = {"dynamics.equations": ["x2", "theta1*x1 + theta2*x2 + theta3*u1"]}

PAPER = Agent(
    a=np.array([[0, 1], [-0.5, -0.5]]),
    b=np.array([[0.0], [1]]),
    q=np.array([1.0, 1]),
    r=np.array([10.0]),
    start=np.array([2.0, -1]),
    step=0.005,
    hold=False,
    generator=np.array([[0, 1], [-2.0, 0]]),
    reference_start=np.array([0, 1.0]),
    feedforward=np.array([[-1.5, 0.5]]),
    parameters=SECOND_ORDER,
)

# A geared joint that settles in a third of a second, told to step twice a second.
SERVO = Agent(
    a=np.array([[0, 1], [-20.0, -3]]),
    b=np.array([[0.0], [25]]),
    q=np.array([12.0, 0.1]),
    r=np.array([1.0]),
    start=np.array([0.5, 0]),
    step=0.002,
    steps=np.array([1.0, 0]),
    interval=0.5,
    feedforward=np.array([[0.8, 0]]),
    parameters=SECOND_ORDER,
)

# Three tanks in a row that settle in a minute, with nothing of the model given.
TANKS = Agent(
    a=np.array([[-0.06, 0.04, 0], [0.04, -0.09, 0.04], [0, 0.04, -0.05]]),
    b=np.array([[0.08, 0], [0, 0], [0, 0.05]]),
    q=np.array([2.0, 4, 3]),
    r=np.array([1.0, 0.5]),
    start=np.array([2.0, -1, -2]),
    step=0.1,
    steps=1.0,
    interval=20.0,
)
