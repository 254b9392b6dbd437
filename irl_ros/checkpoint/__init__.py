"""Keeping what was learned from one run to the next."""

from irl_ros.checkpoint.store import Checkpoint

__all__ = ["Checkpoint"]
