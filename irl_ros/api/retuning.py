"""The gain for other weights, or for another plant, and how the real loop would bear it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from irl_ros.api.answer import INTERNAL, Answer, FilePath, section
from irl_ros.api.loops import Loop, known_loop, parameters_of
from irl_ros.api.regulator import chosen_weights, optimal_gain, plant_of, stated_plant
from irl_ros.api.results import opened, written
from irl_ros.api.trial import trial_warnings, tried
from irl_ros.arrays import Array, Complex
from irl_ros.config import Config, parse_config
from irl_ros.core.closed_loop.response import Response
from irl_ros.core.estimate import Estimate
from irl_ros.core.inverse.design import as_designed
from irl_ros.core.thresholds import SAME
from irl_ros.errors import InputError
from irl_ros.model.problem import build_problem
from irl_ros.report import outputs
from irl_ros.report.loop import element_lines
from irl_ros.report.names import signals
from irl_ros.report.tables import plain_table
from irl_ros.report.text import figures, rounded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REFIT = "Fit the log again."


@dataclass(frozen=True, repr=False)
class Retune(Answer):
    """A new gain, in μ = −Ke. What begins with ``old_`` is for the result's own gain."""

    K: Array  # (m, n), with a column more for each previous μ under ``reward.increments``
    stable: bool | None  # with the loop's hold, delay, lag and filters; None if that is unknown
    poles: Complex  # of that loop, in 1/s: the slowest, one for each state
    margins: Sequence[Mapping[str, float]]  # for each input, or none if it is not stable
    peak_command: Array  # (m,): the largest in the step responses
    w_q: Array
    w_r: Array
    old_K: Array
    old_margins: Sequence[Mapping[str, float]]
    old_peak_command: Array
    config: Config = field(metadata=INTERNAL)
    elements: Sequence[str] = field(metadata=INTERNAL)
    responses: Mapping[str, Sequence[Response]] = field(metadata=INTERNAL)
    point: Array = field(metadata=INTERNAL)
    limits: Array = field(metadata=INTERNAL)

    def plot(self, path: FilePath | None = None) -> "Figure":
        """Return the old and the new step responses as a figure, and write them to any path."""
        outputs.check_libraries("--plot", "A plot")
        from irl_ros.report.step_chart import step_figure

        if not self.responses:
            raise InputError(f"there is no step response to plot. {self.warnings[-1]}")
        return written(step_figure(self.config, self.responses, self.point, self.limits), path)

    def headline(self) -> str:
        return {
            True: "The new loop is stable.",
            False: "The new loop is UNSTABLE. Do not use this gain.",
            None: "Whether the new loop is stable is not known.",
        }[self.stable]

    def details(self) -> Iterator[str]:
        inputs = list(map(str, signals(self.config, "u")))
        columns = [*map(str, signals(self.config, "e")), *(f"previous {name}" for name in inputs)]
        cost = (
            f"{key} = ({', '.join(map(rounded, getattr(self, key)))})" for key in ("w_q", "w_r")
        )
        gains = [
            {"Input": name, "Gain": age} | dict(zip(columns, map(rounded, gain[row]), strict=False))
            for row, name in enumerate(inputs)
            for age, gain in (("old", self.old_K), ("new", self.K))
        ]
        yield from section(f"K, in μ = −Ke, for {' and '.join(cost)}", plain_table(gains))
        if not self.responses:
            return
        sides = (
            ("old", self.old_margins, self.old_peak_command),
            ("new", self.margins, self.peak_command),
        )
        rows = [
            {"Input": name, "Gain": age}
            | _margin_cells(margins[row] if margins else None, peaks[row])
            for row, name in enumerate(inputs)
            for age, margins, peaks in sides
        ]
        yield from section("Margins, at each input with the others closed", plain_table(rows))
        poles = (
            figures(pole.real) + f" ± {figures(pole.imag)}j" * bool(pole.imag)
            for pole in self.poles[self.poles.imag >= 0]
        )
        lines = [f"Poles with the new gain (1/s): {', '.join(poles)}", *self.elements]
        yield from section("The loop, linearised at its reference", lines)


def retune(
    result: Estimate | FilePath,
    q: ArrayLike | None = None,
    r: ArrayLike | None = None,
    plant: Estimate | FilePath | None = None,
) -> Retune:
    """See ``Estimate.retune``."""
    estimate = opened(result)
    config = parameters_of(estimate)
    if estimate.mpc:
        raise InputError(
            "this result is of an MPC with constraints, a preview or a found horizon, which has no "
            "one gain to retune. Put the new weights into the MPC itself."
        )
    problem = build_problem(config)
    own = known_loop(estimate, "retune", needs_plant=plant is None and config.design.a is None)
    w_q, w_r = chosen_weights(estimate, q, r)
    host = estimate if plant is None else _with_cost_of(estimate, opened(plant))
    loop = own if plant is None else known_loop(host, "retune on")
    if plant is None:
        stated = stated_plant(estimate, problem, own.model)
    else:
        stated = plant_of(as_designed(loop.model))
    if not loop.is_whole:
        _check_earlier(host if plant is None else opened(plant), stated, plant is not None)
    weights = np.concatenate([w_q, np.nan_to_num(estimate.w_n), w_r])
    gains = problem.full_gain(estimate.w_u), optimal_gain(problem, stated, weights)
    old, new = tried(loop, *gains)
    elements = [*element_lines(host.loop)] if host.loop else []
    return Retune(
        warnings=(*trial_warnings(loop, old, new), *_doubts(estimate, host, loop)),
        K=gains[1],
        stable=new.stable,
        poles=new.poles,
        margins=list(map(asdict, new.margins)),
        peak_command=new.peak_command,
        w_q=w_q,
        w_r=w_r,
        old_K=gains[0],
        old_margins=list(map(asdict, old.margins)),
        old_peak_command=old.peak_command,
        config=config,
        elements=[f"A command every {figures(1000 * loop.model.period)} ms", *elements],
        responses={
            f"{age} gain{' (unstable)' * (not own.stable)}": own.responses
            for age, own in (("old", old), ("new", new))
            if own.responses
        },
        point=loop.model.point,
        limits=loop.limits,
    )


def _with_cost_of(estimate: Estimate, other: Estimate) -> Estimate:
    """Return the other result's plant and loop, under this one's policy and form of cost."""
    own, theirs = parameters_of(estimate), parameters_of(other)
    if (own.states, own.inputs, own.integrals) != (theirs.states, theirs.inputs, theirs.integrals):
        raise InputError(
            "the other plant must have the same states and inputs, in the same order. It has "
            f"{', '.join((*theirs.signals.state, *theirs.signals.control))}."
        )
    sections = ("reward.", "value.", "policy.features", "design.form", "design.period")
    kept = {
        k: v for k, v in theirs.to_parameters().items() if not k.startswith((*sections, "design."))
    }
    kept |= {k: v for k, v in own.to_parameters().items() if k.startswith(sections)}
    if kept.get("design.form") == "discrete" and not theirs.dynamics.discrete:
        kept["design.form"] = "zoh"
    config = parse_config(kept | {"method": "robust"})
    if config.reward.discrete and not own.reward.discrete:
        raise InputError("a continuous cost has no gain on a plant with dynamics.discrete.")
    return replace(other, config=config, w_u=estimate.w_u)


def _check_earlier(estimate: Estimate, plant: Array, is_host: bool) -> None:
    """Refuse to design on a plant that rests on a wrong guess of the reference or the period."""
    problem = build_problem(config := parameters_of(estimate))
    is_sure = problem.dynamics.terms.has_degree(0, 1) and not config.signals.pose
    if np.isfinite(plant).all() and (
        ((estimate.linear or config.design.a) and not is_host)
        or (is_sure and not config.reward.discrete)
    ):
        return
    weights = np.concatenate([estimate.w_q, estimate.w_n, estimate.w_r])
    own = plant_of(known_loop(estimate, "retune").model)
    if np.isfinite(np.concatenate([weights, own.ravel(), plant.ravel()])).all():
        gain = problem.full_gain(estimate.w_u)
        with_guess = optimal_gain(problem, own, weights)
        if np.all(np.abs(with_guess - gain) <= SAME * np.abs(gain).max(axis=0)):
            return
    raise InputError(
        "this result is from an earlier release, which did not save the period or the reference "
        f"that its gain needs. {_REFIT}"
    )


def _doubts(estimate: Estimate, host: Estimate, loop: Loop) -> Iterator[str]:
    if not estimate.trusted:
        yield f"The result is not trusted, so try the gain with care. {estimate.reason}"
    if host is not estimate and not host.trusted:
        yield f"The other plant's result is not trusted. {host.reason}"
    if not loop.has_plant:
        yield (
            "The gain is for the designer's model. The data do not fix the real plant, so its "
            "stability there cannot be checked. Record a log in which the reference moves."
        )
        return
    if host.trusted and host.verdicts["plant"] == "rejected":
        yield "The stability and the margins are for the measured plant, which misfits the data."
    if host.loop is None:
        yield "The loop was not searched, so only a declared delay or lag is allowed for."
    if not loop.is_whole:
        yield (
            "The result is from an earlier release, which saved only a part of the loop. The "
            "period is worked out from the count of samples, where one episode allows that, and "
            f"the steps are of size 1, from zero. {_REFIT}"
        )


def _margin_cells(margins: Mapping[str, float] | None, peak: float) -> dict[str, str]:
    if margins is None:
        return {"Stable for a gain of": "unstable"}
    highest, crosses = margins["highest_gain"], np.isfinite(margins["phase"])
    return {
        "Stable for a gain of": f"{figures(margins['lowest_gain'])} to "
        f"{figures(highest) if np.isfinite(highest) else 'over 1000'} times",
        "Phase margin": f"{margins['phase']:.0f}° at {figures(margins['crossover'] / 2 / np.pi)} Hz"
        if crosses
        else "any",
        "Further delay": f"{figures(1000 * margins['delay'])} ms" if crosses else "any",
        "Peak command": figures(peak),
    }
