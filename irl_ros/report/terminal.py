"""An estimate as equations, and as a table beside the truth."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from irl_ros.arrays import Array
from irl_ros.core.estimate import Estimate, Status
from irl_ros.report.arm import arm_lines, joint_rows
from irl_ros.report.equations import GLUE, factor, filled_in, is_exact
from irl_ros.report.loop import loop_lines, other_costs
from irl_ros.report.tables import plain_table
from irl_ros.report.text import printable, rounded, with_std
from irl_ros.report.timeline import timeline_rows
from irl_ros.report.weights import weights
from irl_ros.report.wording import CAUSES, axis_lines, trust, verdicts

if TYPE_CHECKING:
    from rich.table import Table

    from irl_ros.sim import Truth

_WIDTH = 100
_CAUTION = {
    Status.UNINFORMATIVE: " (not fixed by the data: do not use)",
    Status.CONVERGING: " (not yet precise)",
    Status.AMBIGUOUS: " (one of many that fit)",
    Status.INCONSISTENT: " (not a valid explanation: do not use)",
}


def describe(estimate: Estimate) -> str:
    """Return the verdict, then the cost, value function, policy and dynamics, as plain text."""
    reason = estimate.reason
    for warning in estimate.warnings:  # which follow in full
        reason = reason.removesuffix(warning).rstrip() or reason
    lines = [f"Status: {estimate.status} ({trust(estimate)})", _wrap(reason)]
    if estimate.status is not Status.WAITING:
        lines += [_wrap("The {} is {}. {}".format(*verdict)) for verdict in verdicts(estimate)]
    lines += [_wrap(f"Warning: {warning}") for warning in estimate.warnings if warning != reason]
    if estimate.status is not Status.WAITING:
        for heading, equations in _sections(estimate):
            lines += ["", heading, *(_wrap(equation, "    ") for equation in equations)]
        if estimate.arm:
            lines += ["", *(f"  {row}" for row in plain_table(joint_rows(estimate.arm)))]
        if rows := timeline_rows(estimate):
            lines += ["", "Stretches between changes", *(f"  {row}" for row in plain_table(rows))]
        lines += ["", "Samples", *(_wrap(line, "    ") for line in _counts(estimate.samples))]
        if any("±" in line for line in lines):
            lines += [
                "",
                "Each ± is one standard error. It is left out where it is below a millionth.",
            ]
    return printable("\n".join(lines))


def truth_table(estimate: Estimate, truth: "Truth") -> "Table":
    """Return each weight beside its true value, as a rich renderable."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table("", "", box=box.SIMPLE_HEAD)
    for heading in ("estimate", "±", "truth", "error"):
        table.add_column(heading, justify="right")
    for group, rows in weights(estimate, truth).items():
        for index, row in enumerate(rows):
            spread = rounded(row.std, row.std) if row.std > 0 else ""
            error = _error(row.value, row.truth)
            cells = (row.name, rounded(row.value), spread, rounded(row.truth), error)
            # Text, so that brackets in a user's feature are never taken as markup.
            table.add_row("" if index else group, *(Text(printable(cell)) for cell in cells))
    return table


def _sections(estimate: Estimate) -> Iterator[tuple[str, list[str]]]:
    features = estimate.features
    entries = map(with_std, estimate.w_r, estimate.w_r_std)
    further = [weight.name for weight in weights(estimate)["w_n"]]
    command = "Δμ" if estimate.design.get("increments") else "μ"
    cost = f"Q(e){' + N(e, μ)' * bool(further)} + {command}ᵀR{command}"
    yield (
        f"Cost, {cost}, with e = x − x_d and μ = u − u_d" + _CAUTION.get(estimate.status, ""),
        [
            f"Q(e) = {_sum(estimate.w_q, estimate.w_q_std, features['w_q'])}",
            *[f"N(e, μ) = {_sum(estimate.w_n, estimate.w_n_std, further)}"] * bool(further),
            f"R = diag({', '.join(entry.replace(' ', GLUE) for entry in entries)})",
            *_design(estimate.design),
        ],
    )
    if estimate.design.get("arm"):
        yield from [("Arm", arm_lines(estimate.arm))] if estimate.arm else ()
        return
    if not estimate.mpc:  # whose value is no one quadratic
        yield "Value function", [f"V(e) = {_sum(estimate.w_v, estimate.w_v_std, features['w_v'])}"]
    columns = enumerate(zip(estimate.w_u.T, estimate.w_u_std.T, strict=True), 1)
    heading = "Policy, while no bound is active and the goal stays" if estimate.mpc else "Policy"
    yield heading, [f"μ{k} = {_sum(-w, std, features['w_u'])}" for k, (w, std) in columns]

    rates = enumerate(estimate.equations, 1)
    mark = " next" if estimate.design.get("discrete_dynamics") else "'"
    dynamics = [f"x{k}{mark} = {filled_in(text, estimate)}" for k, text in rates]
    unknowns = [
        f"{name} = {with_std(value, estimate.theta_std[name])}".replace(" ", GLUE)
        for name, value in estimate.theta.items()
        if not (is_exact(name, 0, estimate) or is_exact(name, 1, estimate))
    ]
    frame = ", with the pose's rates in the robot's own frame" * bool(estimate.design.get("pose"))
    yield f"Dynamics{frame}", dynamics + ([f"from {', '.join(unknowns)}"] if unknowns else [])
    for heading, lines in (
        ("Axes that share nothing", axis_lines(estimate)),
        ("Loop", loop_lines(estimate)),
        ("Other readings", other_costs(estimate)),
    ):
        if lines:
            yield heading, lines


def _design(design: Mapping[str, Any]) -> Iterator[str]:
    if design.get("body"):
        yield (
            "e1 to e3 are the position's errors ahead, to the left and up, e4 to e6 those of roll, "
            "pitch and yaw, e7 to e9 the velocity in those directions, and the rest turn rates."
        )
    elif design.get("pose"):
        ahead, left, yaw = (name.replace("x", "e") for name in design["pose"])
        yield f"{ahead} is the error ahead of the robot, {left} to its left, and {yaw} in yaw."
    if design.get("increments"):
        yield "Δμ is the change in μ from one period to the next."
    if design.get("discount"):
        yield f"The cost is discounted by exp(-{design['discount']:g}*t)."
    if horizon := design.get("horizon"):
        last = {"stage": "Q", "none": "nothing", "riccati": "the LQR's value"}[design["terminal"]]
        count = horizon if isinstance(horizon, int) else "the"
        yield f"It is summed over {count} planned moves, and the last error costs {last}."


def _counts(samples: Mapping[str, int]) -> Iterator[str]:
    episodes = samples.get("episodes", 1)
    yield f"{samples.get('received', 0):,} received" + f", in {episodes:,} episodes" * (
        episodes > 1
    )
    for key, cause in CAUSES.items():
        if samples.get(key):
            yield f"{samples[key]:,} left out of {cause.effect}: {cause.label}"
    if samples.get("spikes"):
        yield f"{samples['spikes']:,} with a spike, which was filled in from its neighbours"


def _sum(values: Array, stds: Array, features: Sequence[str]) -> str:
    if not any(map(math.isfinite, values)):
        return "unknown"
    terms = []
    for weight, std, feature in zip(values, stds, features, strict=True):
        size = with_std(abs(weight), std)
        size = f"({size})" if "±" in size else size
        terms.append(f"{'-' if weight < 0 else '+'} {size}*{factor(feature)}".replace(" ", GLUE))
    return " ".join(terms).removeprefix(f"+{GLUE}")


def _wrap(text: str, hanging: str = "") -> str:
    wrapped = textwrap.fill(
        text,
        _WIDTH,
        initial_indent="  ",
        subsequent_indent="  " + hanging,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return wrapped.replace(GLUE, " ")


def _error(value: float, true: float) -> str:
    """Return the error in per cent, or as it stands where the truth is zero."""
    if not math.isfinite(value - true):
        return ""
    return f"{abs(value / true - 1) * 100:.3f} %" if true else f"{abs(value):.1e}"
