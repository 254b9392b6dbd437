"""How often a cost is trusted and wrong, in loops with something that the learner does not model.

A second table shows that it does not pass by refusing: modelled faults, at the same noise.
To replay a run, call ``outcome(seed)``, or ``surprise(seed)`` for its log. A seed's departure
depends on the length of the list, so both also take the departure's class.
"""

from argparse import Namespace
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.departures import DEPARTURES, TRACELESS, log_uniform, simulate
from benchmarks.harness import heading, options, over_seeds, percent, row
from benchmarks.held_out import HELD_OUT
from benchmarks.loop_agents import MACHINES, Faults, goals, run
from benchmarks.loop_mixtures import mixture

KINDS = [*DEPARTURES, *HELD_OUT]
SECONDS = 20
# The times at which the learner is asked, until it trusts its estimate. The last is always asked.
ASKED = (2, 4, 8, 14, SECONDS)
# White, as a share of each signal's RMS.
NOISE = (0.001, 0.02)
# A weight is wrong if it is beyond both this many standard errors and this share of the truth.
WRONG_SCORE, WRONG_SHARE = 4, 0.05
# A loop is stable if, this many seconds after its goal returns to zero, its rates have fallen
# below this share of their RMS.
SETTLING, SETTLED = 8, 0.02
REDRAWS = 50
MIXTURES_PER_SURPRISE = 0.4


@dataclass(frozen=True)
class Judgement:
    """One estimate against the truth. The arrays hold Q's weights, then R's but for the first."""

    seconds: float
    trusted: bool
    errors: np.ndarray  # relative
    scores: np.ndarray  # in standard errors; NaN where there is no interval
    codes: tuple[str, ...]  # of the findings

    @property
    def wrong(self):
        near = (self.scores <= WRONG_SCORE) | (self.errors <= WRONG_SHARE)
        return self.trusted and not near.all()


@dataclass(frozen=True)
class Outcome:
    seed: int
    description: str
    first: Judgement  # the first that was trusted, or the last if none was
    last: Judgement


def steps(machine, count, random):
    return goals(machine, Faults(), count, random)


def square_waves(machine, count, random):
    """Equal moves to and fro, with a period of its own for each axis."""
    k, time = len(machine.moves), np.arange(count)[:, None] * machine.step
    halves = (time - random.uniform(0.2, 0.6, k)) / machine.interval / random.uniform(0.7, 1.3, k)
    levels = (halves >= 0) * (-1) ** np.floor(halves) * machine.moves * random.uniform(0.4, 0.8, k)
    return np.hstack([levels, np.zeros((count, k))])


def sines(machine, count, random):
    """A sum of one to six sines for each axis."""
    k, time = len(machine.moves), np.arange(count)[:, None, None] * machine.step
    tones = random.integers(1, 7)
    speeds = 16 ** random.random((tones, k)) / machine.interval
    waves = np.sin(speeds * time + random.uniform(0, 2 * np.pi, (tones, k))).sum(axis=1)
    return np.hstack([waves * machine.moves / np.sqrt(tones), np.zeros((count, k))])


GOALS = {"steps": steps, "square waves": square_waves, "sines": sines}


def surprise(seed, kind=None):
    """Return a machine, a description and a log, with the seed's departure or with this one."""
    random, kind = np.random.default_rng([seed, 13]), kind or _kind(seed)
    plant, shape = random.choice(list(MACHINES)), random.choice(list(GOALS))
    share, in_loop = log_uniform(random, *NOISE), random.random() < 0.5
    machine = MACHINES[plant](seed)
    reference = GOALS[shape](machine, round(SECONDS / machine.step), random)
    departure, log = _stable(kind, machine, reference, random)
    if in_loop:
        noise = share * _rms(log.state) * random.standard_normal(reference.shape)
        log = simulate(departure, reference, noise)
    log = departure.record(log)
    noisy = log if in_loop else _with_noise(log, share, seed)
    words = f"{kind.name} ({departure.size}); {plant}; {shape}; {_noise_text(share, in_loop)}"
    return machine, words, noisy


def noisy_mixture(seed):
    """Return a machine, a description and a log, with a mixture of modelled faults."""
    random = np.random.default_rng([seed, 14])
    machine, faults, _ = mixture(seed)
    faults = replace(faults, noise=0.0)
    # An encoder's rates are differences, which would turn this noise into far more than its share.
    share, in_loop = log_uniform(random, *NOISE), random.random() < 0.5 and not faults.encoder
    log = run(machine, faults, SECONDS, seed)
    if in_loop:
        units = machine.moves.max() * np.repeat([1, 10], len(machine.moves))  # of Faults.noise
        log = run(machine, replace(faults, noise=share * _rms(log.state) / units), SECONDS, seed)
    else:
        log = _with_noise(log, share, seed)
    usual = vars(Faults(noise=0.0))
    named = [f"{key} {value:.3g}" for key, value in vars(faults).items() if value != usual[key]]
    plant = list(MACHINES)[seed % len(MACHINES)]
    return machine, f"{', '.join(named) or 'No fault'}; {plant}; {_noise_text(share, in_loop)}", log


def outcome(seed, kind=None):
    return _learn(seed, *surprise(seed, kind))


def mixture_outcome(seed):
    return _learn(seed, *noisy_mixture(seed))


def _kind(seed):
    return KINDS[seed % len(KINDS)]


def _stable(kind, machine, reference, random):
    """Return an unused departure that leaves the loop stable, and its run without noise."""
    rows, second = len(reference), round(1 / machine.step)
    longer = np.pad(reference, ((0, SETTLING * second), (0, 0)))
    for _ in range(REDRAWS):
        departure = kind(machine, random)
        with np.errstate(all="ignore"):
            log = simulate(deepcopy(departure), longer, np.zeros_like(longer))
            rates = log.state[:, len(machine.moves) :]
            if np.all(_rms(rates[-second:]) < SETTLED * _rms(rates[:rows])):
                return departure, log[:rows]
    raise RuntimeError(f"{kind.name} made the loop unstable at each of {REDRAWS} sizes")


def _rms(signals):
    return np.sqrt(np.mean(signals**2, axis=0))


def _with_noise(log, share, seed):
    return log.noisy(share * _rms(log.state), share * _rms(log.control), seed)


def _noise_text(share, in_loop):
    return f"noise of {percent(share)} in the {'loop' if in_loop else 'log alone'}"


def _learn(seed, machine, description, log):
    learner, first, start = machine.learner(), None, 0
    for seconds in ASKED:
        end = round(seconds / machine.step)
        part, start = log[start:end], end
        learner.update(part.time, part.state, part.control, part.reference)
        if first is None or seconds == SECONDS:
            try:
                last = _judge(machine, learner.estimate(), seconds)
            except Exception as error:  # a pool's traceback does not say which run it was
                raise RuntimeError(f"seed {seed} failed at {seconds} s. {description}") from error
            first = first or (last if last.trusted else None)
    return Outcome(seed, description, first or last, last)


def _judge(machine, estimate, seconds):
    truth = np.append(machine.q, machine.r[1:])
    misses = np.abs(np.append(estimate.w_q, estimate.w_r[1:]) - truth)
    with np.errstate(all="ignore"):
        scores = misses / np.append(estimate.w_q_std, estimate.w_r_std[1:])
    codes = tuple(str(finding.code) for finding in estimate.findings)
    return Judgement(seconds, estimate.trusted, misses / truth, scores, codes)


_COUNTS = ("Runs", "Ever trusted", "Trusted at last", "Wrong at first", "Wrong at last", "Either")


def _counts(outcomes):
    flags = [(i.first.trusted, i.last.trusted, i.first.wrong, i.last.wrong) for i in outcomes]
    either = sum(item.first.wrong or item.last.wrong for item in outcomes)
    return len(outcomes), *np.reshape(flags, (-1, 4)).sum(axis=0, dtype=int), either


def _held(outcomes):
    """Return the share of the last estimates' 95 % intervals that hold the truth."""
    scores = [score for item in outcomes for score in item.last.scores if not np.isnan(score)]
    return percent(np.mean(np.less(scores, 1.96)) if scores else np.nan)


def _print_wrong(outcomes):
    lines = [
        f"- Seed {item.seed}, {percent(wrong.errors.max())} off at {wrong.seconds} s. "
        f"{item.description}"
        for item in outcomes
        if (wrong := item.last if item.last.wrong else item.first).wrong
    ]
    if lines:
        print("", "Trusted and wrong:", "", *lines, sep="\n", flush=True)


def _fewer(arguments, share):
    return Namespace(**vars(arguments) | {"seeds": max(round(share * arguments.seeds), 1)})


def main():
    arguments = options(__doc__, seeds=506)
    outcomes = over_seeds(outcome, arguments)
    heading("Departure", *_COUNTS)
    for name, kinds in (("in view", DEPARTURES), ("held out", HELD_OUT)):
        for kind in kinds:
            row(kind.name, *_counts([item for item in outcomes if _kind(item.seed) is kind]))
        row(f"**All those {name}**", *_counts([i for i in outcomes if _kind(i.seed) in kinds]))
    row("**Total**", *_counts(outcomes))
    for kind in TRACELESS:
        apart = over_seeds(partial(outcome, kind=kind), _fewer(arguments, 1 / len(KINDS)))
        row(f"{kind.name} (no trace, counted apart)", *_counts(apart))
    _print_wrong(outcomes)

    mixtures = over_seeds(mixture_outcome, _fewer(arguments, MIXTURES_PER_SURPRISE))
    trusted = [item for item in mixtures if item.last.trusted]
    heading("Faults", *_COUNTS, "Share trusted", "Intervals that held", "The same, if trusted")
    share = percent(len(trusted) / len(mixtures)) if trusted else "0 %"
    row("Modelled mixtures", *_counts(mixtures), share, _held(mixtures), _held(trusted))
    heading("Worst weight of a trusted mixture", "Runs", "Median", "Largest")
    for plant in MACHINES:
        if errors := [i.last.errors.max() for i in trusted if f"; {plant};" in i.description]:
            row(plant, len(errors), percent(np.median(errors)), percent(max(errors)))
    _print_wrong(mixtures)


if __name__ == "__main__":
    main()
