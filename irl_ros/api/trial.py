"""What the learned loop would do with another gain: its stability, its steps and its limits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from irl_ros.api.loops import Loop
from irl_ros.arrays import Array, Complex
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.response import Response, responses, settling_time
from irl_ros.core.controllers.kinds import controller_of
from irl_ros.core.thresholds import PRECISE
from irl_ros.model.problem import build_problem
from irl_ros.report.margins import Margins, Stability, stability
from irl_ros.report.text import figures

# The usual least margins of a design: degrees of phase, and a factor on the gain.
_THIN_PHASE, _THIN_GAIN = 30, 1.5
# A loop whose period is not known is tried at this share of its quickest time constant.
_NO_HOLD = 0.05


@dataclass(frozen=True)
class Trial:
    stable: bool | None
    poles: Complex
    peak_command: Array  # (m,): for moves in either direction
    margins: Sequence[Margins] = ()
    responses: Sequence[Response] = ()
    suits_plant: bool = False  # it is stable with no delay, lag or filter


def tried(loop: Loop, old: Array, new: Array) -> list[Trial]:
    """Return a trial of each gain. The ``old`` one is that of the loop's policy."""
    base = loop.model
    config, unknown = base.problem.config, Trial(None, np.zeros(0, complex), np.nan * old[:, 0])
    is_timed = base.period > 0
    is_too_old = (config.signals.pose and not loop.is_whole) or (
        config.dynamics.discrete and not is_timed
    )
    if is_too_old or not loop.has_plant:
        return [unknown, unknown]
    if not is_timed:
        poles = _with_gain(replace(base, period=1, step=1), old, new).cycle().designed_poles()
        base = replace(base, period=(period := _NO_HOLD / np.abs(poles).max()), step=period)
    models = [_with_gain(base, old, gain) for gain in (old, new)]
    if len(judged := list(filter(None, map(stability, models)))) < 2:
        return [unknown, unknown]
    if not is_timed:  # a hold would only add to the delay
        return [replace(unknown, stable=None if own.margins else False) for own in judged]
    pairs = list(zip(models, judged, strict=True))
    seconds = settling_time([model for model, own in pairs if own.margins] or models)
    return [_trial(model, own, responses(model, loop.moves, seconds)) for model, own in pairs]


def _with_gain(model: ClosedLoop, old: Array, gain: Array) -> ClosedLoop:
    """Return the loop under a linear policy with this gain in place of the ``old`` one."""
    config, n = model.problem.config, len(model.reference)
    linear = build_problem(replace(config, policy=replace(config.policy, features=None)))
    # A goal that a gain does not act on shows as a feedforward that cancels that gain.
    is_blind = np.abs(model.feedforward_gain + old[:, :n].T) < PRECISE * np.abs(old[:, :n].T)
    return replace(
        model,
        policy=controller_of(replace(linear, dynamics=model.problem.dynamics)),
        w_u=gain.T,
        w_u_std=0 * gain.T,
        feedforward=(np.eye(len(gain)) - linear.carry(gain.T)) @ model.point[n:],
        feedforward_gain=model.feedforward_gain - is_blind * (gain - old)[:, :n].T,
    )


def _trial(model: ClosedLoop, judged: Stability, courses: Sequence[Response]) -> Trial:
    is_stable = bool(judged.margins)
    swing = np.max([np.abs(each.command).max(axis=1) for each in courses], axis=0)
    poles = [both for p in judged.running for both in (p, p.conjugate())[: 1 + bool(p.imag)]]
    return Trial(
        is_stable,
        np.array(poles),
        np.abs(model.point[-len(swing) :]) + np.where(is_stable, swing, np.inf),
        judged.margins,
        courses,
        bool(np.all(judged.designed.real < 0)),
    )


def trial_warnings(loop: Loop, old: Trial, new: Trial) -> Iterator[str]:
    if old.stable is False:
        yield "On this plant the old gain is unstable. If it runs stably there, the model is off."
    if new.stable is False and new.suits_plant:
        yield (
            "The gain suits the plant alone, but not with the loop's hold, delay, lag and filters. "
            "Raise r, or lower q."
        )
    for index, own in enumerate(new.margins):
        factor = max(1 / own.highest_gain, own.lowest_gain)
        if own.phase < _THIN_PHASE or factor > 1 / _THIN_GAIN:
            yield (
                f"A margin of u{index + 1} is under {_THIN_PHASE}°, or a factor of {_THIN_GAIN}. "
                "The loop may ring, and a small error in the model could make it unstable."
            )
        elif own.delay < loop.model.step:
            yield (
                f"u{index + 1} bears only {figures(1000 * own.delay)} ms of further delay. That is "
                "less than one row of the log, and noise can hide such a delay from the fit."
            )
        yield from _limit_warnings(loop, index, (old, new))


def _limit_warnings(loop: Loop, index: int, trials: Sequence[Trial]) -> Iterator[str]:
    """Say if one input's new command passes a limit, in a move as large as the log's largest."""
    commands = [np.array([each.command[index] for each in own.responses]) for own in trials]
    rates = [np.diff(own, prepend=0) / trials[0].responses[0].time[1] for own in commands]
    limits, fastest = loop.limits[:, index], loop.rate_limits[index]
    rooms = np.abs(limits - loop.model.point[len(loop.model.reference) + index])
    move = "the log's largest move" if loop.is_whole else "a step of size 1"
    for name, values, allowed in (
        (f"limit of {figures(limits[rooms.argmin()])}", commands, rooms.min()),
        (f"rate limit of {figures(fastest)} a second", rates, fastest),
    ):
        with np.errstate(all="ignore"):
            old, new = (100 * allowed / np.abs(own).max() for own in values)
        if new < 100:
            before = f"passes it from {old:.2g} %" if old < 100 else "stays within it"
            yield (
                f"The new command u{index + 1} would pass its {name}, from {new:.2g} % of {move} "
                f"on. The old one {before}. The margins and the plot are without any limit."
            )
