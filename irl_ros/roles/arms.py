"""What a starter file can offer a robot that publishes its URDF."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from irl_ros.config import parse_config
from irl_ros.config.arm import joint_named
from irl_ros.config.urdf import parse_urdf
from irl_ros.errors import InputError
from irl_ros.roles.guess import Choice, Guess

_EFFORT = re.compile("effort|torque|tau|force", re.IGNORECASE)


@dataclass(frozen=True)
class Offer:
    topic: str
    joints: list[str]  # that move
    fits: bool  # the guess is the positions, velocities and commands of several of them


def offer_of(guess: Guess, descriptions: Mapping[str, str]) -> Offer | None:
    """Return the URDF that fits the guess, or else the first that is usable."""
    offers = []
    for topic, text in descriptions.items():
        with suppress(InputError):
            joints = parse_urdf(text).driven
            offers.append(Offer(topic, joints, _fits(guess, text, joints)))
    return max(offers, key=lambda offer: offer.fits, default=None)


def as_arm(guess: Guess, moving: Collection[str]) -> Guess:
    """Return one loop, with the velocities' goals that gravity and inertia hid from the search."""
    joints, reference = len(guess.control), list(guess.reference)
    for index, goal in enumerate(guess.reference[:joints], joints):
        rate = goal.entry.replace("position", "velocity")
        if reference[index].entry == "0" and rate != goal.entry and rate in moving:
            reference[index] = Choice(rate, "by its name. Write 0 if the controller ignores it")
    return replace(guess, reference=reference, loops=1)


def _fits(guess: Guess, text: str, joints: list[str]) -> bool:
    """One joint is better served by its own equation, which allows for filters and delays."""
    are_efforts = all(_EFFORT.search(own.entry) for own in guess.control)
    are_joints = all(joint_named(own.entry, joints) for own in guess.state)
    if len(guess.control) < 2 or not (are_efforts and are_joints):
        return False
    try:
        parse_config(guess.parameters() | {"dynamics.urdf": text})
    except InputError:
        return False
    return True
