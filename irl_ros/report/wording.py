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
_POLICY_VERDICTS = {
    "sound": "It passed the strict test of its residual.",
    "rough": "It passed the test of its residual, but the gain's standard errors are over 5 %.",
    "rejected": "Structure remains in its residual, or it does not fit the data.",
    "unknown": "The test of its residual could not run, or the data do not fix the policy.",
}


def trust(estimate: Estimate) -> str:
    """Return the words that follow the status."""
    return "trusted" if estimate.trusted else "not trusted"


def policy_verdict(estimate: Estimate) -> str:
    """Return the verdict on the policy with its meaning, or "" if the result has none."""
    word = estimate.verdicts.get("policy")
    if not isinstance(word, str):  # a stored null is read as NaN
        return ""
    return f"The policy is {word}. {_POLICY_VERDICTS.get(word, '')}".rstrip()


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
