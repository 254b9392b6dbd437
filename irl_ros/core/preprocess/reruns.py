"""Notices a run that comes again, as from a bag that loops. Counted twice, it would seem precise.

Each change of the state gets a fingerprint: a hash of the last few states, and of how long each
stayed. A rerun begins where a known fingerprint comes at the opening of an episode, or where that
of an earlier opening comes at any time. It ends with the episode, or when they are no longer known.

So a loop that merely settles into one orbit is no rerun. A long run keeps only the fingerprints
that end in enough zero bits, which are the same ones in each copy.
"""

import numpy as np

from irl_ros.arrays import Array, Index, Mask

# The changes in one fingerprint. So many rows of a run's first repeat pass before it is known.
WIDTH = 12
# The same for an episode that begins as an earlier one did.
HEAD = 3
# The changes that are an episode's opening, and the episodes whose openings are kept.
OPENING, MOST_OPENINGS = 32, 64
# The most fingerprints that are kept.
ROOM = 8192
# A sensor that dithers among this many readings repeats itself by chance.
DITHER = 4


def _mixed(bits: np.ndarray) -> np.ndarray:
    """Return 64 bits that each depend on all of the given ones."""
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):  # those of SplitMix64
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def _short(bits: np.ndarray) -> Array:
    """Return as many of them as a float holds."""
    return (_mixed(bits) >> np.uint64(12)).astype(np.int64).astype(float)


def _level(changes: Index) -> Index:
    """Return one in how many fingerprints is kept, after so many changes."""
    return 2 ** np.frexp(changes // ROOM)[1].astype(int)


def _latest(flags: Mask) -> Index:
    """Return for each place the last one that is set, or −1."""
    return np.maximum.accumulate(np.where(flags, np.arange(len(flags)), -1))


def _seen(table: Array, prints: Array, added: Mask) -> tuple[Mask, Array]:
    """Return which prints are in the sorted table or were ``added`` before, and the new table."""
    places = np.flatnonzero(added)
    new, first = np.unique(prints[places], return_index=True)
    is_old = np.append(table, np.inf)[np.searchsorted(table, prints)] == prints
    if not len(new):
        return is_old, table
    at = np.minimum(np.searchsorted(new, prints), len(new) - 1)
    is_earlier = (new[at] == prints) & (places[first][at] < np.arange(len(prints)))
    new = new[~is_old[places[first]]]
    return is_old | is_earlier, np.insert(table, np.searchsorted(table, new), new)


class Reruns:
    """The result does not depend on how the rows are cut, and memory stays bounded."""

    def __init__(self) -> None:
        self.known, self.openings = np.zeros((2, 0))  # fingerprints, sorted
        # The last changes: the hash of each state, that with its wait, and whether it was novel.
        self.recent = np.zeros((3, WIDTH))
        self.changes = self.episodes = 0
        self.age = HEAD  # changes in the episode. An older checkpoint may end within one.
        self.stayed = self.misses = 0  # rows since the last change, and unknown fingerprints
        self.is_on = self.has_begun = False  # a rerun: at the newest row, and in its episode

    def find(self, state: Array, starts: Mask) -> Mask:
        """Return (N,): the rows of the ``state`` (n, N) that have come before."""
        bits = np.zeros(len(starts), np.uint64)
        for row in state:
            bits = _mixed(bits + np.ascontiguousarray(row).view(np.uint64))
        hashes, was_on = _short(bits), self.is_on
        is_change = starts | (np.diff(hashes, prepend=self.recent[0, -1]) != 0)
        rows = np.flatnonzero(is_change)
        if not len(rows):
            self.stayed += len(starts)
            return np.full(len(starts), was_on)
        waits = np.diff(rows, prepend=-self.stayed)
        self.stayed = len(starts) - int(rows[-1])
        places, begun = np.arange(len(rows)), _latest(starts[rows])
        ages = np.where(begun < 0, self.age + places, places - begun)
        is_on = self._followed(*self._fingerprints(hashes[rows], waits, ages), ages)
        return np.append(was_on, is_on)[np.cumsum(is_change)]

    def _fingerprints(self, hashes: Array, waits: Index, ages: Index) -> tuple[Array, Mask]:
        """Return that of each change, and whether it is too varied to come again by chance."""
        timed = _short(hashes.astype(np.uint64) + waits.astype(np.uint64))
        recent = np.hstack([self.recent, [hashes, timed, np.ones(len(hashes))]])
        for lag in range(2, DITHER + 1):
            recent[2, WIDTH:] *= hashes != recent[0, WIDTH - lag : -lag]
        self.recent = recent[:, -WIDTH:].copy()
        totals = np.cumsum(recent.astype(np.uint64), axis=1)
        sums, novel = totals[1:, WIDTH:] - totals[1:, :-WIDTH]
        heads, is_head = totals[0, WIDTH:] - totals[0, WIDTH - HEAD : -HEAD], ages == HEAD - 1
        is_moving = hashes != recent[0, WIDTH - 2 : -2]
        return _short(np.where(is_head, heads, sums)), np.where(is_head, is_moving, novel == WIDTH)

    def _followed(self, prints: Array, is_varied: Mask, ages: Index) -> Mask:
        """Return whether a rerun is on at each change. ``ages`` count from an episode's start."""
        level, starts = _level(self.changes + np.arange(len(prints))), ages == 0
        episodes = self.episodes + np.cumsum(starts)
        is_kept = prints.astype(np.int64) & (level - 1) == 0
        is_known = np.zeros(len(prints), bool)
        own = prints[is_kept]
        is_known[is_kept], known = _seen(self.known, own, np.ones(len(own), bool))
        opens = (ages < OPENING) & (episodes <= MOST_OPENINGS)
        was_opening, self.openings = _seen(self.openings, prints, opens)

        missed, hit = np.cumsum(is_kept & ~is_known), _latest(is_known | was_opening)
        misses = missed - np.where(hit < 0, -self.misses, missed[hit])
        begins = is_varied & (was_opening | (is_known & (ages < OPENING * level)))
        # After lost messages it goes on. One of them alone spoils no more than WIDTH fingerprints.
        turn = _latest(begins | starts)
        has_begun = np.where(turn < 0, self.has_begun, begins[turn])
        begins |= has_begun & is_known
        ends = ~begins & (starts | (misses > WIDTH // level))
        turn = _latest(begins | ends)
        is_on = np.where(turn < 0, self.is_on, begins[turn])

        self.known = known[known.astype(np.int64) & (level[-1] - 1) == 0]
        self.changes, self.episodes = self.changes + len(prints), int(episodes[-1])
        self.age, self.misses, self.is_on = int(ages[-1]) + 1, int(misses[-1]), bool(is_on[-1])
        self.has_begun = bool(has_begun[-1])
        return is_on
