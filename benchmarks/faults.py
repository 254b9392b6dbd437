"""The error of Q under the faults of real robots: limits, delay, spikes, pushes and change."""

from dataclasses import dataclass, field, replace

import numpy as np

from benchmarks.agents import PAPER, SERVO, Agent, Log, slow_disturbance
from benchmarks.harness import METHODS, for_method, heading, options, over_seeds, percent, row

SECONDS = 6
COUNT = round(SECONDS / SERVO.step)


@dataclass(frozen=True)
class Case:
    agent: Agent
    log: Log
    told: dict = field(default_factory=dict)

    def learn(self, method="robust"):
        return self.agent.learn(self.log, self.told | {"method": method})

    def error(self, estimate):
        return np.max(np.abs(estimate.w_q / self.agent.q - 1))


def saturation(seed):
    return Case(
        SERVO, SERVO.run(SECONDS, seed, limit=1.5), {"control.min": -1.5, "control.max": 1.5}
    )


def delay(seed):
    return Case(SERVO, SERVO.run(SECONDS, seed, delay=8), {"control.delay": 8 * SERVO.step})


def digital(seed):
    start = np.random.default_rng(seed).uniform(1, 2, 2) * [1, -1]
    agent = replace(PAPER, step=0.1, hold=True, discrete=True, start=start)
    return Case(agent, agent.run(30))


def spikes(seed):
    random, log = np.random.default_rng(seed), PAPER.run(30)

    def spiked(values):
        sizes = 10 * np.abs(values).max(axis=0) * random.choice([-1, 1], values.shape)
        return values + sizes * (random.random(values.shape) < 0.005)

    return Case(PAPER, replace(log, state=spiked(log.state), control=spiked(log.control)))


def pushes(seed):
    random, disturbance = np.random.default_rng(seed), np.zeros((COUNT, 1))
    for start in random.integers(0, COUNT, 5):
        disturbance[start : start + 15] = random.choice([-1, 1]) * random.uniform(4, 10)
    return _disturbed(disturbance, seed)


def offset(seed):
    return _disturbed(np.full((COUNT, 1), 0.5), seed)


def drift(seed, seconds=3 * SECONDS):
    return _disturbed(slow_disturbance(round(seconds / SERVO.step), 1, 0.1, 100, seed), seed)


def _disturbed(disturbance, seed):
    log = SERVO.run(len(disturbance) * SERVO.step, seed, disturbance=disturbance)
    return Case(SERVO, log.noisy(0.002, 0.002, seed))


def change(seed, **altered):
    """The agent alters its cost after six seconds, and follows ten more steps."""
    before = SERVO.run(SECONDS, seed)
    agent = replace(SERVO, **(altered or {"q": SERVO.q * [3, 0.5]}))
    later = replace(agent, start=before.state[-1], reference_start=before.reference[-1])
    after = later.run(10 * SERVO.interval, seed + 1000)
    after = replace(after, time=after.time + before.time[-1])
    pairs = zip(vars(before[:-1]).values(), vars(after).values(), strict=True)
    return Case(agent, Log(*map(np.concatenate, pairs)).noisy(0.002, 0.002, seed))


CASES = {
    "Saturation, declared": saturation,
    "A delay of 16 ms, declared": delay,
    "A discrete LQR at 10 Hz": digital,
    "Spikes of 10 times the signal in 0.5 % of samples": spikes,
    "Five hard pushes, with noise": pushes,
    "A constant force, with noise": offset,
    "A slow disturbance, with noise": drift,
    "A changed cost, ten steps later, with noise": change,
}


def outcome(name, method, seed):
    case = CASES[name](seed)
    estimate = case.learn(method)
    return case.error(estimate), estimate.status == "converged"


def main():
    arguments = options(__doc__)
    heading("Fault", "`converged`", "Median error", "Largest error", "Paper's method, median")
    for name in CASES:
        (errors, sure), (paper, _) = (
            np.array(over_seeds(outcome, for_method(arguments, method), name, method)).T
            for method in METHODS
        )
        figures = np.median(errors[sure > 0]), np.max(errors[sure > 0]), np.median(paper)
        row(name, int(sure.sum()), *map(percent, figures))


if __name__ == "__main__":
    main()
