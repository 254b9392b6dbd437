"""``signals.body``: the state, the reference and the pose that a rigid body stands for."""

from dataclasses import replace
from typing import Any

from irl_ros.config.fields import exactly
from irl_ros.config.schema import Body, Config
from irl_ros.errors import InputError

# The states between the position and the body's rates. They are worked out, and not read.
TURNED = tuple(f"body({name})" for name in ("roll", "pitch", "yaw", "ahead", "left", "up"))
# Which states are x, y and yaw, as in ``signals.pose``.
POSE = ("x1", "x2", "x6")
# The fields of an Odometry that give each list.
ODOMETRY = {
    "position": tuple(f"pose/pose/position/{axis}" for axis in "xyz"),
    "orientation": tuple(f"pose/pose/orientation/{axis}" for axis in "xyzw"),
    "twist": tuple(
        f"twist/twist/{kind}/{axis}" for kind in ("linear", "angular") for axis in "xyz"
    ),
}
_ENTRIES = {
    "position": "of x, y and z",
    "orientation": "of a quaternion's x, y, z and w",
    "twist": "of the three speeds and the three turn rates",
}


def with_body(config: Config) -> Config:
    """Check ``signals.body``, and fill in what it stands for. Without it, ask for a state."""
    signals = config.signals
    if not signals.body:
        if not signals.state:
            raise InputError(
                "signals.state is required. Name the signals that are x1…xn, or give signals.body."
            )
        return config
    body = _complete(signals.body)
    state = (*body.position, *TURNED, *body.twist[3:])
    *place, yaw = exactly(body.goal or ("0",) * 4, 4, "signals.body.goal", "of x, y, z and yaw")
    reference = (*place, "0", "0", yaw, *"0" * 6)
    conflicts = {
        "signals.state": signals.state not in ((), state),
        "signals.reference": signals.reference not in ((), reference),
        "signals.pose": signals.pose not in ((), POSE),
        "signals.path": signals.path,
        "signals.angles": signals.angles,
        "dynamics.discrete": config.dynamics.discrete,
        "method: paper": config.method == "paper",
    }
    for text in filter(conflicts.get, conflicts):
        raise InputError(f"signals.body cannot go with {text}. Remove one.")
    signals = replace(signals, body=body, state=state, reference=reference, pose=POSE)
    return replace(config, signals=signals)


def _complete(body: Body) -> Body:
    """Return it with its three lists, which an Odometry fills in."""
    lists: dict[str, Any] = {}
    for name, fields in ODOMETRY.items():
        where, given = f"signals.body.{name}", getattr(body, name)
        read = tuple(f"{body.odometry.rstrip('/')}/{own}" for own in fields if body.odometry)
        if not (given or read):
            raise InputError(f"{where} is missing. Give it, or give signals.body.odometry.")
        lists[name] = exactly(given or read, len(fields), where, _ENTRIES[name])
    return replace(body, **lists)
