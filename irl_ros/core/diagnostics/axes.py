"""Axes that share nothing are judged apart, so that one of them cannot void the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.part import part_of
from irl_ros.core.diagnostics.fit import cost_findings, plant_findings, policy_findings
from irl_ros.core.diagnostics.status import judge
from irl_ros.core.diagnostics.verdicts import policy_verdict
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import WAIVED_BY_DESIGN, Code, Finding, Severity, label
from irl_ros.core.inverse.conditions import Kind
from irl_ros.core.inverse.explanation import explain
from irl_ros.core.inverse.fragility import with_hidden
from irl_ros.core.thresholds import NEGLIGIBLE, SIGNIFICANT
from irl_ros.model.axes import axis_labels, names, stated_links, uses, weights_within


def with_axes(whole: Estimate, model: ClosedLoop, kind: Kind, tests: Sequence[Finding]) -> Estimate:
    """Return the estimate with ``axes``. Unless it is converged, each has its own weights.

    ``tests`` are the findings of the search and of the policy's test, among those of the ``whole``.
    """
    groups, config = _axes_of(model), model.problem.config
    if len(groups) == 1:
        return whole
    axes = [_judged(model, kind, kept, tests) for kept in groups]
    whole = replace(whole, axes=tuple(axis.entry for axis in axes))
    known = [axis for axis in axes if axis.entry["status"] is Status.CONVERGED]
    if whole.judged().trusted or not known:
        return whole
    # Each axis has answered for all but what the search found in the loop as a whole.
    findings = [replace(f, is_local=f not in model.findings) for f in whole.findings]
    if whole.status in (Status.CONVERGED, Status.AMBIGUOUS):
        return whole.with_findings(tuple(findings))
    keys = "w_v", "w_q", "w_r"
    weights, std = (
        np.concatenate([getattr(whole, key + ending) for key in keys]) for ending in ("", "_std")
    )
    has_cost = whole.status is not Status.UNINFORMATIVE
    for axis in known if has_cost else axes:
        weights[axis.places], std[axis.places] = axis.weights, axis.std
    weights[model.problem.is_given], std[model.problem.is_given] = config.reward.r, 0
    parts = np.cumsum([len(getattr(whole, key)) for key in keys[:-1]])
    merged: dict[str, Any] = dict(zip(keys, np.split(weights, parts), strict=True))
    merged |= zip((f"{key}_std" for key in keys), np.split(std, parts), strict=True)
    stands = ", ".join(f"that of {axis.name} is {axis.entry['status']}" for axis in axes)
    trusted = " and ".join(axis.name for axis in axes if axis.entry["trusted"])
    text = f"The axes share nothing, and are judged apart: {stands}."
    text += f" The weights for {trusted} stand by themselves." * bool(trusted)
    return replace(
        whole,
        **merged,
        status=whole.status if has_cost else Status.CONVERGING,
        loop=model.loop,
    ).with_findings((Finding(Code.OPEN_AXIS, text, is_local=True), *findings))


@dataclass(frozen=True)
class _Axis:
    entry: Mapping[str, Any]  # as in a result, trusted as far as its own fit goes
    name: str
    # Its share of [Ŵ_V; Ŵ_Q; Ŵ_R], and those weights with their standard errors.
    places: Mask
    weights: Array
    std: Array


def _axes_of(model: ClosedLoop) -> list[Mask]:
    """Return the signals of each axis. What is significant joins two, and so does what is open."""
    problem, n = model.problem, len(model.reference)
    equations, links = problem.dynamics, stated_links(problem)
    ranges = np.abs(model.visited).max(axis=1, keepdims=True)
    commands = np.abs(np.nan_to_num(problem.gain(model.w_u))) @ ranges
    if links.all():
        return [links[0]]

    def counts(values: Array, std: Array, sizes: Array) -> Mask:
        """Return the entries (equations, terms) that are open, or significant and notable."""
        shares = np.abs(values) * sizes
        is_notable = shares > NEGLIGIBLE * shares.max(axis=1, keepdims=True)
        return np.isnan(std) | (is_notable & (np.abs(values) > SIGNIFICANT * std))

    features, terms = uses(problem.policy), uses(equations.terms)
    links[n:, :n] |= counts(model.w_u.T, model.w_u_std.T, (features @ ranges).T) @ features
    loaded = np.abs(equations.loading)
    std = np.tensordot(np.nan_to_num(model.theta_std), loaded, 1)
    std[loaded[model.open_dynamics].any(axis=0)] = np.nan
    sizes = (terms @ np.vstack([ranges, commands])).T
    links[:n] |= counts(equations.coefficients(model.theta), std, sizes) @ terms
    labels = axis_labels(links, n)
    return [labels == own for own in np.unique(labels)]


def _judged(model: ClosedLoop, kind: Kind, kept: Mask, tests: Sequence[Finding]) -> _Axis:
    problem, config = model.problem, model.problem.config
    inputs = kept[config.states :]
    given = np.array(config.reward.r)[inputs[: len(config.reward.r)]].tolist()
    part = part_of(model, kept, given or [1.0])
    part = with_hidden(part, lambda own: explain(own, kind, others=False).cost)
    cost = explain(part, kind, others=False).cost
    status = judge(part.problem, part, cost)[0]
    places = weights_within(problem, kept)
    weights, std = np.full((2, places.sum()), np.nan)
    if cost and given and status is not Status.UNINFORMATIVE:
        weights, std = cost.weights, cost.std
    if status is Status.CONVERGED and not given:  # nothing ties its scale to the others'
        status = Status.AMBIGUOUS
    labels = np.array([label(config, "u", index) for index in range(config.inputs)])
    findings = [
        *(
            f
            for f in tests
            if f.subject not in labels[~inputs] and f.code is not Code.POLICY_MISFIT
        ),
        *policy_findings(part.problem, part),
        *plant_findings(part.problem, part, cost),
        *(cost_findings(cost) if cost else ()),
    ]
    waived = WAIVED_BY_DESIGN if config.design.a else ()
    is_clear = all(f.severity is Severity.NOTE or f.code in waived for f in findings)
    trusted = status is Status.CONVERGED and is_clear and policy_verdict(part, ()) == "sound"
    entry = {**names(kept, config.states), "status": status, "trusted": trusted}
    return _Axis(entry, " and ".join(labels[inputs]), places, weights, std)
