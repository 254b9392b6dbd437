"""From the entries of ``signals.*`` and aligned signals to blocks of samples."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from math import tau

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config import Config
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.policy import Policy
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.model.body import body_state
from irl_ros.model.expression import Expression, parse
from irl_ros.model.pose import Pose
from irl_ros.model.problem import build_problem
from irl_ros.signals.episodes import EpisodeMarks
from irl_ros.signals.route import Followed, Route
from irl_ros.signals.streams import Remark
from irl_ros.signals.wraps import Unwrapper

# In a name such as x_{1}, q^{ref} or angle {rad}, the first brace follows a word with no operator.
TYPESET = re.compile(r"[^{]*\w\^?\{|\s*[^\W\d][^{]*[\w)\]%°]\s*\{")
# A state that a whole turn of an angle changes by less than this is not that angle.
NO_TURN = 1e-6
# The parameters that name the state, and the reference.
STATES, REFERENCES = ("signals.state", "signals.body"), ("signals.reference", "signals.body.goal")
# The parameters that are conditions on a row.
CONDITIONS = ("policy.when", "signals.when")


@dataclass(frozen=True)
class Entry:
    """One entry of ``signals.*``: a bare signal, or an expression in any number of them."""

    names: tuple[str, ...]
    expression: Expression | None = None

    def evaluate(self, signals: Mapping[str, Array]) -> Array:
        if self.expression is None:
            return signals[self.names[0]]
        result = self.expression.evaluate({f"{{{name}}}": signals[name] for name in self.names})
        for name in self.names:  # sign(), a power of zero and their like could hide a bad value
            result = np.where(np.isnan(signals[name]), np.nan, result)
        return result


def _entry(text: str, where: str) -> Entry:
    name = Entry((text.strip(),))
    may_be_name = "{" not in text or TYPESET.match(text)
    try:
        expression = parse(text, where)
    except InputError:  # a column may be called anything
        if may_be_name:
            return name
        raise
    if not expression.names:
        return Entry(expression.signals, expression)
    if may_be_name:
        return name
    raise InputError(
        f"{where}: '{expression.names[0]}' in '{text}' is not a signal. "
        "Put each signal's name in braces."
    )


def _names(entries: Sequence[Entry]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for entry in entries for name in entry.names))


def _columns(count: int, entries: Sequence[Entry], signals: Mapping[str, Array]) -> Array:
    block = np.empty((count, len(entries)))
    for index, entry in enumerate(entries):
        block[:, index] = entry.evaluate(signals)
    return block


def count_unusable(block: Samples, among: Mask | bool = True) -> tuple[int, int]:
    """How many samples had no message to pair with, and how many others have a bad value."""
    parts = block.signals
    if all(np.isfinite(part).all() for part in parts):
        return 0, 0
    unusable = ~np.isfinite(np.hstack(parts)).all(axis=1) & among
    unpaired = 0 if block.fresh is None else int(np.sum(unusable & ~block.fresh))
    return unpaired, int(unusable.sum()) - unpaired


class Assembler:
    """Knows which signals the parameters ask for, and builds x, u and x_d from them."""

    def __init__(self, config: Config, remark: Remark | None = None) -> None:
        """With someone to `remark` to, states that wrap are unwrapped from block to block."""
        self._config, given = config, config.signals
        body = given.body
        of_state = "signals.body" if body else "signals.state"
        of_reference = "signals.body.goal" if body else "signals.reference"
        # A body's thirteen entries give its twelve states.
        self.state = [
            _entry("0" if index in config.rates | config.integrals else text, of_state)
            for index, text in enumerate(
                body.position + body.orientation + body.twist or given.state
            )
        ]
        self.quaternion = _names(self.state[3:7]) if body else ()
        self.control = [_entry(text, "signals.control") for text in given.control]
        self.reference = [
            _entry("0" if index in config.reference_rates or given.path else text, of_reference)
            for index, text in enumerate(given.reference)
        ]
        logged = () if given.path else given.feedforward
        self.feedforward = [_entry(text, "signals.feedforward") for text in logged]
        self.route = None
        if given.path:
            self.route = Route(config, self.state[Pose.declared(config).x].names)
        self._episode = [_entry(given.episode, "signals.episode")] if given.episode else []
        self._marks = EpisodeMarks()
        conditions = [
            parse(text, where, condition=True)
            for where, text in zip(CONDITIONS, (config.policy.when, given.when), strict=True)
            if text
        ]
        self._extra = [name for condition in conditions for name in condition.signals]
        # Each signal that a condition compares with text, and the texts.
        self.texts: dict[str, list[str]] = {}
        for name, text in (pair for condition in conditions for pair in condition.texts):
            self.texts.setdefault(name, []).append(text)
        if not _names(self.state):
            raise InputError(f"{of_state}: every entry is a number. Name a measured signal.")
        wrapping = () if body else (*given.angles, *given.pose[2:])
        self.angles = _names([self.state[int(name[1:]) - 1] for name in wrapping])
        undeclared = [name for name in _names(self.state) if name not in self.angles]
        self._unwrappers = {
            name: Unwrapper(name, remark) for name in undeclared if remark and not body
        }
        self._latest = -np.inf
        # Each name with the first parameter that asks for it, for messages.
        self.parameters: dict[str, str] = {}
        for parameter, names in (
            (of_state, _names(self.state)),
            ("signals.control", _names(self.control)),
            (of_reference, _names(self.reference)),
            ("signals.feedforward", _names(self.feedforward)),
            ("signals.path", (given.path,) if given.path else ()),
            ("signals.episode", _names(self._episode)),
            *((condition.where, condition.signals) for condition in conditions),
        ):
            for name in names:
                self.parameters.setdefault(name, parameter)
        self.names = tuple(self.parameters)
        for name, where in ((name, each.where) for each in conditions for name, _ in each.texts):
            if self.parameters[name] not in CONDITIONS:
                raise InputError(
                    f"{where} compares {{{name}}} with text, but {self.parameters[name]} "
                    "needs it as a number. Compare it with a number."
                )

    def episodes(
        self, time: Array, signals: Mapping[str, Array], fresh: Mask | None, starts_episode: bool
    ) -> Iterator[tuple[slice, Samples]]:
        """Build a block for each stretch that ``signals.episode`` marks. Yield it with its rows."""
        starts = {0} if starts_episode else set()
        for entry in self._episode:
            starts.update(self._marks.starts(np.broadcast_to(entry.evaluate(signals), time.shape)))
        for start, stop in pairwise(sorted({0, *starts, len(time)})):
            rows = slice(start, stop)
            part = {name: values[rows] for name, values in signals.items()}
            flags = None if fresh is None else fresh[rows]
            yield rows, self.samples(time[rows], part, flags, start in starts)

    def samples(
        self, time: Array, signals: Mapping[str, Array], fresh: Mask | None, starts_episode: bool
    ) -> Samples:
        """Build a block from signals of shape (N,), in which NaN stands for an unknown value."""
        unwrapped, since = self._unwrap(time, signals, starts_episode)
        columns = partial(_columns, len(time))
        state, control = self._states(len(time), unwrapped), columns(self.control, signals)
        if self.route:
            fresh = np.ones(len(time), bool) if fresh is None else fresh
            self.route.learn(signals, state, control, fresh)
        reference, feedforward, follows = self._goals(signals, state, control)
        for name, row in since.items():
            # The controller of an angle goes the short way, to the nearest turn of its reference.
            turned = {**unwrapped, name: unwrapped[name] + self._unwrappers[name].turn}
            turns = (columns(self.state, turned) - state)[row:]
            with np.errstate(all="ignore"):
                nearest = turns * np.round((state - reference)[row:] / turns)
            # A turn leaves sin(angle), and every other state, as it was.
            reference[row:] += np.where(np.abs(turns) > NO_TURN, nearest, 0.0)
        return Samples(
            time=time,
            state=state,
            control=control,
            reference=reference,
            fresh=fresh if fresh is None else fresh & follows,
            extra={name: signals[name] for name in self._extra},
            starts_episode=starts_episode,
            feedforward=feedforward if feedforward.shape[1] else None,
        )

    def _states(self, count: int, signals: Mapping[str, Array]) -> Array:
        read = _columns(count, self.state, signals)
        return body_state(read.T).T if self._config.signals.body else read

    def _goals(self, signals: Mapping[str, Array], state: Array, control: Array) -> Followed:
        if self.route:
            return self.route.follow(signals, state, control)
        columns = partial(_columns, len(state), signals=signals)
        everywhere = np.ones(len(state), bool)
        return Followed(columns(self.reference), columns(self.feedforward), everywhere)

    @cached_property
    def _policy(self) -> Policy:
        return controller_of(build_problem(self._config))

    def policy_terms(self, count: int, signals: Mapping[str, Array]) -> tuple[Array, Array]:
        """For rows in any order: what a policy is linear in (N, p), and what it gives (N, m)."""
        policy = self._policy
        state, control = self._states(count, signals), _columns(count, self.control, signals)
        goals = self._goals(signals, state, control)[:2]
        rows = policy.problem.stack(np.hstack([state, control, *goals]).T)
        error = policy.error(rows)
        error[policy.angles] -= tau * np.round(error[policy.angles] / tau)
        previous = np.zeros((len(policy.problem.previous), count))
        features = policy.problem.policy.values(np.vstack([error, previous]))
        unplaced = np.delete(rows.reference, policy.frame, axis=0)
        return np.vstack([features, unplaced, np.ones(count)]).T, rows.policy_command.T

    def _unwrap(
        self, time: Array, signals: Mapping[str, Array], starts_episode: bool
    ) -> tuple[Mapping[str, Array], dict[str, int]]:
        """The signals unwrapped, and for each angle the row from which it is known to wrap."""
        if not self._unwrappers or not len(time):
            return signals, {}
        starts = {*np.flatnonzero(np.diff(time, prepend=self._latest) < 0), *[0] * starts_episode}
        self._latest = time[-1]
        unwrapped, since = dict(signals), dict[str, int]()
        for name, unwrapper in self._unwrappers.items():
            parts = []
            for start, stop in pairwise(sorted({0, *starts, len(time)})):
                if start in starts:
                    unwrapper.restart()
                part, row = unwrapper.unwrap(time[start:stop], signals[name][start:stop])
                parts.append(part)
                if unwrapper.is_angle:
                    since.setdefault(name, start + row)
            if unwrapper.turn:
                unwrapped[name] = np.concatenate(parts)
        return unwrapped, since
