"""The report: one HTML page that needs nothing else."""

from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.core.controllers.mpc.loop import PlannedLoop
from irl_ros.core.estimate import Estimate
from irl_ros.report.bounds_chart import bounds_chart
from irl_ros.report.drawing import WIDTH
from irl_ros.report.equations import cost_formula, filled_in, typeset
from irl_ros.report.fit_charts import residual_chart
from irl_ros.report.fits import comparisons
from irl_ros.report.intervals import terms
from irl_ros.report.loop import other_costs
from irl_ros.report.margins import stability
from irl_ros.report.matrices import cost_matrices
from irl_ros.report.names import signals
from irl_ros.report.parameters import listed
from irl_ros.report.replay_chart import replay_chart, states_only
from irl_ros.report.run import Run
from irl_ros.report.sample_charts import samples_chart
from irl_ros.report.source import Source
from irl_ros.report.templates import render
from irl_ros.report.timeline import MOST_COLUMNS, timeline_rows
from irl_ros.report.timeline_chart import timeline_chart
from irl_ros.report.trace import Trace
from irl_ros.report.weight_charts import MOST_PLOTS, cost_picture
from irl_ros.report.weights import INTERVAL, weights
from irl_ros.report.wording import CAUSES

# An equation such as x1' = x2 has nothing to learn, and is drawn only if it misses by this share.
_KINEMATIC_MISS = 0.2
# A replay that covers less than this share of the run is of selected parts.
_WHOLE_RUN = 0.95


def page(run: Run, source: Source) -> str:
    """Return the page of a finished run. What needs samples or a history is left out without."""
    estimate, change = run.history.estimates[-1], run.history.last_change()
    return render(
        "page.html",
        run.problem,
        estimate,
        source=source,
        trace=run.trace,
        has_history=_has_history(run),
        change=change,
        parameters=list(listed(run.problem.config)),
        inputs=signals(run.problem.config, "u"),
        stability=stability(estimate.model) if estimate.model else None,
        **_replay(run, estimate),
        bounds_chart=_bounds(estimate),
        **_cost(run, estimate, source),
        **_timeline(run, estimate),
        **_residuals(run, estimate),
        **(_samples(run.trace, change) if run.trace else {}),
    )


def _has_history(run: Run) -> bool:
    return run.trace is not None or len(run.history.time) > 1


def _replay(run: Run, estimate: Estimate) -> dict[str, Any]:
    replay = estimate.model.replay if estimate.model else None
    if replay is None or not np.isfinite(replay.replayed).any():
        if run.trace is None:
            return {"replay_chart": None}
        replay = states_only(run.trace.points())
    seconds = replay.time.max(initial=0)
    return {
        "replay_chart": replay_chart(replay, signals(run.problem.config, "x")),
        "has_replay": np.isfinite(replay.replayed).any(),
        "replay_seconds": seconds,
        "is_replay_partial": run.trace is None or seconds < _WHOLE_RUN * run.trace.elapsed,
    }


def _bounds(estimate: Estimate) -> bytes | None:
    model = estimate.model
    return bounds_chart(model) if isinstance(model, PlannedLoop) and model.plan.bounds else None


def _cost(run: Run, estimate: Estimate, source: Source) -> dict[str, Any]:
    problem, groups = run.problem, weights(estimate, source.truth)
    reward = problem.config.reward
    if estimate.mpc:
        reward = replace(reward, horizon=estimate.mpc["horizon"])
    curves = run.learned(["w_q", "w_n", "w_r"], source.truth)
    has_curves = _has_history(run) and any(np.isfinite(curve.value).any() for curve in curves)
    matrices = cost_matrices(problem, groups)
    # An arm's weights are only the diagonal of its Q, so a matrix would show false zeros.
    shown = [] if problem.config.dynamics.urdf else matrices
    change = "Δ" * reward.increments
    return {
        "groups": groups,
        "has_cost": np.isfinite(estimate.w_q).any(),
        "formula": cost_formula(reward, [item.name for item in matrices]),
        "cost_matrices": shown,
        "q": terms(groups["w_q"], estimate.features["w_q"]),
        "n": terms(groups["w_n"], [weight.name for weight in groups["w_n"]]),
        "r": terms(groups["w_r"], [change + weight.name for weight in groups["w_r"]]),
        "other_costs": other_costs(estimate),
        "weights_chart": cost_picture(run, source.truth, WIDTH) if has_curves else None,
        "learned_costs": len(curves),
        "most_plots": MOST_PLOTS,
    }


def _timeline(run: Run, estimate: Estimate) -> dict[str, Any]:
    rows = timeline_rows(estimate, INTERVAL)
    chart = timeline_chart(estimate, run.problem.config) if rows else None
    return {"timeline": rows, "timeline_chart": chart, "most_columns": MOST_COLUMNS}


def _residuals(run: Run, estimate: Estimate) -> dict[str, Any]:
    problem, model = run.problem, estimate.model
    states, inputs = signals(problem.config, "x"), signals(problem.config, "u")
    titles = {signal.symbol: str(signal) for signal in inputs}
    titles |= {f"{signal.symbol}'": f"rate of {signal}" for signal in states}
    symbols = [signal.symbol for signal in states]
    equations = [typeset(filled_in(text, estimate)) for text in estimate.equations]
    pairs = zip(symbols, equations, strict=True)
    kinematic = {f"{symbol}'" for symbol, text in pairs if text.strip() in symbols}
    fits = [
        fit
        for fit in (comparisons(model) if model else ())
        if fit.name not in kinematic or fit.miss > _KINEMATIC_MISS
    ]
    misfits = {}
    if model:
        shares = np.append(model.policy_misfit.total, model.dynamics_misfit.total)
        misfits = dict(zip(titles, shares, strict=False))
    drawn = [fit.name for fit in fits if np.isfinite(fit.learned).any()]
    return {
        "residual_chart": residual_chart(fits, [titles[fit.name] for fit in fits])
        if fits
        else None,
        "misfits": [(titles[key], size) for key, size in misfits.items() if size or key in drawn],
        "equations": equations,
    }


def _samples(trace: Trace, change: float | None) -> dict[str, Any]:
    lost = {key: cause.label for key, cause in CAUSES.items() if trace.counts[key]}
    steps = trace.points().step
    steps = 1000 * steps[np.isfinite(steps)]
    return {
        "used": _used(trace, change or 0.0),
        "steps": np.quantile(steps, [0.01, 0.5, 0.99]).tolist() if len(steps) else None,
        "samples_chart": samples_chart(trace, lost, change),
    }


def _used(trace: Trace, since: float) -> dict[str, int]:
    """Count the samples that the estimate rests on, and those that no cause accounts for."""
    spans = trace.spans()
    after = spans.time >= since
    other = trace.counts["received"] - spans.on_policy.sum() - sum(trace.counts[c] for c in CAUSES)
    return {
        "dynamics": int(spans.valid[after].sum()),
        "policy": int(spans.on_policy[after].sum()),
        "earlier": int(spans.on_policy[~after].sum()),
        "other": int(other) if other > 1 else 0,  # the last sample is never used
    }
