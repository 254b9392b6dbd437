"""What a result knows of an arm, in words and as a table."""

from collections.abc import Mapping
from typing import Any

from irl_ros.core.controllers.arm.conclusion import LAWS
from irl_ros.report.text import figures, with_std

_COLUMNS = {
    "kp": "kp",
    "kd": "kd",
    "rotor_inertia": "Rotor's inertia",
    "viscous_friction": "Viscous friction",
    "coulomb_friction": "Dry friction",
}
_FEEDBACK = {
    "pd_gravity": "μ is the effort beyond gravity's",
    "computed_torque": "μ is the commanded acceleration beyond the goal's",
}


def arm_lines(arm: Mapping[str, Any], spread: float = 1) -> list[str]:
    """Return a sentence for each thing about the whole arm. A ± is ``spread`` standard errors."""
    law, pose = arm["controller"], ", ".join(map(figures, arm["configuration"]))
    lines = [f"The law is neither {' nor '.join(LAWS.values())}."]
    if law in LAWS:
        lines = [f"The law is {LAWS[law]}, and {_FEEDBACK[law]}."]
    if law == "pd_gravity":
        lines.append(
            f"The cost is for the pose ({pose}). Q also couples the joints' speeds: the result's "
            "linear.Q has it whole."
        )
    if arm["gravity"] == "inside":
        lines.append("The arm compensates gravity inside, so the logged effort lacks it.")
    payload = with_std(arm["payload"], spread * arm["payload_std"])
    return [*lines, f"The payload, beyond the URDF's masses, is {payload} kg."]


def joint_rows(arm: Mapping[str, Any], spread: float = 1) -> list[dict[str, str]]:
    """Return each joint's gains, and what the URDF lacks of it."""
    keys = list(_COLUMNS)[2 * (arm["controller"] not in LAWS) :]
    return [
        {"Joint": name}
        | {_COLUMNS[key]: with_std(arm[key][k], spread * arm[f"{key}_std"][k]) for key in keys}
        for k, name in enumerate(arm["joints"])
    ]
