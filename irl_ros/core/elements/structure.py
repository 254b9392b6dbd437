"""A loop's structure: its elements, in the order in which they act."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.elements.element import Element, Parameter, Port, Signals
from irl_ros.core.filters import Filter
from irl_ros.core.numerics import dilated
from irl_ros.core.preprocess.record import Record
from irl_ros.model.dynamics import Equations


class Key(NamedTuple):
    """Names one number of one element."""

    element: Hashable
    field: str
    entry: int | None


@dataclass(frozen=True)
class Structure:
    elements: tuple[Element, ...] = ()
    is_held: bool = False  # whether the elements' parameters stay as they are, and are not fitted

    def __iter__(self) -> Iterator[Element]:
        return iter(self.elements)

    def with_elements(self, elements: Iterable[Element]) -> "Structure":
        """Return it with these elements added, in place of any that have the same keys."""
        by_key = {item.key: item for item in (*self, *elements)}
        ordered = sorted(by_key.values(), key=lambda item: (item.site, str(item.key)))
        return replace(self, elements=tuple(ordered))

    def without(self, key: Hashable) -> "Structure":
        return replace(self, elements=tuple(item for item in self if item.key != key))

    def sharpened(self, other: "Structure") -> "Structure":
        """Return it with those of the other's elements that only settle some unknowns."""
        have = {item.key for item in self.active}
        return self.with_elements(e for e in other.active if e.only_sharpens and e.key not in have)

    def with_values(self, values: Mapping[Key, float]) -> "Structure":
        by_key = {item.key: item for item in self}
        for key, value in values.items():
            by_key[key.element] = by_key[key.element].with_value(key.field, key.entry, float(value))
        return replace(self, elements=tuple(by_key.values()))

    def value(self, key: Key) -> float:
        return next(item for item in self if item.key == key.element).value(key.field, key.entry)

    def only(self, key: Hashable) -> list[Element]:
        return [item for item in self if item.key == key]

    def keys(self, step: float) -> list[Key]:
        """Return the names of all the numbers that are fitted."""
        terms = [Key(e.key, "coefficients", k) for e in self for k in range(len(e.coefficients))]
        return [*terms, *self.bounds(step)]

    def bounds(self, step: float) -> dict[Key, Parameter]:
        """Return those of them that the equations are not linear in."""
        fitted = () if self.is_held else self.elements
        return {Key(e.key, own.field, own.entry): own for e in fitted for own in e.bounds(step)}

    def nudged(self, key: Key, bound: Parameter) -> tuple["Structure", float]:
        """Return it with one of those moved for a finite difference, and the size of that step."""
        value, step = self.value(key), bound.nudge * (bound.high - bound.low)
        step *= 1 if value + step <= bound.high else -1
        return self.with_values({key: value + step}), step

    def differences(self, other: "Structure") -> list[Element]:
        """Return the elements that only one of the two has, as they are."""
        return [e for a, b in ((other, self), (self, other)) for e in a if e not in b.elements]

    def side(self, policy: bool) -> tuple[Element, ...]:
        """Return the elements that change the policy's equations, or else the plant's."""
        return tuple(e for e in self if e.site.faces_policy == policy and not e.is_inert)

    @property
    def active(self) -> "Structure":
        """All of it that the regression depends on."""
        return replace(self, elements=(*self.side(True), *self.side(False)))

    @property
    def derived(self) -> dict[int, int]:
        return {rate: position for item in self for rate, position in item.derived.items()}

    @property
    def loading(self) -> dict[Hashable, tuple[Element, "Structure"]]:
        """The elements that add terms to the equations, each with this structure."""
        return {item.key: (item, self) for item in self if item.loaded}

    @property
    def excites(self) -> bool:
        return any(item.excites for item in self)

    def constrained(self, equations: Equations) -> Equations:
        return reduce(lambda form, item: item.constrained(form), self, equations)

    def context(self, step: float, policy: bool) -> tuple[int, int]:
        """Return the earlier and later rows that one side needs. Those at one site act abreast."""
        needs: dict[int, Array] = {}
        for item in self.side(policy):
            needs[item.site] = np.maximum(needs.get(item.site, 0), item.context(step))
        past, future = sum(needs.values(), np.zeros(2))
        return int(past), int(future)

    def filters(self, step: float) -> dict[tuple[Port, int], Filter]:
        """Return the one filter that all the elements make on each signal that has any."""
        found: dict[tuple[Port, int], Filter] = {}
        for item in self:
            for port, index, own in item.linear(step):
                found[port, index] = found.get((port, index), Filter()) * own
        return found


class Passage:
    """Passes one record through structures. What they have in common is computed once."""

    def __init__(self, record: Record, only_linear: bool = False) -> None:
        self.record, self._only_linear, control = record, only_linear, record.control
        self._gated: dict[tuple[tuple[Element, ...], bool], Signals] = {}
        self._known: dict[tuple[Element, ...], Signals] = {
            (): Signals(
                record=record,
                state=record.state,
                mean=control[:, :-1],
                moment=np.zeros_like(control[:, :-1]),
                derived={},
                input=control,
                valid=record.valid,
                weights={},
                seen=record.state,
                goal=record.reference,
                command=record.policy_command,
                feedforward=record.feedforward if record.feedforwards else np.zeros_like(control),
                on_policy=record.on_policy,
                runs=None,
                terms={},
            )
        }

    def through(self, structure: Structure, policy: bool) -> Signals:
        """Return the signals on one side of the loop, gated where an element lacks its context."""
        elements = tuple(e for e in structure.side(policy) if e.is_linear or not self._only_linear)
        if (key := (elements, policy)) not in self._gated:
            signals, whole = self._behind(elements), self.has_context(structure, policy)
            on_policy = signals.on_policy & np.append(whole, False)
            self._gated[key] = replace(signals, valid=signals.valid & whole, on_policy=on_policy)
        return self._gated[key]

    def forget(self) -> None:
        """Keep only the signals that were used last."""
        for memory in (self._known, self._gated):
            for key in list(memory)[1:-16]:
                del memory[key]  # type: ignore[arg-type]

    def has_context(self, structure: Structure, policy: bool) -> Mask:
        """Return (N − 1,): the rows that have all the neighbours that one side's elements need."""
        past, future = structure.context(self.record.step, policy)
        return ~dilated(~self.record.valid & bool(past or future), future, past)

    def _behind(self, elements: tuple[Element, ...]) -> Signals:
        if elements not in self._known:
            self._known[elements] = elements[-1].apply(self._behind(elements[:-1]))
        self._known[elements] = self._known.pop(elements) if elements else self._known[()]
        return self._known[elements]
