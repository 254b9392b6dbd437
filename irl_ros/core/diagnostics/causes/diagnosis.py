"""Tests the suspects, and puts the true cause in place of the general advice."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

from irl_ros.core.controllers.controller import Controller
from irl_ros.core.diagnostics.causes.cause import Cause
from irl_ros.core.diagnostics.causes.commands import (
    dead_drives,
    planned_commands,
    setpoint_commands,
    thinned_commands,
)
from irl_ros.core.diagnostics.causes.plans import undeclared_plans
from irl_ros.core.diagnostics.causes.policy import clamped_integrals, distant_shifts, policy_causes
from irl_ros.core.diagnostics.causes.signals import constant_signals, idle_inputs, tied_signals
from irl_ros.core.diagnostics.causes.speeds import turned_rates, unsigned_rates
from irl_ros.core.diagnostics.causes.units import (
    filtered_rates,
    integrator_equations,
    logged_integrals,
    wrong_rates,
)
from irl_ros.core.diagnostics.causes.unknown import with_suspects_cleared
from irl_ros.core.diagnostics.conclusion import blank_estimate
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.preprocess.record import Record
from irl_ros.core.preprocess.track import Quality
from irl_ros.model.problem import Problem

# With fewer good intervals than this, anything moves with anything.
FEWEST_INTERVALS = 200


def diagnosed(
    controller: Controller, estimate: Estimate, quality: Quality, record: Record | None
) -> Estimate:
    """Return the estimate with any cause that the data show as its reason and first warning."""
    problem = controller.problem
    axes = (axis for axis in estimate.axes if axis["trusted"] and len(estimate.axes) > 1)
    trusted = {name for axis in axes for name in (*axis["states"], *axis["inputs"])}
    causes = list(constant_signals(controller, quality, record, trusted))
    is_open = all(cause.is_local for cause in causes)
    if record and is_open and record.valid.sum() >= FEWEST_INTERVALS:
        with suppress(*UNSOLVABLE):
            # An idle axis is reason enough for an estimate that is not trusted as a whole.
            causes += _shown(problem, estimate, record, bool(causes) or estimate.judged().trusted)
            if not causes:
                return with_suspects_cleared(estimate)
    if not causes:
        return estimate
    symptoms = {code for cause in causes for code in cause.replaces}
    if Code.POLICY_MISFIT in symptoms:  # the cause says better what the policy's test has found
        symptoms |= {Code.POLICY_MEMORY, Code.POLICY_NONLINEAR}
    if any(cause.voids_cost for cause in causes) and estimate.status is not Status.CONVERGED:
        symptoms |= {
            Code.GAIN_ERROR,
            Code.DISCRETE_READING,
            Code.GIVEN_R,
            Code.WIDER_COST,
            Code.BELLMAN_RESIDUAL,
            Code.SENSITIVE_COST,
        }
        blank = blank_estimate(controller, Status.UNINFORMATIVE, "")
        changes = () if Code.CHANGE in symptoms else estimate.changes
        estimate = replace(
            blank,
            verdicts=estimate.verdicts,
            samples=estimate.samples,
            changes=changes,
            findings=estimate.findings,
        )
    others = (finding for finding in estimate.findings if finding.code not in symptoms)
    estimate = estimate.with_findings((*(cause.finding for cause in causes), *others))
    # A converged estimate gets its first doubt as its reason when it is judged.
    reasons = [c.text for c in causes if c.explains_all or estimate.status is Status.INCONSISTENT]
    if estimate.status is Status.CONVERGED or not reasons:
        return estimate
    return replace(estimate, reason=" ".join(reasons))


def _shown(problem: Problem, estimate: Estimate, record: Record, is_trusted: bool) -> list[Cause]:
    """All but ``_tested`` can leave a wrong cost with nothing else to show for it."""
    causes = [*unsigned_rates(problem, record), *turned_rates(problem, record, is_trusted)]
    if not (causes or is_trusted):
        causes = _tested(problem, estimate, record)
    causes = causes or [*thinned_commands(problem, record)]
    causes += (*filtered_rates(problem, record), *logged_integrals(problem, record))
    return [*causes, *integrator_equations(problem, record)]


def _tested(problem: Problem, estimate: Estimate, record: Record) -> list[Cause]:
    """A fault of the signals spoils the policy too, so it comes first."""

    findings, model = estimate.findings, estimate.model
    since = model.record if model and model.record and estimate.changes else record
    if causes := [*dead_drives(problem, since)] or [*planned_commands(problem, record)]:
        return causes
    is_open = estimate.verdicts["policy"] != "sound" or estimate.status is not Status.CONVERGED
    if is_open and (causes := [*setpoint_commands(problem, record)]):
        return causes
    causes = [*wrong_rates(problem, record), *idle_inputs(problem, record)]
    if estimate.status is not Status.CONVERGED:
        causes += tied_signals(problem, record)
    codes = {finding.code for finding in findings}
    misfits = Code.POLICY_MISFIT in codes or estimate.status is Status.UNINFORMATIVE
    # The search can take a shift for either of these.
    is_mimicked = bool(codes & {Code.INTEGRAL_ACTION, Code.REFERENCE_RATE})
    may_be_shifted = not causes and (misfits or is_mimicked)
    if may_be_shifted and (shift := next(distant_shifts(problem.config, record), None)):
        return [shift]
    is_rejected = may_be_shifted or (not causes and estimate.verdicts["policy"] == "rejected")
    if is_rejected and model and (plan := next(undeclared_plans(model, record), None)):
        return [plan]
    # The search has already tested these two.
    causes += (_promoted(item, False) for item in findings if item.code is Code.INTEGRAL_ACTION)
    causes = causes or [_promoted(f, True) for f in findings if f.code is Code.REFERENCE_RATE]
    if misfits and not causes and model:
        found = islice(chain(clamped_integrals(model, record), policy_causes(model, record)), 1)
        # A squashed command can pass for one whose offset steps.
        is_curved = Code.POLICY_NONLINEAR in codes
        causes += (c for c in found if not (is_curved and c.code is Code.UNLOGGED_STEPS))
    # A controller that was retuned is no second one.
    return [c for c in causes if not (estimate.changes and c.code == Code.SECOND_CONTROLLER)]


def _promoted(finding: Finding, voids_cost: bool) -> Cause:
    return Cause(finding.code, finding.text, (finding.code, Code.POLICY_MISFIT), voids_cost)
