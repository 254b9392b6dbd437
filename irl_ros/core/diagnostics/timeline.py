"""A cost for each stretch between changes, found just as the newest one's is."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from irl_ros.core.closed_loop.model import ClosedLoop
from irl_ros.core.closed_loop.summary import closed_loop
from irl_ros.core.controllers.controller import Controller
from irl_ros.core.diagnostics.conclusion import blank_estimate, conclude
from irl_ros.core.differences import Numbers, loop_times
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Finding
from irl_ros.core.identification import Identification
from irl_ros.core.numerics import UNSOLVABLE
from irl_ros.core.regression.accumulation import MOST_CHANGES
from irl_ros.core.segments import Segment, cost_form, listed
from irl_ros.core.structure.search import Selection


def state_model(state: Identification, selection: Selection | None) -> ClosedLoop | None:
    """Return the loop that a folded state shows, with the measured plant if that is another."""
    model = None
    with suppress(*UNSOLVABLE):
        model = closed_loop(state.statistics, selection)
        if model and selection and (measured := selection.measured):
            model = replace(model, measured=closed_loop(state.under(measured), measured))
    return model


def summary(controller: Controller, closed: Identification, search: bool = True) -> Segment:
    """Search and solve a segment that has closed."""
    state, selection = closed.revised() if search else (closed, None)
    estimate = blank_estimate(controller, Status.UNINFORMATIVE, "")
    with suppress(*UNSOLVABLE):
        if model := state_model(state, selection):
            estimate = conclude(controller, model, others=search).judged()
    # Under a structure of its own it may show a further change, and is then known only after that.
    is_tested = selection is not None and not state.statistics.changes
    return _kept(controller, replace(estimate, trusted=estimate.trusted and is_tested), closed)


def with_segments(
    controller: Controller, estimate: Estimate, state: Identification, search: bool
) -> Estimate:
    """Return the estimate of a folded state with its ``segments``."""
    if not (state.reservoir.offered or estimate.model):
        return estimate
    recent = state.closed(partial(summary, controller, search=search))
    segments = [*state.segments, *recent, _kept(controller, estimate, state)]
    # Of a very long run, the oldest changes have been forgotten.
    bounds = [*[state.began] * (len(estimate.changes) < MOST_CHANGES), *estimate.changes, np.nan]
    return replace(estimate, segments=tuple(listed(controller.problem, segments, bounds)))


def as_presented(estimate: Estimate, noted: Sequence[Finding]) -> Estimate:
    """Bring the newest segment up to the estimate, and let a doubt about the data count for all."""
    if not estimate.segments:
        return estimate
    *earlier, newest = estimate.segments
    is_clear = not any(finding.severity == "doubt" for finding in noted)
    own = {key: getattr(estimate, key) for key in ("trusted", "w_q", "w_q_std", "w_r", "w_u")}
    segments = [{**segment, "trusted": segment["trusted"] and is_clear} for segment in earlier]
    segments.append({**newest, **own, "status": str(estimate.status), "end": estimate.time})
    return replace(estimate, segments=tuple(segments))


def _kept(controller: Controller, estimate: Estimate, state: Identification) -> Segment:
    config, step = controller.problem.config, state.statistics.step
    theta, std = (np.array(list(own.values())) for own in (estimate.theta, estimate.theta_std))
    spread = estimate.model.spread if estimate.model else np.zeros(config.states)
    times = loop_times(estimate.loop, step)
    return Segment(
        str(estimate.status),
        estimate.trusted,
        estimate.w_q,
        estimate.w_q_std,
        estimate.w_r,
        Numbers(estimate.w_u, estimate.w_u_std, theta, std, spread, step, times),
        cost_form(config),
        state.reservoir.logs,
    )
