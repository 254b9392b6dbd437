"""Samples in, blocks out."""

from collections import Counter
from dataclasses import dataclass

from irl_ros.core.policy import Policy
from irl_ros.core.preprocess.blocks import BlockCutter
from irl_ros.core.preprocess.record import Block
from irl_ros.core.preprocess.track import Track
from irl_ros.core.preprocess.validation import Validator
from irl_ros.core.samples import Samples

# The intervals in a block.
BLOCK = 4096


@dataclass(frozen=True)
class Preprocessed:
    """What became of some samples."""

    track: Track  # those of them that were accepted
    blocks: tuple[Block, ...]  # those that they completed


class Preprocessor:
    """Validates samples and cuts them into blocks. The result does not depend on how they came."""

    def __init__(self, policy: Policy) -> None:
        self.validator = Validator(policy)
        self.cutter = BlockCutter(policy, BLOCK, screens=True)

    def push(self, samples: Samples) -> Preprocessed:
        track = self.validator.accept(samples)
        return Preprocessed(track, tuple(self.cutter.push(track)))

    def counts(self, unfinished: Block | None = None) -> Counter[str]:
        """Return what became of all the samples, by the names of ``Estimate.samples``."""
        return self.validator.counts + (unfinished or self.cutter).quality.counts
