"""Random problems of four kinds, for counting how often a status is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.agents import Agent, Log, equations, random_agent

KINDS = ("well-posed", "unexcited", "non-unique", "non-optimal")


@dataclass(frozen=True)
class Problem:
    agent: Agent
    log: Log
    # The weights of Q in the learner's features. None if no cost is behind the policy.
    truth: np.ndarray | None


def random_problem(kind, seed):
    """Return a problem of up to 4 states and 2 inputs, at a random speed, length and noise."""
    random = np.random.default_rng([seed, KINDS.index(kind), 5])
    states = int(random.integers(2, 5))
    inputs = 2 if kind == "non-optimal" else int(random.integers(1, 3))
    speed = 10 ** random.uniform(-1.3, 1.3)
    agent = random_agent(seed, max(states, 3 if kind == "non-optimal" else 2), inputs, speed)
    truth, limit = agent.q, np.inf
    if kind == "unexcited":
        agent = _unexcited(agent, random)
    elif kind == "non-unique":
        agent, truth = _non_unique(agent, seed, speed, random)
    elif kind == "non-optimal":
        agent, limit = _non_optimal(agent, random)
        truth = agent.q if np.isfinite(limit) else None
    noise = random.choice([0, 1e-4, 1e-3, 3e-3])
    seen = random.random() < 0.3
    log = agent.run(random.uniform(20, 40) / speed, seed, seen_noise=noise * seen, limit=limit)
    return Problem(agent, log.noisy(noise * (not seen), noise, seed), truth)


def _unexcited(agent, random):
    """Regulation with nothing of the model given, or an agent that never moves."""
    return replace(agent, steps=0.0, start=agent.start * (random.random() < 0.8))


def _non_unique(agent, seed, speed, random):
    """A Q with cross terms, or two axes that share nothing."""
    if random.random() < 0.5 and agent.b.shape[1] == 1:
        cross = np.zeros(len(agent.q) * (len(agent.q) - 1) // 2)
        return replace(agent, parameters={"reward.features": ["monomials(2)"]}), np.append(
            agent.q, cross
        )
    axes = [random_agent(seed + offset, 2, 1, speed) for offset in (0, 10_000)]
    a, b = np.zeros((4, 4)), np.zeros((4, 2))
    for index, axis in enumerate(axes):
        rows = slice(2 * index, 2 * index + 2)
        a[rows, rows], b[rows, index] = axis.a, axis.b[:, 0]
    joined = {
        name: np.concatenate([getattr(axis, name) for axis in axes]) for name in ("q", "r", "start")
    }
    told = {"dynamics.equations": equations(a, b)} if random.random() < 0.3 else {}
    return replace(axes[0], a=a, b=b, parameters=told, **joined), joined["q"]


def _non_optimal(agent, random):
    """A stable gain that no cost gives, or an optimal one behind a limit that nobody mentions."""
    if random.random() < 0.3:
        return replace(agent, a=agent.a - np.eye(len(agent.a)) * np.linalg.norm(agent.a, 2)), 0.1
    while True:
        gain = agent.gain * (1 + 0.4 * random.standard_normal(agent.gain.shape))
        if np.linalg.eigvals(agent.a - agent.b @ gain).real.max() * agent.step < -1e-3:
            return replace(agent, given_gain=gain), np.inf


def is_confidently_wrong(problem, estimate):
    """Whether the status is `converged` with the truth beyond four deviations, or with no truth."""
    if estimate.status != "converged":
        return False
    if problem.truth is None:
        return True
    return bool(np.any(np.abs(estimate.w_q - problem.truth) > 4 * estimate.w_q_std))
