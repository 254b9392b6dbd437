"""When the node solves and saves: often while there is news, and seldom in a long steady run."""

from irl_ros.core.estimate import Estimate, Status

# The share of a core that solving may take: while the estimate is young, and in the long run.
EAGER_SHARE = 0.5
STEADY_SHARE = 0.05
# In between, a solve is due whenever the run has grown by this share, as the estimate then has.
GROWTH = 0.05
# The share of the time that saving may take.
SAVE_SHARE = 0.05

_NO_COST = (Status.WAITING, Status.UNINFORMATIVE)


class Schedule:
    """``next_solve`` and ``next_save`` are seconds on the caller's clock."""

    def __init__(self, now: float, save_period: float) -> None:
        self.next_solve, self.next_save = now, now + save_period
        self._save_period = save_period
        self._young_since = now
        self._phase: object = None
        self._has_doubt = False

    def doubted(self, now: float, has_doubt: bool) -> None:
        """Solve at once when new samples begin to fail the policy, and often from then on."""
        if has_doubt and not self._has_doubt:
            self.next_solve = self._young_since = now
        self._has_doubt = has_doubt

    def solved(self, started: float, cost: float, estimate: Estimate) -> None:
        """Plan after a solve that took ``cost`` seconds of CPU.

        The estimate is young again when a resting robot starts to move, or the agent changes.
        """
        phase = (estimate.status is Status.WAITING, estimate.status in _NO_COST)
        if (phase, estimate.changes[-1:]) != self._phase:
            self._phase, self._young_since = (phase, estimate.changes[-1:]), started
        wait = max(GROWTH * (started - self._young_since), cost / EAGER_SHARE)
        self.next_solve = started + min(wait, cost / STEADY_SHARE)

    def saved(self, started: float, ended: float) -> None:
        self.next_save = max(ended + self._save_period, started + (ended - started) / SAVE_SHARE)
