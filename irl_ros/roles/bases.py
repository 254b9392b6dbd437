"""A wheeled base, known by the types of its messages: Odometry, Twist, and Path or PoseStamped.

Its policy is linear only in the path's frame, so no search among the logged signals can find it.
A type is told by its fields, which also holds for a topic that was exported as a table.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from irl_ros.core.thresholds import GROSS
from irl_ros.roles.excerpt import FEWEST_ROWS, Series
from irl_ros.roles.guess import Choice, Guess

_POSE = ("position/x", "position/y", "orientation/yaw")
_TWIST = ("linear/x", "angular/z")
# The fields that only one type has, each after its topic.
_ODOMETRY, _STAMPED_POSE, _PATH = "/pose/pose/", "/pose/", "/poses"
# Nav2 has several of each. These names are nearest to its controller, the likeliest first.
_LIKELY = {
    "path": (r"(^|/)plan$", r"global_plan", r"plan"),
    "twist": (r"cmd_vel_nav", r"(^|/)cmd_vel(/twist)?$", r"cmd"),
    "odometry": (r"filtered", r"(^|/)odom$"),
}
# A command is compared with the turning over this many seconds, which hides a delay and the noise.
WINDOW = 0.5
# Metres. A reference stays within this of the robot most of the time.
NEARBY = 1.0


def guess_base(series: Mapping[str, Series]) -> Guess | None:
    """Return the roles, or None unless a Twist turns an Odometry. It may have no reference."""
    odometries = _ranked("odometry", _holders(series, _ODOMETRY, _POSE))
    twists = [name for name in _holders(series, "/", _TWIST) if not name.endswith("/twist/twist")]
    driven = [
        (odometry, twist)
        for odometry in odometries
        for twist in _ranked("twist", twists)
        if _turns(series[f"{twist}/{_TWIST[1]}"], series[odometry + _ODOMETRY + _POSE[2]])
    ]
    if not driven:
        return None
    odometry, twist = driven[0]
    others = [name for own, name in driven[1:] if own == odometry]
    guess = Guess(
        state=[Choice(odometry + _ODOMETRY + part, "the pose of an Odometry") for part in _POSE],
        control=[Choice(f"{twist}/{part}", "a Twist that the base follows") for part in _TWIST],
        pose=[Choice(f"x{k}", name) for k, name in enumerate(("x", "y", "yaw"), 1)],
        runners_up=[f"{name} could be the pose." for name in odometries if name != odometry],
    )
    if paths := _ranked("path", list(_plans(series))):
        guess.path = Choice(paths[0], "a Path")
        guess.runners_up += (f"{name} could be the path." for name in paths[1:])
    elif goal := next(_goals(series, odometry), None):
        guess.reference = [Choice(goal + _STAMPED_POSE + part, "a pose nearby") for part in _POSE]
        if planned := [name for name in twists if re.search("plan|ref|desired", name)]:
            guess.feedforward = [Choice(f"{planned[0]}/{part}", "by its name") for part in _TWIST]
    else:
        guess.doubts.append(
            "No Path or moving PoseStamped says where the base was to go. Record the plan too."
        )
    guess.runners_up += (f"{name} could be the command." for name in others)
    return guess


def _holders(series: Mapping[str, Series], infix: str, parts: tuple[str, ...]) -> list[str]:
    """The starts of names that go on with the ``infix`` and each of the ``parts``."""
    starts = (name.removesuffix(infix + parts[0]) for name in series)
    return [own for own in starts if all(own + infix + part in series for part in parts)]


def _ranked(kind: str, names: list[str]) -> list[str]:
    return sorted(names, key=lambda name: [not re.search(own, name) for own in _LIKELY[kind]])


def _turns(command: Series, yaw: Series) -> bool:
    """Whether the yaw changes with the command's integral."""
    (times, rates), (stamps, angles) = command, yaw
    if min(len(times), len(stamps)) < FEWEST_ROWS:
        return False
    # Each window starts at a command and ends at a later one, with no gap in the log between.
    ends = np.minimum(np.searchsorted(times, times + WINDOW), len(times) - 1)
    spans = times[ends] - times
    whole = (spans > WINDOW / 2) & (spans < 4 * WINDOW)
    asked = np.append(0, np.cumsum(rates[:-1] * np.diff(times)))
    turned = np.interp(times, stamps, np.unwrap(angles))
    asked, turned = ((own[ends] - own)[whole] for own in (asked, turned))
    moves = whole.sum() >= FEWEST_ROWS and np.ptp(asked) > 0 and np.ptp(turned) > 0
    return bool(moves and np.corrcoef(asked, turned)[0, 1] ** 2 > 1 - 2 * GROSS)


def _plans(series: Mapping[str, Series]) -> Iterator[str]:
    """The Paths, less those that only grow: they are the robot's own trail."""
    for name, (_, counts) in series.items():
        growth = np.diff(counts)
        is_trail = len(counts) > FEWEST_ROWS / 5 and growth.min() >= 0 and np.mean(growth > 0) > 0.5
        if name.endswith(_PATH) and counts.max() > 1 and not is_trail:
            yield name.removesuffix(_PATH)


def _goals(series: Mapping[str, Series], odometry: str) -> Iterator[str]:
    """The PoseStampeds that move along with the robot. A measured one is named so, as a rule."""
    for name in _holders(series, _STAMPED_POSE, _POSE):
        pairs = [
            (series[name + _STAMPED_POSE + p], series[odometry + _ODOMETRY + p]) for p in _POSE
        ]
        gaps = [values - np.interp(times, *own) for (times, values), own in pairs[:2]]
        is_goal = re.search("plan|ref|desired|goal|target|setpoint", name)
        if (
            is_goal
            and len(gaps[0]) >= FEWEST_ROWS
            and max(np.median(abs(g)) for g in gaps) < NEARBY
        ):
            yield name
