"""The conditions on rows, and ``signals.when``, which leaves rows out of everything."""

from collections.abc import Collection, Mapping
from math import tau

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.config import Config
from irl_ros.core.samples import Samples
from irl_ros.errors import InputError
from irl_ros.model.basis import numbered
from irl_ros.model.derived import DerivedStates
from irl_ros.model.expression import parse


class Condition:
    """A condition on t, x, u, e and the signals in braces."""

    def __init__(self, text: str, where: str, config: Config, barred: Collection[str] = ()) -> None:
        n, m = config.states, config.inputs
        self._names = ("t", *numbered("x", n), *numbered("u", m), *numbered("e", n))
        self._expression = parse(text, where, condition=True)
        derived = DerivedStates(n, config.rates, config.reference_rates, config.integrals)
        for name in self._expression.names:
            if name not in self._names:
                raise InputError(
                    f"{where} uses {name}, but knows only {', '.join(self._names)} and "
                    f"signals in braces. For a signal, write {{{name}}}."
                )
            if name in derived.names or name in barred:
                raise InputError(f"{where} uses {name}, which is not measured.")

    def holds(self, elapsed: Array, point: Array, error: Array, extra: Mapping[str, Array]) -> Mask:
        """Return (N,), given t (N,), x above u (n + m, N), e (n, N) and the named signals."""
        expression = self._expression
        for name in expression.signals:
            if name not in extra:
                raise InputError(
                    f"{expression.where} uses {{{name}}}, but no such signal was given."
                )
        values = dict(zip(self._names, [elapsed, *point, *error], strict=True))
        values |= {f"{{{name}}}": column for name, column in extra.items()}
        return np.broadcast_to(expression.evaluate(values), elapsed.shape)


class Selector:
    """Judges rows as they were logged, even incomplete ones. The cuts make no difference."""

    def __init__(self, config: Config) -> None:
        signals = config.signals
        self._angles = [int(name[1:]) - 1 for name in (*signals.angles, *signals.pose[2:])]
        turned = [f"e{name[1:]}" for name in signals.pose[:2]]  # into the robot's frame, later
        text = signals.when
        self._condition = Condition(text, "signals.when", config, turned) if text else None
        # The time that t counts from, and the newest one: infinite before an episode's first row.
        self.origin, self.newest = 0.0, np.inf

    def select(self, samples: Samples) -> Mask:
        """Return (N,): the rows that pass ``signals.when``."""
        if self._condition is None:
            return np.ones(len(samples.time), bool)
        error = (samples.state - samples.reference).T
        with np.errstate(invalid="ignore"):
            error[self._angles] -= tau * np.round(error[self._angles] / tau)
        point = np.vstack([samples.state.T, samples.control.T])
        return self._condition.holds(self._elapsed(samples), point, error, samples.extra)

    def _elapsed(self, samples: Samples) -> Array:
        if samples.starts_episode:
            self.newest = np.inf
        elapsed, known = np.full(len(samples.time), np.nan), np.isfinite(samples.time)
        if len(time := samples.time[known]):
            starts = np.diff(time, prepend=self.newest) < 0
            origins = np.append(self.origin, time[starts])
            elapsed[known] = time - origins[np.cumsum(starts)]
            self.origin, self.newest = float(origins[-1]), float(time[-1])
        return elapsed
