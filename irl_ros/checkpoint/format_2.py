"""Gives what format 3 would hold of format 2. Frozen: it imports nothing that can change.

Format 2 has no structure. Its statistics are left as they are, for ``inherited.py`` to take over.
"""

from typing import Any

import numpy as np

_ROWS = ("values", "states", "feedforwards", "on_policy", "starts")


def migrate(content: dict[str, Any]) -> dict[str, Any]:
    old = content["learner"]
    validator, cutter = (old["preprocessor"][name] for name in ("validator", "segmenter"))
    if previous := validator["previous"]:
        previous["memory"] = previous.pop("odometer", np.zeros(0))
    if paper := old["paper"]:
        paper["cutter"] = paper.pop("segmenter")
    statistics = old["statistics"]
    if windows := statistics["windows"]:
        windows["seen_noise"] = windows["noise"]
    # Format 1 kept no reservoir, and so no count of the rows that were offered to one.
    waiting = len(cutter["track"]["time"]) - cutter["done"]
    reservoir = old.get("reservoir") or {"intervals": _accepted(validator) - waiting, "pieces": []}
    reservoir["offered"] = reservoir.pop("intervals")
    reservoir["pieces"] = list(map(_piece, reservoir["pieces"]))
    learner = {
        "preprocessor": {"validator": validator, "cutter": cutter},
        "structure": None,
        "identification": {"statistics": statistics, "reservoir": reservoir},
        "paper": paper,
        "noted": list(map(_finding, old.get("noted", ()))),
    }
    return content | {"learner": learner}


def _accepted(validator: dict[str, Any]) -> int:
    counts = validator["counts"]
    refused = sum(
        counts.get(name, 0) for name in ("not_finite", "unpaired", "overflow", "repeated_time")
    )
    return int(counts.get("received", 0) - refused)


def _piece(piece: dict[str, Any]) -> dict[str, Any]:
    """Its times went one sample further, and its ``log`` was that of its end."""
    time = piece["time"]
    rows = {name: piece[name] for name in _ROWS if name in piece}
    # No flag said which commands were new. A held one is the same as the one before it.
    control = piece["values"][piece["states"] : -piece["states"] - piece.get("feedforwards", 0)]
    fresh = piece["on_policy"] | np.diff(control, prepend=np.nan).any(axis=0)
    return {
        "rows": rows | {"time": time[:-1], "fresh": fresh, "usable": piece["valid"]},
        "first": piece["first"],
        "log": piece["log"] - int(np.sum(np.diff(time) < 0)),
        "excitation": piece["excitation"],
    }


def _finding(finding: dict[str, str]) -> dict[str, str]:
    """Its code was any text."""
    code = "data_doubt" if finding["severity"] == "doubt" else "data_note"
    return {"code": code, "text": finding["text"], "subject": finding["code"]}
