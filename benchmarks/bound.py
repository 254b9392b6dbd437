"""The Cramér–Rao bound on Q for white noise in the log."""

from dataclasses import replace

import numpy as np


class OutputModel:
    """An agent's x and u as a function of all that a learner does not know.

    That is Q, the rest of R, the unknown entries of A and B, the feedforward from the moving
    entries of x_d, and the initial state.
    """

    def __init__(self, agent, seconds, seed=0):
        self.agent, self.seconds, self.seed = agent, seconds, seed
        n, m = agent.b.shape
        self.free = np.ones((n, n + m), bool)
        if "dynamics.equations" in agent.parameters:
            self.free[:-1] = False
        self.moving = np.ptp(agent.run(seconds, seed).reference, axis=0) > 0
        self.feedforward = np.zeros((m, n)) if agent.feedforward is None else agent.feedforward
        self.parts = [
            agent.q,
            agent.r[1:],
            np.hstack([agent.a, agent.b])[self.free],
            self.feedforward[:, self.moving].ravel(),
            agent.start,
        ]
        self.truth = np.concatenate(self.parts)

    def outputs(self, values):
        n, m = self.agent.b.shape
        q, r, free, forward, start = np.split(values, np.cumsum([len(p) for p in self.parts])[:-1])
        both, feedforward = np.hstack([self.agent.a, self.agent.b]), self.feedforward.copy()
        both[self.free], feedforward[:, self.moving] = free, forward.reshape(m, -1)
        agent = replace(
            self.agent,
            a=both[:, :n],
            b=both[:, n:],
            q=q,
            r=np.append(self.agent.r[0], r),
            feedforward=feedforward,
            start=start,
        )
        log = agent.run(self.seconds, self.seed)
        return np.hstack([log.state, log.control]).ravel()


def cramer_rao(agent, seconds, seed=0):
    """Return the least deviation of each weight of Q, for noise of deviation one on x and u."""
    model = OutputModel(agent, seconds, seed)
    steps = np.diag(1e-5 * np.maximum(np.abs(model.truth), 0.01))
    slopes = np.array(
        [
            (model.outputs(model.truth + step) - model.outputs(model.truth - step))
            / (2 * step.sum())
            for step in steps
        ]
    )
    return np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))[: len(agent.q)])
