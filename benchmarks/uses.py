"""What is done with a result: a retune, a comparison, and the segments between changes.

Usage: python -m benchmarks.uses [retune] [compare] [segments] [--seeds N]
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import linalg

import irl_ros
from benchmarks.agents import Log
from benchmarks.harness import heading, options, over_seeds, percent, row
from benchmarks.loop_agents import MACHINES, Faults, LinearPlant, goals, motor

NOISES = (0.001, 0.003, 0.01, 0.02)


class Pendulum:
    """A joint under gravity, held near 1 rad by a discrete LQR for its linearisation there."""

    step, angle = 0.01, 1.0

    def __init__(self, seed):
        self.weight, self.damping, self.gain, *q = np.array([12, 0.8, 9, 60, 2]) * (
            np.random.default_rng([seed, 20]).uniform(0.75, 1.3, 5)
        )
        self.q = np.array(q)
        self.parameters = {
            "dynamics.equations": ["x2", "a*sin(x1) + d*x2 + b*u1"],
            "reward.discrete": True,
        }

    def optimal(self, q):
        rates = [[0, 1, 0], [self.weight * np.cos(self.angle), -self.damping, self.gain], [0, 0, 0]]
        a, b = np.hsplit(linalg.expm(np.array(rates) * self.step)[:2], [2])
        value = linalg.solve_discrete_are(a, b, np.diag(q), 1)
        return np.linalg.solve(1 + b.T @ value @ b, b.T @ value @ a)

    def run(self, gain, seconds, seed, noise=0.0, late=1):
        """Return a log. The command acts ``late`` rows after it is sent."""
        random, count = np.random.default_rng([seed, 21]), round(seconds / self.step)
        goal = self.angle + np.repeat(random.uniform(-0.2, 0.2, count // 150 + 1), 150)[:count]
        errors = noise * np.array([0.2, 2]) * random.standard_normal((count, 2))
        x, seen, sent = np.array([self.angle, 0]), [], []

        def rate(x, u):
            return np.array(
                [x[1], self.weight * np.sin(x[0]) - self.damping * x[1] + self.gain * u]
            )

        for k in range(count):
            seen.append(x + errors[k])
            sent.append(gain @ ([goal[k], 0] - seen[k]) - self.weight * np.sin(goal[k]) / self.gain)
            u, h = sent[max(k - late, 0)][0], self.step
            first = rate(x, u)
            second = rate(x + h / 2 * first, u)
            third = rate(x + h / 2 * second, u)
            x = x + h / 6 * (first + 2 * second + 2 * third + rate(x + h * third, u))
        reference = np.column_stack([goal, 0 * goal])
        return Log(self.step * np.arange(count), np.array(seen), np.array(sent), reference)


def in_stages(stages, seed, noise=0.0, is_seen=True):
    """Return a log of stages, each a machine, a gain and its seconds, under the machine's delay.

    The noise is a share of a move. The controller sees it, or else only the log has it.
    """
    first, random = stages[0][0], np.random.default_rng([seed, 22])
    (m, n), k, step = stages[0][1].shape, len(first.moves), first.step
    counts = [round(seconds / step) for *_, seconds in stages]
    reference = goals(first, Faults(), sum(counts), random)
    errors = noise * first.moves.max() * np.repeat([1, 10], k)
    errors = errors * random.standard_normal((sum(counts), n))
    whole, part = divmod(first.delay + 1e-12, step)
    x, states, sent = np.zeros(n), [], [np.zeros(m)] * (int(whole) + 1)
    for (machine, gain, _), count in zip(stages, counts, strict=True):
        plant = LinearPlant(machine, Faults(), step, np.zeros(m))
        plant.state[:] = x
        for index in range(len(states), len(states) + count):
            states.append(plant.state + errors[index])
            sent.append(gain @ (reference[index] - (states[-1] if is_seen else plant.state)))
            plant.advance(sent[index], np.zeros(m), part)
            plant.advance(sent[index + 1], np.zeros(m), step - part)
        x = plant.state
    control = np.array(sent[int(whole) + 1 :])
    return Log(step * np.arange(len(states)), np.array(states), control, reference)


def stays_bounded(machine, gain):
    """Whether the true loop, simulated with its delay, comes to rest after one step."""
    with np.errstate(all="ignore"):
        log = in_stages([(replace(machine, interval=99), gain, 30)], 0)
        motion = np.abs(np.diff(log.control, axis=0))
        return bool(motion[-300:].max() < max(motion[-1500:-1200].max(), 1e-9))


def drawn(seed):
    """Return a machine, a level of noise, and whether its controller sees that."""
    machine = list(MACHINES.values())[seed % 3](seed)
    return machine, NOISES[seed // 3 % 4], bool(seed // 12 % 2)


def fitted(machine, gain, seed, noise, is_seen, seconds=20):
    log = in_stages([(machine, gain, seconds)], seed, noise, is_seen)
    return machine.learn(log, {"reward.discrete": False})


def retuned(seed):
    """Return the gain's error, and the claims and the truth of stability as R falls."""
    machine, noise, is_seen = drawn(seed)
    estimate = fitted(machine, machine.gain, seed, noise, is_seen)
    q = machine.q * np.random.default_rng([seed, 23]).choice([0.25, 1, 4], len(machine.q))
    true = replace(machine, q=q).gain
    try:
        gain = estimate.retune(q, machine.r).K
    except irl_ros.InputError:
        return noise, np.nan, estimate.trusted, []
    answers = [estimate.retune(machine.q, machine.r / factor) for factor in (3, 10, 30, 100, 1000)]
    pairs = [(answer.stable, stays_bounded(machine, answer.K)) for answer in answers]
    error = np.max(np.abs(gain - true) / np.abs(true).max(axis=0))
    return noise, error, estimate.trusted, pairs


def retuned_pendulum(seed):
    pendulum, noise = Pendulum(seed), NOISES[seed % 4]
    log = pendulum.run(pendulum.optimal(pendulum.q), 20, seed, noise)
    estimate, q = motor(0).learn(log, pendulum.parameters), pendulum.q * [4, 1]
    try:
        error = np.max(np.abs(estimate.retune(q).K / pendulum.optimal(q) - 1))
    except irl_ros.InputError:
        return noise, np.nan, estimate.trusted, []
    pairs = []
    for answer in (estimate.retune(pendulum.q, 1 / factor) for factor in (3, 100_000)):
        with np.errstate(all="ignore"):
            swing = np.ptp(pendulum.run(answer.K, 12, seed).state[-20:, 1])
        pairs.append((answer.stable, bool(swing < 0.1)))
    return noise, error, estimate.trusted, pairs


def compared(seed):
    """Return what is said to have changed: among six equal loops, a retune and a payload."""
    machine, noise, is_seen = drawn(seed)
    stiffer = replace(machine, q=machine.q * np.where(np.arange(len(machine.q)), 1, 1.3)).gain
    loops = [(machine, machine.gain)] * 6
    loops += [(machine, stiffer), (replace(machine, b=machine.b / 1.2), machine.gain)]
    *equal, retune, payload = (
        fitted(*loop, 10 * seed + index, noise, is_seen) for index, loop in enumerate(loops)
    )
    pairs = [(a, b) for index, a in enumerate(equal) for b in equal[:index]]
    answers = [irl_ros.compare(*pair) for pair in (*pairs, (equal[0], retune), (equal[0], payload))]
    return noise, [(each.policy_changed, each.plant_changed) for each in answers]


def segmented(seconds, count, seed):
    """Return each stretch's worst error, trust and change, or None unless just those were found."""
    machine, noise, is_seen = drawn(seed)
    factor = np.random.default_rng([seed, 24]).uniform(1.5, 4)
    other = replace(machine, q=machine.q * np.where(np.arange(len(machine.q)), 1, factor))
    designs = [(machine, other)[index % 2] for index in range(count)]
    log = in_stages([(machine, own.gain, seconds) for own in designs], seed, noise, is_seen)
    segments = machine.learn(log, {"reward.discrete": False}).segments
    if len(segments) != count:
        return seed, noise, None
    return (
        seed,
        noise,
        [
            (np.max(np.abs(found["w_q"] / own.q - 1)), found["trusted"], found["changed"])
            for found, own in zip(segments, designs, strict=True)
        ],
    )


def show_retunes(arguments):
    columns = "Median error", "Worst", "Worst if trusted", "Stability right"
    heading("Plant", "Noise", "Gave a gain", *columns)
    for name, function in (("Linear", retuned), ("Discrete pendulum", retuned_pendulum)):
        runs = over_seeds(function, arguments)
        for noise in NOISES:
            errors, trust, pairs = zip(*(run[1:] for run in runs if run[0] == noise), strict=True)
            pairs = [pair for own in pairs for pair in own]
            right = f"{sum(a == b for a, b in pairs)} of {len(pairs)}"
            worst = max((e for e, t in zip(errors, trust, strict=True) if t), default=np.nan)
            given = [error for error in errors if np.isfinite(error)]
            shares = map(percent, (np.median(given), max(given, default=np.nan), worst))
            right += f", with {sum(not b for _, b in pairs)} unstable"
            row(name, percent(noise), f"{len(given)} of {len(errors)}", *shares, right)


def show_comparisons(arguments):
    told = "Retune told", "Payload told", "Wrong side named"
    heading("Noise", "False alarms", "Pairs left open", *told)
    runs = over_seeds(compared, arguments)
    for noise in NOISES:
        own = [answers for level, answers in runs if level == noise]
        equal = [any(pair) for answers in own for pair in answers[:-2]]
        retunes, payloads = ([answers[k] for answers in own] for k in (-2, -1))
        row(
            percent(noise),
            f"{sum(equal)} of {len(equal)}",
            sum(None in pair for answers in own for pair in answers[:-2]),
            f"{sum(bool(a) and not b for a, b in retunes)} of {len(own)}",
            f"{sum(bool(b) and not a for a, b in payloads)} of {len(own)}",
            sum(bool(b) for _, b in retunes) + sum(bool(a) for a, _ in payloads),
        )


def show_segments(arguments):
    errors = "Median error", "Worst", "Worst if trusted"
    heading("Stretches", "Noise", "Runs cut right", "Called `policy`", "Trusted", *errors)
    for seconds, count in ((30, 2), (15, 4)):
        runs = over_seeds(segmented, arguments, seconds, count)
        for noise in NOISES:
            own = [found for _, level, found in runs if level == noise]
            every = [segment for found in own for segment in found or ()]
            trusted = [error for error, is_trusted, _ in every if is_trusted]
            named = [changed == "policy" for found in own for *_, changed in (found or ())[1:]]
            row(
                f"{count} of {seconds} s",
                percent(noise),
                f"{sum(map(bool, own))} of {len(own)}",
                f"{sum(named)} of {len(named)}",
                f"{len(trusted)} of {len(every)}",
                percent(np.nanmedian([error for error, *_ in every])),
                percent(np.nanmax([error for error, *_ in every])),
                percent(max(trusted, default=np.nan)),
            )


if __name__ == "__main__":
    PARTS = {"retune": show_retunes, "compare": show_comparisons, "segments": show_segments}
    chosen = [name for name in PARTS if name in sys.argv] or PARTS
    sys.argv = [each for each in sys.argv if each not in PARTS]
    for part in chosen:
        PARTS[part](options(__doc__, seeds=24))
