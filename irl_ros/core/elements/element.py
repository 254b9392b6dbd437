"""An element is one thing that a loop has beside its plant and its policy, such as a delay.

Elements turn the logged samples into what the controller saw and what the plant felt. Each is a
frozen dataclass that inherits the defaults of ``Element``, and has a line in ``catalogue.py``.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np

from irl_ros.arrays import Array, Index, Mask
from irl_ros.core.dynamics.dynamics import Motion
from irl_ros.core.filters import Filter
from irl_ros.core.findings import Finding
from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.record import Record
from irl_ros.model.dynamics import Equations
from irl_ros.model.problem import Problem

Kind = TypeVar("Kind")
# The standard errors of one element's parameters, by field and entry.
Errors = Mapping[tuple[str, int | None], float]


class Site(IntEnum):
    """Where an element acts. They are applied in this order. The first three face the policy."""

    MEASUREMENT = 0  # between the logged state or reference and the policy
    COMMAND = 1  # between the policy and the logged command
    MEMORY = 2  # within the policy
    SENSOR = 3  # between the true state and the logged one
    FORCE = 4  # on the plant, beside the input
    DRIVE = 5  # on the logged command
    ACTUATOR = 6  # from commands at the rows to an input between them

    @property
    def faces_policy(self) -> bool:
        return self < Site.SENSOR

    @property
    def is_on_input(self) -> bool:
        """Whether an element's ``index`` here is that of an input, and not of a state."""
        return self in (Site.COMMAND, Site.DRIVE, Site.ACTUATOR)


class Port(Enum):
    """The signals of a closed loop that a linear element can filter, each named by its output."""

    LOGGED = "the state as its sensor gives it"
    SEEN = "the state as the policy gets it"
    GOAL = "the reference as the policy gets it"
    MEAN = "the input's mean over a cycle"
    MOMENT = "the input's first moment over a cycle"


@dataclass(frozen=True)
class Signals(Motion):
    """A record's signals on their way through the elements."""

    input: Array  # (m, N): the command that reaches the actuator
    valid: Mask  # (N − 1,): the intervals over which the plant's equations hold
    weights: Mapping[int, Array]  # (N − 1,) for each equation that holds only at times
    seen: Array  # (n, N): the state that the policy got
    goal: Array  # (n, N): the reference that it got
    command: Array  # (m, N): what it answered, with no given feedforward
    feedforward: Array  # (m, N): the given one, if the plant felt it as a part of the command
    on_policy: Mask  # (N,): the rows at which the policy's equation holds
    runs: Index | None  # the first rows of the runs in which that has a constant of its own
    terms: Mapping[Hashable, Array]  # the terms that each element adds to the equations


class Parameter(NamedTuple):
    """A number that is fitted: a field of an element, or one ``entry`` of a field."""

    field: str
    low: float  # one step of the fit goes no further than these, since a slope holds only nearby
    high: float
    entry: int | None = None
    nudge: float = 5e-4  # the finite-difference step, as a share of that range


@dataclass(frozen=True)
class Candidate:
    """Something that the loop may have, at several sizes. The first is a typical one.

    Each trial has one or more elements. They take the place of any that have the same keys.
    """

    trials: Sequence[Sequence["Element"]]
    odds: float = 0.01  # that a loop has it, before the data are seen
    is_evident: bool = False  # the element's own test has shown it, so it is fitted at once
    usual: Sequence[float] = ()  # of a probe: the share of its equation that each term may have
    is_last_resort: bool = False  # it can mimic others, so it must do far better than they do
    is_flexible: bool = False  # it takes something off any misfit, so a small gain does not count
    has_either_sign: bool = False  # a fit can take it from the typical size through zero

    @property
    def is_probe(self) -> bool:
        """Whether it is never selected, and only widens the standard errors."""
        return bool(self.usual)

    @property
    def faces_policy(self) -> bool:
        return self.trials[0][0].site.faces_policy


class Evidence(Protocol):
    """What an element may look at: the reservoir's record, under the present structure's fit."""

    policy: Policy
    record: Record
    is_stalled: bool  # whether the fit still misses something, and no candidate helps

    @property
    def signals(self) -> Signals: ...

    @property
    def elements(self) -> tuple["Element", ...]: ...

    @property
    def bandwidth(self) -> float:
        """The frequency under which the state moves, in radians a row."""

    @property
    def noise(self) -> Array:
        """The standard deviation of each logged signal's white noise."""

    @property
    def is_commanded(self) -> bool:
        """Whether a reference, a feedforward or an element moves the command."""

    @property
    def is_open(self) -> bool:
        """Whether the fit leaves some of the plant or of the gain undetermined."""

    @property
    def misfit(self) -> Array:
        """(n + m,): each equation's error beyond the noise, over what it explains."""

    @property
    def input_error(self) -> Array:
        """(m, N − 1): the further input that would explain the plant's residual."""

    def present(self, kind: type[Kind]) -> list[Kind]:
        """Return the present elements of one kind."""

    def implies(self, element: "Element") -> bool:
        """Whether a small, plain loop's fit agrees already with the element's constraints."""

    def asked(self, kept: Mask) -> tuple[Array, Mask]:
        """Return the command (m, N) of a policy fitted on the ``kept`` rows, and where known."""

    def once(self, function: Callable[["Evidence"], Kind], lasting: bool = False) -> Kind:
        """Return ``function(self)``, made once for this fit, or if ``lasting`` for this record."""


def stored(key: str, default: Any = None) -> Any:
    """Declare a field, which a checkpoint holds under this ``key`` for good."""
    return field(default=default, metadata={"key": key})


class Element(Protocol):
    """Every method has the default of an element that does nothing. Times are in seconds."""

    name: ClassVar[str]  # in a checkpoint

    @property
    def coefficients(self) -> Sequence[float]:
        """The factors of the ``terms`` that it adds: for each term, one a ``loaded`` equation."""
        return ()

    @property
    def site(self) -> Site: ...

    @property
    def index(self) -> int | None:
        """The state or the input that it acts on, or None for all of them."""

    @property
    def key(self) -> Hashable:
        """A loop has at most one element for each key."""
        return self.name, self.site, self.index

    # How it is found

    @classmethod
    def declared(cls, problem: Problem) -> Iterable["Element"]:
        """Return the elements of this kind that the user's parameters state."""
        return ()

    @classmethod
    def detect(cls, evidence: Evidence) -> Iterable["Element"]:
        """Return the present elements of this kind, with those that the samples show directly."""
        return evidence.present(cls)

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterable[Candidate]:
        """Return what the search is to test."""
        return ()

    def simpler(self) -> Iterable["Element | None"]:
        """Return what it would be without each part that the search has added. None is nothing."""
        return (None,)

    @property
    def is_possible(self) -> bool:
        """Whether a real loop could have it with the values that were fitted."""
        return True

    def rivals(self) -> Iterable["Element"]:
        """Return variants that the data may not tell from it. Each is one standard error away."""
        return ()

    def bounds(self, step: float) -> Iterable[Parameter]:
        """Return the parameters that are fitted, for rows that are ``step`` apart."""
        return ()

    def value(self, name: str, entry: int | None) -> float:
        return float(getattr(self, name) if entry is None else getattr(self, name)[entry])

    def with_value(self: Kind, name: str, entry: int | None, value: float) -> Kind:
        old = getattr(self, name)
        new = value if entry is None else (*old[:entry], value, *old[entry + 1 :])
        return replace(self, **{name: new})  # type: ignore[type-var]

    # What it does to the regression

    def apply(self, signals: Signals) -> Signals:
        """Return the signals behind it. The default serves an element with ``linear`` filters."""
        rows = {Port.SEEN: signals.seen.copy(), Port.GOAL: signals.goal.copy()}
        for port, index, own in self.linear(signals.record.step):
            rows[port][index] = own(rows[port][index])
        return replace(signals, seen=rows[Port.SEEN], goal=rows[Port.GOAL])

    def context(self, step: float) -> tuple[int, int]:
        """Return how many earlier and later rows it needs for each row."""
        needs = [own.context for *_, own in self.linear(step)]
        return max((past for past, _ in needs), default=0), max((n for _, n in needs), default=0)

    def constrained(self, equations: Equations) -> Equations:
        """Return the plant's equations with whatever it says of them."""
        return equations

    def answers(self, problem: Problem) -> Mask:
        """Return (features, inputs): the gains that it leaves to be fitted. The rest are zero."""
        return np.ones((len(problem.policy), problem.config.inputs), bool)

    @property
    def is_inert(self) -> bool:
        """Whether it is only reported, and changes nothing in the regression."""
        return False

    @property
    def only_sharpens(self) -> bool:
        """Whether sums without it are less precise, but no less right."""
        return False

    @property
    def is_linear(self) -> bool:
        """Whether ``apply`` passes on the sensors' noise as a linear filter would."""
        return True

    @property
    def derived(self) -> Mapping[int, int]:
        """The rates that it takes from a position, each with that position."""
        return {}

    @property
    def weighted(self) -> Sequence[int]:
        """The equations that it gives ``weights``."""
        return ()

    @property
    def taper(self) -> int:
        """The half-width, in rows, over which those weights rise and fall."""
        return 0

    @property
    def loaded(self) -> Sequence[int]:
        """The equations to which it adds its ``terms``."""
        return ()

    @property
    def excites(self) -> bool:
        """Whether the policy's residual reaches the plant, and so is no error of the log's."""
        return False

    @property
    def precision(self) -> float:
        """If it only approximates, the share to which its side's unknowns are known at best."""
        return 0.0

    @property
    def is_of_second_order(self) -> bool:
        """Whether it leaves an error that grows as the square of the time between rows."""
        return False

    # What it does to the closed loop

    @property
    def cycles(self) -> float:
        """How often the controller runs for each command in the log."""
        return 1.0

    def linear(self, step: float) -> Iterable[tuple[Port, int, Filter]]:
        """Return its filters, each with the signal that it acts on."""
        return ()

    def shape(self, command: Array, last: Array, seconds: float) -> Array:
        """Return what it makes of commands to its input, each ``seconds`` after its ``last``."""
        return command

    def resist(self, state: Array, by_force: Array) -> Array:
        """Return states (n, k) after its force, of which ``by_force`` (n, n) gives the effect."""
        return state

    # What the user is told

    def own_errors(self, evidence: Evidence) -> Errors:
        """Return the standard errors that its own test gives, of values that are not fitted."""
        return {}

    def describe(self, record: Record, errors: Errors) -> Mapping[str, Any]:
        """Return its part of a result's ``loop``."""
        return {}

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        return iter(())


def with_row(values: Array, index: int, row: Array) -> Array:
    """Return a copy of ``values`` with one row replaced."""
    changed = np.array(values)
    changed[index] = row
    return changed
