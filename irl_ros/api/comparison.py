"""Did the controller change, or the machine?"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from irl_ros.api.answer import INTERNAL, Answer, FilePath, section, wrapped
from irl_ros.api.earlier import timing
from irl_ros.api.loops import parameters_of, refuse_arm
from irl_ros.api.results import opened
from irl_ros.arrays import Array
from irl_ros.checkpoint.closed_loop import restored_loop, stored_loop
from irl_ros.core.differences import (
    Difference,
    Numbers,
    has_changed,
    loop_times,
    plant_differences,
    policy_differences,
    resolution,
)
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code
from irl_ros.core.numerics import TINY
from irl_ros.core.thresholds import FINEST, ROUGH, SAME, SIGNIFICANT
from irl_ros.errors import InputError
from irl_ros.model.problem import Problem, build_problem
from irl_ros.report.loop import bound_name
from irl_ros.report.tables import plain_table
from irl_ros.report.text import figures, rounded, with_std
from irl_ros.report.weights import NO_ANSWER, weights

_COST = ("w_q", "w_n", "w_r")
_WORDS = {True: "changed", False: "shows no change", None: "cannot be compared"}
# A longer table keeps only the numbers that changed.
_MOST_ROWS = 12


@dataclass(frozen=True, repr=False)
class Comparison(Answer):
    """Each ratio is the second result's weight over the first's, at the same R₁."""

    policy_changed: bool | None  # None if the data cannot tell
    plant_changed: bool | None
    w_q_ratio: Array
    w_q_ratio_std: Array
    w_n_ratio: Array
    w_n_ratio_std: Array
    w_r_ratio: Array
    w_r_ratio_std: Array
    # Each number that was compared: "name", "first", "second", "std", "least" and "changed".
    policy: Sequence[Mapping[str, Any]]
    plant: Sequence[Mapping[str, Any]]
    cost_rows: Sequence[Mapping[str, str]] = field(metadata=INTERNAL)

    def headline(self) -> str:
        return f"The policy {_WORDS[self.policy_changed]}. The plant {_WORDS[self.plant_changed]}."

    def details(self) -> Iterator[str]:
        if self.plant_changed and self.policy_changed is False:
            yield wrapped(
                "Nobody retuned the controller. Its cost moves only because the same gain now "
                "acts on another plant."
            )
        for heading, numbers in (("Policy", self.policy), ("Plant", self.plant)):
            shown = [each for each in numbers if each["changed"] or len(numbers) <= _MOST_ROWS]
            lines = plain_table(list(map(_cells, shown))) if shown else []
            if others := len(numbers) - len(shown):
                lines.append(f"{others} {'other ' * bool(shown)}numbers are the same")
            yield from section(heading, lines) if lines else ()
        if self.cost_rows:
            yield from section("Cost, with one standard error", plain_table(self.cost_rows))


def compare(first: Estimate | FilePath, second: Estimate | FilePath) -> Comparison:
    """Tell whether the policy or the plant changed between two results, as ``irl compare`` does."""
    pair = a, b = opened(first), opened(second)
    for each in pair:
        refuse_arm(each, "compare")
    problems = [build_problem(parameters_of(each)) for each in pair]
    if (a.features["w_u"], a.w_u.shape) != (b.features["w_u"], b.w_u.shape):
        raise InputError(
            "the two results have different states, inputs or policy.features. Fit both logs with "
            "the same parameters."
        )
    numbers = list(map(_numbers, pair, problems))
    policy = policy_differences(problems[0], *numbers)
    policy += _bound_differences(a, b)
    obstacle = _why_no_plants(pair, problems)
    plant = [] if obstacle else plant_differences(problems[0], *numbers)
    verdicts = has_changed(policy), has_changed(plant)
    warnings = [*_doubts(pair), *[obstacle] * bool(obstacle)]
    warnings += [*_roughness("policy", policy), *(() if obstacle else _roughness("plant", plant))]
    is_alike = _form(problems[0]) == _form(problems[1])
    if not is_alike:
        warnings.append("The two costs are of different forms, so their weights have no ratios.")
    ratios = _ratios(a, b, is_alike and a.status not in NO_ANSWER and b.status not in NO_ANSWER)
    return Comparison(
        warnings=tuple(warnings),
        policy_changed=verdicts[0],
        plant_changed=verdicts[1],
        policy=list(map(_entry, policy)),
        plant=list(map(_entry, plant)),
        cost_rows=list(_cost_rows(a, b, ratios)),
        **ratios,
    )


def _numbers(estimate: Estimate, problem: Problem) -> Numbers:
    if stored := stored_loop(estimate):
        model = restored_loop(stored, problem, estimate.w_u)[0]
        spread, step = model.spread, model.step
    else:
        spread, step = np.zeros(problem.config.states), timing(estimate, problem)[0]
    theta, std = (np.array(list(own.values())) for own in (estimate.theta, estimate.theta_std))
    times = loop_times(estimate.loop, step)
    w_u = estimate.w_u
    # From signals so near their noise, a gain strays far beyond its standard error.
    if estimate.status is Status.UNINFORMATIVE and estimate.verdicts["policy"] != "sound":
        w_u, times = np.nan * w_u, {}
    return Numbers(w_u, estimate.w_u_std, theta, std, spread, step, times)


def _bound_differences(a: Estimate, b: Estimate) -> Iterator[Difference]:
    """Compare each bound that the plans of both MPCs met."""
    first, second = (
        {bound_name(own): own for own in each.mpc["bounds"] if own["active"]} if each.mpc else {}
        for each in (a, b)
    )
    for name in filter(second.get, first):
        old, new = first[name]["value"], second[name]["value"]
        std = float(np.hypot(first[name]["std"], second[name]["std"]))
        yield Difference(name, old, new, std, max(SIGNIFICANT * std, SAME * abs(old), TINY))


def _why_no_plants(pair: Sequence[Estimate], problems: Sequence[Problem]) -> str:
    codes = {finding.code for each in pair for finding in each.findings}
    remedy = "To compare the plants, fit both logs with no dynamics.equations."
    if pair[0].equations != pair[1].equations:
        return f"The two results have different equations. {remedy}"
    if problems[0].dynamics.is_offset.all():
        return f"The equations leave no number of the plant to the data. {remedy}"
    if Code.MODEL_CONTRADICTED in codes:
        return f"The data contradict the given equations. {remedy}"
    return ""


def _doubts(pair: Sequence[Estimate]) -> Iterator[str]:
    for name, each in zip(("first", "second"), pair, strict=True):
        if not each.trusted:
            verdicts = ", ".join(f"{claim} {word}" for claim, word in each.verdicts.items())
            yield f"The {name} result is {each.status} and not trusted ({verdicts})."
        if each.changes:
            yield f"The {name} result is only for the time after {each.changes[-1]:.2f} s."
    own, other = (parameters_of(each).signals for each in pair)
    if (own.state, own.control) != (other.state, other.control):
        yield "The two results name other signals. They are compared in the order of their lists."


def _roughness(side: str, differences: list[Difference]) -> Iterator[str]:
    verdict, share = has_changed(differences), resolution(differences)
    if verdict is None:
        yield f"The {side} is too roughly known to show a change. Record more motion."
    elif not verdict and share > ROUGH:
        yield (
            f"The {side} is only roughly known: a change of less than {100 * share:.0f} % would "
            "not have shown. Record more motion."
        )


def _form(problem: Problem) -> object:
    reward = problem.config.reward
    kind = bool(reward.discrete), reward.discount, reward.horizon, reward.increments
    return problem.stage.texts, kind, reward.terminal or "stage", reward.moves


def _ratios(a: Estimate, b: Estimate, are_costs: bool) -> dict[str, Any]:
    found, given = {}, np.argmax(a.w_r > 0)
    for key in _COST:
        old, old_std = getattr(a, key), getattr(a, f"{key}_std")
        new, new_std = (
            getattr(b, name) * a.w_r[given] / b.w_r[given] for name in (key, f"{key}_std")
        )
        if not are_costs:
            new = new_std = np.full(old.shape, np.nan)
        # A weight that may be zero has no ratio.
        old = np.where(np.abs(old) > 2 * old_std + FINEST * np.abs(old).max(initial=0), old, np.nan)
        found[f"{key}_ratio"] = new / old
        found[f"{key}_ratio_std"] = np.hypot(new_std, new / old * old_std) / np.abs(old)
    return found


def _cost_rows(a: Estimate, b: Estimate, ratios: Mapping[str, Array]) -> Iterator[dict[str, str]]:
    for key in _COST if np.isfinite(ratios["w_r_ratio"][0]) else ():
        columns = (
            weights(a)[key],
            weights(b)[key],
            ratios[f"{key}_ratio"],
            ratios[f"{key}_ratio_std"],
        )
        for old, new, ratio, std in zip(*columns, strict=True):
            yield {
                "Weight of": old.name,
                "First": with_std(old.value, old.std),
                "Second": with_std(new.value, new.std),
                "Ratio": with_std(ratio, std),
            }


def _entry(difference: Difference) -> dict[str, Any]:
    return vars(difference) | {"changed": difference.excess > 1}


def _cells(entry: Mapping[str, Any]) -> dict[str, str]:
    return {
        "Number": entry["name"],
        "First": rounded(entry["first"], entry["std"]),
        "Second": rounded(entry["second"], entry["std"]),
        "Least change that counts": figures(entry["least"]),
        "": "changed" * entry["changed"],
    }
