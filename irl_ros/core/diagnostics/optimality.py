"""What the other readings of a gain mean, and why no valid cost may explain it."""

from collections.abc import Iterator, Sequence

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.findings import Code, Finding
from irl_ros.core.inverse.cost import CostFit, differing
from irl_ros.core.inverse.nearest import Nearest
from irl_ros.core.inverse.readings import Reading
from irl_ros.core.inverse.regulator import Regulator
from irl_ros.core.inverse.wider import Wider
from irl_ros.core.thresholds import GROSS, NOTABLE, PRECISE, ROUGH, SIGNIFICANT
from irl_ros.model.problem import Problem


def listed(weights: Array) -> str:
    return "(" + ", ".join(f"{value:.4g}" for value in weights) + ")"


def reading_findings(
    problem: Problem, cost: CostFit, readings: Sequence[Reading]
) -> Iterator[Finding]:
    """Name the discrete reading, if the user has not chosen, and it is valid and matters."""
    for other in (item.cost for item in readings if item.name == "discrete"):
        q = problem.q
        is_known = SIGNIFICANT * cost.std[q] < np.abs(cost.weights[q])
        change = np.abs(other.weights[q][is_known] / cost.weights[q][is_known] - 1).max(initial=0)
        is_open = problem.config.reward.discrete is None and not other.is_refuted
        if is_open and change > ROUGH:
            gap = f"{change:.0%}" if change < 1 else f"a factor of {1 + change:.3g}"
            evidence = "The data cannot tell the two apart."
            if other.explained != cost.explained:
                evidence = (
                    f"The data favour the {'discrete' if other.explained else 'continuous'} one."
                )
            yield Finding(
                Code.DISCRETE_READING,
                "This is the cost of a continuous-time design. If the gain came from a discrete "
                f"LQR, Q is {listed(other.weights[q])}, which differs by {gap}. {evidence} "
                "Set reward.discrete to true or false to say which it was.",
            )


def design_findings(problem: Problem, cost: CostFit, measured: CostFit | None) -> Iterator[Finding]:
    """Tell the two questions apart, if the cost on the ``measured`` plant is another."""
    q = problem.q
    if measured is None:
        return
    own, other = cost.weights[q], measured.weights[q]
    # However rough the measured cost is, a gap of a few per cent is worth telling.
    if differing(other, np.fmin(measured.std[q], PRECISE * np.abs(own)), own).any():
        caveat = ", roughly," if measured.imprecision > PRECISE else ""
        caveat = ", which the data hardly fix," if measured.imprecision > GROSS else caveat
        caveat = ", which is not valid," if measured.is_refuted else caveat
        yield Finding(
            Code.DESIGN_DIFFERS,
            f"Q = {listed(own)} is what the designer asked of the design, and Q = {listed(other)}"
            f"{caveat} is what the measured machine minimises under the same gain.",
        )


def given_r_findings(problem: Problem, freed: CostFit | None) -> Iterator[Finding]:
    """Name reward.r, if the ratios that it gives are what no cost can meet."""
    if freed:
        fits = f"R = {listed(freed.weights[problem.r])} and Q = {listed(freed.weights[problem.q])}"
        yield Finding(
            Code.GIVEN_R,
            f"No cost with reward.r = {listed(np.array(problem.config.reward.r))} explains the "
            f"policy, but {'one with other ratios' if freed.free.any() else fits} would. Give only "
            "the first entry of reward.r, and the others are learned.",
        )


def wider_findings(
    problem: Problem, cost: CostFit | None, wider: Wider | None
) -> Iterator[Finding]:
    """Name what the cost lacks, if declaring that would change the result."""
    if cost is None or wider is None:
        return
    found, q = wider.cost, problem.q
    changes = differing(found.weights[q], np.nan_to_num(found.std[q]), cost.weights[q])
    if not (cost.is_refuted or changes.any()):
        return
    reward, added = wider.problem.config.reward, wider.problem.control_terms
    what = f"A discount of {reward.discount:.3g} a second"
    remedy = f"Set reward.discount to {reward.discount:.4g}"
    if added := added[len(problem.control_terms) :]:
        is_r = not any(name in problem.reward.variables for name in added[0].derivatives)
        what = "A full R" if is_r else "A cross term" if len(added) == 1 else "Cross terms"
        remedy = f"Add {', '.join(term.text for term in added)} to reward.control_features"
    if reward.discrete != problem.config.reward.discrete:
        remedy += ", and set reward.discrete to true"
    if wider.is_tested and not found.free.any():
        text = f"{what} would explain the policy, with Q = {listed(found.weights[q])}. {remedy}."
    elif wider.is_tested:
        text = f"{what} would explain the policy. {remedy}."
    else:
        text = (
            f"{what} would explain the policy, which a discount or a full R alone does not. "
            f"{remedy}, if the design had them: so many terms fit most gains. For an MPC, set "
            "reward.horizon instead."
        )
    yield Finding(Code.WIDER_COST, text)


def why_not_optimal(problem: Problem, regulator: Regulator, nearest: Nearest) -> str:
    """Say how the observed loop differs from every optimal one."""
    inputs, reward = len(regulator.gain), problem.config.reward
    closed, best, opened = (
        regulator.optimality.poles(regulator.plant, gain)
        for gain in (regulator.gain, nearest.gain, 0 * regulator.gain)
    )
    observed, optimal = (np.min(-poles.real / np.abs(poles), initial=1) for poles in (closed, best))
    regret = f"It costs {nearest.regret:.2%} more than the optimum for the valid cost in `nearest`."
    if observed < (1 - NOTABLE) * optimal:
        return (
            f"The loop is less damped than any LQR of its kind: its damping ratio is "
            f"{observed:.2f}, and the nearest LQR's is {optimal:.2f}. {regret}"
        )
    if inputs == 1 and not (reward.discrete or reward.discount or problem.control_terms):
        # Kalman, "When is a linear control system optimal?": only if |1 + L(iω)| ≥ 1 everywhere.
        at = 1j * np.geomspace(np.abs(closed).min() / 30, np.abs(closed).max() * 30, 400)[:, None]
        if (peak := np.abs((at - opened) / (at - closed)).prod(axis=1).max()) > 1 + NOTABLE:
            return (
                f"The loop is less robust than any LQR: its sensitivity peaks at {peak:.2f}, and "
                f"an LQR's never passes 1. {regret}"
            )
    what = "the inputs" if inputs > 1 else "the states"
    return f"The gain weighs {what} against each other as no LQR with these features does. {regret}"
