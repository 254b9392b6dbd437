"""Streams of messages in, aligned blocks of samples out.

The work goes in frames of the receiver's time. A frame sees only what was received by its end,
and that end follows from the messages alone. So the samples are the same however the streams
were cut into blocks or interleaved.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.findings import Code, Finding
from irl_ros.core.samples import Samples
from irl_ros.signals import pairing
from irl_ros.signals.answers import LawPairer, Scene
from irl_ros.signals.assemble import CONDITIONS, REFERENCES, Assembler, Entry
from irl_ros.signals.bursts import STAMP_EACH, spread_remark
from irl_ros.signals.coarse import CoarseStamps
from irl_ros.signals.order import Axis
from irl_ros.signals.streams import History, Messages, Remark, Stream
from irl_ros.signals.timeline import Episode, Placement, episodes, place
from irl_ros.signals.wraps import unflipped

# A sample waits these seconds and these periods for the messages that belong to it.
WAIT_SECONDS = 0.5
WAIT_PERIODS = 1.5
# Seconds of the past from which rates and lags are judged. The first frame is no shorter.
MEMORY = 1.5
# A part of the state this many times slower than the clock takes over as the clock.
SLOWER = 1.5
# Messages held of one source. More come only if the receiver's clock stands still.
MAX_MESSAGES = 500_000
# The parameters whose signals may be sent once and hold for ever.
HELD = (*REFERENCES, "signals.feedforward", "signals.path", "signals.episode", *CONDITIONS)
COMMANDS = ("signals.control", "signals.feedforward")
FULL_RATE = "Log every signal at the controller's rate. In PX4, set SDLOG_PROFILE to 17."
# Messages from which the rate of a signal is judged.
MIN_MESSAGES = 8
# Seconds for which two topics that start in different bursts are taken to be only held up.
SLOW_START = 5.0


@dataclass(frozen=True)
class Roles:
    """What each stream is to the sample."""

    clock: Stream
    states: list[Stream]
    commands: list[Stream]
    held: list[Stream]


def _fastest(entries: Sequence[Entry], streams: dict[str, Stream]) -> list[Stream]:
    """The stream that drives each entry. In ``{position} - {goal}`` the goal is only held."""
    choices = ([streams[name] for name in entry.names if name in streams] for entry in entries)
    return list(dict.fromkeys(min(each, key=lambda s: s.period) for each in choices if each))


def _remedy(stamping: str, *streams: Stream) -> str:
    """Advise stamping only if every one of the messages has a header."""
    if all(stream.messages.has_header for stream in streams):
        return stamping
    return "Publish each value as soon as it is known, or a state and its command in one message."


class Aligner:
    """Pairs commands and references with the states they belong to."""

    def __init__(self, assembler: Assembler, remark: Remark, frame: float) -> None:
        """`frame` is in seconds: short for prompt samples, long for less work."""
        self.dropped = 0  # states that came before some other signal had, or out of order
        self._assembler, self._remark, self._frame = assembler, remark, frame
        self._histories: dict[str, History] = {}
        self._axis, self._coarse = Axis(), CoarseStamps(remark)
        self._periods: dict[str, float] = {}  # the shortest of each stream while it moved
        self._even = 0.0  # seconds of samples that came evenly, less those that came in bursts
        self._restarted = True  # whether the next sample is the first, or its stamp jumped back
        self._pairers: dict[str, LawPairer] = defaultdict(LawPairer)  # for each command's stream
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._horizon = -np.inf  # the end of the last frame
        self._due = np.inf  # when the oldest waiting state will have waited enough
        self._settled = -np.inf  # the receipt time up to which states are dealt with
        self._serial = -1  # of the last such state
        self._clock = ""
        self._lags: dict[str, float] = {}
        self._afresh = True

    def add(self, messages: Messages) -> None:
        if len(messages):
            if self._assembler.route:
                self._assembler.route.note(messages)
            if messages.source not in self._histories:
                self._histories[messages.source] = History(messages)
            self._histories[messages.source].add(messages)

    def advance(self, now: float) -> Iterator[Samples]:
        """The samples that are settled, given all messages received before `now`.

        With `now` infinite, that is all of them.
        """
        yield from self._frames(now)
        if any(len(history) > MAX_MESSAGES for history in self._histories.values()):
            yield from self.finish()

    def _frames(self, now: float) -> Iterator[Samples]:
        histories = self._histories.values()
        while histories:
            start = min(self._due, *(history.next_receipt for history in histories))
            length = self._frame if np.isfinite(self._horizon) else max(self._frame, MEMORY)
            horizon = max(start, self._horizon) + length
            if horizon >= now:
                break
            self._horizon = horizon
            yield from self._settle(horizon)

    def finish(self) -> Iterator[Samples]:
        """Settle all. The receiver's clock may then start anywhere."""
        yield from self._frames(np.inf)
        self.forget()

    def forget(self) -> None:
        """Drop every message, but for the last value of each signal that is held."""
        parameters = self._assembler.parameters
        held = [name for name in parameters if parameters[name] in HELD]
        for history in self._histories.values():
            history.restart(held)
        self._start_afresh()

    def _settle(self, horizon: float) -> Iterator[Samples]:
        """One frame."""
        found = [s for history in self._histories.values() for s in history.streams(horizon)]
        found = [self._coarse.without(stream) for stream in self._without_spare_links(found)]
        streams = {name: stream for stream in found for name in stream.messages.names}
        self._note_periods(found)
        roles = self._roles(streams)
        self._due = np.inf
        if roles is None:
            oldest = horizon - 2 * MEMORY
        else:
            clock = roles.clock
            wait = WAIT_SECONDS + WAIT_PERIODS * clock.period
            yield from self._emit(roles, horizon - wait, streams.keys() >= {*self._assembler.names})
            waiting = clock.messages.received[clock.serials > self._serial]
            self._due = waiting[0] + wait if len(waiting) else np.inf
            oldest = horizon - wait - MEMORY
        for history in self._histories.values():
            history.forget(oldest)

    def _without_spare_links(self, streams: list[Stream]) -> list[Stream]:
        """Of /tf, keep what leads from the pose to the plans."""
        if not (route := self._assembler.route):
            return streams
        held = np.concatenate([each.values_of(route.name) for each in self._histories.values()])
        route.keep_only(held.tolist())
        keys = (each.messages.values[:, 0] for each in streams if each.label == route.name)
        links = route.links(np.concatenate([[], *keys]).tolist())
        return [each for each in streams if each.messages.link in (None, *links)]

    def _note_periods(self, streams: list[Stream]) -> None:
        for stream in (each for each in streams if not each.messages.link):
            values, label = stream.messages.values, stream.label
            changes = (values[1:] != values[:-1]).any(axis=1)
            if len(changes) >= MIN_MESSAGES and changes.mean() > 0.5 and stream.period < np.inf:
                self._periods[label] = min(stream.period, self._periods.get(label, np.inf))

    def slow_signals(self) -> str | None:
        """Name the moving signals that are slower than the loop's fastest, if any are.

        Times cannot tell whether they were sent so, or a logger thinned them. A fit can.
        """
        periods, parameters = self._periods, self._assembler.parameters
        fastest = min(
            (n for n in periods if parameters[n] not in HELD), key=periods.__getitem__, default=""
        )
        slow = [name for name in periods if periods[name] > SLOWER * periods.get(fastest, np.inf)]
        if not slow:
            return None
        rates = " and ".join(f"{name} at {1 / periods[name]:.3g} Hz" for name in slow)
        return f"{fastest} is logged at {1 / periods[fastest]:.3g} Hz, but {rates}"

    def verdicts(self) -> list[Finding]:
        """How the commands so far were paired, where their times could not show it."""
        return [found for name, each in self._pairers.items() if (found := each.verdict(name))]

    def _roles(self, streams: dict[str, Stream]) -> Roles | None:
        """Choose the clock: the slowest part of the state, since no part may be stale."""
        states = _fastest(self._assembler.state, streams)
        if not states or any(np.isinf(stream.period) for stream in states):
            return None
        clock = next((stream for stream in states if stream.label == self._clock), states[0])
        slowest = max(states, key=lambda stream: stream.period)
        if slowest.period > SLOWER * clock.period:
            clock = slowest
        if clock.label != self._clock:
            done = clock.serials[clock.messages.received <= self._settled]
            self._serial = int(done[-1]) if len(done) else -1
            self._clock = clock.label
        states.remove(clock)
        others = {name: s for name, s in streams.items() if s is not clock and s not in states}
        commands = _fastest(self._assembler.control, others)
        # A feedforward that comes with every state goes with its command. A slower one is held.
        given = _fastest(self._assembler.feedforward, others)
        commands += [s for s in given if s not in commands and s.period < SLOWER * clock.period]
        held = [stream for stream in dict.fromkeys(others.values()) if stream not in commands]
        return Roles(clock, states, commands, held)

    def _emit(self, roles: Roles, until: float, complete: bool) -> Iterator[Samples]:
        """Turn the states received by `until` into samples, if every signal is there."""
        clock = roles.clock
        due = (clock.serials > self._serial) & (clock.messages.received <= until)
        if not due.any():
            return
        first, last = clock.serials[due][[0, -1]]
        self._serial, self._settled = int(last), float(clock.messages.received[due][-1])
        self.dropped += int(due.sum())
        for episode in episodes(clock, self._remark) if complete else []:
            serials = episode.stream.serials
            rows = (serials >= first) & (serials <= last)
            if rows.any():
                self._restarted |= episode.restarted and bool(rows[0])
                yield from self._pair(roles, episode, rows)

    def _pair(self, roles: Roles, episode: Episode, rows: Mask) -> Iterator[Samples]:
        clock = episode.stream.messages
        others = (*roles.states, *roles.commands, *roles.held)
        placed = {stream: place(stream, episode, self._remark) for stream in others}
        if self._is_held_up(episode, placed, rows.sum() * roles.clock.period):
            self._afresh = True
            return
        everywhere = np.ones(len(clock), dtype=bool)
        paired = {episode.stream: pairing.Paired(clock.values, everywhere, everywhere)}
        for stream in roles.states:
            self._check_pace(stream, placed[stream], episode.stream.label)
            wraps = np.array([name in self._assembler.angles for name in stream.messages.names])
            values = unflipped(stream.messages, self._assembler.quaternion)
            paired[stream] = pairing.pair_state(placed[stream], values, wraps)
        paired |= self._pair_commands(roles, episode, placed, paired, rows)

        rows = np.logical_and.reduce([rows, *(each.started for each in paired.values())])
        if not rows.any():
            return
        self.dropped -= int(rows.sum())
        fresh = np.logical_and.reduce([each.fresh for each in paired.values()])[rows]
        signals: dict[str, Array] = {}
        for stream, each in paired.items():
            values = each.values[rows]
            values[np.isinf(values)] = np.nan
            signals.update(zip(stream.messages.names, values.T, strict=True))
        time, received = episode.time[rows], clock.received[rows]
        for part, block in self._assembler.episodes(time, signals, fresh, self._restarted):
            yield self._on_axis(block, episode, received[part])

    def _is_held_up(
        self, episode: Episode, placed: dict[Stream, Placement], seconds: float
    ) -> bool:
        """Whether these `seconds` are a passing stretch of bursts, and so to be left out.

        Where bursts are the rule, the samples are all that there is, and are kept under a doubt.
        """
        clock, unsure = episode.stream, [stream for stream in placed if not placed[stream].is_sure]
        if not (unsure or episode.bursts):
            self._even += seconds
            return False
        self._even -= seconds
        if self._even + SLOW_START * bool(unsure) > 0:
            text = (
                f"For a while, the messages of {(unsure or [clock])[0].label} came in bursts, as "
                "when a machine or a network is busy. The samples of that time are left out."
            )
            self._remark("held up", text, Code.SAMPLES_LEFT_OUT)
            return True
        for stream in unsure:
            stamping = "Stamp each with the time at which its state was measured."
            self._remark(
                f"bursts {stream.label}",
                f"{stream.label} and {clock.label} do not come in the same bursts, so their times "
                f"may not show which messages belong together. {_remedy(stamping, stream, clock)}",
                Code.UNSURE_PAIRING,
            )
        return False

    def _on_axis(self, block: Samples, episode: Episode, received: Array) -> Samples:
        """Give the block its place in time. Time that jumps back starts an episode too."""
        label, latest = episode.stream.label, self._axis.latest
        source = (label, episode.stamped)
        gap = self._afresh or self._axis.is_new(source)
        time = self._axis.extend(source, block.time, received)
        if episode.bursts:
            text = spread_remark(label, episode.bursts, _remedy(STAMP_EACH, episode.stream))
            self._remark("bursts", text, Code.BURSTS)
            if not (gap or self._restarted):  # the last frame may have seen no bursts
                time = np.maximum(time, latest)
        starts = block.starts_episode or bool(time[0] < latest)
        self._restarted = self._afresh = False
        return replace(block, time=time, starts_episode=starts, follows_gap=gap)

    def _pair_commands(
        self,
        roles: Roles,
        episode: Episode,
        placed: dict[Stream, Placement],
        states: dict[Stream, pairing.Paired],
        due: Mask,
    ) -> dict[Stream, pairing.Paired]:
        """Pair the commands and the held signals by their times, and then by the law."""
        slots, commands, held = {}, {}, {}
        for stream in roles.commands:
            own, lag = (
                placed[stream],
                pairing.steady_lag(placed[stream], self._lags.get(stream.label)),
            )
            if lag is not None:
                self._lags[stream.label] = lag
            self._check_pace(stream, own, episode.stream.label)
            slots[stream] = lag, pairing.by_times(own, lag)
            commands[stream] = pairing.pair_command(
                own, stream.messages.values, slots[stream][1], episode.restarted
            )
        answered = np.logical_and.reduce([each.fresh for each in (states | commands).values()])
        latest = max((self._lags.get(stream.label, 0.0) for stream in roles.commands), default=0.0)
        for stream in roles.held:
            values = stream.messages.values
            held[stream] = pairing.pair_held(placed[stream], values, latest, answered)

        for stream, (lag, timed) in slots.items():
            own, pairer = placed[stream], self._pairers[stream.label]
            scene = Scene(self._assembler, episode, states | commands, held, stream, own, timed)
            if answers := pairer.pair(scene, due, keeps_step=lag is not None):
                values, (found, held) = stream.messages.values, answers
                commands[stream] = pairing.pair_command(own, values, found, episode.restarted)
            if lag is not None and own.same_rate and pairing.is_doubtful(own, lag):
                self._doubt_lag(stream, episode.stream, lag)
        return commands | held

    def _doubt_lag(self, stream: Stream, clock: Stream, lag: float) -> None:
        if not self._pairers[stream.label].has_law:
            stamping = "To be sure, give each command the stamp of the state that it answers."
            self._remark(
                f"lag {stream.label}",
                f"{stream.label} comes so shortly before a sample of {clock.label} that it could "
                f"answer that one or the one before. The {'later' if lag < 0 else 'earlier'} is "
                f"taken. {_remedy(stamping, stream, clock)}",
                Code.UNSURE_PAIRING,
            )

    def _check_pace(self, stream: Stream, placed: Placement, state: str) -> None:
        """Doubt a command that changes between samples, even if it comes with a faster state."""
        if placed.slowness >= 1 / SLOWER:
            return
        parameters, messages = self._assembler.parameters, stream.messages
        columns = [k for k, name in enumerate(messages.names) if parameters[name] in COMMANDS]
        values = messages.values[:, columns]
        changes = (values[1:] != values[:-1]).any(axis=1).mean()
        if changes > SLOWER * placed.slowness:
            name = messages.names[columns[0]]
            text = (
                f"{name} changes about {changes / placed.slowness:.0f} times for each sample of "
                f"{state}, so the dynamics learned from them may be biased. {FULL_RATE}"
            )
            self._remark(f"fast {name}", text, Code.THINNED_SIGNAL)
