"""Puts an arm's law, plant and cost into an ``Estimate``."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from irl_ros.arrays import Array
from irl_ros.config import Config
from irl_ros.core.controllers.arm.cost import ArmCost, as_discrete, cost_of
from irl_ros.core.controllers.arm.laws import ComputedTorque
from irl_ros.core.controllers.arm.plant import Plant
from irl_ros.core.controllers.arm.stretches import Stretch
from irl_ros.core.estimate import Estimate, Status
from irl_ros.core.findings import Code, Finding
from irl_ros.core.thresholds import GROSS, NOTABLE, PRECISE, SAME, SIGNIFICANT, beyond_chance

LAWS = {"pd_gravity": "PD with gravity compensation", "computed_torque": "computed torque"}
_MORE = "Keep recording, with moves of every joint that are larger or more sudden."


def concluded(blank: Estimate, config: Config, stretch: Stretch) -> Estimate:
    """Return what one stretch shows, with the ``blank`` estimate's shapes."""
    fit, plant = stretch.fit, stretch.fit.law.plant
    pose = np.array(config.dynamics.configuration or stretch.motion.seen.position.mean(axis=0))
    gains, std = fit.gains[0], np.sqrt(np.diag(fit.gains[1]))
    faults = tuple(_law_findings(config, stretch))
    findings = (*faults, *_log_findings(config, stretch), *_plant_findings(config, plant))
    is_rough = not np.all(std <= PRECISE * np.abs(gains))
    verdicts = {
        "policy": "rejected" if faults else "rough" if is_rough else "sound",
        "plant": ("sound", "rough", "rejected")[np.digitize(plant.misfit.max(), (NOTABLE, GROSS))],
    }
    # A law cannot be judged by a joint that stands still, nor named by gains that are unknown.
    idle = np.isnan(plant.hidden_error)
    if idle.any() or not (faults or np.all(std <= GROSS * np.abs(gains))):
        rough = idle if idle.any() else np.nan_to_num(std / np.abs(gains), nan=np.inf)
        reason = (
            f"{_joint(config, int(rough.argmax()))} moves too little to fix its gains and inertia. "
            f"{_MORE} Or leave a joint that never moves out of the signals."
        )
        return replace(blank, status=Status.UNINFORMATIVE, reason=reason).with_findings(())
    estimate = replace(blank, verdicts=verdicts, arm=_arm(config, stretch, pose, bool(faults)))
    estimate = estimate.with_findings(findings)
    if faults:
        reason = "The arm's controller is not one of the two whose cost is known, so none is given."
        return replace(estimate, status=Status.INCONSISTENT, reason=f"{reason} {faults[0].text}")
    cost = cost_of(fit, pose, config.reward.r)
    status, reason, free = _judged(config, stretch, cost)
    estimate = replace(estimate, status=status, reason=reason, free=free, **_weights(cost))
    return _with_readings(estimate, config, stretch, cost)


def _joint(config: Config, index: int) -> str:
    joints = config.dynamics.joints or ()
    return joints[index % len(joints)]


def _weights(cost: ArmCost) -> dict[str, Any]:
    def features(p: Array) -> Array:
        return np.concatenate([np.diag(p), 2 * p[np.triu_indices(len(p), 1)]])

    keys: dict[str, Any] = {"w_q": ("Q", np.diag), "w_r": ("R", np.diag), "w_v": ("P", features)}
    found: dict[str, Any] = {"w_u": cost.matrices["K"].T, "w_u_std": cost.std("K").T}
    for key, (name, entries) in keys.items():
        found |= {key: entries(cost.matrices[name]), f"{key}_std": entries(cost.std(name))}
    is_given = np.linalg.norm(cost.errors["R"], axis=0).diagonal() < 1e-9 * found["w_r"]
    found["w_r_std"] = np.where(is_given, 0.0, found["w_r_std"])
    return found | {"linear": {name: cost.matrices[name] for name in "ABQRK"} | {"period": None}}


def _judged(config: Config, stretch: Stretch, cost: ArmCost) -> tuple[Status, str, tuple[str, ...]]:
    """Return the status, its reason, and the weights that are free."""
    law, joints, given = stretch.fit.law, config.inputs, len(config.reward.r)
    if (gains := stretch.fit.gains[0]).min() < 0:
        name = _joint(config, int(gains.argmin()))
        reason = f"A gain of {name} is negative. Check the signs of its signals."
        return Status.INCONSISTENT, reason, ()
    if stretch.is_ambiguous:
        reason = (
            f"Both {' and '.join(LAWS.values())} give these commands, and their costs differ. This "
            f"one is for {LAWS[law.name]}. Record moves that change the arm's pose further."
        )
        return Status.AMBIGUOUS, reason, ()
    (lowest, std, state), errors = cost.lowest, cost.imprecision
    if lowest < -SIGNIFICANT * std:
        reason = (
            f"The law is {LAWS[law.name]}, but no valid cost gives it: {_joint(config, state)} has "
            "too little damping for its stiffness, so a weight on the speeds is negative."
        )
        return Status.INCONSISTENT, reason, ()
    if errors.max() > PRECISE or lowest < -2 * std:
        name = _joint(config, int(errors.argmax()))
        reason = (
            f"The weights of {name} are known only to {max(errors.max(), PRECISE):.0%}. {_MORE}"
        )
        return Status.CONVERGING, reason, ()
    if isinstance(law, ComputedTorque) and given < joints:
        reason = (
            "Under computed torque each joint has a cost of its own, at any scale. Give reward.r "
            f"an entry for each, such as {[1.0] * joints}."
        )
        return Status.AMBIGUOUS, reason, tuple(f"r{k + 1}" for k in range(given, joints))
    reason = (
        f"The law is {LAWS[law.name]}, and its cost is valid and precise. Read each weight with "
        "its standard error, and any warnings, before you use it."
    )
    return Status.CONVERGED, reason, ()


def _with_readings(estimate: Estimate, config: Config, stretch: Stretch, cost: ArmCost) -> Estimate:
    """Add what speaks against the given R, or for a discrete reading of the same gains."""
    given, found = np.array(config.reward.r), estimate.w_r[: len(config.reward.r)]
    if np.any(np.abs(given - found) > SIGNIFICANT * estimate.w_r_std[: len(given)] + SAME * found):
        text = (
            "Under PD with gravity compensation, R is in proportion to 1/kd, and reward.r is not. "
            "Give only its first entry."
        )
        return estimate.with_findings((*estimate.findings, Finding(Code.GIVEN_R, text)))
    if config.reward.discrete is None and isinstance(stretch.fit.law, ComputedTorque):
        w_q = as_discrete(stretch.fit, stretch.motion.step) * np.tile(estimate.w_r, 2)
        if w_q.min() >= 0 and (change := np.max(np.abs(w_q - estimate.w_q) / cost.sizes)) > SAME:
            text = (
                "The cost is that of a continuous LQR. If the gains came from a discrete one, its "
                f"weights are up to {change:.0%} larger. If not, set reward.discrete to false."
            )
            reading = {"reading": "discrete", "w_q": w_q, "w_r": estimate.w_r}
            reading["w_q_std"] = estimate.w_q_std * w_q / estimate.w_q
            estimate = replace(estimate, alternatives=(reading | {"w_r_std": estimate.w_r_std},))
            note = Finding(Code.DISCRETE_READING, text)
            return estimate.with_findings((*estimate.findings, note))
    return estimate


def _arm(config: Config, stretch: Stretch, pose: Array, is_other: bool) -> dict[str, Any]:
    fit, plant = stretch.fit, stretch.fit.law.plant
    kp, kd = fit.gains[0].reshape(2, -1)
    errors, plant_errors = np.sqrt(np.diag(fit.gains[1])), np.sqrt(np.diag(plant.covariance))
    # The gains of a law that was rejected mean nothing.
    hidden = np.nan if is_other else 1.0
    found = {
        "controller": "other" if is_other else fit.law.name,
        "joints": config.dynamics.joints,
        "kp": hidden * kp,
        "kp_std": hidden * errors[: len(kp)],
        "kd": hidden * kd,
        "kd_std": hidden * errors[len(kp) :],
        "configuration": pose,
        "gravity": "logged" if plant.has_gravity else "inside",
        **dict(zip(("payload", "payload_std"), plant.payload, strict=True)),
    }
    for index, name in enumerate(("rotor_inertia", "viscous_friction", "coulomb_friction")):
        part = plant.part(index)
        found |= {name: plant.theta[part], f"{name}_std": plant_errors[part]}
    return found


def _law_findings(config: Config, stretch: Stretch) -> Iterator[Finding]:
    if fault := stretch.fault:
        yield Finding(
            fault.code,
            f"Neither {' nor '.join(LAWS.values())} gives the logged commands. The nearer is "
            f"{LAWS[stretch.fit.law.name]}. One sign is that the effort of "
            f"{_joint(config, fault.joint)} "
            f"{fault.what}. Check that signals.control is the command, and that signals.reference "
            "is what the controller used. Give an added term in signals.feedforward. For a linear "
            "law about one pose, give design in place of dynamics.urdf.",
        )
    elif config.reward.discrete:
        yield Finding(
            Code.POLICY_MISFIT,
            "reward.discrete says that the gains came from a discrete design, and an arm's cost is "
            f"known only for a continuous one. Remove it to read the law as "
            f"{LAWS[stretch.fit.law.name]}.",
        )


def _log_findings(config: Config, stretch: Stretch) -> Iterator[Finding]:
    state, goal = stretch.fit.shift
    shifts = {"command": state, "goal": state - goal}
    for name, rows in shifts.items():
        if rows and not stretch.fault:
            count = f"{abs(rows)} row{'s' * (abs(rows) > 1)} {'late' if rows > 0 else 'early'}"
            text = f"Beside the state, the {name} is logged {count}. That is allowed for."
            yield Finding(Code.SHIFTED_SIGNAL, text, name)
    if (clipped := stretch.motion.clipped.sum(axis=0)).any():
        names = ", ".join(_joint(config, int(index)) for index in np.flatnonzero(clipped))
        text = f"{clipped.sum():,} commands of {names} are at a limit, and do not teach the law."
        yield Finding(Code.SAMPLES_LEFT_OUT, text, "clipped")


def _plant_findings(config: Config, plant: Plant) -> Iterator[Finding]:
    shares, (payload, std) = plant.theta[: plant.prior.size], plant.payload
    if shares @ shares > beyond_chance(len(shares)) or payload < -3 * std:
        text = (
            "The arm's masses are far from the URDF's. If the efforts are currents or in another "
            "unit, so are the gains and the cost."
        )
        yield Finding(Code.DATA_NOTE, text, "masses")
    misfit, name = plant.misfit.max(), _joint(config, int(plant.misfit.argmax()))
    if misfit >= GROSS:
        yield Finding(
            Code.DYNAMICS_MISFIT,
            f"The refitted URDF misses {misfit:.0%} of the effort of {name}. Check the joints' "
            "order and units, that the URDF's z is up, and that the arm touched nothing and kept "
            "its load.",
        )
    elif misfit >= NOTABLE:
        yield Finding(
            Code.TOLERATED_MISFIT,
            f"The refitted URDF misses {misfit:.0%} of the effort of {name}. The standard errors "
            "allow for that.",
        )
