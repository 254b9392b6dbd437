"""The lines of a starter file for a robot that publishes its URDF."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from irl_ros.config import parse_config
from irl_ros.config.arm import joint_named
from irl_ros.config.urdf import parse_urdf
from irl_ros.errors import InputError
from irl_ros.roles.guess import Guess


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


def _fits(guess: Guess, text: str, joints: list[str]) -> bool:
    """One joint is better served by its own equation, which allows for filters and delays."""
    if len(guess.control) < 2 or not all(joint_named(own.entry, joints) for own in guess.state):
        return False
    try:
        parse_config(guess.parameters() | {"dynamics.urdf": text})
    except InputError:
        return False
    return True
