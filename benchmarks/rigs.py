"""Machines that are not the model that their gain was designed on, and machines with idle axes.

They are simulated without the package's own code. The noise is 0.1 to 2 % of each state's RMS.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from benchmarks.agents import Log
from benchmarks.departures import Cogging, Departure, Drag, held, log_uniform, simulate
from benchmarks.harness import heading, options, over_seeds, percent, row
from benchmarks.loop_agents import MACHINES, SUBSTEPS, Faults, goals, motor

SECONDS = 20
NOISE = (0.001, 0.02)
WITH_INTEGRAL = {"signals.state": ["x1", "x2", "integral(e1)"]}


def designed(machine, form, period):
    """Return the parameter ``design``, and the gain that it gives for the machine's cost."""
    if form == "continuous":
        return {"a": machine.a, "b": machine.b}, machine.gain
    n, (q, r) = len(machine.a), map(np.diag, (machine.q, machine.r))
    a, b = np.hsplit(held(machine.a, machine.b, period), [n])
    if form == "euler":
        a, b = np.eye(n) + period * machine.a, period * machine.b
    value = linalg.solve_discrete_are(a, b, q, r)
    given = (a, b) if form == "discrete" else (machine.a, machine.b)
    design = dict(zip("ab", given, strict=True)) | {"form": form, "period": period}
    return design, np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)


class Worn(Departure):
    """30 % less gain than the design's, with drag, cogging and a delay of one row."""

    def draw(self, random):
        self._parts = Drag(self.machine, random), Cogging(self.machine, random)
        self._sent = [np.zeros(len(self.gain))] * SUBSTEPS

    def apply(self, command, state):
        self._sent.append(command)
        force = 0.7 * self._sent.pop(0)
        for part in self._parts:
            force = part.apply(force, state)
        return force


class HeldAgainstGravity(Departure):
    """The command also has the force that holds the machine at its goal."""

    def command(self, state, goal):
        return super().command(state, goal) - np.linalg.pinv(self.machine.b) @ self.machine.a @ goal


def plain_run(machine, gain, seed, seconds, noise=1e-3, start=None, kind=Departure):
    """Return a log under any gain. The controller sees the ``noise``, which is absolute."""
    random = np.random.default_rng([seed, 15])
    reference = goals(machine, Faults(), round(seconds / machine.step), random)
    departure = kind(machine, random)
    departure.gain = gain
    return simulate(departure, reference, noise * random.standard_normal(reference.shape), start)


worn_run = partial(plain_run, kind=Worn)


def apart(seed, count):
    """Return so many motors, with nothing between them. The positions come first."""
    motors, order = [motor(seed + k) for k in range(count)], np.arange(2 * count).reshape(-1, 2).T
    a, b = (linalg.block_diag(*(getattr(own, name) for own in motors)) for name in "ab")
    order, q = order.ravel(), np.concatenate([own.q for own in motors])
    parts = {"a": a[np.ix_(order, order)], "b": b[order], "q": q[order], "r": np.ones(count)}
    return replace(motors[0], **parts, moves=np.full(count, 0.5))


def integrating(seed, rule, seconds, noise=1e-3):
    """Return a motor with an integrator as its third state, its ``design``, and a log."""
    bare, random = motor(seed), np.random.default_rng([seed, 16])
    a, b = np.pad(bare.a, (0, 1)), np.pad(bare.b, ((0, 1), (0, 0)))
    a[2, 0] = 1
    machine = replace(bare, a=a, b=b, q=np.append(bare.q, 3 * bare.q[0]))
    reference = np.pad(goals(bare, Faults(), round(seconds / bare.step), random), ((0, 0), (0, 1)))
    present = {"forward": 0, "trapezoid": 0.5, "backward": 1}[rule]
    flow, gain, state, total = held(bare.a, bare.b, bare.step), machine.gain, np.zeros(2), 0.0
    seen, sent = np.zeros_like(reference), np.zeros((len(reference), 1))
    for index, goal in enumerate(reference):
        seen[index, :2] = state + noise * random.standard_normal(2)
        error = seen[index, :2] - goal[:2]
        sent[index] = -gain @ np.append(error, total + present * bare.step * error[0])
        state, total = flow @ np.append(state, sent[index]), total + bare.step * error[0]
    return machine, {"a": a, "b": b}, Log(np.arange(len(seen)) * bare.step, seen, sent, reference)


def _noisy(run, seed):
    """Return ``run(noise)`` at a share of its states' RMS, and with as much in the log alone."""
    clean, share = run(0.0), log_uniform(np.random.default_rng([seed, 17]), *NOISE)
    state, control = (share * np.sqrt(np.mean(own**2, 0)) for own in (clean.state, clean.control))
    state[state == 0], control[control == 0] = state[0], control[0]  # of an idle axis
    return run(state), clean.noisy(state, control, seed)


def on_a_design(form, seed):
    machine = list(MACHINES.values())[seed % len(MACHINES)](seed)
    design, gain = designed(machine, form, 10 * machine.step)
    logs = _noisy(partial(worn_run, machine, gain, seed, SECONDS), seed)
    estimates = [machine.learn(log, {"design": design}) for log in logs]
    return [(machine.error(item), item.trusted) for item in estimates]


def beside_an_idle_axis(seed):
    machine = replace(apart(seed, 2), moves=np.array([0.5, 0]))
    logs = _noisy(partial(plain_run, machine, machine.gain, seed, SECONDS), seed)
    estimates = [machine.learn(log, {"reward.r": machine.r}) for log in logs]
    errors = [np.abs(item.w_q / machine.q - 1)[::2].max() for item in estimates]
    return [(error, item.axes[0]["trusted"]) for error, item in zip(errors, estimates, strict=True)]


CASES = {
    "A worn plant, with a continuous design": partial(on_a_design, "continuous"),
    "The same, by Euler's rule at ten times the period": partial(on_a_design, "euler"),
    "A motor beside an idle one, with no design": beside_an_idle_axis,
}


def _cell(results):
    errors, trusted = results
    worst = percent(errors[trusted > 0].max()) if trusted.any() else "none"
    return f"{trusted.sum():.0f} of {len(errors)} trusted, {worst}"


def main():
    arguments = options(__doc__, seeds=9)
    heading("Case", "Noise in the loop: worst weight", "Noise in the log alone: worst weight")
    for name, case in CASES.items():
        row(name, *map(_cell, np.transpose(over_seeds(case, arguments), (1, 2, 0))))


if __name__ == "__main__":
    main()
