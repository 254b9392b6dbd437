"""What the report calls each status, each verdict and each fate of a sample."""

from dataclasses import dataclass

from irl_ros.core.estimate import Estimate, Status

HEADLINES = {
    Status.WAITING: "No cost: no samples came",
    Status.UNINFORMATIVE: "No cost: these data do not fix one",
    Status.CONVERGING: "A provisional cost: do not rely on it yet",
    Status.CONVERGED: "One cost explains this controller",
    Status.AMBIGUOUS: "Many costs explain this controller",
    Status.INCONSISTENT: "No cost: none in these features explains this controller",
}
DOUBTFUL = "A cost was found, but something casts doubt on it"
_VERDICTS = {
    "policy": {
        "sound": "It passed the strict test of its residual.",
        "rough": "It passed the test of its residual, but the gain's standard errors are over 5 %.",
        "rejected": "Structure remains in its residual, or it does not fit the data.",
        "unknown": "The test of its residual could not run, or the data do not fix the policy.",
    },
    "plant": {
        "sound": "Its equations give the motion.",
        "rough": "Its equations miss some of the motion, or are not yet precise.",
        "rejected": "Its equations miss enough of the motion to move a cost far.",
        "unknown": "The data do not fix its equations.",
    },
    "cost": {
        "sound": "On {model}, it is unique, valid and precise.",
        "rough": "On {model}, it is not yet precise, or explains the gain only nearly.",
        "rejected": "On {model}, no valid cost gives this gain.",
        "unknown": "The data do not fix one cost.",
    },
}


def trust(estimate: Estimate) -> str:
    """Return the words that follow the status."""
    return "trusted" if estimate.trusted else "not trusted"


def verdicts(estimate: Estimate) -> list[tuple[str, str, str]]:
    """Return each claim with its verdict, and with what that means."""
    model = "the design" if estimate.design.get("has_model") else "that plant"
    words = {claim: estimate.verdicts.get(claim) for claim in _VERDICTS}
    return [
        (claim, word, _VERDICTS[claim].get(word, "").format(model=model))
        for claim, word in words.items()
        if isinstance(word, str)  # a stored null is read as NaN
    ]


def axis_lines(estimate: Estimate) -> list[str]:
    """Return a line for each axis, if there are several."""
    return [
        f"{', '.join([*axis['states'], *axis['inputs']])}: {axis['status']}, "
        f"{'trusted' if axis['trusted'] else 'not trusted'}"
        for axis in (estimate.axes if len(estimate.axes) > 1 else ())
    ]


@dataclass(frozen=True)
class Cause:
    """One of the counts in ``Estimate.samples``."""

    label: str
    meaning: str
    effect: str  # what such a sample is left out of


_ALL, _POLICY = "everything", "the policy"
CAUSES = {
    "excluded": Cause("excluded", "It fails signals.when, or is outside --from and --to.", _ALL),
    "not_finite": Cause("missing value", "A signal is missing, or is not a finite number.", _ALL),
    "unpaired": Cause("unpaired", "The state had no command to pair with.", _ALL),
    "overflow": Cause("overflow", "A term or a feature is too large, or has no value.", _ALL),
    "repeated_run": Cause("repeated run", "The same run has come before, and counts once.", _ALL),
    "repeated_time": Cause("repeated time", "The time is that of the sample before.", _ALL),
    "outliers": Cause("bad row", "It is far out of range, frozen, or defies the policy.", _ALL),
    "outside_when": Cause(
        "outside policy.when", "The condition says that the policy was not in charge.", _POLICY
    ),
    "saturated": Cause("at a limit", "A command is at control.min or control.max.", _POLICY),
    "held": Cause(
        "held command", "The command is an old one, so it does not answer this state.", _POLICY
    ),
}
