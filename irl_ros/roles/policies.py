"""The shortest linear policy that gives one signal from the others, by backward elimination.

A controller computes its command from what it has just read, so the command obeys such a policy to
its last digit. A measured effort obeys it only roughly, and a battery's voltage not at all.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.numerics import TINY, normal_solver
from irl_ros.core.thresholds import GROSS, ROWS_EACH
from irl_ros.roles.features import FILTERS, FLOOR, Features, Kind, Term, filtered, residual
from irl_ros.roles.relations import Relations

# Residuals, as shares of the variance. Under EXACT a policy is as good as any. Over ROUGH something
# is missing from it, and over USELESS it shows nothing.
EXACT, ROUGH, USELESS = 1e-4, 0.03, 0.5
# The rows that are averaged to see a term under the log's own noise, and the most terms of which
# every choice is then tried.
SLOW, MOST_REVISED = 8, 6
# By what factor a term must cut the residual: one that is known to be a state or a goal, and any
# other. Slow signals that have nothing to do with each other often reach two.
KNOWN_GAIN, OTHER_GAIN = 1.3, 3.0
# The same for a filter on a goal's steps. That is rare, and mimics an integral in a rounded log,
# where the true gains let in more of the rounding.
FILTERED_GOAL = 1e4
# Signals that share this much of their variance are versions of one, and not cause and effect.
TWIN = 0.9
# At most this share of the rows is left out, such as a command that was paired wrongly.
TRIMMED = 0.05
# A limited command may lie this share of its range inside, where a small term was added to it.
NEAR_LIMIT = 0.025
# A signal is predicted this many rows ahead, from its past through filters of so many rows.
AHEAD, MEMORIES = 3, (0, 1, 3, 8, 20, 50)
# A signal that its own past predicts to this residual, as a sum of sines does, needs no cause.
PREDICTABLE = 1e-3


@dataclass(frozen=True)
class PolicyFit:
    """command = Σ gain · term + a constant."""

    command: int
    gains: Mapping[Term, float]
    residual: float  # as a share of the command's variance, without the worst rows
    whole_residual: float  # with them
    elsewhere: float  # on the rows that it was not asked to fit
    is_limited: bool  # whether rows at a limit were left out
    is_causal: bool  # whether its rates are filtered differences, and not central ones
    goals: Mapping[int, int]  # of each signal whose error is summed
    levels: Mapping[int, float]  # the same, where that goal is a constant

    @property
    def signals(self) -> list[int]:
        return sorted({*(term.signal for term in self.gains), *self.goals.values()})


class PolicyFitter:
    """Fits policies among the signals of one table. Of several copies, only the first counts."""

    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self.signals = [
            s for s in np.unique(relations.original).tolist() if not relations.is_counter[s]
        ]
        self.paired = {*relations.rates, *relations.positions}
        goals = relations.tracking[sorted(relations.positions)].any(axis=0) | relations.steps
        self.known = self.paired | set(relations.original[goals].tolist())
        lone = [signal for signal in self.signals if signal not in self.paired]
        self._features = Features(relations, self.signals, lone)

    def fit(
        self, command: int, rows: Mask | None = None, is_late: bool = False
    ) -> PolicyFit | None:
        """Return a signal's policy on those `rows`, if any. It may have been logged a row late."""
        features, table = self._features, self.relations.table
        inside = _inside_limits(table.values[command])
        is_limited = not inside.all()
        if is_late:
            inside = np.append(inside[1:] & table.joined, False)
        rows = kept = inside if rows is None else rows & inside
        target = features.places[Term(command, Kind.NEXT if is_late else Kind.VALUE)][0]
        if rows.sum() < 3 * ROWS_EACH or features.rows[target, rows].var() < FLOOR:
            return None
        terms = chosen = self._offered(command)
        gram = features.gram_of(rows)
        # A command is also a mixture of its own mixtures, such as those for a drone's motors.
        if self._is_mixed(gram, target, terms):
            terms = chosen = [term for term in terms if term.signal in self.known]
        for _ in range(2):
            chosen = self._eliminate(gram, target, terms, self._best_filter(gram, target, chosen))
            rate_filter = self._best_filter(gram, target, chosen)
            columns = features.columns(chosen, rate_filter)
            for _ in range(2):
                squares = features.solve(columns, target, kept)[1] ** 2
                limits = np.quantile(squares[rows], [1 - TRIMMED, 0.5]) * [1, 100]
                kept = rows & (squares <= max(*limits, FLOOR))
            gram = features.gram_of(kept)
        is_exact = residual(gram, columns, target) < EXACT / 10
        if not is_exact or self._filters_a_step(gram, target, chosen, columns):
            band = features.band_gram_of(kept, SLOW)
            is_long = band[0, 0] > ROWS_EACH * MOST_REVISED
            chosen = self._revised(gram, band if is_long else gram, target, chosen, terms)
            rate_filter = self._best_filter(gram, target, chosen)
            columns = features.columns(chosen, rate_filter)
        weights, errors = features.solve(columns, target, kept)
        trimmed, whole, elsewhere = (
            float(np.mean(errors[part] ** 2) / (features.rows[target, part].var() + FLOOR))
            for part in (kept, rows, inside & ~rows if (inside & ~rows).any() else rows)
        )
        scales = self.relations.scale[command] / self.relations.scale
        gains = {
            term: float(weights[features.places[term]].sum() * scales[term.signal])
            for term in chosen
        }
        gains |= {term: gain * table.step for term, gain in gains.items() if term.kind is Kind.RATE}
        flags = is_limited, rate_filter < len(FILTERS)
        goals, levels = {}, {}
        for term in (own for own in chosen if own.kind is Kind.INTEGRAL):
            if (goal := features.goals[term.signal]) is not None:
                goals[term.signal] = int(self.relations.original[goal])
            else:
                own, ramp = weights[features.places[term][:2]]
                levels[term.signal] = table.values[term.signal].mean() - ramp / (own + TINY)
        fit = PolicyFit(command, gains, trimmed, whole, elsewhere, *flags, goals, levels)
        return fit if gains else None

    def explains(self, causes: Iterable[int], signal: int) -> float:
        """Return the residual of a signal, given other signals and their recent past."""
        features = self._features
        terms = [Term(cause, kind) for cause in causes for kind in (Kind.VALUE, Kind.RATE)]
        columns = features.columns(filter(features.places.__contains__, terms), None)
        return residual(features.gram, columns, features.places[Term(signal)][0])

    def foretells(self, causes: Iterable[int], signal: int) -> float:
        """Return by what factor other signals improve on a signal's own past in predicting it.

        This is Granger's test. It is near 1 for a goal, which nothing in the loop moves.
        """
        standard, joined = self.relations.standard, self.relations.table.joined
        coming = standard[signal, AHEAD:] - standard[signal, :-AHEAD]
        whole = np.convolve(np.append(True, ~joined), np.ones(AHEAD + 1), "valid") == 0
        rows = [np.ones(len(joined) + 1)]
        for each in (signal, *causes):
            changes = np.append(0.0, np.diff(standard[each]) * joined)
            rows += [standard[each], *filtered(changes, MEMORIES)]
        block = np.vstack([np.array(rows)[:, :-AHEAD], coming])[:, whole]
        block /= np.sqrt(np.mean(block**2, axis=1, keepdims=True)) + 1e-100
        gram = block @ block.T
        alone, helped = (residual(gram, [*range(n)], -1) for n in (len(MEMORIES) + 2, len(rows)))
        return (alone + PREDICTABLE) / (helped + PREDICTABLE)

    def _offered(self, command: int) -> list[Term]:
        """The terms that a policy may have. The least likely, which are tried first, lead."""
        relations, known = self.relations, self.known
        is_rate = command in relations.rates and relations.rates[command].is_certain
        own = relations.copies(command)

        def may_enter(term: Term) -> bool:
            if term.signal == command or term.kind is Kind.NEXT:
                return False
            # Under any policy, a rate is the integral of that policy.
            if is_rate and term.kind is Kind.INTEGRAL:
                return False
            # The plant's own equation gives the integral of a command.
            if term.kind is Kind.INTEGRAL and self._features.goals[term.signal] in own:
                return False
            # What follows a goal more than it follows the command is a state.
            tracked = relations.tracking[term.signal]
            if term.signal in known or np.delete(tracked, own).max() > tracked[command]:
                return True
            # A rate always follows from the true command, and so does any measurement of that.
            if is_rate or relations.correlation[command, term.signal] ** 2 > TWIN:
                return False
            is_echo = relations.speed[term.signal] > relations.speed[command] / 3
            is_echo &= len(self.signals) > 2
            return not (is_echo and self.explains([command], term.signal) < 0.02)

        return sorted(
            filter(may_enter, self._features.places),
            key=lambda term: (
                term.kind is not Kind.INTEGRAL,
                term.signal in known and term.kind is Kind.VALUE,
                term.signal in known,
                -relations.speed[term.signal] * (not relations.steps[term.signal]),
                term.kind is Kind.VALUE,
            ),
        )

    def _is_mixed(self, gram: Array, target: int, terms: Sequence[Term]) -> bool:
        """Whether the states and goals give a signal exactly, and so do the other signals."""
        values = [term for term in terms if term.kind is Kind.VALUE]
        parts = ([t for t in values if (t.signal in self.known) == side] for side in (True, False))
        return all(residual(gram, self._features.columns(own, 0), target) < EXACT for own in parts)

    def _revised(
        self, gram: Array, band: Array, target: int, chosen: list[Term], offered: Sequence[Term]
    ) -> list[Term]:
        """Try every choice of terms for the signals of a small policy, or for one joint's.

        Elimination can drop a true term early, while many others together stand in for it.
        """

        def cost(own: Sequence[Term]) -> float:
            columns = self._features.columns(own, self._best_filter(band, target, own))
            prices = [KNOWN_GAIN if term.kind is Kind.VALUE else OTHER_GAIN for term in own]
            prices += [FILTERED_GOAL] * self._filters_a_step(gram, target, own, columns)
            left = math.prod(residual(each, columns, target) for each in (gram, band))
            return left * math.prod(prices) ** (2 if band is gram else 1)

        groups = (
            [t for t in offered if t.signal in own] for own in self._groups(gram, target, chosen)
        )
        subsets = (
            own
            for terms in groups
            for size in range(1, len(terms) + 1)
            for own in combinations(terms, size)
            if len(terms) <= MOST_REVISED
        )
        return list(min([chosen, *subsets], key=cost))

    def _filters_a_step(
        self, gram: Array, target: int, terms: Sequence[Term], columns: list[int]
    ) -> bool:
        """Whether a policy has a stepping goal's rate, other than as a part of the error's rate."""
        features, relations = self._features, self.relations
        rates = [term for term in terms if term.kind is Kind.RATE]
        if not any(relations.steps[term.signal] for term in rates):
            return False
        weights = np.zeros(len(gram))
        weights[columns] = normal_solver(gram[np.ix_(columns, columns)])(gram[columns, target])
        weights /= features.sizes
        gains = [weights[features.places[t]].sum() / relations.scale[t.signal] for t in rates]
        return bool(abs(sum(gains)) > GROSS * np.abs(gains).max())

    def _groups(self, gram: Array, target: int, chosen: list[Term]) -> Iterator[set[int]]:
        """Yield the signals of a small policy, or else of the two joints that count most in it."""
        goals, relations = self._features.goals, self.relations
        signals = {term.signal for term in chosen}
        signals |= {s for pair in goals.items() if signals & {*pair} for s in pair if s is not None}
        rows = {t.signal: self._features.places[t][0] for t in chosen if t.kind is Kind.VALUE}
        if len(signals) <= MOST_REVISED / 2:
            yield signals
            return
        columns = [0, *rows.values()]
        weights = normal_solver(gram[np.ix_(columns, columns)])(gram[columns, target])
        sizes = dict(zip(rows, np.abs(weights[1:]), strict=True))
        for own in sorted(relations.positions & {*rows}, key=lambda s: -sizes[s])[:2]:
            near = relations.tracking[own] + relations.tracking[:, own]
            signals = {own, int(relations.original[near.argmax()]) if near.any() else own}
            yield signals | {s for s, rate in relations.rates.items() if rate.of in signals}

    def _best_filter(self, gram: Array, target: int, terms: Sequence[Term]) -> int:
        """A controller seldom filters its rates differently."""
        count = len(FILTERS) + 1 if any(term.kind is Kind.RATE for term in terms) else 1
        return min(
            range(count), key=lambda k: residual(gram, self._features.columns(terms, k), target)
        )

    def _eliminate(
        self, gram: Array, target: int, terms: Sequence[Term], rate_filter: int
    ) -> list[Term]:
        chosen = list(terms)
        best = residual(gram, self._features.columns(chosen, rate_filter), target)
        for term in [*terms, *terms]:  # one that was needed may not be once others are gone
            if term in chosen:
                others = [each for each in chosen if each != term]
                without = residual(gram, self._features.columns(others, rate_filter), target)
                is_known = term.signal in self.known and term.kind is Kind.VALUE
                if without < best * (KNOWN_GAIN if is_known else OTHER_GAIN):
                    chosen, best = others, without
        return chosen


def _inside_limits(values: Array) -> Mask:
    """The rows that are neither at an extreme which comes again and again, nor in a deadband."""
    inside = (values != 0) | (np.mean(values == 0) < 0.01)
    for end in (values.min(), values.max()):
        distance = np.abs(values - end) / np.ptp(values)
        if np.sum(distance < 1e-6) > 2:
            inside &= distance > NEAR_LIMIT
    return inside
