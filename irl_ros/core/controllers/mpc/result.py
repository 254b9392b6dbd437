"""Puts a fitted plan into an ``Estimate``."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.core.controllers.mpc.fit import Fit
from irl_ros.core.controllers.mpc.loop import PlannedLoop
from irl_ros.core.controllers.mpc.plan import RATE, STATE
from irl_ros.core.controllers.mpc.rejection import structure_left
from irl_ros.core.controllers.mpc.solver import Solver
from irl_ros.core.controllers.mpc.unknowns import Guess
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import AGAINST_PLANT, Code, Finding
from irl_ros.core.inverse.cost import SLACK, chi2_radius
from irl_ros.core.inverse.validity import ValidSet
from irl_ros.core.thresholds import FINEST, PRECISE
from irl_ros.model.basis import numbered

# The findings of the linear fit that still hold, since they are about the plant.
OF_PLANT = {
    *AGAINST_PLANT,
    Code.DISTURBANCE,
    Code.CURVATURE,
    Code.TOLERATED_MISFIT,
    Code.STATE_LIMIT,
    Code.NO_EFFECT,
    Code.SLOW_LOG,
}


def without_policy(linear: Estimate, status: Status, finding: Finding) -> Estimate:
    """Return what the linear fit shows of the plant, and nothing of the policy or the cost."""
    keys = [key + end for key in ("w_q", "w_n", "w_v", "w_u") for end in ("", "_std")]
    unknown: dict[str, Any] = {key: np.nan * getattr(linear, key) for key in keys}
    names = {"states": numbered("x", len(linear.replay)), "inputs": numbered("u", len(linear.w_r))}
    is_given = np.where(linear.w_r_std == 0, 1, np.nan)
    return replace(
        linear,
        **unknown,
        status=status,
        reason=finding.text,
        w_r=linear.w_r * is_given,
        w_r_std=0 * is_given,
        free=(),
        gain_error=np.nan,
        bellman_residual=np.nan,
        alternatives=(),
        nearest=None,
        linear=None,
        loop=None,
        model=None,
        feedforward=None,
        replay=np.nan * linear.replay,
        verdicts={**linear.verdicts, "policy": "unknown"},
        axes=({**names, "status": status, "trusted": False},),
    ).with_findings((finding, *(item for item in linear.findings if item.code in OF_PLANT)))


def concluded(
    linear: Estimate, model: ClosedLoop, fits: Sequence[Fit], rejection: Finding | None
) -> Estimate:
    """``fits`` has the best, and then the others that are plausible. ``model`` gives the plant."""
    problem, guess = model.problem, fits[0].guess
    weights, std = _with_errors(fits, lambda own: own.weights)
    valid = _made_valid(fits[0], weights, std)
    status, reason = _judged(guess, weights, std, valid is not None)
    if rejection:
        status, reason = Status.CONVERGING, rejection.text
    loop = _loop(model, fits)
    numbers = np.pad([weights if valid is None else valid, std], ((0, 0), (problem.v.stop, 0)))
    parts: dict[str, Any] = {
        key + ending: own[part]
        for key, part in {"w_q": problem.q, "w_r": problem.r, "w_n": problem.cross}.items()
        for ending, own in zip(("", "_std"), numbers, strict=True)
    }
    horizons = sorted(own.guess.form.horizon for own in fits)
    findings = [rejection] if rejection else []
    if len(horizons) > 1:
        text = f"Horizons from {horizons[0]} to {horizons[-1]} fit alike."
        text += " The standard errors cover them all. Give reward.horizon if you know it."
        findings.append(Finding(Code.OPEN_HORIZON, text))
        reason += f" {text}" * (status is Status.CONVERGING and not rejection)
    base = without_policy(linear, status, Finding(Code.PLAN_MISFIT, reason))
    errors, gains = (np.abs(problem.gain(own)) @ loop.spread for own in (loop.w_u_std, loop.w_u))
    is_rough = np.any(errors > PRECISE * gains)
    return replace(
        base,
        **parts,
        w_u=loop.w_u,
        w_u_std=loop.w_u_std,
        model=loop,
        loop=loop.loop,
        feedforward=np.vstack([loop.offset, loop.feedforward_gain]),
        replay=loop.replay.scores if loop.replay else base.replay,
        verdicts={
            **base.verdicts,
            "policy": "rejected" if rejection else "rough" if is_rough else "sound",
        },
        mpc=_description(loop, fits[0], horizons),
        design={**linear.design, "horizon": guess.form.horizon},
    ).with_findings((*findings, *base.findings[1:]))


def _with_errors(fits: Sequence[Fit], value: Callable[[Guess], Array]) -> tuple[Array, Array]:
    """Return a value under the best fit, and standard errors that cover the others."""
    best, reach = value(fits[0].guess), []
    for fit in fits:
        own, steps = value(fit.guess), FINEST * np.eye(len(fit.guess.keys))
        slopes = np.stack([value(fit.guess.moved(step)) - own for step in steps], -1) / FINEST
        std = np.max([np.linalg.norm(slopes @ errors, axis=-1) for errors in fit.errors], axis=0)
        reach.append(np.hypot(std, (own - best) / 2 * (fit is not fits[0])))
    return best, np.max(reach, axis=0)


def _made_valid(fit: Fit, weights: Array, std: Array) -> Array | None:
    """Return the nearest weights of a valid cost, if those are within the standard errors."""
    setting, problem = fit.guess.setting, fit.guess.setting.problem
    n, first = problem.config.states, problem.v.stop
    ranges = np.append(setting.sizes, setting.sizes[n:][: len(problem.previous)])
    valid = ValidSet(problem, np.diag(ranges), ranges, setting.even[n - len(setting.sizes) :])
    total = np.linalg.norm((weights / setting.even)[: len(problem.reward)])
    moves = np.pad(np.diag(np.hypot(std, SLACK * total * setting.even) * (std > 0)), (first, 0))
    step = valid.nearest(np.pad(weights, (first, 0)), moves, FINEST**2, 0)
    if step is None or step @ step > chi2_radius(len(weights)):
        return None
    return np.asarray(weights + (moves @ step)[first:])


def _judged(guess: Guess, weights: Array, std: Array, is_valid: bool) -> tuple[Status, str]:
    """Return the status and its reason."""
    problem, even = guess.setting.problem, guess.setting.even
    is_r = np.arange(len(even)) >= len(even) - problem.config.inputs
    # A small weight is precise once it is known to be small beside the others.
    least = np.linalg.norm((weights / even)[~is_r]) / 4 * even * ~is_r
    imprecision = np.max(std / np.maximum(np.abs(weights), least))
    if not imprecision <= PRECISE:
        extent = f"are known only to {imprecision:.0%}" if imprecision < 1 else "are not known"
        return (
            Status.CONVERGING,
            f"The MPC gives the commands, but some weights {extent}. Keep recording, with moves of "
            "many sizes, or use fewer reward.features.",
        )
    if not is_valid:
        return (
            Status.INCONSISTENT,
            "Only a cost with a negative Q or R explains the MPC's commands. Add a feature to "
            "reward.features, or give the controller's own model as design.",
        )
    return (
        Status.CONVERGED,
        "The cost is valid and precise, and an MPC with it gives the commands. Read each weight "
        "with its standard error, and any warnings, before you use it.",
    )


def _free_gain(guess: Guess) -> Array:
    """Return w_u: the gain while no constraint is active, in the policy's features."""
    problem = guess.setting.problem
    variables = len(problem.policy.variables)
    gain = -Solver(guess.plan).free[: problem.config.inputs, :variables]
    features = problem.policy.jacobian(np.zeros((variables, 1)))[:, :, 0]
    return np.linalg.lstsq(features.T, gain.T, rcond=None)[0]


def _loop(model: ClosedLoop, fits: Sequence[Fit]) -> PlannedLoop:
    """Return the model's plant under the plan. What stood in for the plan in its policy goes."""
    plan, record, config = fits[0].guess.plan, fits[0].situations.record, model.problem.config
    kept = tuple(item for item in model.structure if not item.site.faces_policy)
    described = {"delay", "lag"}.union(*(e.describe(record, defaultdict(float)) for e in kept))
    loop = {k: v for k, v in (model.loop or {}).items() if k.removesuffix("_std") in described}
    w_u, w_u_std = _with_errors(fits, _free_gain)
    left, slope = structure_left(fits[0]), plan.feedforward[:, 1:]
    steady = plan.feedforward[:, 0] + slope @ model.reference
    own = replace(
        model,
        structure=replace(model.structure, elements=kept),
        w_u=w_u,
        w_u_std=w_u_std,
        feedforward=(np.eye(config.inputs) - model.problem.carry(w_u)) @ steady,
        feedforward_gain=slope.T,
        policy_misfit=Misfit(left, 0 * left),
        record=record,
        loop={**loop, "filter": 0.0, "filter_std": 0.0},
        measured=None,
    )
    return PlannedLoop.of(own, plan)


def _description(loop: PlannedLoop, fit: Fit, horizons: Sequence[int]) -> dict[str, Any]:
    """Return a result's ``mpc``."""
    form, active = loop.plan.form, loop.activity[1]
    levels = _with_errors([fit], lambda own: np.array(list(own.plan.bounds.values())))
    bounds = []
    for side, level, std, share in zip(loop.plan.bounds, *levels, active.mean(0), strict=True):
        scale = loop.period if side.kind == RATE else 1.0
        bounds.append(
            {
                "kind": side.kind,
                "signal": f"{'x' if side.kind == STATE else 'u'}{side.signal + 1}",
                "side": "max" if side.sign > 0 else "min",
                "value": float(level / scale),
                "std": float(std / scale),
                "given": side in fit.guess.given,
                "active": float(share),
            }
        )
    return {
        "horizon": form.horizon,
        "horizons": (horizons[0], horizons[-1]),
        "terminal": form.terminal,
        "preview": form.preview,
        "moves": min(form.moves or form.horizon, form.horizon),
        "bounds": tuple(sorted(bounds, key=lambda own: (own["kind"], own["signal"], own["value"]))),
        "active": float(active.any(axis=1).mean()),
    }
