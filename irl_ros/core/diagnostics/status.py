"""The status and its reason: what the data can and cannot tell."""

from collections.abc import Sequence

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.estimate import Status
from irl_ros.core.findings import label
from irl_ros.core.inverse.approximation import is_missed
from irl_ros.core.inverse.cost import CostFit
from irl_ros.core.preprocess.track import LISTED
from irl_ros.core.thresholds import GROSS, NOTABLE, PRECISE
from irl_ros.model.basis import numbered
from irl_ros.model.problem import Problem

# With standard errors above this share, a policy or an input's effect is not known at all.
UNKNOWN = 0.4


def judge(problem: Problem, model: ClosedLoop, cost: CostFit | None) -> tuple[Status, str]:
    """Return the status, and a sentence that says what to do next."""
    misfit = model.policy_misfit
    misses = is_missed(misfit).any()
    worst = label(problem.config, "u", int(misfit.total.argmax()))
    is_far_off = misfit.total.max() > GROSS
    first = f" But first see the warning: the policy misses part of {worst}." if misses else ""
    if np.isnan(model.w_u_std).any() or (cost and cost.policy_imprecision > UNKNOWN):
        if misses:
            return Status.UNINFORMATIVE, (
                f"The data do not fix the policy: no single function of the logged error gives "
                f"{worst}. {policy_suspects(problem, model)}"
            )
        return Status.UNINFORMATIVE, _open_policy(problem, model)
    if model.open_dynamics.any() or (cost and cost.roughness > UNKNOWN and not model.is_excited):
        suspects = f" {policy_suspects(problem, model)}" * bool(is_far_off)
        return Status.UNINFORMATIVE, _open_dynamics(problem, model) + first + suspects
    if cost is None:
        return Status.INCONSISTENT, (
            "An equation or feature has no value at some of the queried errors. Set query.range "
            "to where they all have one."
        )
    if fault := _inconsistency(problem, cost):
        # Of a policy that gives so little of the command, nothing is proven.
        if cost.is_inconsistent and not is_far_off:
            return Status.INCONSISTENT, fault + first
        if not misses:
            return Status.CONVERGING, (
                "No valid cost fits yet, but the dynamics or the policy are still rough. Read each "
                f"weight with its standard error. {_more_data(problem, model)}"
            )
    if misses:
        return Status.CONVERGING, (
            f"The learned policy misses part of {worst}, so the cost is only that of an "
            f"approximation. {policy_suspects(problem, model)}"
        )
    free = free_weights(problem, cost)
    is_loose = bool(free) or cost.imprecision > PRECISE or cost.roughness > UNKNOWN
    if is_loose and (missed := missed_motion(problem, model)):
        return Status.CONVERGING, missed
    if free and cost.shows_ambiguity:
        return Status.AMBIGUOUS, _ambiguity(problem, cost, free)
    if is_loose:
        extent = (
            "cannot yet be told apart"
            if free
            else f"are known only to {max(cost.imprecision, PRECISE):.0%}"
        )
        return Status.CONVERGING, (
            f"The data fix the dynamics and the policy, but some weights {extent}. "
            f"{_more_data(problem, model)}"
        )
    return Status.CONVERGED, (
        "The cost is unique, valid and precise. Read each weight with its standard error, and any "
        "warnings, before you use it."
    )


def free_weights(problem: Problem, cost: CostFit) -> tuple[str, ...]:
    """Return the features of Q, and the entries of R, whose weights the data leave free."""
    names = (*problem.stage.texts[: -problem.config.inputs], *numbered("r", problem.config.inputs))
    return tuple(np.array(names)[cost.free[problem.q.start :]].tolist())


def policy_suspects(problem: Problem, model: ClosedLoop) -> str:
    """Return what may keep a policy from fitting, of the things that the user has not ruled out."""
    config = problem.config
    suspects = {
        "a goal that moves and is not in signals.reference": not model.reference_moves,
        "a signal added to the command (give it in signals.feedforward)": True,
        "a filter (log the state that the controller saw)": True,
        "a second controller (set policy.when)": not config.policy.when,
        "a second controller (narrow policy.when)": bool(config.policy.when),
        "a cost on the command's change (set reward.increments)": not config.reward.increments,
        "a term that policy.features lacks": bool(config.policy.features),
    }
    *others, last = (text for text, is_open in suspects.items() if is_open)
    return f"Look for {', '.join(others)}, or {last}."


def missed_motion(problem: Problem, model: ClosedLoop) -> str:
    """Return a sentence if the plant's misfit is of a kind that more samples do not average out."""
    misfit = model.dynamics_misfit
    shares = np.where(misfit.total > GROSS, misfit.total, misfit.uneven)
    if problem.dynamics.is_offset.all() or not shares.max() > NOTABLE:
        return ""
    state = label(problem.config, "x", int(shares.argmax()))
    return f"The model misses part of the motion of {state}, so the cost may be biased."


def _more_data(problem: Problem, model: ClosedLoop) -> str:
    """What would make an estimate more precise, unless it is not for want of data."""
    if missed := missed_motion(problem, model):
        return missed
    moves = (
        "larger or more sudden moves of the reference"
        if model.reference_moves
        else "a reference that moves"
    )
    if problem.dynamics.is_offset.all():  # Only the policy is learned, and any error shows that.
        return "Keep recording, with larger errors to correct."
    return f"Keep recording, with {moves}, or give more of the model in dynamics.equations."


def _open_policy(problem: Problem, model: ClosedLoop) -> str:
    unknown = np.isnan(model.w_u_std).any(axis=1)
    terms = np.array(problem.policy.texts)[unknown].tolist()
    what = f"{_listed(terms)} {'has' if len(terms) == 1 else 'have'}" if terms else "the error has"
    remedy = "Start the agent away from its reference, or step the reference"
    if model.reference_moves:
        remedy = "Step each reference by itself, and by more than the noise"
    fewer = ", or use fewer policy.features" if problem.config.policy.features else ""
    return (
        f"The data do not fix the policy: {what} not moved clear of the noise in every "
        f"direction. {remedy}{fewer}."
    )


def _open_dynamics(problem: Problem, model: ClosedLoop) -> str:
    names = np.array(problem.dynamics.unknowns)[model.open_dynamics].tolist()
    what = _listed(names)
    if not names:
        return (
            "The data fix the dynamics only roughly: noise, a disturbance or a fault of the model "
            f"drowns what the agent did. {_more_data(problem, model)}"
        )
    if model.reference_moves:
        return (
            f"The data do not fix the dynamics ({what}): the reference moves too simply to show "
            "them. Step each reference by itself, or give B or more of the model in "
            "dynamics.equations."
        )
    return (
        f"The data do not fix the dynamics ({what}): while the agent only regulates, the effects "
        "of state and control cannot be told apart. Move the reference, or give B in "
        "dynamics.equations."
    )


def _inconsistency(problem: Problem, cost: CostFit) -> str | None:
    if problem.config.design.a and cost.is_refuted:
        return (
            "No valid cost gives the observed gain on this design. Check design.form and "
            "design.period, every digit of design.a and design.b, and the order, units and signs "
            "of the states. If those are right, the gain did not come from this model."
        )
    if not cost.is_stable:
        given = " and of dynamics.equations" if problem.config.dynamics.equations else ""
        return (
            "The learned policy does not stabilise the model, so no cost explains it. Check the "
            f"signs of the signals{given}, and that one controller was in charge throughout."
        )
    if cost.misses_bellman:
        digital = ", or set reward.discrete for a digital design"
        return (
            "No cost in these features satisfies the Bellman equation: the residual is "
            f"{cost.residual:.1%} of the control cost. Add a feature to reward.features or "
            f"value.features{'' if problem.config.reward.discrete else digital}; or else the "
            "policy is not optimal."
        )
    if not cost.is_valid:
        states, terms = problem.config.states, problem.reward.terms
        is_full = sum(term.degree == 2 for term in terms) >= states * (states + 1) // 2
        cross = "add a feature to reward.features, such as the cross terms in monomials(2)"
        checks = [] if is_full else [cross]
        checks += ["check dynamics.equations"] if problem.config.dynamics.equations else []
        remedy = f"If it was designed, {', or '.join(checks)}." if checks else ""
        return (
            "Only a cost with a negative Q or R explains the policy, so it may have been tuned by "
            f"hand and not designed from a cost. {remedy}"
        ).rstrip()
    return None


def _ambiguity(problem: Problem, cost: CostFit, free: Sequence[str]) -> str:
    remedy = "Use fewer reward.features"
    if cost.free[problem.r].any():
        remedy = "Fix more of R in reward.r"
    return (
        f"Many costs explain the policy, and this is a valid one of them. The data leave the "
        f"weights of {_listed(free)} free. {remedy} to make it unique."
    )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return ", ".join(names[:LISTED]) + more
