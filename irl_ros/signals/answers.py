"""Pairs commands with the states and goals that they answered, by the controller's own law.

A controller on a timer reads the newest state that has reached it, which is often not the newest
that has reached the recorder. Times cannot show which it was, but its law can: see ``law``.

Only a command that the law gives almost exactly is moved. Any other stays where its time puts it,
and still counts against the policy. So the free choice can hide no fault from the policy's test.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from irl_ros.arrays import Index, Mask
from irl_ros.core.findings import Code, Finding
from irl_ros.core.preprocess.validation import LARGEST
from irl_ros.core.thresholds import GROSS, RARE, SAME
from irl_ros.signals.assemble import Assembler
from irl_ros.signals.law import NEAR, Candidates, Law, find_law
from irl_ros.signals.pairing import Paired, Slots
from irl_ros.signals.streams import Stream, median
from irl_ros.signals.timeline import ROUNDING, Episode, Placement, nearest

# Seconds by which a message may reach the controller later than the recorder, and the most rows.
REACH, MOST_ROWS = 0.05, 25
# Seconds by which it usually does.
LATENCY = 0.003
# A goal is the one that its state has by time, or this many messages after the command's newest.
GOALS = (0, -1, 1, -2)
# Commands in one search, and the most seconds between searches that fail.
SEARCHED, LONGEST_PAUSE = 200, 8.0
# Seconds for which commands that no law gives yet teach the policy nothing: one may still be found.
PATIENCE = 3.5
# Periods by which a command may be off the usual lag, and still act from the state it answered.
SLACK = 1.0

Signals = dict[Stream, Paired]


@dataclass(frozen=True)
class Scene:
    """One stream of M commands, among the other signals as their times have paired them."""

    assembler: Assembler
    episode: Episode
    others: Signals  # the states and the commands
    held: Signals
    stream: Stream
    placed: Placement
    timed: Slots

    @cached_property
    def is_new(self) -> Mask:
        """(M,): a repeated command says nothing of its own, whether it is held or at a limit."""
        values = self.stream.messages.values
        changes = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        return changes & (self.timed.states >= 0) & np.isfinite(values).all(axis=1)

    @cached_property
    def inputs(self) -> list[int]:
        """The entries of the control that the stream has a part in."""
        names = set(self.stream.messages.names)
        own = [k for k, entry in enumerate(self.assembler.control) if names & set(entry.names)]
        return [k for k in own if k or not self.assembler.route]  # no law gives a path's speed

    @cached_property
    def grid(self) -> tuple[Index, Index]:
        """(C,) each: the shift of every candidate's state, and its goal as one of 0 and GOALS."""
        back = int(np.clip(REACH / self.placed.period, NEAR, MOST_ROWS))
        moves = any(np.ptp(stream.messages.values, axis=0).any() for stream in self.held)
        shifts, goals = np.mgrid[-back : NEAR + 1, : 1 + len(GOALS) * moves]
        return shifts.ravel(), goals.ravel()

    def rows(self, commands: Index, shifts: Index) -> Index:
        return np.clip(self.timed.states[commands] + shifts, 0, len(self.placed.ticks) - 1)

    def messages(self, stream: Stream, commands: Index, rows: Index, goals: Index) -> Index:
        """Which message of a held stream these candidates have."""
        theirs, at = stream.messages.received, self.stream.messages.received[commands]
        newest, first, last = (np.searchsorted(theirs, at + by) - 1 for by in (0, -REACH, REACH))
        by_command = np.clip(newest + np.array(GOALS)[goals - 1], first, last)
        return np.maximum(np.where(goals > 0, by_command, self.held_rows(stream)[rows]), 0)

    def held_rows(self, stream: Stream) -> Index:
        rows = self.held[stream].rows
        assert rows is not None
        return rows

    def candidates(self, commands: Index, shifts: Index, goals: Index) -> Candidates:
        own, rows = commands[:, None], self.rows(commands[:, None], shifts)
        values = {stream: each.values[rows] for stream, each in self.others.items()}
        values[self.stream] = self.stream.messages.values[own + 0 * rows]
        for stream in self.held:
            values[stream] = stream.messages.values[self.messages(stream, own, rows, goals)]
        signals = {
            name: block[..., column].ravel()
            for stream, block in values.items()
            for column, name in enumerate(stream.messages.names)
        }
        with np.errstate(all="ignore"):
            regressors, targets = self.assembler.policy_terms(rows.size, signals)
        terms = np.hstack([regressors, targets[:, self.inputs]])
        terms[~(np.abs(terms) < LARGEST).all(axis=1)] = 0  # such a candidate is left to fit nothing
        parts = np.split(terms.reshape(*rows.shape, len(terms.T)), [len(regressors.T)], axis=2)
        return Candidates(parts[0], parts[1], shifts)


class LawPairer:
    """Follows the law of one stream of commands from frame to frame."""

    def __init__(self) -> None:
        self._laws: list[Law] = []  # the newest first: a frame may span a retune
        self._counts: Counter[str] = Counter()  # of the commands explained, moved and unsure
        self._searched, self._pause = -np.inf, 0.0  # seconds
        self._waited = 0.0  # seconds of samples
        self._can_stamp = False

    @property
    def has_law(self) -> bool:
        return bool(self._laws)

    def pair(self, scene: Scene, due: Mask, keeps_step: bool) -> tuple[Slots, Signals] | None:
        """Return the commands' slots and the held signals, or None if the times were right.

        `due` (N,) are the states that now become samples.
        """
        placed, commands = scene.placed, np.flatnonzero(scene.is_new)
        apart = np.abs(placed.times - placed.ticks[nearest(placed.ticks, placed.times)])
        if not (scene.inputs and len(commands)) or median(apart) < ROUNDING:
            return None  # each has its state's own time
        shifts, goals = scene.grid
        choices = self._choose(scene, commands)
        is_due, explained = due[scene.timed.states[commands]], choices >= 0
        explained &= explained.mean() >= GROSS  # a few may fit by chance
        moved = explained & ((shifts[choices] != 0) | (goals[choices] != 0))
        self._can_stamp = scene.stream.messages.has_header and scene.episode.stamped
        self._counts["explained"] += int(np.sum(explained & is_due))
        self._counts["moved"] += int(np.sum(moved & is_due))
        self._waited += int(due.sum()) * placed.period
        unsure = 0 if keeps_step else int(np.sum(~explained & is_due))
        if unsure and _would_matter(scene, commands[~explained]):
            self._counts["unsure"] += unsure
            if not self._laws and self._waited < PATIENCE:
                return Slots(scene.timed.states - 1, scene.is_new & False, False, False), scene.held
        if not (moved.any() or (explained & ~scene.timed.answers[commands]).any()):
            return None
        return _by_law(scene, commands[explained], choices[explained])

    def verdict(self, name: str) -> Finding | None:
        """Most commands decide. A stretch under another controller is the estimator's to judge."""
        counts, subject = self._counts, f"law {name}"
        if counts["unsure"] > counts["explained"]:
            remedy = "Publish the state that the controller used in one message with its command"
            if self._can_stamp:
                remedy = "Give each command the stamp of the state that it answers"
            text = (
                f"{name} does not keep step with the state, and no fixed law of the state and the "
                "goal gives it exactly, so it is not known which state each command answered. "
                f"{remedy}, or compute a command for each state as it comes."
            )
            return Finding(Code.UNSURE_PAIRING, text, subject)
        if counts["unsure"] or counts["moved"] > RARE * counts["explained"]:
            text = (
                f"The times of {name} do not show which state each command answered, so the "
                "controller's own law was used to pair them."
            )
            return Finding(Code.PAIRED_BY_LAW, text, subject)
        return None

    def _choose(self, scene: Scene, commands: Index) -> Index:
        """Return each command's place in the scene's grid, or −1. Search if many have none."""
        choices = _choices(self._laws, scene, commands)
        now = float(scene.stream.messages.received[-1])
        if np.mean(choices < 0) <= RARE or self._searched <= now < self._searched + self._pause:
            return choices
        self._searched, self._pause = now, min(max(2 * self._pause, 4 * REACH), LONGEST_PAUSE)
        # One law for all the commands; else one for the rest of them, as after a retune.
        for is_whole in (True, False):
            tried = commands if is_whole else commands[choices < 0]
            if not is_whole and len(tried) == len(commands):
                tried = tried[len(tried) // 2 :]
            sample = scene.candidates(tried[:: 1 + len(tried) // SEARCHED], *scene.grid)
            if not sample.suffice:
                self._pause *= not (is_whole or self._laws)  # or else more may come at once
                break
            if law := find_law(sample, next(iter(self._laws), None)):
                found = _choices([law], scene, commands)
                if np.sum((found >= 0) & (choices < 0)) > RARE * len(commands) / 2:
                    self._laws, self._pause = [law, *self._laws[:1]], 0.0
                    choices = np.where(found >= 0, found, choices)
            if np.mean(choices < 0) <= RARE:
                break
        return choices


def _choices(laws: list[Law], scene: Scene, commands: Index) -> Index:
    choices = np.full(len(commands), -1)
    # The times are tried first, which spares the many candidates where they are right.
    timely = np.flatnonzero(scene.grid[0] == 0)[:1]
    for law, places in product(laws, (timely, np.arange(len(scene.grid[0])))):
        if (left := choices < 0).any():
            grid = (each[places] for each in scene.grid)
            found = law.choices(scene.candidates(commands[left], *grid))
            choices[left] = np.where(found < 0, -1, places[found])
    return choices


def _would_matter(scene: Scene, commands: Index) -> bool:
    """Whether a law about fits these commands, and would give others for a state a little older."""
    both = scene.candidates(commands, np.array([-1, 0]), np.zeros(2, int))
    if not both.suffice:
        return False
    older, newer = (both.regressors @ Law.fitted(both).coefficients).swapaxes(0, 1)
    spread = both.targets[:, 1].std(axis=0)
    change = (newer - older).std(axis=0) * min(LATENCY / scene.placed.period, 1)
    return bool(np.any((change > SAME * spread) & (newer.std(axis=0) > GROSS * spread)))


def _by_law(scene: Scene, commands: Index, choices: Index) -> tuple[Slots, Signals]:
    """Place all the commands, given the candidates that gave some of them.

    A command acts when it comes. So one that answered an unusually old state is put where its time
    says, for the plant's sake, and teaches the policy nothing.
    """
    placed, (shifts, goals) = scene.placed, scene.grid
    rows = scene.rows(commands, shifts[choices])
    # A stamp is steadier than a time of receipt, though its clock may run at another pace.
    clock = scene.episode.time
    ticks = np.polyval(np.polyfit(clock - clock[0], placed.ticks, 1), clock - clock[0])
    times = placed.times - median(placed.times[commands] - ticks[rows])
    slots = np.where(scene.timed.states < 0, -1, nearest(ticks, times))
    is_prompt = np.abs(times[commands] - ticks[rows]) <= SLACK * placed.period
    slots[commands[is_prompt]] = rows[is_prompt]
    answers = scene.is_new & scene.timed.answers
    answers[commands] = slots[commands] == rows
    rising = np.maximum.accumulate(np.where(scene.is_new, slots, -1))
    answers &= rising == slots
    # One that answers no state acts from the row after its slot.
    rising = np.maximum.accumulate(np.maximum(rising - ~answers, -1))

    held, kept = {}, answers[commands]
    first = np.unique(rows[kept], return_index=True)[1]
    own, rows, goals = commands[kept][first], rows[kept][first], goals[choices][kept][first]
    for stream, paired in scene.held.items():
        # Between two answers, a goal lies between the two that they had.
        seen = scene.messages(stream, own, rows, goals)
        low, high = np.full((2, len(ticks)), [[-1], [len(stream.messages)]])
        low[rows] = high[rows] = seen
        low, high = np.maximum.accumulate(low), np.minimum.accumulate(high[::-1])[::-1]
        messages, fresh = np.clip(scene.held_rows(stream), low, high), paired.fresh.copy()
        messages[rows], fresh[rows] = seen, True
        held[stream] = Paired(stream.messages.values[messages], messages >= 0, fresh, messages)
    return Slots(rising, answers, are_sure=True, are_one_each=False), held
