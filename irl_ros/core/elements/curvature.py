"""How far a linear model's slopes are from those at the reference, if the plant is not linear.

Drag, gravity or a drive that saturates softly can leave a residual of a percent and move Q by ten.
So the equations are tried with a term v·|v| for a state or an input v, measured from its usual
value. The terms are never selected: what they would change goes into the standard errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.elements.element import (
    Candidate,
    Element,
    Errors,
    Evidence,
    Signals,
    Site,
    stored,
)
from irl_ros.core.elements.pairs import forced_rows
from irl_ros.core.findings import Code, Finding
from irl_ros.core.thresholds import USUAL
from irl_ros.model.problem import Problem


@dataclass(frozen=True)
class Curvature(Element):
    name = "curvature"
    site = Site.FORCE
    index = None
    is_linear = False

    centre: tuple[float, ...] = stored("centre")  # the usual x and u
    loaded: tuple[int, ...] = stored("equations")
    coefficients: tuple[float, ...] = stored("bends")

    @classmethod
    def candidates(cls, evidence: Evidence) -> Iterator[Candidate]:
        equations, record = evidence.policy.problem.dynamics, evidence.record
        if equations.terms.has_degree(0, 1) and not equations.is_offset.all():
            centre = np.median(np.vstack([record.reference, record.control]), axis=1)
            forced = forced_rows(evidence)
            own = cls(tuple(centre.tolist()), forced, (0.0,) * (len(centre) * len(forced)))
            # If only a limit excites the plant, the input's effect shows just where the state is
            # largest, and so is confounded with a bend.
            odds = Candidate.odds if evidence.is_commanded else 100
            yield Candidate([[own]], odds, usual=(2 * USUAL,) * len(centre))

    def _offsets(self, signals: Signals) -> Array:
        state = (signals.state[:, 1:] + signals.state[:, :-1]) / 2
        offsets = np.vstack([state, signals.input[:, :-1]]) - np.array(self.centre)[:, None]
        # What rounding leaves of a constant would pass for a term.
        return offsets * (np.ptp(offsets, axis=1, keepdims=True) > 0)

    def apply(self, signals: Signals) -> Signals:
        offsets = self._offsets(signals)
        return replace(signals, terms={**signals.terms, self.key: offsets * np.abs(offsets)})

    def findings(self, problem: Problem, errors: Errors) -> Iterator[Finding]:
        std = [errors["coefficients", entry] for entry in range(len(self.coefficients))]
        clearest = int(np.argmax(np.abs(self.coefficients) / std)) // len(self.loaded)
        name = problem.dynamics.terms.variables[clearest]
        yield Finding(
            Code.CURVATURE,
            f"The plant may not be linear in {name}: a term {name}*abs({name}) fits the data "
            "better. The standard errors allow for that. To narrow them, give the plant's "
            "nonlinear terms in dynamics.equations.",
        )
