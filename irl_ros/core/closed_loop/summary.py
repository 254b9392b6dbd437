"""From the running sums, and what the search adds to them, to the learned loop."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from irl_ros.arrays import Array, Mask
from irl_ros.core.closed_loop.model import ClosedLoop, Misfit
from irl_ros.core.elements.structure import Key, Structure
from irl_ros.core.numerics import square_root
from irl_ros.core.regression.accumulation import Statistics
from irl_ros.core.regression.instruments import nominal_loop
from irl_ros.core.regression.layout import Layout
from irl_ros.core.regression.moments import Moments
from irl_ros.core.structure.search import Selection
from irl_ros.core.thresholds import GROSS, ROUNDING, SIGNIFICANT

# Integrating between samples is never more precise than this.
INTEGRATION = 1e-7


def closed_loop(statistics: Statistics, selection: Selection | None) -> ClosedLoop | None:
    """Return what folded statistics show, or None if that is nothing yet."""
    layout, moments, visited = statistics.layout, statistics.sums, statistics.visited
    if moments is None or visited is None:
        return None
    problem, solution = layout.problem, layout.solved(moments)
    parameters, sums = solution.parameters, moments.sums
    counts = np.maximum(sums[[gate.constant for gate in layout.gates]], 1)
    means, w_u = sums[: layout.ones] / counts[layout.channel_gate], parameters[layout.w_u]
    offsets = visited.reference - means[layout.references, None]
    scale = np.ptp(visited.reference, axis=1)
    typical = np.argmin(np.abs(offsets[scale > 0] / scale[scale > 0, None]).sum(axis=0))
    reference = visited.reference[:, typical]
    given = sums[layout.plain.feedforward] / sums[layout.ones] if layout.plain.feedforwards else 0.0
    feedforward = means[layout.commands] + means[layout.features] @ w_u + given
    feedforward += offsets[:, typical] @ parameters[layout.feedforward]
    point = np.append(reference, feedforward)
    mean_variance = moments.mean_variance / counts[layout.gate_of] ** 2

    covariance = solution.covariance + np.diag(
        _floor(layout, moments, parameters, point, statistics.step) ** 2
    )
    if selection:
        covariance += selection.uncertainty @ selection.uncertainty.T
        # Where the sums and the search's own fit disagree beyond chance, either may be right.
        gap = (parameters - selection.parameters) * ~solution.unknown
        gap[list(layout.keys.values())] = 0
        if np.any(np.abs(gap) > SIGNIFICANT * np.hypot(selection.std, np.diag(covariance) ** 0.5)):
            covariance += np.outer(gap, gap)
    std = np.where(solution.unknown, np.nan, np.sqrt(np.abs(np.diag(covariance))))
    w_u_std = np.sqrt(np.abs(np.diag(covariance)))[layout.w_u]
    # A reference that is only noise leaves its feedforward open, and chance tilts that direction
    # a little towards w_u. An open direction of the policy itself lies half in it.
    if solution.open.size and np.linalg.norm(solution.open[layout.w_u.ravel()], 2) > GROSS:
        w_u_std = std[layout.w_u]

    # An element may have settled some unknowns. The offsets are what the others leave of the means.
    form, unknowns = layout.dynamics.equations, len(problem.dynamics.unknowns)
    theta = problem.dynamics.unknowns_for(form, form.coefficients(layout.theta(parameters)))
    theta[layout.unknowns], theta_std = parameters[: len(layout.unknowns)], np.zeros(unknowns)
    theta_std[layout.unknowns] = std[: len(layout.unknowns)]
    drift = np.zeros(form.states)
    left = layout.residual_map(parameters, point, statistics.step) @ means
    drift[layout.fitted] = left[layout.equations[0]]
    if (own := form.is_offset & form.loading.any(axis=(1, 2))).any():
        loading = form.loading[own][:, layout.fitted, 0].T
        theta[own] = np.linalg.pinv(loading) @ drift[layout.fitted]
        drift[layout.fitted] -= loading @ theta[own]
        theta_std[own] = _offset_errors(
            layout, loading, means, covariance, solution.unknown, mean_variance
        )

    needed = np.concatenate([np.arange(len(layout.unknowns)), layout.w_u.ravel()])
    placing = np.eye(unknowns + w_u.size)[
        :, np.append(layout.unknowns, unknowns + np.arange(w_u.size))
    ]
    errors = placing @ square_root(covariance[np.ix_(needed, needed)])
    placing = np.pad(placing, ((0, w_u.shape[1]), (0, 0)))
    hidden = selection.hidden if selection else ()
    misfit = [
        layout.shares(own, moments.modelled) for own in (moments.misfit, moments.uneven_misfit)
    ]
    plant_misfit, policy_misfit = np.split(np.array(misfit), [form.states], axis=1)
    structure = layout.stepped(parameters)
    model = ClosedLoop(
        policy=layout.policy,
        structure=structure,
        theta=theta,
        theta_std=theta_std,
        drift=drift,
        w_u=w_u,
        w_u_std=w_u_std,
        errors=block_diag(errors, np.diag(np.sqrt(mean_variance[layout.equations[1]]))),
        hidden=tuple(term._replace(errors=placing @ term.errors[needed]) for term in hidden),
        reference=reference,
        feedforward=feedforward,
        feedforward_gain=parameters[layout.feedforward],
        given_feedforward=given,
        visited=visited.error,
        period=statistics.period / max(item.cycles for item in structure),
        step=statistics.step,
        open_dynamics=np.isnan(theta_std) & ~problem.dynamics.is_offset,
        reference_moves=not solution.unknown[layout.feedforward].all(),
        policy_rows=float(counts[-1]),
        dynamics_misfit=Misfit(*plant_misfit),
        policy_misfit=Misfit(*policy_misfit),
    )
    fitted = {key: std[place] for key, place in layout.keys.items()}
    return _described(model, selection, fitted) if selection else model


def _floor(layout: Layout, moments: Moments, parameters: Array, point: Array, step: float) -> Array:
    """Return each parameter's error from sampling, which no number of samples lessens."""
    problem, slope = layout.problem, layout.slope(parameters, point)
    poles = np.linalg.eigvals(nominal_loop(layout, slope, parameters, step)[0])
    second_order = min(step * np.abs(poles).max(), 1) ** 2 / 12 * (not problem.dynamics.discrete)
    shares = np.array([INTEGRATION + second_order**2, ROUNDING])
    if problem.config.control.hold and not problem.dynamics.terms.has_degree(0, 1):
        shares[0] = INTEGRATION + second_order
    if any(item.is_of_second_order for item in layout.structure):
        shares[:] = INTEGRATION + 2 * second_order
    floor = layout.peer_size(parameters, moments.squares)
    for policy, (own, share) in enumerate(zip(layout.parameters, shares, strict=True)):
        precision = max((item.precision for item in layout.structure.side(bool(policy))), default=0)
        floor[own] = np.hypot(share * floor[own], precision * parameters[own])
    return floor


def _offset_errors(
    layout: Layout, loading: Array, means: Array, covariance: Array, unknown: Mask, variance: Array
) -> Array:
    """Return the standard errors of the unknown offsets, which enter by ``loading``."""
    slopes = np.zeros((len(layout.gate_of), layout.size))
    values = layout.entry_factor * means[layout.entry_channel]
    np.add.at(slopes, (layout.entry_equation, layout.entry_parameter), values)
    rows, inverse = layout.equations[0], np.linalg.pinv(loading)
    jacobian = inverse @ slopes[rows]
    variances = np.sum(jacobian @ covariance * jacobian, axis=1) + inverse**2 @ variance[rows]
    is_fixed = (np.diag(inverse @ loading) > 1 - 1e-9) & ~np.any(jacobian[:, unknown], axis=1)
    return np.where(is_fixed, np.sqrt(np.abs(variances)), np.nan)


def _described(model: ClosedLoop, selection: Selection, fitted: Mapping[Key, float]) -> ClosedLoop:
    """Add what the search knows: the elements that are only reported, and every description."""
    reported = (item for item in selection.structure if item.is_inert)
    structure = Structure(model.structure.active.elements).with_elements(reported)
    errors, findings = {**selection.errors, **fitted}, list(selection.findings)
    loop: dict[str, Any] = {}
    for element in sorted(structure, key=lambda item: -item.site):
        own = {key[1:]: std for key, std in errors.items() if key.element == element.key}
        _merge(loop, element.describe(selection.record, own))
        findings += element.findings(model.problem, own)
    # Filters on one rate add up. The latest rate stands for all.
    filters = loop.pop("filters", {})
    latest = max(filters.values(), default=(0.0, np.nan))
    first = {name: loop.pop(name) for name in ("delay", "delay_std", "lag", "lag_std")}
    first |= {"filter": float(latest[0]), "filter_std": float(latest[1])}
    if late := {name: lag for name, (lag, _) in filters.items() if lag}:
        first["filters"] = late
    return replace(
        model,
        structure=structure,
        record=selection.record,
        loop=first | loop,
        findings=tuple(findings),
        is_excited=selection.is_excited,
    )


def _merge(total: dict[str, Any], part: Mapping[str, Any]) -> None:
    for name, value in part.items():
        if isinstance(value, Mapping):
            _merge(total.setdefault(name, {}), value)
        elif isinstance(value, tuple) and name in total:  # a value with its standard error
            total[name] = total[name][0] + value[0], float(np.hypot(total[name][1], value[1]))
        else:
            total[name] = value if isinstance(value, tuple | int | list) else float(value)
