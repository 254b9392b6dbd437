"""The shortest linear policy that gives one signal from the others, by backward elimination.

A controller computes its command from what it has just read, so the command obeys such a policy to
its last digit. A measured effort obeys it only roughly, and a battery's voltage not at all.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.thresholds import ROWS_EACH
from irl_ros.roles.features import FILTERS, FLOOR, Features, Kind, Term, filtered, residual
from irl_ros.roles.relations import Relations

# By what factor a term must cut the residual: one that is known to be a state or a goal, and any
# other. Slow signals that have nothing to do with each other often reach two.
KNOWN_GAIN, OTHER_GAIN = 1.3, 3.0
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

    @property
    def signals(self) -> list[int]:
        return sorted({term.signal for term in self.gains})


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
        for _ in range(2):
            chosen = self._eliminate(gram, target, terms, self._best_filter(gram, target, chosen))
            rate_filter = self._best_filter(gram, target, chosen)
            columns = features.columns(chosen, rate_filter)
            for _ in range(2):
                squares = features.solve(columns, target, kept)[1] ** 2
                limits = np.quantile(squares[rows], [1 - TRIMMED, 0.5]) * [1, 100]
                kept = rows & (squares <= max(*limits, FLOOR))
            gram = features.gram_of(kept)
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
        return PolicyFit(command, gains, trimmed, whole, elsewhere, *flags) if gains else None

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

        def may_enter(term: Term) -> bool:
            if term.signal == command or term.kind is Kind.NEXT:
                return False
            # Under any policy, a rate is the integral of that policy.
            if is_rate and term.kind is Kind.INTEGRAL:
                return False
            if term.signal in known:
                return True
            # A rate always follows from the true command, and so does any measurement of that.
            if is_rate or relations.correlation[command, term.signal] ** 2 > TWIN:
                return False
            is_echo = relations.speed[term.signal] > relations.speed[command] / 3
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
