"""Which of a table's signals are the commands.

A policy can be solved for any of its signals, so a good fit alone does not tell. The command is the
one that changes fastest, and with which the state accelerates.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.roles.features import Kind, Term
from irl_ros.roles.hints import command_hint
from irl_ros.roles.policies import EXACT, ROUGH, USELESS, PolicyFit, PolicyFitter

# Signals of a table whose policies are fitted, and flags that are tried as a condition.
MOST_CANDIDATES = 30
MOST_FLAGS = 6
# A command explains at least this share of some state's motion.
DRIVES = 0.3
# A signal that is this much an earlier one is a measurement of that.
FOLLOWS = 0.7
# A second command's residual is at most this many times the first's.
AS_GOOD = 30.0
# Gains that are this nearly a mixture of other commands' belong to no further input.
PARALLEL = 0.99


@dataclass(frozen=True)
class Candidate:
    """A signal as the command. Faults count in decades of the policy's residual."""

    signal: int
    named: int  # the copy of it that is most likely the command itself
    policy: PolicyFit | None
    faults: float  # of its place among the other signals
    score: float  # lower is better
    condition: tuple[int, float] | None = None  # a flag, and its value where the policy holds

    @property
    def residual(self) -> float:
        return self.policy.whole_residual if self.policy else 1.0

    @property
    def is_rough(self) -> bool:
        """A few rows that were paired wrongly do not make a policy rough."""
        policy = self.policy
        return not policy or (policy.whole_residual > ROUGH and policy.residual > 10 * EXACT)


def candidates(fitter: PolicyFitter) -> list[Candidate]:
    """Return the signals that could be a command, best first."""
    relations = fitter.relations
    possible = [
        s for s in fitter.signals if not relations.steps[s] and s not in relations.positions
    ]
    possible.sort(key=lambda signal: -_prior(fitter, signal))
    found = [_judged(fitter, signal, fitter.fit(signal)) for signal in possible[:MOST_CANDIDATES]]
    if all(each.residual > 10 * EXACT or each.faults > 1 for each in found):
        found += _under_conditions(
            fitter, [each.signal for each in found[:3] if each.residual > ROUGH]
        )
    if all(each.residual > EXACT or each.faults > 1 for each in found):
        found += _logged_late(
            fitter, [signal for signal in possible[:6] if signal not in fitter.paired]
        )
    found = [each for each in found if each.policy or not _is_rate(fitter, each.signal)]
    return sorted(found, key=lambda each: each.score)


def _named(fitter: PolicyFitter, signal: int) -> int:
    table = fitter.relations.table
    return max(fitter.relations.copies(signal), key=lambda copy: command_hint(table.names[copy]))


def together(fitter: PolicyFitter, first: Candidate, found: Sequence[Candidate]) -> list[Candidate]:
    """Return the commands of the first one's loop: those that share a state with it."""
    chosen = [first]
    for each in found:
        if each.condition == first.condition and _is_further(fitter, chosen, each):
            chosen.append(each)
    loop, states = [first], _fed_back(fitter, first.policy)
    goals = fitter.known - fitter.paired  # joints that follow one goal are loops of their own
    for each in chosen[1:] * len(chosen):
        if each not in loop and (states - goals) & _fed_back(fitter, each.policy):
            loop, states = [*loop, each], states | _fed_back(fitter, each.policy)
    return sorted(loop, key=lambda each: each.signal)


def _is_rate(fitter: PolicyFitter, signal: int) -> bool:
    rate = fitter.relations.rates.get(signal)
    return bool(rate and rate.is_certain)


def _prior(fitter: PolicyFitter, signal: int) -> float:
    name = fitter.relations.table.names[_named(fitter, signal)]
    return float(2 * fitter.relations.driving[signal].max() + 0.5 * command_hint(name))


def _fed_back(fitter: PolicyFitter, policy: PolicyFit | None) -> set[int]:
    """The signals of a policy that could be states."""
    if policy is None:
        return set()
    steps, tracking = fitter.relations.steps, fitter.relations.tracking[policy.command]
    return {
        s for s in policy.signals if s in fitter.paired or not (steps[s] or tracking[s] > FOLLOWS)
    }


def _judged(fitter: PolicyFitter, signal: int, policy: PolicyFit | None) -> Candidate:
    relations = fitter.relations
    if policy and (policy.residual > USELESS or not _fed_back(fitter, policy)):
        policy = None
    certain = {each for each in relations.rates if _is_rate(fitter, each)}
    if policy and signal in certain and policy.whole_residual > ROUGH:
        policy = None  # any rate goes roughly with its position's error
    faults = 1.5 * (signal in relations.accelerations) + (
        1.5 if signal in certain else 0.5 * (signal in relations.rates)
    )
    score = -_prior(fitter, signal)
    causes = np.flatnonzero(relations.echoes[signal])
    if set(relations.original[causes].tolist()) - fitter.paired:
        faults += 2.5 * (policy is None or policy.whole_residual > EXACT)
    if policy:
        members = _fed_back(fitter, policy)
        gains = {
            s: policy.gains.get(Term(s), 0.0)
            for s in policy.signals
            if s not in certain | relations.positions
        }
        added = {
            s
            for s, gain in gains.items()
            if abs(gain - 1) < 0.02 and Term(s, Kind.RATE) not in policy.gains
        }
        faster = {
            s
            for s in gains
            if relations.speed[s] > relations.speed[signal] and not relations.steps[s]
        }
        faster -= set(policy.goals)  # an integral is slower than its error
        faults += 4.0 * bool(faster - added) + 0.3 * bool(faster)
        # A plan's command is the whole one less the feedback, but it has none of the noise.
        faults += 3.0 * any(relations.is_smoother(signal, each) > 0.5 for each in added)
        # An error, or a proportional term that is logged by itself, leaves out the rate.
        damped = {rate.of for each, rate in relations.rates.items() if each in members | {signal}}
        faults += 1.5 * bool(members & relations.positions and not damped)
        residuals = np.clip([policy.residual, policy.whole_residual], EXACT, 1.0)
        score += np.log10(residuals).mean() + 0.15 * np.log10(np.clip(policy.residual, 1e-7, 1.0))
        # The plant gets the sum of all terms, after any limit.
        score -= 0.7 * bool(added) + 0.3 * policy.is_limited
    return Candidate(signal, _named(fitter, signal), policy, faults, float(score + faults))


def _logged_late(fitter: PolicyFitter, signals: Sequence[int]) -> Iterator[Candidate]:
    for signal in signals:
        policy = fitter.fit(signal, is_late=True)
        if policy and policy.whole_residual < EXACT:
            yield _judged(fitter, signal, policy)


def _under_conditions(fitter: PolicyFitter, signals: Sequence[int]) -> Iterator[Candidate]:
    """Yield policies that hold only while a flag has one value, as when controllers alternate."""
    values, steps = fitter.relations.table.values, fitter.relations.steps
    flags = [s for s in fitter.signals if steps[s] and not (values[s] % 1).any()]
    for flag in [s for s in flags if len(np.unique(values[s])) <= 4][:MOST_FLAGS]:
        levels, counts = np.unique(values[flag], return_counts=True)
        for level, count in zip(levels, counts, strict=True):
            for signal in signals if count > 0.2 * counts.sum() else ():
                policy = fitter.fit(signal, values[flag] == level)
                if policy and policy.whole_residual < 10 * EXACT and policy.elsewhere > ROUGH:
                    each = _judged(fitter, signal, policy)
                    score = each.score - 0.5 * count / counts.sum()
                    yield replace(each, score=score, condition=(flag, float(level)))


def _is_further(fitter: PolicyFitter, chosen: Sequence[Candidate], each: Candidate) -> bool:
    """Whether a signal is one more input, and no measurement, part or sum of the chosen ones."""
    fitted = [other.policy for other in chosen if other.policy]
    if not (each.policy and fitted) or each.is_rough or each.faults > min(chosen[0].faults + 1, 2):
        return False
    if any(
        each.signal in (policy.command, *policy.signals) or policy.command in each.policy.signals
        for policy in fitted
    ):
        return False
    # Each input that the data can tell apart has a goal or a disturbance of its own.
    is_exact = max(each.policy.residual, fitted[0].residual) < EXACT
    if not is_exact and (
        each.signal in fitter.paired or fitter.relations.driving[each.signal].max() < DRIVES
    ):
        return False
    if each.policy.residual > max(AS_GOOD * fitted[0].residual, 10 * EXACT):
        return False
    # One of a drone's motors is nearly a mixture of the others, if the yaw hardly moves.
    # Then their names tell, unless the states are numbered along with them.
    stems = [re.sub(r"\d+", "", name) for name in fitter.relations.table.names]
    own, used = {stems[c.named] for c in (*chosen, each)}, {stems[s] for s in each.policy.signals}
    if is_exact and len(chosen) > 1 and len(own) == 1 and not own & used:
        return True
    if (
        fitter.explains([policy.command for policy in fitted], each.signal)
        < 4 * each.policy.residual + EXACT
    ):
        return False
    states = sorted(
        set().union(*(_fed_back(fitter, policy) for policy in fitted))
        | (_fed_back(fitter, each.policy) & fitter.paired)
    )
    scale = fitter.relations.scale
    *known, new = (
        np.array([policy.gains.get(Term(s), 0.0) * scale[s] for s in states])
        for policy in (*fitted, each.policy)
    )
    if not new.any():
        return True
    basis = np.linalg.qr(np.transpose(known))[0]
    return bool(np.linalg.norm(basis.T @ new) < PARALLEL * np.linalg.norm(new))
