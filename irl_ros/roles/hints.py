"""What a signal's name suggests. It only breaks ties, since names mislead."""

import re

_COMMAND = re.compile(
    r"cmd|command|ctrl|control(?!ler|_?state)|output|input|pwm|duty|(^|[/_])u\d*\b", re.I
)
_EFFORT = re.compile(r"effort|torque|tau|force|thrust|volt|current", re.I)
_MEASURED = re.compile(
    r"meas|actual|sens|feedback|batt|err|joint_states|imu|odom|estim|orient|^/tf"
    r"|/twist/twist/|/rotation/[xyzw]$",
    re.I,
)
_REFERENCE = re.compile(r"(?<![a-z])ref|desired|setpoint|target|goal", re.I)
_PLANNED = re.compile(r"(?<![a-z])(q?des|sp|opt|star|plan|planned|nominal)(?![a-z])", re.I)
_STATE = re.compile(r"pos|vel|angle|rate|speed|theta|state|(^|[/_])[xq]\d*\b", re.I)


def command_hint(name: str) -> float:
    """Return from −1, for the name of a measurement, to 1, for that of a command."""
    if _MEASURED.search(name):
        return -0.5 if _EFFORT.search(name) else -1.0
    if _COMMAND.search(name) or (_EFFORT.search(name) and _REFERENCE.search(name)):
        return 1.0
    if _EFFORT.search(name):
        return 0.5
    return -0.5 if _STATE.search(name) or _REFERENCE.search(name) else 0.0


def goal_hint(name: str) -> float:
    """Return 1 for the name of a goal or a plan, −1 for that of a measurement, and else 0."""
    is_goal = _REFERENCE.search(name) or _PLANNED.search(name)
    return float(bool(is_goal)) - bool(_MEASURED.search(name))


def is_telling(name: str) -> bool:
    """Whether the name suggests any part of a control loop."""
    return any(kind.search(name) for kind in (_COMMAND, _EFFORT, _REFERENCE, _STATE))
