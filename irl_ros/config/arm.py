"""``dynamics.urdf``: where the URDF comes from, and which of its joints the signals are.

The parameter is a file, a topic or the XML itself. Once it is read it is always the last, so a
checkpoint or a result holds all that it needs.
"""

import os
import re
from dataclasses import replace
from pathlib import Path

from irl_ros.config.fields import exactly
from irl_ros.config.kinds import nearest
from irl_ros.config.schema import Config, Design
from irl_ros.config.urdf import Robot, parse_urdf
from irl_ros.errors import InputError

_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
# Bytes. A larger file is a mesh or a log that was named by mistake.
_LARGEST = 1 << 24


def is_xml(source: str) -> bool:
    return source.lstrip("\ufeff \t\r\n").startswith("<")


def urdf_topic(config: Config) -> str | None:
    """Return the topic that has the URDF, if that is still to be read."""
    source = config.dynamics.urdf
    return source if source and _is_topic(source) else None


def beside(source: object, folder: Path) -> object:
    """Return a URDF's ``source``, with a file taken from the parameter file's ``folder``."""
    if not isinstance(source, str) or is_xml(source) or not source:
        return source
    path = os.path.join(folder.absolute(), os.path.expanduser(source))
    return path if os.path.isfile(path) or not _TOPIC.fullmatch(source) else source


def read_robot(source: str, where: str) -> Robot:
    """Return the robot in a file, or in the text itself."""
    text: str | bytes = source
    if not is_xml(source):
        where = f"{where} ({source})"
        try:
            with open(os.path.expanduser(source), "rb") as file:
                text = file.read(_LARGEST)
        except OSError as error:
            raise InputError(
                f"{where} cannot be read: {error.strerror}. Give a file, relative to the parameter "
                "file, or a topic such as /robot_description."
            ) from None
    return _parsed(text, where)


def described(config: Config, text: str) -> Config:
    """Return the parameters with the URDF that their topic had."""
    robot = _parsed(text, f"dynamics.urdf ({config.dynamics.urdf})")
    return with_arm(replace(config, dynamics=replace(config.dynamics, urdf=robot.text)))


def with_arm(config: Config) -> Config:
    """Check an arm's parameters. Unless a topic has the URDF, read it and name the joints."""
    dynamics, m = config.dynamics, config.inputs
    if not dynamics.urdf:
        for name in ("joints", "configuration"):
            if getattr(dynamics, name):
                raise InputError(f"dynamics.{name} is for an arm. Give dynamics.urdf too.")
        return config
    _refuse_conflicts(config)
    if config.states != 2 * m:
        raise InputError(
            f"With dynamics.urdf, signals.state is the positions and then the velocities of the "
            f"{m} joints in signals.control. Give {2 * m} entries, not {config.states}."
        )
    for name in ("joints", "configuration"):
        if given := getattr(dynamics, name):
            exactly(given, m, f"dynamics.{name}", "effort in signals.control")
    if _is_topic(dynamics.urdf):
        return config
    robot = read_robot(dynamics.urdf, "dynamics.urdf")
    joints = dynamics.joints or _named_joints(config, robot)
    check_joints(robot, joints, "dynamics.joints")
    return replace(config, dynamics=replace(dynamics, urdf=robot.text, joints=joints))


def check_joints(robot: Robot, joints: tuple[str, ...], where: str) -> None:
    """Refuse joints that the URDF does not drive, or gives nothing to move."""
    for name in joints:
        if name not in robot.joints:
            hint = nearest(name, robot.driven) or f" It has: {', '.join(robot.driven) or 'none'}."
            raise InputError(f"{where}: the URDF has no joint {name!r}.{hint}")
        joint = robot.joints[name]
        if name not in robot.driven:
            fault = "is fixed" if joint.leader == name else f"mimics {joint.leader!r}"
            raise InputError(f"{where}: the joint {name!r} {fault}. Leave it out of the signals.")
        if joints.count(name) > 1:
            raise InputError(f"{where} has the joint {name!r} twice.")
        links = [joint.child, *(own.child for own in robot.below(joint.child, frozenset(joints)))]
        if not any((inertial := robot.links[link]) and inertial.mass for link in links):
            raise InputError(
                f"the URDF lacks the inertia of the link {joint.child!r}, which the joint {name!r} "
                "moves. Give it an <inertial> with a mass. A rough one will do."
            )


def joint_named(signal: str, joints: list[str]) -> str | None:
    """Return the longest of the ``joints`` that is a whole part of a signal's name."""
    edge = "(?<![A-Za-z0-9]){}(?![A-Za-z0-9])"
    found = [name for name in joints if re.search(edge.format(re.escape(name)), signal)]
    return max(found, key=len, default=None)


def _is_topic(source: str) -> bool:
    return bool(_TOPIC.fullmatch(source)) and not os.path.isfile(source)


def _parsed(text: str | bytes, where: str) -> Robot:
    try:
        return parse_urdf(text)
    except InputError as error:
        raise InputError(f"{where} is no usable URDF: {error}") from None


def _named_joints(config: Config, robot: Robot) -> tuple[str, ...]:
    """Return the joints that the positions' signals name, or else all in the URDF's order."""
    m, signals, known = config.inputs, config.signals, list(robot.joints)
    named = [joint_named(signal, known) for signal in signals.state[:m]]
    if not any(named):
        if len(robot.driven) != m:
            raise InputError(
                f"signals.control has {m} efforts, and the URDF has {len(robot.driven)} joints "
                f"that move: {', '.join(robot.driven) or 'none'}. Name yours in dynamics.joints."
            )
        return tuple(robot.driven)
    for position, name in zip(signals.state, named, strict=False):
        if name is None:
            raise InputError(
                f"the URDF lacks the joint of {position!r}. It has: {', '.join(robot.driven)}. "
                "Correct the name, or give dynamics.joints."
            )
    others = [*signals.state[m:], *signals.control, *signals.reference]
    for signal, name in zip(others, named * 4, strict=False):
        if joint_named(signal, known) not in (None, name):
            raise InputError(
                f"{signal!r} stands where the joint {name!r} belongs. List the positions, then the "
                "velocities, and keep one order of the joints in each list of signals."
            )
    return tuple(filter(None, named))


def _refuse_conflicts(config: Config) -> None:
    signals, reward = config.signals, config.reward
    conflicts = {
        "dynamics.equations": config.dynamics.equations,
        "dynamics.discrete": config.dynamics.discrete,
        "design": config.design != Design(),
        "method: paper": config.method == "paper",
        "signals.body": signals.body,
        "signals.path": signals.path,
        "signals.pose": signals.pose,
        "rate() in signals.state": config.rates,
        "integral() in signals.state": config.integrals,
        "policy.features": config.policy.features,
        "value.features": config.value.features,
        "reward.features": reward.features,
        "reward.control_features": reward.control_features,
        "reward.discount": reward.discount,
        "reward.horizon": reward.horizon,
        "reward.increments": reward.increments,
    }
    for text in filter(conflicts.get, conflicts):
        raise InputError(f"dynamics.urdf cannot go with {text}. Remove one.")
