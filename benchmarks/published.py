"""The shipped scenarios, whose answers others have published, and one large random system."""

from dataclasses import replace

import numpy as np

from benchmarks.agents import random_agent
from benchmarks.harness import heading, options, over_seeds, percent, row
from irl_ros import Learner
from irl_ros.config import parse_config
from irl_ros.sim import Agent, load_scenario

ROWS = {
    "Vamvoudakis and Lewis 2010": ("vamvoudakis", {}),
    "Self, Abudia, Mahmud and Kamalapurkar 2022": ("self2022", {}),
    "Aircraft pitch": ("aircraft", {}),
    "CAREX 1.2": ("carex", {}),
    "PVTOL": ("pvtol", {}),
    "PVTOL, all of R given": ("pvtol", {"reward.r": [1, 1]}),
    "Quadrotor at hover": ("quadrotor", {}),
    "A 12-bit encoder alone": ("encoder", {}),
}
# As a share of each signal's range.
NOISE = 1e-3


def simulate(name):
    """Return the scenario's parameters, its truth and all of its samples."""
    scenario = load_scenario(name)
    agent = Agent(scenario.agent)
    return scenario.config, agent.truth, agent.advance(round(scenario.duration / agent.step_size))


def learn(config, samples, told=None):
    learner = Learner.from_config(parse_config(config.to_parameters() | (told or {})))
    learner.feed(samples)
    return learner.estimate()


def cost_error(estimate, w_q, w_r):
    """Return the largest relative error. That of a true zero is relative to the largest weight."""
    true = np.concatenate([w_q, w_r])
    size = np.where(true != 0, np.abs(true), np.abs(w_q).max())
    return np.max(np.abs(np.concatenate([estimate.w_q, estimate.w_r]) - true) / size)


def noisy_error(config, truth, samples, seed):
    random = np.random.default_rng(seed)
    state, control = (
        values + NOISE * np.ptp(values, axis=0) * random.standard_normal(values.shape)
        for values in (samples.state, samples.control)
    )
    estimate = learn(config, replace(samples, state=state, control=control))
    return cost_error(estimate, truth.w_q, truth.w_r)


def large_system(seed):
    """Return the status and the error for 12 states and 4 inputs, with A and B unknown."""
    agent = random_agent(seed, 12, 4)
    estimate = agent.learn(agent.run(120, seed))
    return str(estimate.status), cost_error(estimate, agent.q, agent.r), estimate.gain_error


def main():
    arguments = options(__doc__)
    heading("Problem", "Scenario", "Unknowns", "Status", "Error of Q and R", "Error of the gain")
    for title, (name, told) in ROWS.items():
        config, truth, samples = simulate(name)
        estimate = learn(config, samples, told)
        error = percent(cost_error(estimate, truth.w_q, truth.w_r))
        gain = np.linalg.norm(estimate.w_u - truth.w_u) / np.linalg.norm(truth.w_u)
        gain = np.fmax(gain, estimate.gain_error)
        status = f"`{estimate.status}`"
        row(
            title,
            f"`{name}`",
            len(estimate.theta),
            status,
            "not unique" if estimate.free else error,
            percent(gain),
        )
    status, error, gain = large_system(0)
    row("Random, 12 states and 4 inputs", "", 204, f"`{status}`", percent(error), percent(gain))

    heading("With noise of 0.1 % of each range", "Median error", "Largest error")
    for name in ("vamvoudakis", "self2022"):
        errors = over_seeds(noisy_error, arguments, *simulate(name))
        row(f"`{name}`", percent(np.median(errors)), percent(np.max(errors)))


if __name__ == "__main__":
    main()
