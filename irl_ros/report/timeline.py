"""The stretches between changes, in words."""

from collections.abc import Mapping
from typing import Any

from irl_ros.core.estimate import Estimate
from irl_ros.report.equations import typeset
from irl_ros.report.text import with_std
from irl_ros.report.weights import NO_ANSWER

CHANGED = {"policy": "the policy", "plant": "the plant", "both": "both"}
# Of more weights than this, only the first have a column.
MOST_COLUMNS = 6


def timeline_rows(estimate: Estimate, spread: float = 1) -> list[dict[str, str]]:
    """Return a row for each stretch, or none with no change. Each ± is ``spread`` errors."""
    rows, names = [], estimate.features["w_q"][:MOST_COLUMNS]
    for index, segment in enumerate(estimate.segments if estimate.segments[1:] else ()):
        start, end = times(estimate, segment)
        row = {
            "From": start,
            "To": end,
            "What changed": CHANGED.get(segment["changed"], "not known" if index else ""),
            "Status": f"{segment['status']} ({'not ' * (not segment['trusted'])}trusted)",
        }
        for name, value, std in zip(names, segment["w_q"], segment["w_q_std"], strict=False):
            is_answer = segment["status"] not in NO_ANSWER
            row[f"Q: {typeset(name)}"] = with_std(value, spread * std) if is_answer else ""
        rows.append(row)
    return rows


def has_several_logs(estimate: Estimate) -> bool:
    return bool(estimate.segments[-1]["last_log"])


def times(estimate: Estimate, segment: Mapping[str, Any]) -> list[str]:
    """Write its start and its end. People count logs from 1."""
    return [
        f"log {segment[log] + 1}, " * has_several_logs(estimate)
        + (f"{segment[time]:.1f} s" if segment[time] == segment[time] else "the start")
        for log, time in (("log", "start"), ("last_log", "end"))
    ]
