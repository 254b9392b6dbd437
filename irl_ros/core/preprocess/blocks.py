"""Cuts the accepted samples into blocks of a fixed count, however they came."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from irl_ros.arrays import Mask
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.dropouts import dropouts
from irl_ros.core.preprocess.noise import signal_noise
from irl_ros.core.preprocess.outliers import (
    LONGEST_RUN,
    Run,
    bridge,
    derivative_kicks,
    out_of_range,
)
from irl_ros.core.preprocess.policy_outliers import off_policy
from irl_ros.core.preprocess.record import Block, Record
from irl_ros.core.preprocess.repeats import count_repeats
from irl_ros.core.preprocess.spikes import NEIGHBOURS, mend_spikes
from irl_ros.core.preprocess.timing import Clock
from irl_ros.core.preprocess.track import LISTED, BadRun, Quality, Track


class BlockCutter:
    """Holds the samples of the unfinished block, and a few before it."""

    def __init__(self, policy: Policy, length: int, screens: bool) -> None:
        """Only a cutter that ``screens`` the samples looks for outliers and repeated states."""
        self._policy, self._length, self._screens = policy, length, screens
        self._problem = problem = policy.problem
        # Samples kept on each side of a block, for the stencils that reach past its ends.
        self._margin = NEIGHBOURS + 2 + LONGEST_RUN * screens
        self.track = Track.empty(problem.rows)
        self.done = 0  # leading samples of the track that are only kept as history
        self.integrals = np.zeros(len(problem.derived.integrals))  # at the sample after those
        signals = len(self.track.values)
        self.quality = Quality(np.full(signals, np.inf), np.zeros((problem.config.states, 3)))

    @property
    def waiting(self) -> Track:
        """The samples that no finished block holds yet."""
        return self.track[self.done :]

    def push(self, track: Track) -> Iterator[Block]:
        """Add samples, and yield each block that they complete."""
        self.track = self.track.followed_by(track)
        while len(self.track) > self.done + self._length + self._margin:
            end = self.done + self._length
            block = self._cut(self.track[: end + self._margin + 1], slice(self.done, end))
            delayed = int(
                np.ceil(2 * (self._problem.config.control.delay or 0) / block.record.step)
            )
            self.done, self.quality = min(end, self._margin + delayed), block.quality
            self.integrals = block.record.state[list(self._problem.derived.integrals), end]
            self.track = self.track[end - self.done :]
            yield block

    def unfinished(self) -> Block | None:
        """Return the block so far, and keep its samples for the finished one."""
        end = len(self.track) - 1
        return self._cut(self.track, slice(self.done, end)) if end > self.done else None

    def _cut(self, track: Track, own: slice) -> Block:
        """Return the intervals ``own`` of the track. The rest of it is their context."""
        problem, clock, quality = self._problem, Clock.of(track), self.quality
        track = replace(track, values=track.values.copy(), on_policy=track.on_policy.copy())
        starts = clock.starts
        if self._screens:
            bad, quality = self._screen(track, clock, own)
            clock = clock.without(bad)
        if problem.limits.are_declared:
            noise = problem.stack(np.diag(signal_noise(clock.time, track, clock.joined)))
            track.on_policy[problem.limits.snap(track.control, np.sqrt(noise.control))] = False
        known = problem.derived.differentiate(track, clock.steps, clock.joined)
        self._integrate(track, clock, starts, own.start)
        usable = np.append(clock.joined & known[1:] & known[:-1], False)
        rows = track.values, track.states, track.time, track.on_policy & known, track.fresh, starts
        record = Record(*rows, usable, feedforwards=track.feedforwards)
        return Block(record, own, clock.period(track.fresh), quality)

    def _integrate(self, track: Track, clock: Clock, starts: Mask, first: int) -> None:
        """Fill in the integrals, which run on from the block before at the sample ``first``."""
        self._problem.derived.integrate(track, clock.steps, starts)
        for row, carried in zip(self._problem.derived.integrals, self.integrals, strict=True):
            episode = np.cumsum(starts)
            track.state[row, episode == episode[first]] += carried - track.state[row, first]

    def _screen(self, track: Track, clock: Clock, own: slice) -> tuple[Mask, Quality]:
        """Mend spikes and bridge bad runs, in place. Return the bad rows, and the new quality."""
        before, changes = self.quality, np.abs(np.diff(track.values))
        quantum = np.minimum(before.quantum, np.where(changes > 0, changes, np.inf).min(axis=1))
        repeats = count_repeats(track.state[:, own.start : own.stop + 1], quantum)
        kicks = derivative_kicks(track)
        # A policy that chatters across a deadband means its pulses too. They start from zero.
        spared, is_zero = kicks.copy(), np.pad(track.control == 0, ((0, 0), (1, 1)))
        track.with_values(spared).control[:] |= is_zero[:, :-2] | is_zero[:, 2:]
        spikes = mend_spikes(clock, track.values, quantum, spared)
        runs, suspect = out_of_range(track, before.quantum)
        runs = [run for run in runs if not kicks[list(run.signals), run.start].any()]
        runs += (run for run in dropouts(track.state, clock) if not suspect[run.start])
        track.on_policy[spikes | bridge(clock, track.values, runs, spikes)] = False
        more, responses = list[Run](), before.step_responses
        if self._policy.is_summed:
            more, responses = off_policy(self._policy, track, clock, suspect, quantum, responses)
        bad = bridge(clock, track.values, runs + more, spikes)
        track.on_policy[bad] = False
        named = [
            BadRun(float(track.time[run.start]), run.signals)
            for run in sorted(runs + more)
            if own.start <= run.start < own.stop and run.signals
        ]
        found = {"spikes": spikes, "outliers": bad, "episodes": clock.starts}
        counts = before.counts + Counter({key: int(rows[own].sum()) for key, rows in found.items()})
        bad_runs = (*before.bad_runs, *named)[:LISTED]
        # At the end of an episode, a spike may be a real step whose sequel was not logged.
        ends = np.append(clock.episode[NEIGHBOURS:], [-1] * NEIGHBOURS)[: len(bad)] != clock.episode
        # So may any under an MPC, whose bounds cut pulses short. The plant felt the logged value.
        ends |= bool(self._problem.config.reward.horizon)
        return bad | (spikes & ends), Quality(
            quantum, before.repeats + repeats, responses, bad_runs, counts
        )
