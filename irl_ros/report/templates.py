"""What the report and the live page share: their filters, and the values that both show."""

import base64
import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Severity
from irl_ros.model.problem import Problem
from irl_ros.report.arm import arm_lines, joint_rows
from irl_ros.report.equations import typeset
from irl_ros.report.intervals import interval, terms, value_text
from irl_ros.report.loop import element_lines, plan_lines, score_text
from irl_ros.report.matrices import gain_matrix
from irl_ros.report.names import signals
from irl_ros.report.text import figures, printable, rounded, share
from irl_ros.report.weights import INTERVAL, NO_ANSWER, weights
from irl_ros.report.wording import CAUSES, DOUBTFUL, HEADLINES, axis_lines, trust, verdicts


def render(template: str, problem: Problem, estimate: Estimate, **more: Any) -> str:
    """Fill in a template, named from the package's folder. Every text is escaped."""
    config, gains = problem.config, weights(estimate)["w_u"]
    notes = {item.text for item in estimate.findings if item.severity is Severity.NOTE}
    warnings = [(text, text in notes) for text in estimate.warnings if text not in estimate.reason]
    is_doubtful = estimate.status is Status.CONVERGED and not estimate.trusted
    scores = zip(signals(config, "x"), estimate.replay, strict=True)
    shown = {
        "config": config,
        "estimate": estimate,
        "headline": DOUBTFUL if is_doubtful else HEADLINES[estimate.status],
        "trust": trust(estimate),
        "verdicts": verdicts(estimate) if estimate.status is not Status.WAITING else [],
        "axes": axis_lines(estimate),
        "is_answer": estimate.status not in NO_ANSWER,
        "is_doubtful": is_doubtful,
        "warnings": sorted(warnings, key=lambda pair: pair[1]),
        "causes": {key: cause for key, cause in CAUSES.items() if estimate.samples.get(key)},
        "has_policy": np.isfinite(estimate.w_u).any(),
        "gain_matrix": gain_matrix(problem, gains),
        "policy": [
            terms(gains[k :: config.inputs], estimate.features["w_u"], sign=-1)
            for k in range(config.inputs)
        ],
        "plan": list(plan_lines(estimate.mpc, INTERVAL)),
        "elements": list(element_lines(estimate.loop, INTERVAL)) if estimate.loop else [],
        "arm": arm_lines(estimate.arm, INTERVAL) if estimate.arm else [],
        "joints": joint_rows(estimate.arm, INTERVAL) if estimate.arm else [],
        "scores": [(state, score_text(score)) for state, score in scores if math.isfinite(score)],
    }
    return environment().get_template(template).render(shown | more)


@cache
def environment() -> Environment:
    here = Path(__file__).parent
    made = Environment(
        loader=FileSystemLoader([here, here.parent]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {
        "base64": lambda data: base64.b64encode(data).decode(),
        "count": "{:,}".format,
        "interval": interval,
        "figures": figures,
        "share": share,
        "printable": lambda text: printable(str(text)),
        "rounded": rounded,
        "value": value_text,
        "typeset": typeset,
    }
    made.tests["finite"] = math.isfinite
    return made
