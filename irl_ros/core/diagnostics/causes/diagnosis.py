"""Tests the suspects, and puts the true cause in place of the general advice."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from irl_ros.core.controllers.controller import Controller
from irl_ros.core.diagnostics.causes.cause import Cause
from irl_ros.core.diagnostics.causes.policy import policy_faults
from irl_ros.core.diagnostics.causes.signals import (
    constant_signals,
    idle_inputs,
    tied_signals,
)
from irl_ros.core.diagnostics.causes.units import (
    filtered_rates,
    integrator_equations,
    logged_integrals,
    wrong_rates,
)
from irl_ros.core.diagnostics.conclusion import blank_estimate
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code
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
    causes = list(constant_signals(controller, quality, record))
    if record and not causes and record.valid.sum() >= FEWEST_INTERVALS:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if not estimate.judged().trusted:
                causes += _tested(problem, estimate, record)
            # These two can leave a wrong cost with nothing else to show for it.
            causes += (*filtered_rates(problem, record), *logged_integrals(problem, record))
            causes += integrator_equations(problem, record)
    if not causes:
        return estimate
    symptoms = {code for cause in causes for code in cause.replaces}
    if any(cause.voids_cost for cause in causes) and estimate.status is not Status.CONVERGED:
        symptoms |= {
            Code.GAIN_ERROR,
            Code.DISCRETE_READING,
            Code.WIDER_COST,
            Code.BELLMAN_RESIDUAL,
            Code.SENSITIVE_COST,
        }
        blank = blank_estimate(controller, Status.UNINFORMATIVE, "")
        changes = () if Code.CHANGE in symptoms else estimate.changes
        estimate = replace(
            blank, samples=estimate.samples, changes=changes, findings=estimate.findings
        )
    others = (finding for finding in estimate.findings if finding.code not in symptoms)
    estimate = estimate.with_findings((*(cause.finding for cause in causes), *others))
    # A converged estimate gets its first doubt as its reason when it is judged.
    reasons = [c.text for c in causes if c.explains_all or estimate.status is Status.INCONSISTENT]
    if estimate.status is Status.CONVERGED or not reasons:
        return estimate
    return replace(estimate, reason=" ".join(reasons))


def _tested(problem: Problem, estimate: Estimate, record: Record) -> Iterator[Cause]:
    """A fault of the signals spoils the policy too, so it comes first."""
    causes = [*wrong_rates(problem, record), *idle_inputs(problem, record)]
    if estimate.status is not Status.CONVERGED:
        causes += tied_signals(problem, record)
    for finding in estimate.findings:
        if finding.code == Code.INTEGRAL_ACTION:  # which the search of the loop has tested
            causes.append(Cause(finding.code, finding.text, (finding.code, Code.POLICY_MISFIT)))
    misfits = any(finding.code == Code.POLICY_MISFIT for finding in estimate.findings)
    causes = causes or [
        Cause(finding.code, finding.text, (finding.code, Code.POLICY_MISFIT), voids_cost=True)
        for finding in estimate.findings
        if finding.code is Code.REFERENCE_RATE
    ]
    if not causes and (misfits or estimate.status is Status.UNINFORMATIVE):
        causes += policy_faults(problem, record)
    # A controller that was retuned is no second one.
    yield from (c for c in causes if not (estimate.changes and c.code == Code.SECOND_CONTROLLER))
