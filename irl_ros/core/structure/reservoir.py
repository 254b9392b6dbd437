"""A bounded store of raw samples, kept for how much the loop moved in them.

Running sums cannot be searched for a delay or for friction, since those change what is summed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from irl_ros.arrays import Array
from irl_ros.core.numerics import TINY
from irl_ros.core.preprocess.preprocessor import BLOCK
from irl_ros.core.preprocess.record import Block, Record
from irl_ros.core.preprocess.timing import RATE_CHANGE, usual_step
from irl_ros.core.thresholds import ROUNDING

# Intervals in a piece. Pieces that follow each other are joined again.
PIECE = 2048
# The most pieces, and the most numbers in all of them, which is what binds a large model.
MOST_PIECES = 12
MOST_NUMBERS = 1 << 18
# The pieces that are kept where they are all that is known, and the share of the best one's worth
# below which one is of rest.
RECENT_PIECES = 6
REST = 0.1


@dataclass(frozen=True)
class Piece:
    rows: Record
    first: int  # how many rows came before it
    log: int  # how often time had jumped back before it
    excitation: Array  # (2, n): the sums of squares of e and of x, where they are not mostly noise

    @property
    def end(self) -> int:
        return self.first + len(self.rows)

    @property
    def step(self) -> float:
        return usual_step(np.diff(self.rows.time)[self.rows.valid], np.nan)


@dataclass(frozen=True)
class Reservoir:
    pieces: tuple[Piece, ...] = ()
    offered: int = 0  # how many rows
    logs: int = 0  # how often time has jumped back
    newest: float = -np.inf  # the time of the last row

    @staticmethod
    def room(signals: int) -> int:
        """Return how many pieces it keeps of so many signals."""
        return int(np.clip(MOST_NUMBERS // (PIECE * signals), 2, MOST_PIECES))

    def plus(self, block: Block, stale: int, recent: bool = False) -> "Reservoir":
        """Return it with the block offered. The first ``stale`` rows of all are the first to go.

        With no sums to show a change, the ``recent`` moves are kept in place of the largest.
        """
        rows, pieces = block.rows, list(self.pieces)
        logs = self.logs + np.cumsum(np.diff(rows.time, prepend=self.newest) < 0)
        for start, stop in pairwise([*range(0, len(rows), PIECE), len(rows)]):
            if (own := rows[start:stop]).valid.any():
                moved = np.vstack([own.error, own.state])
                moved = moved if own.usable.all() else moved[:, own.usable]
                squares = moved.var(axis=1) * moved.shape[1]
                squares *= squares > np.sum(np.diff(moved) ** 2, axis=1)
                place = self.offered + start, int(logs[start])
                pieces.append(Piece(own, *place, squares.reshape(2, -1)))
        # An unfinished block is offered only to a copy, which can spare the room.
        room = RECENT_PIECES if recent else self.room(len(rows.values))
        while len(pieces) > room and len(rows) == BLOCK:
            worth = _worth(pieces) - [piece.end <= stale for piece in pieces]
            del pieces[int(np.argmin(worth > REST * worth.max() if recent else worth))]
        return Reservoir(tuple(pieces), self.offered + len(rows), int(logs[-1]), rows.time[-1])

    def until(self, stop: int) -> "Reservoir":
        """Return it without the rows from ``stop`` on."""
        cut = (replace(p, rows=p.rows[: stop - p.first]) for p in self.pieces if p.first < stop)
        return replace(self, pieces=tuple(p for p in cut if p.rows.valid.any()), offered=stop)

    def position(self, time: float, log: int | None = None) -> int:
        """Return how many rows came before a ``time``, by default of the newest log that has it."""
        log = self.logs - (time > self.newest) if log is None else log
        for piece in reversed(self.pieces):
            times = piece.rows.time
            logs = piece.log + np.cumsum(np.diff(times, prepend=times[0]) < 0)
            if len(before := np.flatnonzero((logs < log) | ((logs == log) & (times <= time)))):
                return piece.first + int(before[-1])
        return 0

    def records(self, since: int = 0) -> list[Record]:
        """Join the rows from ``since`` on: a record for each stretch at one sampling rate."""
        return [_joined(stretch, since) for stretch in self._stretches(since)]

    def record(self, since: int = 0) -> Record | None:
        """Return the best of those records, without its pieces of rest."""
        if not (stretches := self._stretches(since)):
            return None
        worth = iter(_worth([piece for stretch in stretches for piece in stretch]))
        pieces = max(stretches, key=lambda stretch: sum(next(worth) + 0.01 for _ in stretch))
        # Rest tells nothing, and would take as long to search as motion does.
        least = ROUNDING * np.max([piece.excitation for piece in pieces], axis=0)
        return _joined([p for p in pieces if np.any(p.excitation > least)] or pieces, since)

    def _stretches(self, since: int) -> list[list[Piece]]:
        stretches: list[list[Piece]] = []
        for piece in (piece for piece in self.pieces if piece.end > max(since, piece.first) + 2):
            if stretches and abs(np.log(piece.step / stretches[-1][0].step)) < np.log(RATE_CHANGE):
                stretches[-1].append(piece)
            else:
                stretches.append([piece])
        return stretches


def _worth(pieces: Sequence[Piece]) -> Array:
    """Rank the pieces. A fall or a knock, however large, counts for little more than a move."""
    excitation = np.array([piece.excitation.ravel() for piece in pieces])
    usual = np.sort(excitation, axis=0)[-min(3, len(pieces))] + TINY
    worth = np.mean(excitation / (excitation + usual), axis=1)
    return worth * [0.5 + 0.5 * piece.rows.on_policy.any() for piece in pieces]


def _joined(pieces: Sequence[Piece], since: int) -> Record:
    parts = [piece.rows[max(since - piece.first, 0) :] for piece in pieces]
    record = parts[0].followed_by(*parts[1:])
    firsts = np.cumsum([0, *map(len, parts[:-1])])
    apart = firsts[[True, *(later.first > piece.end for piece, later in pairwise(pieces))]]
    record.starts[apart], record.usable[apart - 1] = True, False
    return record
