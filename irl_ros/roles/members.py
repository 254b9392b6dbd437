"""The signals in the commands' policies, and which of them could be the goal of which."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import permutations

import numpy as np

from irl_ros.arrays import Array
from irl_ros.model.units import SAME, Unit, unit_factor
from irl_ros.roles.commands import Candidate
from irl_ros.roles.features import Kind, Term
from irl_ros.roles.hints import goal_hint
from irl_ros.roles.policies import EXACT, TWIN, USELESS, PolicyFitter

# The gains on a state and on its reference cancel to within this share, if nothing is fed forward.
OPPOSITE = 0.03
# A signal that the commands foretell by less than this factor is not moved by them.
UNMOVED = 1.5
# The correlation with which a state follows a goal in another unit.
FOLLOWING = 0.5
# The evidence, of ``Members.leads``, with which one of two signals is surely the other's goal.
LEADS = 1.5


@dataclass(frozen=True)
class Scaled:
    """A signal, and how it has to be converted."""

    signal: int
    unit: Unit = SAME


@dataclass(frozen=True)
class Offer:
    """A signal as the reference of a state."""

    worth: float
    goal: Scaled
    why: str
    is_sure: bool = True


class Members:
    """`signals` are the commands, and `members` whatever else belongs to their loop."""

    def __init__(self, fitter: PolicyFitter, commands: Sequence[Candidate]) -> None:
        self.fitter, self.relations, self.commands = fitter, fitter.relations, commands
        self.signals = [each.signal for each in commands]
        self.fitted = [each.policy for each in commands if each.policy]
        steps = self.relations.steps
        useful = [
            policy
            for policy in self.fitted
            if policy.whole_residual < USELESS or policy.residual < 0.01
        ]
        terms = [term for policy in useful for term in policy.gains]
        self.members = {
            term.signal for term in terms if not (term.kind is Kind.RATE and steps[term.signal])
        }
        self.members |= {goal for policy in useful for goal in policy.goals.values()}
        if any(each.is_rough for each in commands):
            self.members |= set(self._driven())
        if any(each.residual > EXACT for each in commands):
            # Noise can hide a small gain, but not that the command moves the state.
            moved = self.relations.driving[self.signals].max(axis=0)
            for rate, of in ((s, r.of) for s, r in self.relations.rates.items() if moved[s] > 0.7):
                self.members |= {rate, of} if not {rate, of} & self.members else set()
        self.members -= set(self.signals)
        self._moved: dict[int, float] = {}

    def _driven(self) -> Iterator[int]:
        """With no good policy: the state that the command moves most, its position and its goal."""
        relations = self.relations
        for command in self.signals:
            state = int(relations.original[relations.driving[command].argmax()])
            position = relations.rates[state].of if state in relations.rates else state
            yield from (state, position)
            goals = relations.tracking[position] * (relations.speed < relations.speed[command])
            goals = np.where(relations.steps, relations.tracking[position], goals)
            if goals.any():
                yield int(relations.original[goals.argmax()])

    def gains(self, signal: int, kind: Kind = Kind.VALUE) -> Array:
        """The gain of each command on a signal, which may be any copy."""
        original = int(self.relations.original[signal])
        term = Term(original, kind)
        gains = [each.policy.gains.get(term, 0.0) if each.policy else 0.0 for each in self.commands]
        return np.array(gains) * self.relations.slope(original, signal)

    def moved(self, signal: int) -> float:
        signal = int(self.relations.original[signal])
        if signal not in self._moved:
            is_step = self.relations.steps[signal]
            self._moved[signal] = 1.0 if is_step else self.fitter.foretells(self.signals, signal)
        return self._moved[signal]

    def likeness(self, first: int, second: int) -> float:
        """A little, to choose among equal copies by the name."""
        names = self.relations.table.names
        return 1e-3 * SequenceMatcher(None, names[first][:200], names[second][:200]).ratio()

    def leads(self, goal: int, state: int) -> float:
        """Return the evidence that one signal is the other's goal. It is negative for the reverse.

        A goal steps or has less noise, foretells its state, comes earlier, and has no logged rate.
        """
        relations, (goal, state) = self.relations, self.relations.original[[goal, state]].tolist()

        def signs(own: int, other: int) -> float:
            is_step = relations.steps[other]
            foretold = 0.0 if is_step else min(2 * np.log(self.fitter.foretells([own], other)), 3)
            earlier = relations.tracking[other, own] > 0
            hint = goal_hint(relations.table.names[own])
            return 4 * relations.steps[own] + foretold + (earlier + hint) / 2 + (other in positions)

        positions = relations.positions
        return float(
            signs(goal, state) - signs(state, goal) + 3 * relations.is_smoother(goal, state)
        )

    def differences(self) -> dict[int, Offer]:
        """Return the goal of each state of whose difference from it the commands are a function."""
        relations, free = self.relations, set(self.members)
        offers = [
            (offer, state)
            for state, other in permutations(sorted(free), 2)
            for goal in relations.copies(other)
            if (offer := self._as_difference(state, goal))
        ]
        found: dict[int, Offer] = {}
        for offer, state in sorted(offers, key=lambda pair: -pair[0].worth):
            if (pair := {state, int(relations.original[offer.goal.signal])}) <= free:
                found[state], free = offer, free - pair
        return found

    def _as_difference(self, state: int, goal: int) -> Offer | None:
        relations, own, gains = self.relations, self.gains(state), self.gains(goal)
        unit = unit_factor(-float(own @ own / (gains @ own))) if gains @ own < 0 else None
        if not unit or relations.steps[state]:
            return None
        left = float(np.linalg.norm(gains * unit.value + own) / np.linalg.norm(own))
        near = relations.tracking[state, goal] + relations.tracking[goal, state]
        alike = max(relations.following(state, goal), relations.following(goal, state))
        is_exact = left < OPPOSITE / 10
        if abs(np.abs(gains).max() - 1) < OPPOSITE and not relations.steps[goal]:
            is_shown = (
                near > 0 or alike > TWIN
            )  # a term that is added to the command may cancel by chance
        else:
            is_shown = alike > FOLLOWING or (unit == SAME and (is_exact or relations.steps[goal]))
        lead = self.leads(goal, state) if is_shown and left < OPPOSITE else 0.0
        if lead <= LEADS * (not is_exact):
            return None
        worth = alike + near + (unit == SAME) - left / OPPOSITE + self.likeness(state, goal)
        return Offer(
            worth, Scaled(goal, unit), "the command acts on their difference", lead > LEADS
        )

    def goals(self, state: int) -> Iterator[Offer]:
        others = self.members - {int(self.relations.original[state]), *self.relations.rates}
        for other in sorted(others):
            offers = (self._as_goal(state, copy) for copy in self.relations.copies(other))
            yield from filter(None, offers)

    def _as_goal(self, state: int, goal: int) -> Offer | None:
        relations, own, gains = self.relations, self.gains(state), self.gains(goal)
        tracked, tie = float(relations.tracking[state, goal]), self.likeness(state, goal)
        ratio = -float(gains @ own / (own @ own)) if own.any() else 0.0
        # Either could be the goal of the other. The state is the one that the commands move.
        is_unmoved = self.moved(goal) < UNMOVED
        is_free = bool(relations.steps[goal]) or (is_unmoved and self.moved(state) > UNMOVED)
        # A plan is moved by its own command, and a state may run ahead of it.
        if (near := max(tracked, relations.tracking[goal, state])) and not is_free:
            lead = self.leads(goal, state)
            tracked, is_unmoved = (
                (near, True) if lead > LEADS else (tracked, is_unmoved and lead > -LEADS)
            )
        # What is fed forward from a goal can outweigh its feedback, and turn the sign of its gain.
        if tracked > (0 if ratio >= 0 else FOLLOWING) and is_unmoved:
            why = f"the state follows it ({tracked:.0%} of its motion)"
            return Offer(1 + tracked + tie, Scaled(goal), why)
        following = relations.following(state, goal) * np.sign(ratio) if is_free else 0.0
        if following < FOLLOWING:
            return None
        unit = unit_factor(1 / ratio)
        scaled = Scaled(goal, unit or Unit(1 / ratio, f" * ({ratio:.4g})", ""))
        return Offer(following + tie, scaled, "the state follows it, in another unit", bool(unit))
