"""What is said of a misfit that no suspect explains, and of the doubts from before the fit."""

from dataclasses import replace

from irl_ros.core.diagnostics.status import missed_motion
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import AGAINST_PLANT, Code, Finding, Severity

NO_CAUSE = " No cause is known."
# The verdicts of a policy that has passed its test, whether or not its gain is precise.
PASSED = ("sound", "rough")
# Starts the subject, which a checkpoint keeps, of a doubt that the policy's test can settle.
_OF_FIT = "fit: "
# For each side of the loop: what was looked for, and what is left.
_POLICY = (
    f"{NO_CAUSE} The tests found no sign of a shifted or filtered signal, an integrator or its "
    "clamp, a goal that steps unlogged, a term of low degree, or a second linear controller."
)
_PLANT = (
    f"{NO_CAUSE} The tests found no sign of an end stop or a speed limit, a drive that is off, a "
    "rate in another unit or frame or with no sign, or a thinned command. They cannot see a force "
    "from outside, a faulty sensor, or a term or a state that the model lacks."
)


def with_suspects_cleared(estimate: Estimate) -> Estimate:
    """Say that the first misfit has no known cause, and what the tests did not find."""
    for codes, tail in (({Code.POLICY_MISFIT}, _POLICY), (AGAINST_PLANT, _PLANT)):
        if misfit := next((item for item in estimate.findings if item.code in codes), None):
            if estimate.status is not Status.CONVERGED:
                return replace(estimate, reason=estimate.reason + tail)
            # A converged estimate gets its first doubt as its reason when it is judged.
            told = replace(misfit, text=misfit.text + tail)
            return estimate.with_findings(
                tuple(told if item is misfit else item for item in estimate.findings)
            )
    model = estimate.model
    missed = missed_motion(model.problem, model) if model else ""
    if missed and missed in estimate.reason:
        return replace(estimate, reason=estimate.reason + _PLANT)
    return estimate


def unsure_roles(doubt: str, is_of_fit: bool) -> Finding:
    """Return a doubt about guessed roles. One that is only about their rough fit can be settled."""
    subject = _OF_FIT * is_of_fit + doubt
    return Finding(Code.UNSURE_ROLES, f"The signals' roles are unsure. {doubt}", subject)


def settled(noted: tuple[Finding, ...], estimate: Estimate) -> tuple[Finding, ...]:
    """Waive the doubts about a guess's rough fit, if the policy has passed its strict test.

    Otherwise they leave alone any axis that has passed it by itself.
    """

    def judged(item: Finding) -> Finding:
        if item.code is not Code.UNSURE_ROLES or not item.subject.startswith(_OF_FIT):
            return item
        if estimate.verdicts["policy"] not in PASSED:
            return replace(item, is_local=True)
        return replace(item, text=f"{item.text} But the policy passes its test.", is_waived=True)

    return tuple(map(judged, noted))


def with_noted(estimate: Estimate, noted: tuple[Finding, ...]) -> Estimate:
    """Add the findings from reading. A doubt among them is the likeliest cause of a misfit."""
    doubt = next((item.text for item in noted if item.severity is Severity.DOUBT), None)
    if doubt is None:
        return estimate.with_findings((*estimate.findings, *noted))
    own = (replace(item, text=item.text.partition(NO_CAUSE)[0]) for item in estimate.findings)
    reason = doubt if NO_CAUSE in estimate.reason else estimate.reason
    return replace(estimate, reason=reason).with_findings((*own, *noted))
