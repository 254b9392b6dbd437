"""From the entries of ``signals.*`` and aligned signals to blocks of samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config import Config
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.model.expression import Expression, parse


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
    if "{" in text:
        expression = parse(text, where)
        if expression.names:
            raise InputError(
                f"{where}: '{expression.names[0]}' in '{text}' is not a signal. "
                "Put each signal's name in braces."
            )
        return Entry(tuple(expression.signals), expression)
    try:
        expression = parse(text, where)
    except InputError:  # a column may be called anything
        return Entry((text.strip(),))
    return Entry((text.strip(),)) if expression.names else Entry((), expression)


def _names(entries: Sequence[Entry]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for entry in entries for name in entry.names))


class Assembler:
    """Knows which signals the parameters ask for, and builds x, u and x_d from them."""

    def __init__(self, config: Config) -> None:
        given = config.signals
        self.state = [
            _entry("0" if index in config.rates else text, "signals.state")
            for index, text in enumerate(given.state)
        ]
        self.control = [_entry(text, "signals.control") for text in given.control]
        self.reference = [_entry(text, "signals.reference") for text in given.reference]
        when = config.policy.when
        self._extra = tuple(parse(when, "policy.when", condition=True).signals) if when else ()
        if not _names(self.state):
            raise InputError("signals.state: every entry is a number. Name a measured signal.")
        self.angles = _names([self.state[int(name[1:]) - 1] for name in given.angles or ()])
        # Each name with the first parameter that asks for it, for messages.
        self.parameters: dict[str, str] = {}
        for parameter, names in (
            ("signals.state", _names(self.state)),
            ("signals.control", _names(self.control)),
            ("signals.reference", _names(self.reference)),
            ("policy.when", self._extra),
        ):
            for name in names:
                self.parameters.setdefault(name, parameter)
        self.names = tuple(self.parameters)

    def samples(
        self, time: Array, signals: Mapping[str, Array], fresh: Mask | None, starts_episode: bool
    ) -> Samples:
        """Build a block from signals of shape (N,), in which NaN stands for an unknown value."""

        def columns(entries: Sequence[Entry]) -> Array:
            block = np.empty((len(time), len(entries)))
            for index, entry in enumerate(entries):
                block[:, index] = entry.evaluate(signals)
            return block

        return Samples(
            time=time,
            state=columns(self.state),
            control=columns(self.control),
            reference=columns(self.reference),
            fresh=fresh,
            extra={name: signals[name] for name in self._extra},
            starts_episode=starts_episode,
        )
