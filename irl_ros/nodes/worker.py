"""The learner on a thread of its own, since a large model takes longer to solve than a period."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from numpy.linalg import LinAlgError

from irl_ros.checkpoint import Checkpoint
from irl_ros.config import Config
from irl_ros.core.learner import Learner
from irl_ros.core.samples import Samples

# The share of a core that solving may take. The samples that come meanwhile all count later.
SOLVE_SHARE = 0.05
# Blocks that may wait for the thread: over a minute's worth.
BACKLOG = 1000


class Worker:
    """Feeds, solves and saves. Only ``estimate`` crosses threads, and it is never altered."""

    def __init__(self, config: Config, learner: Learner) -> None:
        self._config, self._learner = config, learner
        self.checkpoint = None
        if config.checkpoint:
            self.checkpoint = Checkpoint(config.checkpoint, config, learner)
        self._thread = ThreadPoolExecutor(1, "learner")
        self._job: Future[None] | None = None
        self._waiting: list[Samples] = []
        self._unsolved = self._unsaved = False
        self._next_solve, self._next_save = 0.0, time.monotonic() + config.checkpoint_period
        self._save_warning: str | None = None
        self.estimate = self._solved = learner.estimate()

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= BACKLOG

    def offer(self, blocks: list[Samples]) -> None:
        """Queue the samples, and set the thread to work if it is free. This never waits."""
        self._waiting += blocks
        if self._job is None or self._job.done():
            blocks, self._waiting = self._waiting, []
            self._start(lambda: self._advance(blocks, final=False))

    def reset(self) -> None:
        """Forget everything, in the checkpoint too."""
        self._waiting = []
        self._start(self._forget).result()

    def close(self, blocks: list[Samples]) -> None:
        """Solve and save all that has come."""
        self._start(lambda: self._advance(self._waiting + blocks, final=True)).result()
        self._thread.shutdown()
        if self.checkpoint:
            self.checkpoint.close()

    def _start(self, work: Callable[[], None]) -> Future[None]:
        if self._job:
            self._job.result()  # a fault on the thread must not pass in silence
        self._job = self._thread.submit(work)
        return self._job

    def _forget(self) -> None:
        self._learner = Learner.from_config(self._config)
        self._unsolved = self._unsaved = True
        if self.checkpoint:
            self.checkpoint.sources.clear()
        self._advance([], final=True)

    def _advance(self, blocks: list[Samples], final: bool) -> None:
        for samples in blocks:
            self._learner.feed(samples)
            self._unsolved = self._unsaved = True
        if self.checkpoint and self._unsaved and (final or time.monotonic() >= self._next_save):
            self._save_warning = self.checkpoint.save(self._learner)
            self._unsaved = self._save_warning is not None
            self._next_save = time.monotonic() + self._config.checkpoint_period
            self._show()
        if self._unsolved and (final or time.monotonic() >= self._next_solve):
            self._solve()
            self._show()

    def _solve(self) -> None:
        started, spent = time.monotonic(), time.thread_time()
        try:
            self._solved = self._learner.estimate()
        except (ArithmeticError, LinAlgError) as error:
            # Stopping would lose all that was learned, and more samples may well cure it.
            warning = f"This estimate is an old one: solving the newest samples failed ({error})."
            self._solved = replace(self._solved, warnings=(warning,))
        self._unsolved = False
        self._next_solve = started + (time.thread_time() - spent) / SOLVE_SHARE

    def _show(self) -> None:
        warnings = (*self._solved.warnings, *filter(None, [self._save_warning]))
        self.estimate = replace(self._solved, warnings=warnings)
